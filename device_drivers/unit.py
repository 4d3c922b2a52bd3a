"""One unit id on a connection, asked no faster than its profile allows."""

import math
from collections.abc import Sequence

from commonwatt.clock import Clock
from device_drivers.modbus import Connection
from device_drivers.profile import Link
from device_drivers.url import DeviceUrl


class Unit:
    def __init__(self, connection: Connection, url: DeviceUrl, link: Link, clock: Clock) -> None:
        self.url = url
        self._connection = connection
        self._link = link
        self._clock = clock
        self._read_s = self._written_s = -math.inf

    def __str__(self) -> str:
        return f"{self.url.endpoint} unit {self.url.unit}"

    @property
    def generation(self) -> int:
        return self._connection.generation

    @property
    def write_pause_s(self) -> float:
        return self._link.write_pause_s if self.url.pace else 0.0

    def read(self, function: int, address: int, count: int) -> list[int]:
        self._wait_until(self._read_s + self._link.read_pause_s)
        try:
            return self._connection.read(self.url.unit, function, address, count, self._link.timeout_s)
        finally:
            self._read_s = self._clock.monotonic_s()

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        self._wait_until(self._written_s + self._link.write_pause_s)
        try:
            self._connection.write(self.url.unit, function, address, words, self._link.timeout_s)
        finally:
            self._written_s = self._clock.monotonic_s()

    def _wait_until(self, time_s: float) -> None:
        if self.url.pace and (wait_s := time_s - self._clock.monotonic_s()) > 0:
            self._clock.sleep(wait_s)
