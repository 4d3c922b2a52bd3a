"""Playing a policy through a scenario, an interval at a time."""

from collections.abc import Callable
from typing import NamedTuple

from commonwatt.files.scenario import Scenario
from commonwatt.progress import Progress
from commonwatt.rules import Range, Rates
from commonwatt.rules.ranges import NOTHING
from simulators.replay.fleet import Fleet
from simulators.replay.heating import Rooms
from simulators.replay.result import Action, Array, Result, Tally


class Step(NamedTuple):
    """What a policy knows: this interval, and the cars that are present in it."""

    interval: int
    utility: Rates
    surplus_kwh: Array
    fleet: Fleet
    rooms: Rooms | None
    room: Range


Policy = Callable[[Step], Action]


def play(scenario: Scenario, name: str, policy: Policy, detail: bool, progress: Progress | None) -> Result:
    rates, fleet = scenario.rates(), Fleet(scenario)
    rooms = None if scenario.outdoor_c is None else Rooms(scenario, scenario.outdoor_c)
    tally = Tally(scenario, rates, detail)
    for interval, utility in enumerate(map(Rates, rates.buy.tolist(), rates.sell.tolist())):
        fleet.begin(interval)
        surplus_kwh = scenario.pv_kwh[interval] - scenario.load_kwh[interval]
        action = policy(Step(interval, utility, surplus_kwh, fleet, rooms, rooms.range(interval) if rooms else NOTHING))
        fleet.charge(action.car_kwh)
        if rooms:
            rooms.advance(interval, action.room_kwh)
        tally.add(interval, fleet.by_home(action.car_kwh) + action.room_kwh - surplus_kwh, action)
        if progress and interval % 16 == 0:
            progress(interval / scenario.intervals)
    return tally.result(name, fleet.unmet_kwh())
