"""The thermostat settings that a price may choose between, and the energy of each. Pure."""

import math

from commonwatt.rules import Comfort, RoomModel
from edge_agent.config import ThermostatSection
from edge_agent.situation import RoomState, Situation

_EDGE_C = 0.25
"""A room swings about its setpoint, so setpoints keep this far inside the band."""


def room_model(thermostat: ThermostatSection, heating: bool, duration_s: float) -> RoomModel:
    max_kw = thermostat.max_power_w / 1000
    return RoomModel.over(duration_s / 3600, thermostat.loss_per_hour, thermostat.c_per_kwh, max_kw, heating)


def room_options(room: RoomState, situation: Situation) -> dict[float, float]:
    """Energy for the rest of the interval by setpoint, from the dear setting to the cheap one."""
    lowest, highest = _steps_in_band(room)
    present = room.setpoint_c / room.step_c
    if room.since_change_s < situation.control.thermostat_hold_s and lowest <= round(present) <= highest:
        setpoints_c = [room.setpoint_c]
    else:
        band = room.thermostat
        target_c = band.target_c or (band.min_c + band.max_c) / 2
        comfort = Comfort(lowest * room.step_c, highest * room.step_c, target_c, band.shift_c)
        # Half a step rounds one way, so that an inelastic home has a single setting.
        dear, cheap = (
            math.floor(c / room.step_c + 0.5) for c in comfort.setpoints_c(room.outdoor_c, room.heating, room.storage)
        )
        if situation.utility and situation.utility.sell >= situation.utility.buy:
            cheap = dear
        way = 1 if cheap >= dear else -1
        setpoints_c = [round(step * room.step_c, 2) for step in range(dear, cheap + way, way)]
    model = room_model(room.thermostat, room.heating, situation.left_s)
    return dict(zip(setpoints_c, model.energy_kwh(room.room_c, room.outdoor_c, setpoints_c).tolist(), strict=True))


def _steps_in_band(room: RoomState) -> tuple[int, int]:
    band = room.thermostat
    lowest = math.ceil((band.min_c + _EDGE_C) / room.step_c)
    highest = math.floor((band.max_c - _EDGE_C) / room.step_c)
    if lowest > highest:
        lowest = highest = round((band.min_c + band.max_c) / 2 / room.step_c)
    return lowest, highest
