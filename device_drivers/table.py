"""Reads and writes the named points of a fixed register table."""

from device_drivers.interfaces import DeviceError
from device_drivers.modbus import RefusedError, StaleConnectionError
from device_drivers.points import Values
from device_drivers.profile import Profile
from device_drivers.quirks import QUIRKS
from device_drivers.registers import Block, Value, plan_blocks
from device_drivers.unit import Unit

_BAD_RANGE = (2, 3)


class Table:
    def __init__(self, unit: Unit, profile: Profile) -> None:
        self.unit = unit
        self.profile = profile
        self._max_gap = profile.link.max_gap
        self._plans: dict[tuple[str, ...], list[Block]] = {}
        self._identity: Value = None
        self._identified_generation: int | None = None

    def read(self, *names: str) -> Values:
        """The named points that the profile has, or all of them, in as few requests as the device takes."""
        self._identify()
        try:
            values = self._read(names)
        except RefusedError as error:
            if error.code not in _BAD_RANGE or not self._max_gap:
                raise
            # Some firmware refuses a read that touches an undefined address.
            self._max_gap = 0
            self._plans.clear()
            values = self._read(names)
        # The read may have opened a new connection.
        self._identify()
        for quirk in self.profile.quirks:
            QUIRKS[quirk](values, self._identity)
        return values

    def write(self, name: str, value: float) -> None:
        register = self.profile.write[name]
        words = register.encode(value)
        self._identify()
        try:
            self.unit.write(register.function, register.address, words)
        except StaleConnectionError:
            self._identify()
            self.unit.write(register.function, register.address, words)

    def _read(self, names: tuple[str, ...]) -> Values:
        if names not in self._plans:
            rows = [row for row in self.profile.read.items() if not names or row[0] in names]
            self._plans[names] = plan_blocks(rows, self.profile.link.max_count, self._max_gap)
        values: Values = {}
        for block in self._plans[names]:
            words = self.unit.read(block.function, block.start, block.count)
            for name, register in block.registers:
                values[name] = register.decode(words, block.start)
        return values

    def _identify(self) -> None:
        """Once for each connection. Makers share addresses: the same word is 6 A to one charger and 6 mA to another."""
        register = self.profile.identity
        if register is None or self._identified_generation == self.unit.generation:
            return
        try:
            words = self.unit.read(register.function, register.address, register.size)
            self._identity, found = register.decode(words, register.address), f"holds {words}"
        except RefusedError as error:
            if error.code not in (1, *_BAD_RANGE):
                raise
            self._identity, found = None, "cannot be read"
        if self._identity is None:
            raise DeviceError(
                f"{self.unit} is not a {self.profile.title}: its register {register.address} {found}. "
                "Check the profile and the URL."
            )
        self._identified_generation = self.unit.generation
