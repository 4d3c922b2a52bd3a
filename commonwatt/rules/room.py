"""Heating and cooling: the paper's room, and a member's comfort as temperatures."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.rules.ranges import Range, Values, clip

FLAT_STORAGE = (0.0, 1.0)
"""Under a flat tariff a room is frugal at `buy`, and generous at `sell`."""


@dataclass(frozen=True)
class RoomModel:
    """`y' = (1 − γ)·y + γ·u − β·p` over one step, for indoor `y`, outdoor `u` and energy `p`."""

    gamma: Values
    beta_c_per_kwh: Values
    """Positive for cooling, negative for heating."""
    max_kwh: Values = np.inf

    @classmethod
    def over(
        cls, duration_h: float, loss_per_hour: Values, c_per_kwh: Values, max_kw: Values, heating: Values
    ) -> "RoomModel":
        """The step of any length, from rates that do not depend on it."""
        gamma = -np.expm1(-loss_per_hour * duration_h)
        return cls(gamma, np.where(heating, -c_per_kwh, c_per_kwh), max_kw * duration_h)

    def next_c(self, indoor_c: ArrayLike, outdoor_c: ArrayLike, energy_kwh: ArrayLike) -> Values:
        drift_c = self.gamma * np.subtract(outdoor_c, indoor_c)
        return np.add(indoor_c, drift_c) - np.multiply(self.beta_c_per_kwh, energy_kwh)

    def energy_kwh(self, indoor_c: ArrayLike, outdoor_c: ArrayLike, target_c: ArrayLike) -> Values:
        """What it takes to end the step at `target_c`, within the unit's power."""
        return clip((self.next_c(indoor_c, outdoor_c, 0.0) - target_c) / self.beta_c_per_kwh, 0.0, self.max_kwh)


@dataclass(frozen=True)
class Comfort:
    """The band that no price may break, and how far a price may move the thermostat from its target."""

    min_c: Values
    max_c: Values
    target_c: Values
    shift_c: Values = 0.0
    """0 is the paper's price-inelastic home."""

    def setpoints_c(
        self, outdoor_c: ArrayLike, heating: Values, storage: tuple[Values, Values] = FLAT_STORAGE
    ) -> tuple[Values, Values]:
        """The thermostat's setting when energy is `(dear, cheap)`. `storage` comes from `Prospect.storage`."""
        toward_c = np.where(heating, self.shift_c, -self.shift_c)
        frugal_c = clip(self.target_c - toward_c, self.min_c, self.max_c)
        generous_c = clip(self.target_c + toward_c, self.min_c, self.max_c)
        # Stored heat saves nothing when the weather alone holds the room at the frugal setting.
        span_c = np.where(heating, np.less(outdoor_c, frugal_c), np.greater(outdoor_c, frugal_c)) * (
            generous_c - frugal_c
        )
        return frugal_c + storage[0] * span_c, frugal_c + storage[1] * span_c


def room_range(
    room: RoomModel,
    comfort: Comfort,
    indoor_c: ArrayLike,
    outdoor_c: ArrayLike,
    storage: tuple[Values, Values] = FLAT_STORAGE,
) -> Range:
    """A room outside its band gets the unit's full power at any price, if that is what the way back takes."""
    dear_c, cheap_c = comfort.setpoints_c(outdoor_c, np.less(room.beta_c_per_kwh, 0), storage)
    return Range(room.energy_kwh(indoor_c, outdoor_c, dear_c), room.energy_kwh(indoor_c, outdoor_c, cheap_c))
