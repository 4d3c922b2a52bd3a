"""Time as a value that is passed in, so that the demo and the tests can run the real code on their own."""

import ctypes
import sys
import time
from typing import Protocol

_TIME_ERROR = 5
"""What adjtimex(2) returns for a clock that is not synchronised. A zeroed argument changes nothing."""


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since 1970 in UTC. May step either way."""

    def monotonic_s(self) -> float:
        """Seconds that never step, for timers."""

    def sleep(self, duration_s: float) -> None:
        """Pause between two requests to a device."""

    def is_synchronised(self) -> bool:
        """False while the time of day may be wrong, as on a Raspberry Pi that has booted without a network."""


class WallClock:
    def now_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

    def is_synchronised(self) -> bool:
        # A day after booting, a kernel that NTP has never told is in a container, or on a machine that does without.
        if sys.platform != "linux" or time.clock_gettime(time.CLOCK_BOOTTIME) > 86400:
            return True
        return bool(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) != _TIME_ERROR)


class SimulatedClock:
    """Moves only when its owner moves it."""

    def __init__(self, now_s: float = 0.0) -> None:
        self._now_s = now_s
        self._error_s = 0.0
        self.synchronised = True

    def now_s(self) -> float:
        return self._now_s + self._error_s

    def monotonic_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        """Returns at once: many agents share this clock, and a simulated cycle takes no time."""

    def is_synchronised(self) -> bool:
        return self.synchronised

    def advance(self, duration_s: float) -> None:
        self._now_s += duration_s

    def step(self, error_s: float) -> None:
        """Move the time of day alone, as NTP does."""
        self._error_s += error_s
