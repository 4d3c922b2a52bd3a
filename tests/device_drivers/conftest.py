import pytest

from commonwatt.clock import SimulatedClock
from device_drivers.catalog import Devices
from simulators.devices.bank import ILLEGAL_ADDRESS, RefusalError
from tests.support import RestartableDevices


class Words:
    """A device of literal words that knows no profile. It refuses every address that it was not given."""

    def __init__(self, holding=None, inputs=None):
        self.tables = {3: {}, 4: {}}
        self.writes = []
        self.refusal = ILLEGAL_ADDRESS
        self.put(holding or {})
        self.put(inputs or {}, function=4)

    def put(self, runs, function=3):
        for start, words in runs.items():
            self.tables[function].update(enumerate(words, start))

    def read(self, function, address, count):
        try:
            return [self.tables[function][address + offset] for offset in range(count)]
        except KeyError:
            raise RefusalError(self.refusal) from None

    def write(self, function, address, words):
        self.writes.append((function, address, *words))


@pytest.fixture
def words():
    return Words


@pytest.fixture
def clock():
    return SimulatedClock()


@pytest.fixture
def passing_clock():
    class PassingClock(SimulatedClock):
        sleep = SimulatedClock.advance

    return PassingClock()


@pytest.fixture
def server():
    with RestartableDevices() as server:
        yield server


@pytest.fixture
def devices(server, clock):
    with Devices(clock) as devices:
        yield devices
