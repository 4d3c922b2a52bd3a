"""One small interface for each kind of device. Creating a device opens no connection.

Every method may block for a bounded time, and raises `DeviceError` when the device does not answer as it should.
One thread at a time may use a device.
"""

from dataclasses import dataclass
from typing import Protocol

from commonwatt.errors import CommonwattError
from device_drivers.readings import ChargerReading, InverterReading, MeterReading, ThermostatReading


class DeviceError(CommonwattError):
    """A device is unreachable, refuses a request, or is not what its profile says."""


@dataclass(frozen=True, slots=True)
class ChargerSettings:
    failsafe_current_a: float = 6.0
    """What the charger offers by itself once the agent has been silent for `failsafe_timeout_s`."""
    failsafe_timeout_s: float = 60.0
    min_current_a: float = 6.0
    """The floor of IEC 61851. Only an ideal simulated charger goes lower."""
    phases: int = 3
    """As it is wired. It matters to a charger that takes its limit in watts."""


class Meter(Protocol):
    def read(self) -> MeterReading: ...


class Inverter(Protocol):
    def read(self) -> InverterReading: ...


class Charger(Protocol):
    @property
    def current_step_a(self) -> float: ...

    def read(self) -> ChargerReading: ...

    def set_current(self, current_a: float) -> None:
        """Offer this much on each phase; less than the minimum pauses.

        Call it in every cycle. It writes only what has changed or what the watchdog needs. Before its first write
        it checks the charger's identity and sets the failsafe.
        """

    def wake(self) -> bool:
        """Try to wake a car that sleeps. False if the charger has no way to."""

    def release(self, current_a: float) -> None:
        """Leave the charger offering `current_a`, fit to work without the agent."""


class Thermostat(Protocol):
    @property
    def has_setpoint(self) -> bool:
        """False for SG Ready, which takes only `set_boost`."""

    @property
    def setpoint_step_c(self) -> float: ...

    def read(self) -> ThermostatReading: ...

    def set_setpoint(self, setpoint_c: float) -> None:
        """Set the room's target for the present mode. It writes only a change."""

    def set_boost(self, on: bool) -> None:
        """Recommend running now, as SG Ready's state 3 does, or return to normal."""

    def release(self) -> None:
        """Put back what the device held before the first write."""
