"""A home battery that holds the grid meter at zero for as long as it can. It has no losses."""

import math
from dataclasses import dataclass

_ROUNDING_KWH = 1e-9


@dataclass(slots=True)
class Battery:
    """Each method takes `demand_w`: what the home would import without the battery."""

    capacity_kwh: float
    max_power_w: float
    charge_kwh: float = 0.0

    def __post_init__(self) -> None:
        if not (self.capacity_kwh > 0 and self.max_power_w >= 0 and 0 <= self.charge_kwh <= self.capacity_kwh):
            raise ValueError("a battery needs a capacity above 0, a power of 0 or more, and a charge that fits")

    @property
    def percent(self) -> float:
        return 100 * self.charge_kwh / self.capacity_kwh

    def power_w(self, demand_w: float) -> float:
        """Positive while it discharges."""
        if self._left_kwh(demand_w) <= _ROUNDING_KWH:
            return 0.0
        return max(-self.max_power_w, min(self.max_power_w, demand_w))

    def steady_s(self, demand_w: float) -> float:
        """How long until it is full or empty."""
        power_w = abs(self.power_w(demand_w))
        return self._left_kwh(demand_w) * 3.6e6 / power_w if power_w else math.inf

    def advance(self, demand_w: float, duration_s: float) -> None:
        charge_kwh = self.charge_kwh - self.power_w(demand_w) * duration_s / 3.6e6
        self.charge_kwh = max(0.0, min(self.capacity_kwh, charge_kwh))

    def _left_kwh(self, demand_w: float) -> float:
        return self.charge_kwh if demand_w > 0 else self.capacity_kwh - self.charge_kwh
