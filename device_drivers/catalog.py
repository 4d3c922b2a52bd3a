"""Makes a driver from a profile's name and a URL."""

import threading
from collections.abc import Callable
from typing import Self

from commonwatt.clock import Clock
from commonwatt.errors import InputError
from device_drivers.charger import ModbusCharger
from device_drivers.interfaces import Charger, ChargerSettings, Inverter, Meter, Thermostat
from device_drivers.metering import ModbusInverter, ModbusMeter
from device_drivers.modbus import Connection
from device_drivers.points import Kind, Values
from device_drivers.profile import Profile, profile_of_kind
from device_drivers.sunspec import SunSpec
from device_drivers.table import Table
from device_drivers.thermostat import ModbusThermostat
from device_drivers.unit import Unit
from device_drivers.url import Endpoint, parse_url


class Devices:
    """The devices of one home. Those at one endpoint share a connection, which opens at their first use."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._connections: dict[Endpoint, Connection] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def meter(self, profile: str, url: str) -> Meter:
        unit, loaded = self._locate(profile, url, "meter")
        return ModbusMeter(_reader(unit, loaded, "meter"), unit.url.invert)

    def inverter(self, profile: str, url: str) -> Inverter:
        return ModbusInverter(_reader(*self._locate(profile, url, "inverter"), "inverter"))

    def charger(self, profile: str, url: str, settings: ChargerSettings) -> Charger:
        return ModbusCharger(Table(*self._locate(profile, url, "charger")), settings, self._clock)

    def thermostat(self, profile: str, url: str) -> Thermostat:
        return ModbusThermostat(Table(*self._locate(profile, url, "thermostat")), self._clock)

    @property
    def request_count(self) -> int:
        with self._lock:
            return sum(connection.request_count for connection in self._connections.values())

    def close(self) -> None:
        with self._lock:
            connections = list(self._connections.values())
        for connection in connections:
            connection.close()

    def _locate(self, name: str, url: str, kind: Kind) -> tuple[Unit, Profile]:
        profile = profile_of_kind(name, kind)
        place = parse_url(url, profile.link.unit)
        if place.invert and kind != "meter":
            raise InputError(f"device URL {url!r}: invert is for meters. Remove it from this {kind}.")
        if place.base is not None and not profile.sunspec:
            raise InputError(f"device URL {url!r}: base is for SunSpec devices. Remove it from this {name}.")
        with self._lock:
            connection = self._connections.setdefault(place.endpoint, Connection(place.endpoint, self._clock))
        return Unit(connection, place, profile.link, self._clock), profile


def _reader(unit: Unit, profile: Profile, kind: Kind) -> Callable[[], Values]:
    return SunSpec(unit, profile, kind).read if profile.sunspec else Table(unit, profile).read
