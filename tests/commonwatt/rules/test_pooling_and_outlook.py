import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.rules import Outlook, Price, Range, Rates, RoundCounts, Zone, allowance, quote, respond, set_price

RATES = Rates(0.5, 0.2)
energies = st.floats(-5, 5)


def test_three_homes_pool_their_solar():
    homes = Range(np.array([-2, -0.2, 0.5]), np.array([-2, 1.6, 2.3]))
    price = set_price(homes, RATES, pooled=True)
    net_kwh = respond(homes, price)
    assert price.pool == pytest.approx(1.5 / 3.4)
    assert net_kwh == pytest.approx([-2, 0.7059, 1.2941], abs=1e-4)
    assert price.charge(net_kwh, allowance(homes, price)) == pytest.approx([-0.4, 0.1412, 0.2588], abs=1e-4)


@given(st.lists(st.tuples(energies, st.floats(0, 4)), min_size=1, max_size=8), energies)
def test_a_pool_balances_the_community_and_never_costs_more_than_the_utility(ranges, metered_kwh):
    low_kwh, width_kwh = np.array(ranges).T
    homes = Range(low_kwh, low_kwh + width_kwh)
    price = set_price(homes, RATES, pooled=True)
    assert -1 <= price.pool <= 1
    if price.zone == Zone.BALANCED:
        assert respond(homes, price).sum() == pytest.approx(0, abs=1e-9)
    assert np.all(price.charge(metered_kwh, allowance(homes, price)) <= RATES.charge(metered_kwh) + 1e-12)


def test_an_interval_is_quoted_at_the_mean_of_its_rounds():
    rounds = RoundCounts(5).plus(Price(Zone.PRODUCING, 0.2, 0.2)).plus(Price(Zone.CONSUMING, 0.5, 0.5))
    rounds = rounds.plus(Price(Zone.BALANCED, 0.5, 0.2, 0.3)).plus(Price(Zone.BALANCED, 0.5, 0.2, 0.6))
    # Allowances of 0.2 and 1.0 count as 0.6 twice, and the fifth round had no price.
    assert quote(1.0, RATES, rounds, up_kwh=1.2) == pytest.approx((0.2 + 0.5 + 2 * (0.6 * 0.2 + 0.4 * 0.5) + 0.5) / 5)


def car_at_midnight(buy, demand_kwh, spare_kw=()):
    """Hourly prices from midnight, for a car of 1 kW that stays for all of them."""
    rates = Rates(np.array(buy), np.full(len(buy), 0.1))
    outlook = Outlook(0, 3600, rates, spare_start_s=-3600 * len(spare_kw), spare_kw=np.array(spare_kw, float))
    later = outlook.prospect(0, 3600 * len(buy)).later_time(3600 * (len(buy) - 1))
    return later.car_range(demand_kwh, 1.0, len(buy) - 1, 1 / 3600)


@pytest.mark.parametrize(
    ("buy", "demand_kwh", "expected"),
    [
        ([0.6, 0.3, 0.3], 2, (0, 1)),
        ([0.6, 0.3, 0.3], 2.5, (0.5, 1)),
        ([0.3, 0.3, 0.3, 0.3, 0.6], 2, (0.5, 1)),
        ([0.3, 0.6, 0.6], 2, (1, 1)),
        ([0.3, 0.05, 0.6], 1.5, (0.5, 0.5)),
    ],
)
def test_a_car_takes_the_cheap_hours_and_spreads_over_equal_ones(buy, demand_kwh, expected):
    assert car_at_midnight(buy, demand_kwh) == pytest.approx(expected)


@pytest.mark.parametrize(("sunny_days", "least_kwh"), [("", 1), ("6", 1), ("0123", 1), ("56", 0), ("0123456", 0)])
def test_a_car_waits_for_the_sun_only_when_the_odds_pay(sunny_days, least_kwh):
    """Day 6 is yesterday, and counts most."""
    spare_kw = [5 * (str(day) in sunny_days and 10 <= hour < 14) for day in range(7) for hour in range(24)]
    assert car_at_midnight([0.25] + [0.4] * 14, 1, spare_kw).low_kwh == pytest.approx(least_kwh)
