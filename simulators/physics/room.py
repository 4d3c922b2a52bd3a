"""A room with a modulating heat pump: dy/dt = loss_per_hour·(outdoor − y) ± c_per_kwh·kW."""

import math
from typing import Literal

Mode = Literal["heat", "cool"]

_APPROACH_S = 900.0
_BOOST_C = 2.0
_ROUNDING_C = 1e-9
_ROUNDING_S = 1e-6


class Room:
    """After a new setpoint the pump runs at the one power that arrives in 15 minutes, then holds the temperature.

    If that power is out of its range, it runs flat out, or rests, until the room arrives.
    """

    def __init__(
        self, temperature_c: float, setpoint_c: float, loss_per_hour: float, c_per_kwh: float, max_power_w: float
    ) -> None:
        self.temperature_c = temperature_c
        self.outdoor_c = temperature_c
        self.loss_per_hour = loss_per_hour
        self.c_per_kwh = c_per_kwh
        self.max_power_w = max_power_w
        self.mode: Mode = "heat"
        self.setpoints_c: dict[Mode, float] = {"heat": setpoint_c, "cool": setpoint_c}
        self.energy_wh = 0.0
        self.sg_ready_state = 2
        """1 blocks the pump, 2 is normal, and 3 and 4 raise the target."""
        self._goal: tuple[Mode, float] = (self.mode, setpoint_c)
        self._due_s = _APPROACH_S

    @property
    def setpoint_c(self) -> float:
        return self.setpoints_c[self.mode]

    @setpoint_c.setter
    def setpoint_c(self, setpoint_c: float) -> None:
        self.setpoints_c[self.mode] = setpoint_c

    @property
    def power_w(self) -> float:
        if self.sg_ready_state == 1:
            return 0.0
        gap_c = self._target_c() - self.temperature_c
        if abs(gap_c) <= _ROUNDING_C:
            wanted_c_per_hour = 0.0
        elif (due_s := self._due_in_s()) > 0:
            wanted_c_per_hour = gap_c / self._effective_hours(due_s)
        else:
            wanted_c_per_hour = math.copysign(math.inf, gap_c)
        wanted_w = (wanted_c_per_hour - self._drift_c_per_hour()) / self._c_per_wh()
        return min(max(0.0, wanted_w), self.max_power_w)

    @property
    def steady_s(self) -> float:
        """The time until the room arrives at its setpoint, where the power changes."""
        gap_c = self._target_c() - self.temperature_c
        rate_c_per_hour = self._drift_c_per_hour() + self._c_per_wh() * self.power_w
        if abs(gap_c) <= _ROUNDING_C or gap_c * rate_c_per_hour <= 0:
            return math.inf
        hours = gap_c / rate_c_per_hour
        if self.loss_per_hour == 0:
            return hours * 3600
        share = hours * self.loss_per_hour
        return -math.log1p(-share) / self.loss_per_hour * 3600 if share < 1 else math.inf

    def advance(self, duration_s: float) -> None:
        while duration_s > 0:
            power_w, step_s = self.power_w, min(duration_s, self.steady_s)
            rate_c_per_hour = self._drift_c_per_hour() + self._c_per_wh() * power_w
            self.temperature_c += rate_c_per_hour * self._effective_hours(step_s)
            self.energy_wh += power_w * step_s / 3600
            due_s = self._due_in_s() - step_s
            self._due_s = due_s if due_s > _ROUNDING_S else 0.0
            self._goal = (self.mode, self._target_c())
            duration_s -= step_s

    def _target_c(self) -> float:
        if self.sg_ready_state <= 2:
            return self.setpoint_c
        return self.setpoint_c + (_BOOST_C if self.mode == "heat" else -_BOOST_C)

    def _due_in_s(self) -> float:
        return self._due_s if self._goal == (self.mode, self._target_c()) else _APPROACH_S

    def _drift_c_per_hour(self) -> float:
        return self.loss_per_hour * (self.outdoor_c - self.temperature_c)

    def _c_per_wh(self) -> float:
        return self.c_per_kwh / (1000 if self.mode == "heat" else -1000)

    def _effective_hours(self, duration_s: float) -> float:
        """The change of temperature over this time, for each °C an hour of the rate at its start."""
        hours = duration_s / 3600
        return -math.expm1(-self.loss_per_hour * hours) / self.loss_per_hour if self.loss_per_hour else hours
