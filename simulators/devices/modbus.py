"""Answers Modbus frames from register banks. The only simulator module that imports pymodbus."""

import logging
import struct
from collections.abc import Callable, Mapping
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from simulators.devices.bank import ILLEGAL_ADDRESS, RefusalError, RegisterBank
from simulators.devices.faults import Faults

_log = logging.getLogger(__name__)

_FUNCTIONS = (1, 2, 3, 4, 5, 6, 15, 16)
_SINGLE_WRITES = (5, 6)


class _Datastore:
    """Stands in for pymodbus's own, which keeps a copy of each register and calls its hook twice for a write."""

    def __init__(self, banks: Mapping[int, RegisterBank], faults: Faults) -> None:
        self._banks = banks
        self._faults = faults
        self._echo: list[int] = []

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:  # noqa: N802
        if function in _SINGLE_WRITES:
            return self._echo
        try:
            return self._bank(unit, address, count).read(function, address, count)
        except Exception as error:
            return _exception_code(error)

    async def async_setValues(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None:  # noqa: N802
        self._echo = words
        try:
            self._bank(unit, address, len(words)).write(function, address, list(map(int, words)))
        except Exception as error:
            return _exception_code(error)
        return None

    def _bank(self, unit: int, address: int, count: int) -> RegisterBank:
        for refused in self._faults.refused_registers:
            if address <= refused < address + count:
                raise RefusalError(ILLEGAL_ADDRESS)
        return self._banks[unit]


def _exception_code(error: Exception) -> ExcCodes:
    if isinstance(error, RefusalError):
        return ExcCodes(error.code)
    _log.error("A simulated device failed.", exc_info=error)
    return ExcCodes.DEVICE_FAILURE


class _Coder(DecodePDU):
    def encode(self, pdu: ModbusPDU) -> bytes:
        """pymodbus would pack registers one by one."""
        if pdu.function_code in (3, 4):
            return struct.pack(f">B{len(pdu.registers)}H", 2 * len(pdu.registers), *pdu.registers)
        return super().encode(pdu)


class Responder:
    """The units behind one port, with its faults. No I/O."""

    def __init__(
        self, banks: Mapping[int, RegisterBank], rtu: bool, faults: Faults, is_dark: Callable[[], bool]
    ) -> None:
        self.faults = faults
        self.rtu = rtu
        self._banks = banks
        self._is_dark = is_dark
        self._datastore = cast(Any, _Datastore(banks, faults))
        self._framer = (FramerRTU if rtu else FramerSocket)(_Coder(is_server=True))
        self._reply_count = 0

    def answer(self, data: bytes) -> tuple[bytes, bytes]:
        """The replies to the whole requests in `data`, and the bytes that remain."""
        replies = b""
        while data:
            try:
                used, request = self._framer.handleFrame(data, 0, 0)
            except ModbusIOException as error:
                used = error.used_len
                replies += self._frame(_refusal(error.fcode or 0, 1), error.dev_id, error.transaction_id)
            else:
                if request is not None:
                    replies += self._frame(self._reply(request), request.dev_id, request.transaction_id)
            if not used:
                break
            data = data[used:]
        return replies, data if len(data) <= self._framer.MAX_SIZE else b""

    def _reply(self, request: ModbusPDU) -> ModbusPDU | None:
        faults, function = self.faults, request.function_code
        night = faults.night if faults.night and self._is_dark() else None
        if night == "silent" or request.dev_id in faults.silent_units:
            return None
        if request.dev_id not in self._banks:
            return _refusal(function, ExcCodes.GATEWAY_NO_RESPONSE)
        if night == "refuse":
            return _refusal(function, ExcCodes.DEVICE_FAILURE)
        if function not in _FUNCTIONS or function in faults.refused_functions:
            return _refusal(function, ExcCodes.ILLEGAL_FUNCTION)
        try:
            # The datastore never waits, so the coroutine ends in its first step.
            request.datastore_update(self._datastore, request.dev_id).send(None)
        except StopIteration as end:
            return cast(ModbusPDU, end.value)
        return None

    def _frame(self, reply: ModbusPDU | None, unit: int, transaction_id: int) -> bytes:
        # On a bus, nobody speaks for a unit that is not there.
        if reply is None or (self.rtu and unit not in self._banks):
            return b""
        faults = self.faults
        self._reply_count += 1
        if faults.lose_every and self._reply_count % faults.lose_every == 0:
            return b""
        reply.dev_id, reply.transaction_id = unit, transaction_id
        frame = self._framer.buildFrame(reply)
        if faults.garble_every and self._reply_count % faults.garble_every == 0:
            # TCP has no checksum of its own to break, so there the function code is hit.
            hit = len(frame) - 3 if self.rtu else 7
            return frame[:hit] + bytes([frame[hit] ^ 0x60]) + frame[hit + 1 :]
        return frame


def _refusal(function: int, code: int) -> ModbusPDU:
    return ExceptionResponse(function & 0x7F, code)
