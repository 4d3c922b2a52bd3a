"""A SunSpec chain, as one of several makers would lay it out."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

from simulators.devices import sunspec_models as models
from simulators.devices.bank import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, RefusalError
from simulators.devices.faults import Faults
from simulators.physics import House

_BASE = 40000
_SOLAREDGE_BATTERY = 0xE174
_FRONIUS_METER_UNIT = 200
_UNITS = {"sma": 126, "kostal": 71}
_MAKERS = {None: "Commonwatt", "fronius": "Fronius", "kostal": "KOSTAL", "sma": "SMA", "solaredge": "SolarEdge "}
_INVERTERS = {"integer": models.inverter, "float": models.float_inverter, "701": models.der_inverter}
_Part = Callable[[models.Scene], list[int]]


def sunspec_banks(house: House, kinds: Collection[str], faults: Faults, unit: int) -> "dict[int, SunSpecBank]":
    """By unit id."""
    if faults.vendor == "fronius":
        units = {"inverter": unit, "meter": _FRONIUS_METER_UNIT}
        return {units[kind]: SunSpecBank(house, [kind], faults) for kind in kinds}
    return {_UNITS.get(faults.vendor or "", unit): SunSpecBank(house, kinds, faults)}


class SunSpecBank:
    def __init__(self, house: House, kinds: Collection[str], faults: Faults | None = None) -> None:
        self._faults = faults = faults or Faults()
        self._scene = models.Scene(house, faults)
        common = partial(models.common, _MAKERS[faults.vendor], 65 if faults.vendor == "solaredge" else 66)
        parts: list[_Part] = [lambda _: [0x5375, 0x6E53]]
        if "inverter" in kinds:
            parts += [partial(common, "Simulated inverter"), _INVERTERS[faults.models], *_storage(house, faults.vendor)]
        if "meter" in kinds:
            parts += [
                partial(common, "Simulated meter"),
                models.float_meter if faults.models == "float" else models.meter,
            ]
        if not faults.no_end_marker:
            parts.append(lambda _: [0xFFFF, 0])
        self._parts: list[tuple[int, int, _Part]] = []
        end = _BASE
        for part in parts:
            start, end = end, end + len(part(self._scene))
            self._parts.append((start, end, part))
        if faults.vendor == "solaredge" and "inverter" in kinds:
            self._parts.append((_SOLAREDGE_BATTERY, _SOLAREDGE_BATTERY + 18, models.solaredge_battery))

    def read(self, function: int, address: int, count: int) -> list[int]:
        if function != 3:
            raise RefusalError(ILLEGAL_FUNCTION)
        self._scene.coarse = self._faults.moving_scale_factors and not self._scene.coarse
        words: list[int] = []
        for start, end, part in self._parts:
            if start < address + count and address < end:
                words += part(self._scene)[max(0, address - start) : address + count - start]
        if len(words) != count:
            raise RefusalError(ILLEGAL_ADDRESS)
        return words

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        raise RefusalError(ILLEGAL_ADDRESS)


def _storage(house: House, vendor: str | None) -> list[_Part]:
    if vendor == "sma":
        return [models.storage]
    if not house.battery or vendor == "solaredge":
        return []
    if vendor == "fronius":
        return [models.dc_inputs, models.storage]
    return [models.dc_inputs, models.battery] if vendor == "kostal" else [models.battery]
