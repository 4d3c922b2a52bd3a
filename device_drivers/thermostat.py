"""A Modbus thermostat with a setpoint for each of heating and cooling."""

import math
from typing import cast

from commonwatt.clock import Clock
from device_drivers.interfaces import DeviceError
from device_drivers.points import SETPOINTS, Values, number
from device_drivers.readings import ThermostatMode, ThermostatReading
from device_drivers.table import Table

_FRESH_S = 5.0
_SETPOINT_OF = {"heat": "heat_setpoint_c", "cool": "cool_setpoint_c"}


class ModbusThermostat:
    def __init__(self, table: Table, clock: Clock) -> None:
        self._table = table
        self._clock = clock
        self._writable = table.profile.write
        self._originals_c: dict[str, float] = {}
        self._seen: Values = {}
        self._seen_s = -math.inf

    @property
    def setpoint_step_c(self) -> float:
        return max(register.scale for register in self._writable.values())

    def read(self) -> ThermostatReading:
        values = self._table.read()
        self._seen, self._seen_s = values, self._clock.monotonic_s()
        mode = _mode(values)
        setpoint_c = number(values, _SETPOINT_OF[mode]) if mode in _SETPOINT_OF else None
        return ThermostatReading(
            number(values, "room_c"), setpoint_c, mode, number(values, "outdoor_c"), number(values, "power_w")
        )

    def set_setpoint(self, setpoint_c: float) -> None:
        if not math.isfinite(setpoint_c):
            raise ValueError(f"{setpoint_c} is not a temperature")
        if self._clock.monotonic_s() - self._seen_s < _FRESH_S:
            name, held_c, wanted_c = self._compare(self._seen, setpoint_c)
            if math.isclose(held_c, wanted_c):
                return
        # Look again before a write: someone may just have changed the mode.
        name, held_c, wanted_c = self._compare(self._table.read("on", "mode", *SETPOINTS), setpoint_c)
        self._seen_s = -math.inf
        if not math.isclose(held_c, wanted_c):
            self._originals_c.setdefault(name, held_c)
            self._table.write(name, wanted_c)

    def release(self) -> None:
        self._seen_s = -math.inf
        for name, original_c in list(self._originals_c.items()):
            self._table.write(name, original_c)
            del self._originals_c[name]

    def _compare(self, values: Values, setpoint_c: float) -> tuple[str, float, float]:
        """The present mode's setpoint: its name, what it holds, and the nearest to `setpoint_c` that it can hold."""
        name = _SETPOINT_OF.get(_mode(values) or "", "")
        held_c = number(values, name) if name in self._writable else None
        if held_c is None:
            raise DeviceError(
                f"{self._table.unit} shows no room setpoint. Switch it on, and set it to heat or to cool."
            )
        register = self._writable[name]
        return name, held_c, register.clamp(math.floor(setpoint_c / register.scale + 0.5) * register.scale)


def _mode(values: Values) -> ThermostatMode | None:
    return "off" if values.get("on") == "no" else cast(ThermostatMode | None, values["mode"])
