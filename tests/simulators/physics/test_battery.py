import pytest

from simulators.physics import Battery, Car, House, Wallbox


@pytest.mark.parametrize("steps", [1, 7, 600])
def test_it_holds_the_meter_at_zero_until_it_is_full(steps):
    house = House(battery=Battery(5, 3000, 1))
    house.pv_w, house.load_w = 2500, 500
    assert (house.grid_w, house.battery_w, house.inverter_w) == (0, -2000, 500)
    for _ in range(steps):
        house.advance(3 * 3600 / steps)
    assert (house.battery.percent, house.grid_w, house.export_wh) == pytest.approx((100, -2000, 1_702_000))


def test_it_feeds_the_car_up_to_its_power_until_it_is_empty():
    house = House(Wallbox(16, 3), phases=3, battery=Battery(10, 5000, 2.5))
    house.wallbox.plug_in(Car(50))
    assert (house.grid_w, sum(house.grid_phases_w)) == pytest.approx((6040, 6040))
    house.advance(3600)
    assert (house.battery_w, house.import_wh) == pytest.approx((0, 4_200_000 + 11_040 - 2500))
