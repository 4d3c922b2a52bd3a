"""One Modbus connection, shared by the devices behind an endpoint. The only client module that imports pymodbus.

pymodbus builds and parses the frames. The socket is ours, because its client waits with `select.select`, which
fails on file descriptors above 1023.
"""

import logging
import socket
import threading
import time
from collections.abc import Sequence

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from commonwatt.clock import Clock
from device_drivers.interfaces import DeviceError
from device_drivers.url import Endpoint

# Each fault reaches the caller as a DeviceError. pymodbus would also log it, with a dump of 20 frames.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_READS = {3: ReadHoldingRegistersRequest, 4: ReadInputRegistersRequest}
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_NO_DEVICE_BEHIND_GATEWAY = (10, 11)
_RETRY_DELAYS_S = (0.0, 2.0, 5.0, 10.0, 30.0)
_ONE_CLIENT = "Many devices serve one client only, so another program may hold the connection"


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class StaleConnectionError(DeviceError):
    """A connection that had worked was closed by the other side, as after a restart. A new one may work at once."""


class Connection:
    """Opens on demand and carries one request at a time, from any thread."""

    def __init__(self, endpoint: Endpoint, clock: Clock) -> None:
        self.endpoint = endpoint
        self.request_count = 0
        self.generation = 0
        """Changes whenever the socket closes. The device may then have restarted, or be another one."""
        self._clock = clock
        self._lock = threading.Lock()
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._socket: socket.socket | None = None
        self._outages: dict[int, tuple[int, float, str]] = {}
        """For each silent unit: failures in a row, the time of the next try, and the cause."""

    def read(self, unit: int, function: int, address: int, count: int, timeout_s: float) -> list[int]:
        request = _READS[function](address=address, count=count, dev_id=unit)
        try:
            return list(self._ask(request, timeout_s).registers)
        except StaleConnectionError:
            return list(self._ask(request, timeout_s).registers)

    def write(self, unit: int, function: int, address: int, words: Sequence[int], timeout_s: float) -> None:
        """Never repeats on a new connection: the caller must first see who answers there."""
        kind = WriteSingleRegisterRequest if function == 6 else WriteMultipleRegistersRequest
        self._ask(kind(address=address, registers=list(words), dev_id=unit), timeout_s)

    def close(self) -> None:
        with self._lock:
            self._drop()

    def _ask(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        unit = request.dev_id
        with self._lock:
            if (outage := self._outages.get(unit)) and self._clock.monotonic_s() < outage[1]:
                raise DeviceError(outage[2])
            was_open = self._socket is not None
            try:
                reply = self._exchange(request, timeout_s)
            except (OSError, ModbusException) as error:
                self._drop()
                if was_open and isinstance(error, ConnectionError):
                    raise StaleConnectionError(f"{self.endpoint} closed the connection.") from None
                raise self._note_outage(unit, _explain(error, timeout_s)) from None
            if reply.isError() and reply.exception_code in _NO_DEVICE_BEHIND_GATEWAY:
                raise self._note_outage(unit, "no device answers at this unit id. Check ?unit= in the URL")
            self._outages.pop(unit, None)
        if reply.isError():
            code = reply.exception_code
            raise RefusedError(
                f"{self.endpoint} unit {unit} refused function {request.function_code} at register {request.address} "
                f"({_REFUSALS.get(code, f'exception {code}')}).",
                code,
            )
        return reply

    def _exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        if self._socket is None:
            self._socket = socket.create_connection((self.endpoint.host, self.endpoint.port), timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link = self._socket
        if link.gettimeout() != timeout_s:
            link.settimeout(timeout_s)
        self.request_count += 1
        request.transaction_id = self.request_count % 0xFFFF + 1
        deadline_s = time.monotonic() + timeout_s
        link.sendall(self._framer.buildFrame(request))
        received = b""
        while True:
            if not (chunk := link.recv(1024)):
                raise ConnectionResetError
            received += chunk
            used, reply = self._framer.handleFrame(received, request.dev_id, request.transaction_id)
            if reply is not None:
                if not _answers(request, reply):
                    raise ModbusException("the reply does not fit the request")
                return reply
            received = received[used:]
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise TimeoutError
            link.settimeout(left_s)

    def _note_outage(self, unit: int, cause: str) -> DeviceError:
        """Try a silent unit ever more rarely, so that its timeouts do not hold up the others."""
        failures = self._outages[unit][0] if unit in self._outages else 0
        delay_s = _RETRY_DELAYS_S[min(failures, len(_RETRY_DELAYS_S) - 1)]
        message = f"{self.endpoint} unit {unit}: {cause}."
        self._outages[unit] = (failures + 1, self._clock.monotonic_s() + delay_s, message)
        return DeviceError(message)

    def _drop(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
            self.generation += 1


def _answers(request: ModbusPDU, reply: ModbusPDU) -> bool:
    if reply.function_code & 0x7F != request.function_code:
        return False
    if reply.isError():
        return True
    if request.function_code in _READS:
        return len(reply.registers) == request.count
    return reply.address == request.address


def _explain(error: Exception, timeout_s: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {timeout_s:g} s. Check that the device is on, its address and its unit id"
    if isinstance(error, ConnectionRefusedError):
        return f"connection refused. Check the port, and that Modbus TCP is switched on. {_ONE_CLIENT}"
    if isinstance(error, ConnectionError):
        return f"the device closed the connection. {_ONE_CLIENT}"
    if isinstance(error, OSError):
        return f"{error.strerror or error}. Check the address and the network"
    return "the reply is garbled. Check that this port speaks Modbus TCP"
