"""A home's devices, with the raw access that the tools need as well."""

from dataclasses import replace

from commonwatt.clock import Clock
from device_drivers.catalog import Devices
from device_drivers.points import Kind
from device_drivers.profile import Profile
from device_drivers.registers import Register
from device_drivers.table import Table
from device_drivers.unit import Unit


class Workbench(Devices):
    """Its tables and drivers share a connection and a pace, since many devices serve one slow client only."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._places: dict[tuple[str, str, Kind], tuple[Unit, Profile]] = {}

    def table(self, name: str, profile: Profile, url: str) -> Table:
        return Table(*self._locate(name, url, profile.kinds[0]))

    def unit_of(self, name: str, table: Table, register: Register) -> Unit:
        if register.unit is None:
            return table.unit
        return self.table(name, table.profile, str(replace(table.unit.url, unit=register.unit))).unit

    def _locate(self, name: str, url: str, kind: Kind) -> tuple[Unit, Profile]:
        if (name, url, kind) not in self._places:
            self._places[name, url, kind] = super()._locate(name, url, kind)
        return self._places[name, url, kind]
