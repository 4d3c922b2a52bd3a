import logging
import sqlite3
from contextlib import closing

import pytest

from commonwatt.rules.intervals import utc_text
from simulators.physics import Car
from tests.home_rig import NOON_S
from tests.support import eventually


def imports_kwh(home):
    return {time: each["import_kwh"] for time, each in home.readings().items()}


def test_f2_f4_a_dead_inverter_stops_nothing_is_logged_once_and_is_picked_up(rig, caplog):
    caplog.set_level(logging.INFO, "edge_agent")
    home = rig(cycle_s=60)
    second = {"profile": "sunspec", "url": home.server.serve("sunspec", "inverter", home.house)}
    home.settings["inverters"].append(second)
    home.cut_off(second)
    home.house.pv_w = 3000
    home.wallbox.plug_in(Car(60))
    home.start().run(60)
    assert home.wallbox.power_w == pytest.approx(3000, abs=100) and home.agent.home.solar_w == 3000
    home.bring_back(second, "inverter")
    home.run(2)
    assert home.agent.home.solar_w == 6000
    assert sum("inverter 2" in record.message for record in caplog.records) == 2


def test_f11_a_boot_with_a_wrong_clock_overwrites_nothing_and_bills_nothing_by_that_time(rig):
    home = rig(cycle_s=60, start_s=NOON_S + 2 * 3600)
    home.house.load_w = 2000
    home.start().run(20)
    home.crash()
    home.clock.advance(100 * 60)
    home.clock.step(-115 * 60)
    home.clock.synchronised, home.house.load_w = False, 4000
    home.wallbox.plug_in(Car(0))
    home.start().run(35)
    assert imports_kwh(home) == {"14:00": 0.5} and "clock-unset" in home.agent.notices.current
    home.clock.step(115 * 60)
    home.clock.synchronised = True
    home.run(11)
    booked_kwh = imports_kwh(home)
    assert [booked_kwh[time] for time in ("14:00", "16:00", "16:15", "16:30")] == [0.5, 1, 1, 1]
    assert sum(booked_kwh.values()) == pytest.approx(2 * 20 / 60 + 3, abs=0.002)
    assert home.readings()["15:00"]["estimated"]


@pytest.mark.parametrize("step_s", [-3600, 7200])
def test_while_the_coordinator_confirms_the_time_a_step_of_the_homes_clock_changes_nothing(rig, step_s):
    home = rig(cycle_s=60).start()
    home.house.load_w = 2000
    home.announce("balanced", sent=utc_text(NOON_S))
    eventually(lambda: home.agent.clock._confirmed_s)
    home.run(20)
    home.clock.step(step_s)
    home.run(26)
    assert imports_kwh(home) == {"12:00": 0.5, "12:15": 0.5, "12:30": 0.5}
    assert f"off by {step_s:+d} s" in home.agent.notices.current["clock-off"]


def test_a_step_back_without_a_coordinator_books_no_interval_twice_and_loses_nothing(rig):
    home = rig(cycle_s=60).start()
    home.house.load_w = 2000
    home.run(40)
    home.clock.step(-1800)
    home.run(51)
    assert imports_kwh(home) == pytest.approx({"12:00": 0.5, "12:15": 0.5, "12:30": 1.5, "12:45": 0.5}, abs=0.002)


def test_it_takes_two_prices_to_set_the_clock(rig):
    home = rig(cycle_s=60).start()
    for ahead_s in (0, 300):
        sent_s = NOON_S + 300 + ahead_s
        price = {"interval": utc_text(NOON_S + 900 * ahead_s), "minutes": 15, "zone": "balanced", "buy": 1, "sell": 0}
        home.peer.say("price", {**price, "sent": utc_text(sent_s)})
        home.readings()
        eventually(lambda: home.agent.clock._witness)
        assert home.agent.clock.skew_s == 0
        home.run(5)
    assert home.agent.clock.skew_s == -300


def test_f12_a_stale_retained_price_is_not_followed_and_the_agent_says_so(rig, caplog):
    caplog.set_level(logging.INFO, "edge_agent")
    home, noon = rig(start_s=NOON_S + 6 * 3600), utc_text(NOON_S)
    price = {"interval": noon, "sent": noon, "minutes": 15, "zone": "producing", "buy": 0.04, "sell": 0.04}
    home.peer.say("price", price, retain=True)
    eventually(lambda: home.peer.messages("price"))
    home.wallbox.plug_in(Car(60))
    home.start()
    eventually(lambda: home.agent.uplink.price((NOON_S, 0)))
    home.run(5)
    assert (home.agent.price, home.wallbox.power_w, home.agent.clock.skew_s) == (None, 0, 0)
    assert "no price: acting alone" in caplog.messages


def test_f23_the_card_is_written_once_an_interval(rig):
    home, versions = rig(cycle_s=30), set()
    home.wallbox.plug_in(Car(60))
    home.house.pv_w = 3000
    home.start().run(1)
    with closing(sqlite3.connect(home.agent.config.state)) as database:
        home.run(60, lambda: versions.add(database.execute("PRAGMA data_version").fetchone()))
    assert len(versions) == 1 + 4


def test_the_readings_of_a_month_without_acknowledgement_all_go_out(rig):
    home = rig(cycle_s=10).start()
    home.house.load_w = 400
    for _ in range(31):
        home.cycle()
        home.wait(86400)
    home.cycle()
    home.crash()
    home.peer.heard.clear()
    home.start().run(11)
    home.readings()
    sent = {each["interval"]: each["import_kwh"] for each in home.peer.messages("homes/a/meter")}
    assert len(sent) == 31 * 96 and sum(sent.values()) == pytest.approx(31 * 9.6, abs=0.01)


def test_a_card_that_cannot_be_written_stops_no_control_and_loses_no_reading(rig):
    home = rig(cycle_s=60).start()
    home.house.load_w = 2000
    home.run(1)
    with closing(sqlite3.connect(home.agent.config.state)) as database:
        database.execute("CREATE TRIGGER full BEFORE INSERT ON memory BEGIN SELECT RAISE(FAIL, 'disk full'); END")
        home.run(40)
        database.execute("DROP TRIGGER full")
    home.run(1)
    assert imports_kwh(home) == {"12:00": 0.5, "12:15": 0.5}


def test_prices_that_all_come_late_make_no_car_late(rig):
    home = rig(cycle_s=60).start()
    home.agent.set_need(5, NOON_S + 2 * 3600)
    home.wallbox.plug_in(Car(60))
    for _ in range(2):
        home.agent.clock.hear(home.clock.now_s() - 1800)
        home.run(1)
    assert home.agent.clock.skew_s == 1800
    home.run(118)
    assert home.wallbox.car.charged_kwh == pytest.approx(5, abs=0.05)
