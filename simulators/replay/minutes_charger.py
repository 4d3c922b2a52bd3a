"""A charger with a floor and a least time between switchings, steered once a minute."""

from dataclasses import dataclass

NEGLIGIBLE_KWH = 1e-9
_VOLTAGE_V, _MOST_ON_ONE_PHASE_KW = 230.0, 7.4
_PLANNED_SHARE = 0.75
"""Of its full power, what a car plans for the rest of the interval. The remainder makes up for a wrong forecast."""


@dataclass(frozen=True)
class ChargerLimits:
    floor_a: float = 6.0
    hold_s: float = 300.0
    """The least time on, and the least time off."""
    margin_s: float = 0.0
    """A car is to be full this long before it leaves."""
    reserve: float = 0.0
    """The share of its power that a car does not count on for later."""


class Charger:
    def __init__(self, kwh_per_s: float, limits: ChargerLimits) -> None:
        phases = 1 if kwh_per_s <= _MOST_ON_ONE_PHASE_KW / 3600 else 3
        self._full_kwh_per_s = kwh_per_s
        self._floor_kwh_per_s = min(limits.floor_a * _VOLTAGE_V * phases / 3.6e6, kwh_per_s)
        self._limits = limits
        self.starts = 0
        self.plug_in()

    def plug_in(self) -> None:
        self._running, self._held_until_s = False, 0.0

    def run(
        self, now_s: float, step_s: float, wanted_kwh: float, window_s: float, demand_kwh: float, departure_s: float
    ) -> float:
        """The energy of the next `step_s`, on the way to `wanted_kwh` within `window_s`.

        It charges late in the window, when the meter has told more: energy that was taken cannot be given back.
        """
        limits, floor, full = self._limits, self._floor_kwh_per_s, self._full_kwh_per_s
        slack_s = departure_s - limits.margin_s - now_s - demand_kwh / (full * (1 - limits.reserve))
        urgent_kwh = (step_s - slack_s) * full
        now_kwh = wanted_kwh - max(floor, _PLANNED_SHARE * full) * (window_s - step_s)
        if self._running:
            # A pause lasts `hold_s`, so it needs that much slack.
            running = now_s < self._held_until_s or wanted_kwh > floor * step_s / 2 or slack_s < limits.hold_s
        else:
            worth_a_start = wanted_kwh >= min(floor * limits.hold_s / 2, demand_kwh * 0.99)
            due = now_kwh + NEGLIGIBLE_KWH >= max(min(floor * step_s, demand_kwh), 2 * NEGLIGIBLE_KWH)
            running = worth_a_start and due and now_s >= self._held_until_s
        running = running or urgent_kwh > NEGLIGIBLE_KWH
        if running != self._running:
            self._running, self._held_until_s = running, now_s + limits.hold_s
            self.starts += running
        if not running:
            return 0.0
        return min(max(now_kwh, floor * step_s, urgent_kwh), full * step_s, demand_kwh)
