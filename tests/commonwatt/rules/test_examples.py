import doctest
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import commonwatt.rules
from commonwatt.rules import (
    Comfort,
    Period,
    Price,
    Range,
    Rates,
    RoomModel,
    Tariff,
    Zone,
    car_range,
    elastic_range,
    home_range,
    respond,
    room_range,
    set_price,
    split,
)

RATES = Rates(0.5, 0.2)


def test_the_librarys_own_example_runs():
    result = doctest.testmod(commonwatt.rules)
    assert result.attempted and not result.failed


@pytest.mark.parametrize(
    ("demand_kwh", "intervals_left", "expected"),
    [(5, 20, (0, 1.8)), (5, 3, (1.4, 1.8)), (1, 1, (1, 1)), (9, 2, (1.8, 1.8)), (0, 4, (0, 0)), (5, 0, (0, 0))],
)
def test_car_range(demand_kwh, intervals_left, expected):
    assert car_range(demand_kwh, intervals_left, 1.8) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("low_kwh", "high_kwh", "price"),
    [
        (0.0, 1.0, Price(Zone.CONSUMING, 0.5, 0.5)),
        (-0.001, 0.0, Price(Zone.BALANCED, 0.5, 0.2)),
        (-1.0, -0.001, Price(Zone.PRODUCING, 0.2, 0.2)),
    ],
)
def test_the_edges_of_the_zones(low_kwh, high_kwh, price):
    assert set_price(Range(low_kwh, high_kwh), RATES) == price


def test_three_homes_in_the_balanced_zone():
    homes = Range([-2, -0.2, 0.5], [-2, 1.6, 2.3])
    price = set_price(homes, RATES)
    assert respond(homes, price).tolist() == respond(homes, None).tolist() == [-2, 0, 0.5]
    assert price.charge([-2, 0, 0.5]) == pytest.approx([-0.4, 0, 0.25])


def test_when_selling_pays_more_than_buying_members_get_the_utilitys_prices():
    assert set_price(Range(3.0, 3.0), Rates(-0.1, 0.0)) == Price(Zone.BALANCED, -0.1, 0.0)


def test_a_range_that_is_no_number_gets_no_price():
    with pytest.raises(ValueError, match="low <= high"):
        set_price(Range([1.0, np.nan], [2.0, 2.0]), RATES)


def test_an_urgent_car_comes_before_the_room():
    room = elastic_range(lambda price: (0.8 - price) / 0.6, *RATES)
    car = Range(1.8, 1.8)
    assert split(respond(home_range(1.0, car, room), None), 1.0, car, room) == pytest.approx((1.8, 0.5))


def test_a_room_follows_the_papers_equation():
    cooling = RoomModel(gamma=0.1, beta_c_per_kwh=2.0, max_kwh=1.0)
    assert room_range(cooling, Comfort(20, 25, 22), 22, 32) == pytest.approx((0.5, 0.5))
    assert room_range(cooling, Comfort(20, 25, 22, shift_c=0.5), 22, 32) == pytest.approx((0.25, 0.75))
    assert room_range(cooling, Comfort(21.8, 22.2, 22, shift_c=3), 22, 32) == pytest.approx((0.4, 0.6))
    heating = RoomModel(0.1, -2.0, 1.0)
    assert room_range(heating, Comfort(20, 23, 21, 1), 16.5, 0) == (1.0, 1.0)


def test_nothing_is_stored_in_a_room_that_the_weather_keeps_warm():
    assert Comfort(19, 24, 21, 1).setpoints_c(20.5, heating=True) == (20, 20)
    assert Comfort(19, 24, 21, 1).setpoints_c(5, heating=True) == (20, 22)


def test_a_period_follows_the_wall_clock_and_a_change_within_an_interval_is_averaged():
    zone = ZoneInfo("Europe/Oslo")
    tariff = Tariff(0.3, 0.1, (Period(17 * 60, 21 * 60, buy=0.6), Period(22 * 60 + 30, 6 * 60, buy=0.1)), zone)

    def buy(hour):
        return tariff.rates(int(datetime(2026, 10, 25, hour, tzinfo=zone).timestamp()), 3600).buy

    assert [buy(hour) for hour in (5, 6, 16, 17, 21, 22, 23)] == pytest.approx([0.1, 0.3, 0.3, 0.6, 0.3, 0.2, 0.1])
