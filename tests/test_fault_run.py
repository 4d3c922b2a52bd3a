"""A seeded day on which agents, coordinator, broker, devices and clocks fail at random."""

import random
from collections import defaultdict
from contextlib import ExitStack, closing

import pytest

from commonwatt.clock import SimulatedClock
from commonwatt.files.community import Community, Roster
from coordinator_broker.broker import embedded_broker
from coordinator_broker.coordinator import Coordinator
from simulators.physics import Car
from tests.home_rig import NOON_S, HomeRig
from tests.support import eventually, free_port

MINUTES = 8 * 60
HOMES = ("a", "b", "c")


class Street:
    def __init__(self, stack, folder):
        self.port, self.clock = free_port(), SimulatedClock(NOON_S)
        self.broker, self.coordinator_run = stack.enter_context(ExitStack()), stack.enter_context(ExitStack())
        url = self.broker.enter_context(embedded_broker(self.port)).url
        settings = {"name": "street", "timezone": "UTC", "rule": "pooled", "round_minutes": 5, "mqtt": {"brokers": url}}
        self.community = Community.model_validate({**settings, "tariff": {"buy": 0.5, "sell": 0.2}}, context=folder)
        self.homes = [
            stack.enter_context(HomeRig(folder, url, cycle_s=60, community="street", home=name, state=name)).start()
            for name in HOMES
        ]
        self.start_coordinator()

    def start_coordinator(self):
        roster = Roster(homes=dict.fromkeys(HOMES, {}))  # noqa: RUF024
        self.coordinator = self.coordinator_run.enter_context(closing(Coordinator(self.community, roster, self.clock)))
        self.coordinator.link.start()

    def stop_coordinator(self):
        self.coordinator_run.close()
        self.coordinator = None

    def faults(self, dice):
        """One fault: its name, how it begins, how it ends, and its longest time in minutes."""
        home = dice.choice(self.homes)
        name, meter, step_s = home.settings["home"], home.settings["meter"], dice.choice([-7200, -400, 90, 5000])
        inverter, charger = home.settings["inverters"][0], home.settings["chargers"][0]
        return dice.choice(
            [
                (f"agent {name}", home.crash, lambda: home.start(wait=False), 20),
                ("coordinator", self.stop_coordinator, self.start_coordinator, 40),
                ("broker", self.broker.close, lambda: self.broker.enter_context(embedded_broker(self.port)), 30),
                (f"meter {name}", lambda: home.cut_off(meter), lambda: home.bring_back(meter, "meter"), 25),
                (f"inverter {name}", lambda: home.cut_off(inverter), lambda: home.bring_back(inverter, "inverter"), 90),
                (f"charger {name}", lambda: home.cut_off(charger), lambda: home.bring_back(charger, "charger"), 10),
                (f"clock {name}", lambda: home.clock.step(step_s), lambda: home.clock.step(-step_s), 45),
            ]
        )

    def minute(self):
        for home in self.homes:
            if home.agent:
                home.cycle()
        for pause_s in (0, 7):
            self.clock.advance(pause_s)
            if self.coordinator:
                self.coordinator.wait(0.003)
                self.coordinator.step()
        self.clock.advance(53)
        for home in self.homes:
            home.wait(60)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_deadline_is_missed_and_no_energy_is_lost_or_booked_twice(tmp_path, seed):
    dice, ends, seen = random.Random(seed), {}, set()
    with ExitStack() as stack:
        street = Street(stack, tmp_path)
        counters_wh = [(home.house.import_wh, home.house.export_wh) for home in street.homes]
        for home in street.homes:
            home.agent.set_need(18, NOON_S + MINUTES * 60)
            home.wallbox.plug_in(Car(40, start_delay_s=15))
        for minute in range(MINUTES):
            for home in street.homes:
                home.house.load_w, home.house.pv_w = dice.uniform(200, 2000), dice.uniform(0, 4000) * (minute < 200)
            for name in [name for name, (due, _) in ends.items() if due <= minute]:
                ends.pop(name)[1]()
            # In the last three hours the cars must charge, so agents, meters and chargers stay up then.
            if 0 < minute < MINUTES - 45 and dice.random() < 0.12:
                name, begin, end, longest = street.faults(dice)
                spared = minute > MINUTES - 210 and name.startswith(("agent", "meter", "charger", "clock"))
                if name not in ends and not spared:
                    begin()
                    ends[name] = (min(minute + dice.randint(1, longest), MINUTES - 1), end)
                    seen.add(name.split()[0])
            street.minute()
        assert len(seen) == 7 and not ends
        assert [home.wallbox.car.charged_kwh >= 17.9 for home in street.homes] == [True] * 3

        for home in street.homes:
            home.house.load_w = home.house.pv_w = 0
            home.wallbox.unplug()
            assert home.agent.uplink.link.wait_until_up(30)
        assert street.coordinator.link.wait_until_up(30)
        for _ in range(20):
            street.minute()
        eventually(lambda: street.minute() or all(home.agent.outbox.is_empty() for home in street.homes))
        booked_kwh = defaultdict(list)
        for reading in street.coordinator.ledger.readings(0, 2 * NOON_S):
            booked_kwh[reading.home].append((reading.import_kwh, reading.export_kwh))
        for name, home, (import_wh, export_wh) in zip(HOMES, street.homes, counters_wh, strict=True):
            metered_kwh = [(home.house.import_wh - import_wh) / 1000, (home.house.export_wh - export_wh) / 1000]
            assert [sum(side) for side in zip(*booked_kwh[name], strict=True)] == pytest.approx(metered_kwh, abs=0.005)
