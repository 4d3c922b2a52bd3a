"""The time that the agent goes by. The coordinator's clock is the authority, and the home's own is the fallback."""

import logging
import threading

from commonwatt.clock import Clock

log = logging.getLogger(__name__)

AGREE_S = 5.0
_WITNESSES_APART_S = 20.0
_CONFIRMATION_LASTS_S = 86400.0
LONGEST_DOUBT_S = 86400.0


class CommunityClock:
    """Time is the monotonic clock plus an offset, so a step of the home's clock is seen, and can be ignored."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._offset_s = self._own_offset_s()
        self._confirmed_s: float | None = None
        self._doubted_s: float | None = None if clock.is_synchronised() else clock.monotonic_s()
        self._witness: tuple[float, float] | None = None
        """When a message last disagreed, and the offset that it implied."""
        self._corrected_offset_s: float | None = None

    def monotonic_s(self) -> float:
        return self._clock.monotonic_s()

    def now_s(self) -> float:
        return self._clock.monotonic_s() + self._offset_s

    @property
    def is_trusted(self) -> bool:
        return self._doubted_s is None

    @property
    def skew_s(self) -> float:
        """How far the home's own clock is ahead."""
        return self._own_offset_s() - self._offset_s

    def hear(self, sent_s: float) -> None:
        """Take the time in a message that has just been sent.

        One message may have been delayed or repeated, so it takes two that agree to move the clock.
        """
        monotonic_s = self.monotonic_s()
        offset_s = sent_s - monotonic_s
        with self._lock:
            if abs(offset_s - self._offset_s) <= AGREE_S:
                self._confirmed_s, self._doubted_s, self._witness = monotonic_s, None, None
            elif self._witness is None or abs(offset_s - self._witness[1]) > AGREE_S:
                self._witness = (monotonic_s, offset_s)
            elif monotonic_s - self._witness[0] >= _WITNESSES_APART_S:
                self._corrected_offset_s = offset_s

    def update(self) -> float:
        """Call at the start of a cycle: only here does the time step. Returns by how much."""
        monotonic_s, own_offset_s, before_s = self.monotonic_s(), self._own_offset_s(), self._offset_s
        with self._lock:
            confirmed = self._confirmed_s is not None and monotonic_s - self._confirmed_s < _CONFIRMATION_LASTS_S
            if self._corrected_offset_s is not None:
                self._offset_s, self._confirmed_s, self._doubted_s = self._corrected_offset_s, monotonic_s, None
                self._corrected_offset_s = self._witness = None
            elif not confirmed or abs(own_offset_s - before_s) <= 1.0:
                self._offset_s = own_offset_s
            doubted_s = self._doubted_s
            if doubted_s is not None and (self._clock.is_synchronised() or monotonic_s - doubted_s > LONGEST_DOUBT_S):
                self._doubted_s = None
        step_s = self._offset_s - before_s
        if abs(step_s) <= 1.0:
            return 0.0
        log.warning("the time stepped by %+.0f s; this home's own clock is off by %+.0f s", step_s, self.skew_s)
        return step_s

    def _own_offset_s(self) -> float:
        return self._clock.now_s() - self._clock.monotonic_s()
