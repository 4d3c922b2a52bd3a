"""A seeded day on which agents, coordinator, broker, devices and clocks fail at random."""

import random
from contextlib import ExitStack

import pytest

from coordinator_broker.broker import embedded_broker
from tests.home_rig import HomeRig
from tests.neighbours_rig import HOMES, Neighbours
from tests.support import free_port

MINUTES = 8 * 60


class Street(Neighbours):
    def __init__(self, stack, folder):
        self.port, self.broker = free_port(), stack.enter_context(ExitStack())
        url = self.broker.enter_context(embedded_broker(self.port)).url
        rigs = (HomeRig(folder, url, cycle_s=60, community="street", home=name, state=name) for name in HOMES)
        super().__init__(stack, folder, [stack.enter_context(rig).start() for rig in rigs], {"brokers": url})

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


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_deadline_is_missed_and_no_energy_is_lost_or_booked_twice(tmp_path, seed):
    dice, ends, seen = random.Random(seed), {}, set()
    with ExitStack() as stack:
        street = Street(stack, tmp_path)
        street.plug_in(18, MINUTES)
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
        street.check_that_the_ledger_is_whole()
