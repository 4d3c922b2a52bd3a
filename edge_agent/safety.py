"""The limits that no price or deadline may break. Pure."""

import math
from collections.abc import Sequence

from edge_agent.situation import CarState, Situation

_LONGEST_FREEZE_S = 600.0
"""While readings are missing no current rises. After this long, a deadline may raise one to the safe current."""


def usually_available_a(car: CarState, situation: Situation) -> float:
    """What this charger can count on in the hours to come, if the others charge too."""
    if situation.spare_a is None and situation.blind_s >= _LONGEST_FREEZE_S:
        limit_a = car.charger.safe_current_a
    else:
        limit_a = situation.usual_spare_a / max(1, sum(each.demand_kwh > 0.1 for each in situation.cars))
    return min(max(limit_a, 1.0), car.charger.max_current_a)


def available_a(car: CarState, situation: Situation) -> float:
    """The most that this charger could offer now."""
    limit_a = car.charger.safe_current_a if situation.spare_a is None else car.drawn_a + situation.spare_a
    return min(max(limit_a, car.charger.min_current_a), car.charger.max_current_a)


def limit_currents(wanted_a: Sequence[float], by_urgency: Sequence[int], situation: Situation) -> tuple[float, ...]:
    """Keep every phase under the main fuse, whichever phases the chargers are on.

    Together they rise by no more than is spare on the busiest phase, and each gives up the whole of an overload.
    """
    wanted_a = _fair_shares_a(wanted_a, by_urgency, situation)
    limited_a = list(wanted_a)
    spare_a, shortage_a = situation.spare_a, 0.0
    for index in by_urgency:
        car = situation.cars[index]
        # A more urgent car that is short takes over in the next cycle what this one gives up now.
        limit_a = car.charger.safe_current_a if spare_a is None else car.drawn_a + spare_a - shortage_a
        if blind_s := max(situation.blind_s, car.blind_s):
            frozen_a = car.offered_a if blind_s < _LONGEST_FREEZE_S else car.charger.safe_current_a
            limit_a = min(limit_a, frozen_a)
        if limit_a < wanted_a[index]:
            limited_a[index] = math.floor(limit_a / car.step_a + 1e-6) * car.step_a
        if limited_a[index] < car.charger.min_current_a:
            limited_a[index] = 0.0
        if spare_a is not None and spare_a > 0:
            shortage_a = max(shortage_a, wanted_a[index] - limited_a[index])
            spare_a -= max(0.0, limited_a[index] - car.drawn_a)
    return tuple(limited_a)


def _fair_shares_a(wanted_a: Sequence[float], by_urgency: Sequence[int], situation: Situation) -> list[float]:
    """Cars that want more than there is share it evenly, and take turns only if not all can have their minimum."""
    shares_a = list(wanted_a)
    wanting = [index for index in by_urgency if wanted_a[index] > 0]
    if len(wanting) < 2 or situation.spare_a is None:
        return shares_a
    cars, turn_s = situation.cars, 2 * situation.control.min_on_s
    total_a = situation.spare_a + sum(car.drawn_a for car in cars)
    wanting.sort(key=lambda index: not (cars[index].offered_a > 0 and cars[index].since_switch_s < turn_s))
    while len(wanting) > 1 and sum(cars[index].charger.min_current_a for index in wanting) > total_a:
        shares_a[wanting.pop()] = 0.0
    for served, index in enumerate(sorted(wanting, key=wanted_a.__getitem__)):
        even_a = max(total_a / (len(wanting) - served), cars[index].charger.min_current_a)
        shares_a[index] = min(wanted_a[index], even_a)
        total_a -= shares_a[index]
    return shares_a
