"""What a simulated device is to its server: words to read and write."""

from collections.abc import Sequence
from typing import Protocol

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3


class RefusalError(Exception):
    """Answers the request with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


class SilenceError(RefusalError):
    """The device does not answer, which a gateway reports as exception 11."""

    def __init__(self) -> None:
        super().__init__(11)


class RegisterBank(Protocol):
    def read(self, function: int, address: int, count: int) -> list[int]: ...

    def write(self, function: int, address: int, words: Sequence[int]) -> None: ...
