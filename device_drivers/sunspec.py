"""Finds a meter or an inverter in a SunSpec model chain, and then reads it with one request."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from device_drivers.interfaces import DeviceError
from device_drivers.modbus import RefusedError
from device_drivers.points import Values
from device_drivers.profile import Profile
from device_drivers.quirks import QUIRKS
from device_drivers.registers import Register
from device_drivers.unit import Unit

MARKER = [0x5375, 0x6E53]
_BASES = (40000, 0, 50000)
_MAX_MODELS = 100
_UNIT_HINT = "Check ?unit= in the URL: SMA uses 126, Kostal 71, and a Fronius meter 200 or 240"


@dataclass(frozen=True, slots=True)
class Header:
    model_id: int
    address: int
    length: int


def walk_chain(unit: Unit) -> Iterator[Header]:
    address = _find_base(unit) + 2
    for _ in range(_MAX_MODELS):
        try:
            model_id, length = unit.read(3, address, 2)
        except RefusedError:
            # Some SMA units have no end marker.
            return
        if model_id in (0, 0xFFFF) or address + 2 + length > 0xFFFE:
            return
        yield Header(model_id, address, length)
        address += 2 + length


def _find_base(unit: Unit) -> int:
    bases = _BASES if unit.url.base is None else (unit.url.base,)
    for base in bases:
        try:
            if unit.read(3, base, 2) == MARKER:
                return base
        except RefusedError:
            continue
    raise DeviceError(f"{unit} has no SunSpec marker at {', '.join(map(str, bases))}. {_UNIT_HINT}.")


class _Model:
    def __init__(self, header: Header, registers: dict[str, Register]) -> None:
        self._header = header
        self._absent: Values = dict.fromkeys(registers)
        # A device may declare a model shorter than its definition.
        self._registers = {name: row for name, row in registers.items() if row.end <= header.length + 2}
        self._count = max((row.end for row in self._registers.values()), default=2)

    def read(self, unit: Unit) -> Values:
        """From the ID register on, so that each read proves that the model has not moved."""
        words = unit.read(3, self._header.address, self._count)
        if words[0] != self._header.model_id:
            raise RefusedError(f"{unit} no longer has model {self._header.model_id} at {self._header.address}.", 2)
        return self._absent | {name: register.decode(words, 0) for name, register in self._registers.items()}


class SunSpec:
    """The first meter or the first inverter of a chain."""

    def __init__(self, unit: Unit, profile: Profile, role: str) -> None:
        self._unit = unit
        self._profile = profile
        self._role = role
        self._models: list[_Model] = []
        self._manufacturer = ""
        self._generation = 0

    def read(self) -> Values:
        if self._models:
            try:
                values = self._read()
                if self._generation == self._unit.generation:
                    return values
            except RefusedError:
                # A changed setting, such as Fronius's choice of float models, moves the models.
                pass
        self._models = []
        self._discover()
        return self._read()

    def _read(self) -> Values:
        values: Values = {}
        for model in self._models:
            values |= model.read(self._unit)
        for quirk in self._profile.quirks:
            QUIRKS[quirk](values, self._manufacturer)
        return values

    def _discover(self) -> None:
        chain = list(walk_chain(self._unit))
        models = self._find(chain, self._role)[:1]
        if not models:
            found = ", ".join(str(header.model_id) for header in chain) or "none"
            raise DeviceError(f"{self._unit} has no SunSpec {self._role} (its models: {found}). {_UNIT_HINT}.")
        if self._role == "inverter":
            # Plain PV inverters list a storage model too, with nothing in it.
            models += [model for model in self._find(chain, "storage") if self._has_battery(model)][:1]
        name = self._unit.read(3, chain[0].address + 2, 16) if chain[0].model_id == 1 else [0] * 16
        self._manufacturer = struct.pack(">16H", *name).partition(b"\0")[0].decode("ascii", "replace").strip()
        self._models, self._generation = models, self._unit.generation

    def _find(self, chain: list[Header], role: str) -> list[_Model]:
        """The profile's order comes first: it lists the models that it prefers at the top."""
        tables = [table for table in self._profile.sunspec if table.role == role]
        return [_Model(header, table.read) for table in tables for header in chain if header.model_id in table.ids]

    def _has_battery(self, model: _Model) -> bool:
        try:
            return model.read(self._unit).get("battery_percent") is not None
        except RefusedError:
            return False
