"""A Modbus charger: reads it, sets its current, and keeps its watchdog fed."""

import logging
import math
from typing import cast

from commonwatt.clock import Clock
from commonwatt.errors import InputError
from device_drivers.interfaces import ChargerSettings
from device_drivers.modbus import RefusedError
from device_drivers.points import CURRENTS, FAILSAFE, Values, number, phase_currents_a
from device_drivers.readings import ChargerReading, ChargerState
from device_drivers.table import Table

_log = logging.getLogger(__name__)

# With a call at least every half timeout, the watchdog is then fed before nine tenths of it have passed.
_FEED_AFTER_SHARE = 0.4
_IDLE_REFRESH_S = 300.0
_FOLLOW_S = 10.0
_STANDBY_W = 100.0


class ModbusCharger:
    def __init__(self, table: Table, settings: ChargerSettings, clock: Clock) -> None:
        self._table = table
        self._settings = settings
        self._clock = clock
        self._writable = table.profile.write
        self._has_watchdog = "failsafe_timeout_s" in self._writable
        self._failsafe = self._checked_failsafe() if self._has_watchdog else {}
        self._written: dict[str, float] = {}
        """What the charger is known to hold."""
        self._generation = table.unit.generation
        self._armed = False
        self._fed_s = -math.inf
        self._switched_s = -math.inf
        self._disputed_a: float | None = None
        self._idle: tuple[ChargerReading, float, int] | None = None
        """The last full reading without a car, with its time and connection."""

    @property
    def current_step_a(self) -> float:
        return self._writable["limit_a"].scale

    def read(self) -> ChargerReading:
        idle, self._idle = self._idle, None
        now_s = self._clock.monotonic_s()
        values = self._table.read("plugged")
        unplugged = values.get("plugged") == "no"
        # Without a car nothing moves, and on some chargers each value costs half a second.
        if unplugged and idle and now_s - idle[1] < _IDLE_REFRESH_S and idle[2] == self._table.unit.generation:
            self._idle = idle
            return idle[0]
        values |= self._table.read("state", "power_w", "energy_wh")
        power_w = number(values, "power_w")
        if power_w == 0:
            values |= {name: 0.0 for name in CURRENTS if name in self._table.profile.read}
        else:
            values |= self._table.read(*CURRENTS)
        reading = ChargerReading(_state(values), power_w, number(values, "energy_wh"), phase_currents_a(values))
        if unplugged and reading.state == "A" and not power_w:
            self._idle = (reading, now_s, self._table.unit.generation)
        drawing = reading.state in ("C", "D") if power_w is None else power_w > _STANDBY_W
        if drawing and self._paused() and now_s - self._switched_s > _FOLLOW_S:
            self._forget("charges although it was paused")
        return reading

    def set_current(self, current_a: float) -> None:
        due = self._clock.monotonic_s() - self._fed_s >= _FEED_AFTER_SHARE * self._settings.failsafe_timeout_s
        if due and self._written:
            self._audit()
        if self._generation != self._table.unit.generation:
            self._forget("has a new connection")
        try:
            if self._has_watchdog and not self._armed:
                self._arm()
                due = False
        except RefusedError:
            # A charger without its failsafe is still safer limited than left alone.
            self._offer(current_a)
            raise
        # A new current goes before the feeding, unless the pauses between the writes would let the watchdog expire.
        if due and self._watchdog_left_s() < 3 * self._table.unit.write_pause_s:
            self._feed()
            due = False
        self._offer(current_a)
        if due:
            self._feed()

    def wake(self) -> bool:
        return False

    def release(self, current_a: float) -> None:
        self._written.clear()
        self._armed = False
        self._offer(current_a)
        if self._has_watchdog:
            self._table.write("failsafe_timeout_s", 0)
        self._written.clear()

    def _offer(self, current_a: float) -> None:
        step_a = self.current_step_a
        wanted_a = self._writable["limit_a"].clamp(current_a) if current_a > 0 else 0.0
        limit_a = math.floor(wanted_a / step_a + 1e-6) * step_a
        charging = limit_a > 0 and limit_a > self._settings.min_current_a - 1e-6
        was_paused = self._paused()
        if "enabled" not in self._writable:
            self._write_change("limit_a", limit_a if charging else 0.0)
        else:
            # The limit goes first, so that the car never starts on an old one.
            if charging:
                self._write_change("limit_a", limit_a)
            self._write_change("enabled", float(charging))
        if self._paused() != was_paused:
            self._switched_s = self._clock.monotonic_s()

    def _paused(self) -> bool:
        return self._written.get("enabled", self._written.get("limit_a")) == 0

    def _write_change(self, name: str, value: float) -> None:
        if self._written.get(name) != value:
            # If the reply is lost, the charger may hold either value.
            self._written.pop(name, None)
            self._table.write(name, value)
            self._written[name] = value

    def _arm(self) -> None:
        if "failsafe_current_a" not in self._table.profile.read or self._wrong_failsafe("failsafe_current_a"):
            self._table.write("failsafe_current_a", self._failsafe["failsafe_current_a"])
        self._feed()
        if wrong := self._wrong_failsafe(*FAILSAFE):
            raise RefusedError(f"{self._table.unit} did not take its failsafe: {wrong}. Check its firmware.", 3)
        self._armed, self._generation = True, self._table.unit.generation

    def _feed(self) -> None:
        if self._has_watchdog:
            self._table.write("failsafe_timeout_s", self._failsafe["failsafe_timeout_s"])
            if self._watchdog_left_s() <= 0:
                self._written.clear()
        self._fed_s = self._clock.monotonic_s()

    def _watchdog_left_s(self) -> float:
        if not self._has_watchdog:
            return math.inf
        return self._fed_s + self._failsafe["failsafe_timeout_s"] - self._clock.monotonic_s()

    def _audit(self) -> None:
        """Look for lost settings. It comes before the feeding, which would hide a restart."""
        if self._armed and self._watchdog_left_s() <= 0:
            self._forget("has fallen back to its failsafe current")
        elif self._armed and self._wrong_failsafe("failsafe_timeout_s"):
            self._forget("has lost its settings")
        elif "limit_a" in self._written and not self._paused() and not self._idle:
            held_a = number(self._table.read("limit_a"), "limit_a")
            if held_a is None or abs(held_a - self._written["limit_a"]) <= max(0.1, self.current_step_a):
                self._disputed_a = None
            elif held_a > self._written["limit_a"] or held_a != self._disputed_a:
                # A lower limit is disputed only once: a thin cable or the heat may hold it down for hours.
                self._disputed_a = held_a
                self._written.clear()

    def _wrong_failsafe(self, *names: str) -> str:
        return ", ".join(
            f"{name} reads {held} and not {self._failsafe[name]}"
            for name, held in self._table.read(*names).items()
            if not isinstance(held, float) or abs(held - self._failsafe[name]) > self._writable[name].scale / 2
        )

    def _forget(self, reason: str) -> None:
        if self._written:
            _log.info("The charger at %s %s. Its settings will be written again.", self._table.unit, reason)
        self._written.clear()
        self._armed, self._generation = False, self._table.unit.generation

    def _checked_failsafe(self) -> dict[str, float]:
        settings, title = self._settings, self._table.profile.title
        current, timeout = (self._writable[name] for name in FAILSAFE)
        current_a, timeout_s = settings.failsafe_current_a, settings.failsafe_timeout_s
        if current_a != 0 and not settings.min_current_a <= current_a <= current.clamp(math.inf):
            raise InputError(
                f"failsafe_current_a is {current_a:g}. For a {title}, give 0 (pause) or a current from "
                f"{settings.min_current_a:g} to {current.clamp(math.inf):g} A."
            )
        shortest_s = max(timeout.clamp(timeout.scale), 4 * self._table.unit.write_pause_s)
        if not shortest_s <= timeout_s <= timeout.clamp(math.inf):
            raise InputError(
                f"failsafe_timeout_s is {timeout_s:g}. "
                f"For a {title}, give {shortest_s:g} to {timeout.clamp(math.inf):g} s."
            )
        return {
            name: math.floor(value / self._writable[name].scale + 1e-6) * self._writable[name].scale
            for name, value in zip(FAILSAFE, (current_a, timeout_s), strict=True)
        }


def _state(values: Values) -> ChargerState | None:
    state = cast(ChargerState | None, values["state"])
    if state in ("E", "F") or "plugged" not in values:
        return state
    if values["plugged"] == "no":
        return "A"
    return None if values["plugged"] is None and state == "B" else state
