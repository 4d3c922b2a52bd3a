"""A pymodbus server in front of register banks. The only simulator module that imports pymodbus."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Mapping
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import ExceptionResponse
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import SimData, SimDevice

from simulators.devices.bank import RefusalError, RegisterBank

_log = logging.getLogger(__name__)


class _Datastore:
    """Stands in for pymodbus's own, which keeps a copy of each register and calls its hook twice for a write."""

    def __init__(self, banks: Mapping[int, RegisterBank]) -> None:
        self._banks = banks
        self._echo: list[int] = []

    async def async_getValues(self, unit: int, function: int, address: int, count: int = 1) -> list[int] | ExcCodes:  # noqa: N802
        if function == 6:
            return self._echo
        try:
            return self._bank(unit).read(function, address, count)
        except Exception as error:
            return _exception_code(error)

    async def async_setValues(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None:  # noqa: N802
        self._echo = words
        try:
            self._bank(unit).write(function, address, words)
        except Exception as error:
            return _exception_code(error)
        return None

    def _bank(self, unit: int) -> RegisterBank:
        if unit not in self._banks:
            raise RefusalError(ExcCodes.GATEWAY_NO_RESPONSE)
        return self._banks[unit]


def _exception_code(error: Exception) -> ExcCodes:
    if isinstance(error, RefusalError):
        return ExcCodes(error.code)
    _log.error("A simulated device failed.", exc_info=error)
    return ExcCodes.DEVICE_FAILURE


class _Handler(ServerRequestHandler):
    """Answers in the turn of the loop that brought the request. pymodbus's own handler takes several turns."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        # asyncio would allocate 256 KiB for each read of a dozen bytes.
        cast(Any, transport).max_size = 4096

    def callback_data(self, data: bytes, addr: tuple[Any, ...] | None = None) -> int:
        used = 0
        while used < len(data):
            try:
                length, request = self.framer.handleFrame(data[used:], 0, 0)
            except ModbusIOException as error:
                length, request = error.used_len, None
                refusal = ExceptionResponse(error.fcode or 0, ExcCodes.ILLEGAL_FUNCTION, error.dev_id)
                refusal.transaction_id = error.transaction_id
                self.pdu_send(refusal, addr)
            if request is not None:
                # The datastore never waits, so the coroutine ends in its first step.
                with contextlib.suppress(StopIteration):
                    self.handle_request(request, addr).send(None)
            if not length:
                break
            used += length
        return used


class Listener(ModbusTcpServer):
    """One port. Make it, start it and stop it in the thread of its loop."""

    def __init__(self, banks: Mapping[int, RegisterBank], bound: socket.socket) -> None:
        super().__init__(SimDevice(0, SimData(0)), address=bound.getsockname())
        self._bound = bound
        self.context = cast(Any, _Datastore(banks))
        # pymodbus would bind by itself, and swallow the reason for a failure.
        self.call_create = lambda: self.loop.create_server(self.handle_new_connection, sock=bound)

    async def stop(self) -> None:
        self.loop.remove_reader(self._bound)
        # A connection that was just accepted needs three turns of the loop to be known, and would stay open.
        for _ in range(3):
            await asyncio.sleep(0)
        self.close()
        await asyncio.sleep(0)

    def callback_new_connection(self) -> ServerRequestHandler:
        return _Handler(self, None, None, None)  # type: ignore[no-untyped-call]
