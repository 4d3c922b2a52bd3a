"""A SunSpec chain with integer models and moving scale factors.

It is laid out from the model definitions and not from the driver's table, so each checks the other.
"""

import struct
from collections.abc import Callable, Collection, Sequence

from simulators.devices.bank import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, RefusalError
from simulators.physics import House

_BASE = 40000
_NO_I16 = 0x8000
_NO_U16 = 0xFFFF
_FIFTY_HZ = [5000, -2 & 0xFFFF]


class SunSpecBank:
    def __init__(self, house: House, kinds: Collection[str]) -> None:
        parts: list[Callable[[], list[int]]] = [lambda: [0x5375, 0x6E53]]
        if "inverter" in kinds:
            parts += [lambda: _common("Simulated inverter"), lambda: _inverter(house)]
        if "meter" in kinds:
            parts += [lambda: _common("Simulated meter"), lambda: _meter(house)]
        parts.append(lambda: [0xFFFF, 0])
        self._parts: list[tuple[int, int, Callable[[], list[int]]]] = []
        self._end = _BASE
        for part in parts:
            start, self._end = self._end, self._end + len(part())
            self._parts.append((start, self._end, part))

    def read(self, function: int, address: int, count: int) -> list[int]:
        if function != 3:
            raise RefusalError(ILLEGAL_FUNCTION)
        if address < _BASE or address + count > self._end:
            raise RefusalError(ILLEGAL_ADDRESS)
        words: list[int] = []
        for start, end, part in self._parts:
            if start < address + count and address < end:
                words += part()[max(0, address - start) : address + count - start]
        return words

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        raise RefusalError(ILLEGAL_ADDRESS)


def _common(model: str) -> list[int]:
    text = struct.pack("32s32s16s16s32s", b"Commonwatt", model.encode(), b"", b"1", b"SIMULATED")
    return [1, 66, *struct.unpack(">64H", text), 1, _NO_I16]


def _inverter(house: House) -> list[int]:
    phases, current_a = house.phases, abs(house.pv_w) / house.voltage_v
    return [
        *(100 + phases, 50),
        *_scaled([current_a, *[current_a / phases] * phases], 4, _NO_U16),
        *[_NO_U16] * 3,  # between phases
        *_scaled([house.voltage_v] * phases, 3, _NO_U16),
        *_scaled([house.pv_w], 1),
        *_FIFTY_HZ,
        *[_NO_I16] * 6,  # VA, var, power factor
        *_counter(house.pv_wh),
        0,  # the counter's scale factor
        *[_NO_U16, _NO_I16] * 2,  # DC current and voltage
        *[_NO_I16] * 7,  # DC power, temperatures
        4 if house.pv_w > 0 else 2,  # tracking or asleep
        _NO_U16,  # the vendor's state
        *[0] * 12,  # events
    ]


def _meter(house: House) -> list[int]:
    phases_w, voltage_v = house.grid_phases_w, house.voltage_v
    currents_a = [abs(power_w) / voltage_v for power_w in phases_w]
    return [
        *(200 + house.phases, 105),
        *_scaled([sum(currents_a), *currents_a], 4),
        *_scaled([voltage_v] * (1 + house.phases), 8),
        *_FIFTY_HZ,
        *_scaled([sum(phases_w), *phases_w], 4),
        *[_NO_I16] * 15,  # VA, var, power factor
        *_counter(house.export_wh),
        *[0] * 6,  # by phase
        *_counter(house.import_wh),
        *[0] * 6,
        0,  # the counters' scale factor
        *[0] * 16,  # VAh
        _NO_I16,
        *[0] * 32,  # varh
        _NO_I16,
        *(0, 0),  # events
    ]


def _scaled(values: list[float], slots: int, absent: int = _NO_I16) -> list[int]:
    """The values in `slots` registers, and then the finest scale factor at which they all fit."""
    largest, exponent = max(map(abs, values)), -3
    while largest > 32767 * 10.0**exponent:
        exponent += 1
    unit = 10.0**exponent
    return [round(value / unit) & 0xFFFF for value in values] + [absent] * (slots - len(values)) + [exponent & 0xFFFF]


def _counter(energy_wh: float) -> tuple[int, int]:
    return divmod(round(energy_wh) & 0xFFFFFFFF, 0x10000)
