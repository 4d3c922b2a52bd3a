"""What a decision is made from, and what comes out of it. Frozen values, free of devices and clocks."""

from dataclasses import dataclass

from commonwatt.rules import Rates
from commonwatt.rules.prospect import LaterTime
from commonwatt.rules.room import FLAT_STORAGE
from edge_agent.config import ChargerSection, ControlSection, ThermostatSection


@dataclass(frozen=True, slots=True)
class CarState:
    charger: ChargerSection
    demand_kwh: float
    """Still wanted; 0 without a car."""
    departure_s: float
    full_w: float
    """What the car takes at the charger's highest current."""
    w_per_a: float
    """What it takes for each ampere offered."""
    step_a: float = 1.0
    offered_a: float = 0.0
    drawn_a: float = 0.0
    since_switch_s: float = float("inf")
    probing: bool = False
    """Charging flat out for a moment, to find what this car can take."""
    later: LaterTime | None = None
    """None under a flat tariff."""


@dataclass(frozen=True, slots=True)
class RoomState:
    thermostat: ThermostatSection
    room_c: float
    outdoor_c: float
    setpoint_c: float
    heating: bool
    step_c: float = 0.5
    since_change_s: float = float("inf")
    storage: tuple[float, float] = FLAT_STORAGE


@dataclass(frozen=True, slots=True)
class Situation:
    control: ControlSection
    now_s: float
    interval_end_s: float
    metered_kwh: float
    """Net energy of this interval so far."""
    base_w: float
    """The load that the agent does not control, less solar."""
    spare_a: float | None
    """Between the busiest phase and the main fuse. None while the meter is silent."""
    cars: tuple[CarState, ...] = ()
    room: RoomState | None = None
    utility: Rates | None = None

    @property
    def left_s(self) -> float:
        return self.interval_end_s - self.now_s


@dataclass(frozen=True, slots=True)
class Commands:
    currents_a: tuple[float, ...]
    setpoint_c: float | None = None
