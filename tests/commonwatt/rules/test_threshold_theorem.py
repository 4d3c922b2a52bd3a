"""The two-threshold theorem against Bellman's equation, solved in exact fractions on a tiny community.

The programme knows nothing of thresholds. It tries every charge in whole units, those that miss a deadline too.
"""

from fractions import Fraction
from functools import cache
from itertools import product
from math import prod

import pytest

from commonwatt.rules import Rates, Zone, car_range, home_range, respond, set_price, split

BUY, SELL = Fraction(1, 2), Fraction(1, 5)
EMPTY = (0, 0)


class Programme:
    """A state is `(time, cars, solar)`, with `(demand, intervals left)` for each car and the community's net solar."""

    def __init__(self, homes, charger, horizon, solar_levels, penalty_slope=Fraction(3, 5)):
        self.homes, self.charger, self.horizon = homes, charger, horizon
        self.solar_levels, self.penalty_slope = solar_levels, penalty_slope
        self.costs, self.to_go, self.value = cache(self.costs), cache(self.to_go), cache(self.value)

    def stays(self, time):
        longest = min(3, self.horizon - time)
        return [(demand, left) for left in range(1, longest + 1) for demand in range(left * self.charger + 1)]

    def states(self):
        """Every state whose demands can be met."""
        for time in range(self.horizon):
            for cars in product([EMPTY, *self.stays(time)], repeat=self.homes):
                yield from ((time, cars, solar) for solar in self.solar_levels)

    def costs(self, time, cars, solar):
        """The expected cost of each action, if all later ones are the best."""
        costs = {}
        for charges in product(*(range(min(demand, self.charger) + 1) for demand, _ in cars)):
            net = sum(charges) - solar
            after = [(demand - charge, left - 1) for (demand, left), charge in zip(cars, charges, strict=True)]
            penalty = sum(self.penalty_slope * unmet + Fraction(unmet**2, 20) for unmet, left in after if left == 0)
            staying = tuple(car if car[1] > 0 else EMPTY for car in after)
            costs[charges] = (BUY if net > 0 else SELL) * net + penalty + self.to_go(time + 1, staying, solar)
        return costs

    def to_go(self, time, cars, solar):
        """Cars arrive at empty chargers, more often at some homes, and the sky tends to stay as it is."""
        if time == self.horizon:
            return 0
        stays, futures = self.stays(time), []
        for home, car in enumerate(cars):
            arrival = Fraction(1, home + 2)
            arrivals = [(EMPTY, 1 - arrival), *((stay, arrival / len(stays)) for stay in stays)]
            futures.append(arrivals if car == EMPTY else [(car, 1)])
        skies = [(level, Fraction(1 + 2 * (level == solar), len(self.solar_levels) + 2)) for level in self.solar_levels]
        return sum(
            prod((sky, *(chance for _, chance in future))) * self.value(time, tuple(car for car, _ in future), level)
            for future in product(*futures)
            for level, sky in skies
        )

    def value(self, time, cars, solar):
        return min(self.costs(time, cars, solar).values())

    def rule(self, cars, solar):
        """The product's zone and charges. The first home has all the solar."""
        surplus = [solar] + [0] * (self.homes - 1)
        car = car_range(*zip(*cars, strict=True), self.charger)
        homes = home_range(surplus, car)
        price = set_price(homes, Rates(float(BUY), float(SELL)))
        return price.zone, tuple(split(respond(homes, price), surplus, car)[0].tolist())


TWO_HOMES = Programme(homes=2, charger=2, horizon=4, solar_levels=(-1, 0, 1, 2, 3, 5))
THREE_HOMES = Programme(homes=3, charger=1, horizon=3, solar_levels=(0, 1, 2, 4))


def violations(programme):
    """The states in which no best action is of the theorem's form."""
    found, zones = [], set()
    for time, cars, solar in programme.states():
        zone, charges = programme.rule(cars, solar)
        zones.add(zone)
        costs = programme.costs(time, cars, solar)
        allowed = [action for action in costs if sum(action) == solar] if zone == Zone.BALANCED else [charges]
        if min(costs[action] for action in allowed) != programme.value(time, cars, solar):
            found.append((time, cars, solar))
    assert zones == set(Zone)
    return found


@pytest.mark.parametrize("programme", [TWO_HOMES, THREE_HOMES], ids=["two homes", "three homes"])
def test_the_rule_is_optimal_outside_the_thresholds_and_net_zero_is_optimal_between_them(programme):
    assert violations(programme) == []


def test_between_the_thresholds_the_rule_itself_can_lose():
    cars, solar = (EMPTY, (2, 2)), 1
    zone, charges = TWO_HOMES.rule(cars, solar)
    assert (zone, charges) == (Zone.BALANCED, (0, 0))
    assert TWO_HOMES.costs(0, cars, solar)[charges] > TWO_HOMES.value(0, cars, solar)


def test_the_theorem_needs_a_penalty_above_the_buy_price():
    assert violations(Programme(homes=2, charger=2, horizon=2, solar_levels=(0, 1, 5), penalty_slope=Fraction(3, 10)))
