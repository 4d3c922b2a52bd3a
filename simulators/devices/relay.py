"""A Modbus relay whose coils 0 and 1 are wired to a heat pump's SG Ready contacts."""

from collections.abc import Sequence

from simulators.devices.bank import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, RefusalError
from simulators.physics import Room

_CONTACTS = {1: (1, 0), 2: (0, 0), 3: (0, 1), 4: (1, 1)}
_STATES: dict[tuple[int, ...], int] = {contacts: state for state, contacts in _CONTACTS.items()}


class RelayBank:
    def __init__(self, room: Room) -> None:
        self._room = room

    def read(self, function: int, address: int, count: int) -> list[int]:
        _check(function == 1, address + count)
        return list(_CONTACTS[self._room.sg_ready_state][address : address + count])

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        _check(function in (5, 15), address + len(words))
        contacts = list(_CONTACTS[self._room.sg_ready_state])
        contacts[address : address + len(words)] = [int(bool(word)) for word in words]
        self._room.sg_ready_state = _STATES[tuple(contacts)]


def _check(known_function: bool, end: int) -> None:
    if not known_function or end > 2:
        raise RefusalError(ILLEGAL_ADDRESS if known_function else ILLEGAL_FUNCTION)
