"""Time as a value that is passed in, so that the demo and the tests can run the real code on their own."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Seconds since 1970 in UTC. May step either way."""

    def monotonic_s(self) -> float:
        """Seconds that never step, for timers."""

    def sleep(self, duration_s: float) -> None:
        """Pause between two requests to a device."""


class WallClock:
    def now_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)


class SimulatedClock:
    """Moves only when its owner moves it."""

    def __init__(self, now_s: float = 0.0) -> None:
        self._now_s = now_s
        self._error_s = 0.0

    def now_s(self) -> float:
        return self._now_s + self._error_s

    def monotonic_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        """Returns at once: many agents share this clock, and a simulated cycle takes no time."""

    def advance(self, duration_s: float) -> None:
        self._now_s += duration_s

    def step(self, error_s: float) -> None:
        """Move the time of day alone, as NTP does."""
        self._error_s += error_s
