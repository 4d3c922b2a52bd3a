"""agent.toml: one home, its devices and its wishes."""

from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from commonwatt.files.config import (
    AnyCase,
    IntervalMinutes,
    MinuteOfDay,
    MqttSection,
    OneOrMore,
    RelativePath,
    Section,
    Slug,
    Timezone,
)
from commonwatt.rules.intervals import Timetable


class DeviceSection(Section):
    profile: Annotated[str, AnyCase]
    url: str


class ConnectionSection(Section):
    fuse_a: float = Field(ge=6, le=10_000)
    phases: Literal[1, 2, 3]
    voltage_v: float = Field(default=230.0, ge=90, le=280)

    @property
    def max_power_w(self) -> float:
        return self.fuse_a * self.phases * self.voltage_v


class ChargerSection(DeviceSection):
    phases: Literal[1, 2, 3]
    max_current_a: float = Field(ge=6, le=80)
    min_current_a: float = Field(default=6.0, ge=0, le=32)
    safe_current_a: float = Field(default=6.0, ge=0, le=80)
    """Offered while the meter is silent, and by the charger itself without the agent."""
    energy_kwh: float = Field(default=20.0, ge=0, le=500)
    departure: MinuteOfDay = 7 * 60

    @model_validator(mode="after")
    def _currents_in_order(self) -> Self:
        if max(self.min_current_a, self.safe_current_a) > self.max_current_a:
            raise ValueError("min_current_a and safe_current_a cannot be above max_current_a")
        if 0 < self.safe_current_a < self.min_current_a:
            raise ValueError("safe_current_a is below min_current_a. Raise it, or write 0 to pause")
        return self


Temperature = Annotated[float, Field(ge=5, le=35)]


class ThermostatSection(DeviceSection):
    min_c: Temperature
    max_c: Temperature
    target_c: Temperature | None = None
    shift_c: float = Field(default=1.0, ge=0, le=10)
    max_power_w: float = Field(default=3000.0, gt=0, le=100_000)
    loss_per_hour: float = Field(default=0.05, gt=0, le=2)
    c_per_kwh: float = Field(default=0.5, gt=0, le=20)

    @model_validator(mode="after")
    def _target_in_band(self) -> Self:
        if not self.min_c <= (self.target_c or self.min_c) <= self.max_c:
            raise ValueError("the temperatures must be in the order min_c, target_c, max_c")
        return self


class ControlSection(Section):
    """How gently the agent treats real devices. The defaults suit them."""

    cycle_s: Literal[1, 2, 3, 5, 10, 15, 20, 30, 60] = 10
    smoothing_s: float = Field(default=30.0, ge=0, le=900)
    deadline_margin_s: float = Field(default=900.0, ge=0, le=6 * 3600)
    power_reserve: float = Field(default=0.05, ge=0, le=0.5)
    min_on_s: float = Field(default=300.0, ge=0, le=3600)
    min_off_s: float = Field(default=300.0, ge=0, le=3600)
    probe_s: float = Field(default=45.0, ge=0, le=600)
    thermostat_hold_s: float = Field(default=600.0, ge=0, le=7200)


class AgentConfig(Section):
    community: Slug
    home: Slug
    timezone: Timezone
    interval_minutes: IntervalMinutes = 15
    state: RelativePath = Path("agent.sqlite")
    mqtt: MqttSection = Field(default_factory=MqttSection)
    connection: ConnectionSection
    meter: DeviceSection
    inverters: Annotated[tuple[DeviceSection, ...], OneOrMore, Field(max_length=8)] = ()
    chargers: Annotated[tuple[ChargerSection, ...], OneOrMore, Field(max_length=8)] = ()
    thermostat: ThermostatSection | None = None
    control: ControlSection = Field(default_factory=ControlSection)

    @model_validator(mode="after")
    def _chargers_fit_the_connection(self) -> Self:
        if any(charger.phases > self.connection.phases for charger in self.chargers):
            raise ValueError("a charger has more phases than [connection]. Correct one of them")
        if sum(charger.safe_current_a for charger in self.chargers) > self.connection.fuse_a:
            raise ValueError("the chargers' safe_current_a add up to more than connection.fuse_a. Lower them")
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def timetable(self) -> Timetable:
        return Timetable.of_minutes(self.interval_minutes)
