"""A simulated charger and car for the check, on a clock that moves whenever the check waits."""

from commonwatt.clock import SimulatedClock
from simulators.devices.server import DeviceServer
from simulators.physics import House


class BenchClock(SimulatedClock):
    """The driver's pauses take time too, so a watchdog that they would starve expires here as it would on a wall."""

    def __init__(self, server: DeviceServer, house: House) -> None:
        super().__init__(1_780_000_000.0)
        self._server = server
        self._house = house

    def sleep(self, duration_s: float) -> None:
        self._server.advance(self._house, duration_s)
        self.advance(duration_s)
