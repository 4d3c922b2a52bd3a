"""One unit id on a connection, asked no faster than its profile allows."""

import copy
import dataclasses
import math
from collections.abc import Sequence

from commonwatt.clock import Clock
from device_drivers.modbus import Connection
from device_drivers.profile import Link
from device_drivers.url import DeviceUrl, SerialLine


class Unit:
    def __init__(self, connection: Connection, url: DeviceUrl, link: Link, clock: Clock) -> None:
        self.url = url
        self._connection = connection
        self._link = link
        self._clock = clock
        self._read_s = self._written_s = -math.inf
        self._line = url.line and SerialLine(
            url.line.baud or link.baud, url.line.parity or link.parity, url.line.stop_bits or link.stop_bits
        )
        if url.pace:
            connection.connect_pause_s = max(connection.connect_pause_s, link.connect_pause_s)

    def __str__(self) -> str:
        return f"{self.url.endpoint} unit {self.url.unit}"

    @property
    def generation(self) -> int:
        return self._connection.generation_of(self.url.unit)

    @property
    def write_pause_s(self) -> float:
        return self._link.write_pause_s if self.url.pace else 0.0

    def neighbour(self, unit: int) -> "Unit":
        """Another unit id on the same connection."""
        other = copy.copy(self)
        other.url = dataclasses.replace(self.url, unit=unit)
        return other

    def read(self, function: int, address: int, count: int) -> list[int]:
        self._wait_until(self._read_s + self._link.read_pause_s)
        try:
            return self._connection.read(self.url.unit, function, address, count, self._link.timeout_s, self._line)
        finally:
            self._read_s = self._clock.monotonic_s()

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        self._wait_until(self._written_s + self._link.write_pause_s)
        try:
            self._connection.write(self.url.unit, function, address, words, self._link.timeout_s, self._line)
        finally:
            self._written_s = self._clock.monotonic_s()

    def _wait_until(self, time_s: float) -> None:
        if self.url.pace and (wait_s := time_s - self._clock.monotonic_s()) > 0:
            self._clock.sleep(wait_s)
