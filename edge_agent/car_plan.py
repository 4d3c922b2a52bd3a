"""A car's range for the rest of an interval, and the current that delivers a share of it. Pure."""

import math

from commonwatt.rules import Range, car_range_within
from commonwatt.rules.ranges import at_rates
from edge_agent.safety import available_a
from edge_agent.situation import CarState, Situation

_NEGLIGIBLE_KWH = 0.002
_J_PER_KWH = 3.6e6


def usable_w(car: CarState, situation: Situation) -> float:
    """The car's full power under the fuse."""
    return car.full_w * available_a(car, situation) / car.charger.max_current_a


def car_range_now(car: CarState, situation: Situation) -> Range:
    if car.demand_kwh <= _NEGLIGIBLE_KWH:
        return Range(0.0, 0.0)
    kwh_per_s = usable_w(car, situation) / _J_PER_KWH
    planned_kwh_per_s = kwh_per_s * (1 - situation.control.power_reserve)
    now_kwh = kwh_per_s * _seconds_until(car.departure_s, situation)
    later_kwh = planned_kwh_per_s * max(0.0, _deadline_s(car, situation) - situation.interval_end_s)
    if car.later:
        cars = car.later.car_range(car.demand_kwh, now_kwh, later_kwh, planned_kwh_per_s)
    else:
        cars = car_range_within(car.demand_kwh, now_kwh, later_kwh)
    return Range(*map(float, at_rates(cars, *situation.utility) if situation.utility else cars))


def slack_s(car: CarState, situation: Situation) -> float:
    """How long the car can still wait."""
    power_w = max(1.0, usable_w(car, situation) * (1 - situation.control.power_reserve))
    return _deadline_s(car, situation) - situation.now_s - car.demand_kwh * _J_PER_KWH / power_w


def current_for(car: CarState, energy_kwh: float, situation: Situation) -> float:
    """The current that spreads `energy_kwh` over the rest of the interval, as far as a real charger can."""
    control, charger = situation.control, car.charger
    if car.demand_kwh <= _NEGLIGIBLE_KWH:
        return 0.0
    urgent = slack_s(car, situation) <= 0
    if car.probing or urgent:
        window_s, energy_kwh = float(control.cycle_s), car.demand_kwh
    else:
        window_s = _seconds_until(_deadline_s(car, situation), situation)
    wanted_w = energy_kwh * _J_PER_KWH / window_s
    wanted_a = charger.max_current_a if wanted_w >= car.full_w else wanted_w / car.w_per_a
    may_pause = charger.min_current_a > 0 and not (car.probing or urgent)
    if may_pause and not _should_run(car, wanted_a, window_s, situation):
        return 0.0
    steps = math.ceil(wanted_a / car.step_a) if urgent else round(wanted_a / car.step_a)
    return min(max(steps * car.step_a, charger.min_current_a), charger.max_current_a)


def _should_run(car: CarState, wanted_a: float, window_s: float, situation: Situation) -> bool:
    """Below the charger's floor, energy is delivered by running for a part of the interval.

    A car starts as late as it can and stops as early as it can, so one run spans the turn of two intervals.
    """
    control, floor_a = situation.control, car.charger.min_current_a
    at_floor_s = wanted_a * window_s / floor_a
    if car.offered_a > 0:
        return at_floor_s >= min(control.cycle_s, window_s) / 2 or car.since_switch_s < control.min_on_s
    worth_a_start = at_floor_s >= min(control.min_on_s / 2, car.demand_kwh * _J_PER_KWH / car.w_per_a / floor_a * 0.99)
    return wanted_a >= floor_a and worth_a_start and car.since_switch_s >= control.min_off_s


def _deadline_s(car: CarState, situation: Situation) -> float:
    return car.departure_s - situation.control.deadline_margin_s


def _seconds_until(instant_s: float, situation: Situation) -> float:
    """Within this interval. A car that stays past its time goes on charging."""
    return min(situation.left_s, instant_s - situation.now_s) if instant_s > situation.now_s else situation.left_s
