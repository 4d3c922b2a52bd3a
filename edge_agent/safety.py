"""The limits that no price or deadline may break. Pure."""

import math
from collections.abc import Sequence

from edge_agent.situation import CarState, Situation


def available_a(car: CarState, situation: Situation) -> float:
    """The most that this charger could offer now."""
    limit_a = car.charger.safe_current_a if situation.spare_a is None else car.drawn_a + situation.spare_a
    return min(max(limit_a, car.charger.min_current_a), car.charger.max_current_a)


def limit_currents(wanted_a: Sequence[float], by_urgency: Sequence[int], situation: Situation) -> tuple[float, ...]:
    """Keep every phase under the main fuse, whichever phases the chargers are on.

    Together they rise by no more than is spare on the busiest phase, and each gives up the whole of an overload.
    """
    limited_a = list(wanted_a)
    spare_a, shortage_a = situation.spare_a, 0.0
    for index in by_urgency:
        car = situation.cars[index]
        # A more urgent car that is short takes over in the next cycle what this one gives up now.
        limit_a = car.charger.safe_current_a if spare_a is None else car.drawn_a + spare_a - shortage_a
        if limit_a < wanted_a[index]:
            limited_a[index] = math.floor(limit_a / car.step_a) * car.step_a
        if limited_a[index] < car.charger.min_current_a:
            limited_a[index] = 0.0
        if spare_a is not None and spare_a > 0:
            shortage_a = max(shortage_a, wanted_a[index] - limited_a[index])
            spare_a -= max(0.0, limited_a[index] - car.drawn_a)
    return tuple(limited_a)
