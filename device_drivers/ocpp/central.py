"""The central system: one port, on which known chargers log in and are answered."""

import base64
import contextlib
import hmac
import os
import socket
import threading
import time
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote

from websockets.http11 import Request, Response
from websockets.sync.server import Server, ServerConnection, serve

from commonwatt.clock import Clock
from commonwatt.errors import InputError
from device_drivers.interfaces import DeviceError
from device_drivers.ocpp.address import OcppAddress
from device_drivers.ocpp.connector import Connector
from device_drivers.ocpp.rpc import (
    MAX_MESSAGE_BYTES,
    SILENT_LOG,
    SUBPROTOCOL,
    CallError,
    Payload,
    Rpc,
    parse_time_s,
    time_text,
)

_MAX_CONNECTIONS = 32
_DIAL_IN_S = 3.0
_HEARTBEAT_S = 60
_ACCEPTED = {"idTagInfo": {"status": "Accepted"}}


class NotConnectedError(DeviceError):
    """The charger has not dialled in yet."""


class Station:
    """One charger. Its calls are answered in the thread of its connection, under `changed`."""

    def __init__(self, address: OcppAddress, clock: Clock) -> None:
        self.address = address
        self.changed = threading.Condition()
        self.connectors: dict[int, Connector] = {}
        self.rpc: Rpc | None = None
        self.generation = 0
        """Changes with each connection and each boot, after which the charger may have lost its settings."""
        self.expected_until_s = 0.0
        self.was_refused = False
        self._clock = clock
        self._last_transaction_id = 0

    def attend(self, connection: ServerConnection) -> None:
        rpc = Rpc(connection, str(self.address))
        with self.changed:
            earlier, self.rpc, self.was_refused = self.rpc, rpc, False
            self._start_afresh()
            self.changed.notify_all()
        if earlier:
            _cut(earlier.connection.socket)
        try:
            rpc.receive(lambda call_id, *call: self._answer(rpc, call_id, *call))
        finally:
            with self.changed:
                if self.rpc is rpc:
                    self.rpc, self.expected_until_s = None, time.monotonic() + _DIAL_IN_S

    def _start_afresh(self) -> None:
        self.generation += 1
        for connector in self.connectors.values():
            connector.forget_times()

    def _answer(self, rpc: Rpc, call_id: str, action: str, payload: Payload) -> None:
        rpc.answer(call_id, partial(self._handle, action, payload))
        with self.changed:
            self.changed.notify_all()

    def _handle(self, action: str, payload: Payload) -> Payload:
        now = {"currentTime": time_text(self._clock.now_s())}
        with self.changed:
            connector = self.connectors.get(payload.get("connectorId", 0))
            match action:
                case "BootNotification":
                    self._start_afresh()
                    return {"status": "Accepted", "interval": _HEARTBEAT_S, **now}
                case "Heartbeat":
                    return now
                case "Authorize":
                    return _ACCEPTED
                case "StartTransaction":
                    # From the clock, so that a restarted agent repeats no id.
                    self._last_transaction_id = max(self._last_transaction_id + 1, int(self._clock.now_s()) % 10**9)
                    if connector:
                        connector.transaction_id = self._last_transaction_id
                        connector.started_s = parse_time_s(payload.get("timestamp"))
                    return {"transactionId": self._last_transaction_id, **_ACCEPTED}
                case "StopTransaction":
                    for each in self.connectors.values():
                        if each.transaction_id == payload["transactionId"]:
                            each.end_transaction()
                case "StatusNotification" if connector:
                    connector.take_status(payload)
                case "MeterValues" if connector:
                    connector.take_samples(payload)
                case "DataTransfer":
                    return {"status": "UnknownVendorId"}
                case _ if action != "MeterValues" and not action.endswith("Notification"):
                    raise CallError("NotImplemented")
        return {}


class CentralSystem:
    """Listens from the first use on."""

    def __init__(self, host: str, port: int, clock: Clock) -> None:
        self._host, self._port, self._clock = host, port, clock
        self._lock = threading.Lock()
        self._stations: dict[str, Station] = {}
        self._sockets: list[socket.socket] = []
        self._server: Server | None = None

    def enrol(self, address: OcppAddress) -> Station:
        station = self._stations.setdefault(address.identity, Station(address, self._clock))
        if station.address.password != address.password:
            raise InputError(f"{address} is given two passwords. Give each of its connectors the same one.")
        station.connectors.setdefault(address.connector, Connector(self._clock))
        return station

    def reach(self, station: Station) -> Rpc:
        self._listen()
        with station.changed:
            station.changed.wait_for(lambda: station.rpc, station.expected_until_s - time.monotonic())
            if station.rpc:
                return station.rpc
        if station.was_refused:
            raise DeviceError(f"{station.address} came with a wrong password or none. Set the one of the URL in it.")
        raise NotConnectedError(
            f"{station.address} has not connected. Set its OCPP 1.6J backend to "
            f"ws://THIS-COMPUTER:{self._port}/{station.address.identity}, with the password of the URL."
        )

    def close(self) -> None:
        with self._lock:
            server, self._server = self._server, None
            for link in self._sockets:
                _cut(link)
        if server:
            server.shutdown()

    def _listen(self) -> None:
        with self._lock:
            if self._server:
                return
            try:
                family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
                bound = socket.create_server((self._host, self._port), family=family)
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
                raise DeviceError(
                    f"cannot wait for OCPP chargers on port {self._port}: {cause}. "
                    "The URL needs a free port, and an address of this computer or 0.0.0.0."
                ) from None
            self._server = serve(
                lambda connection: self._stations[connection.username].attend(connection),
                sock=bound,
                subprotocols=[SUBPROTOCOL],
                process_request=self._log_in,
                create_connection=self._admit,  # type: ignore[arg-type]
                compression=None,
                server_header=None,
                open_timeout=5,
                close_timeout=1,
                max_size=MAX_MESSAGE_BYTES,
                logger=SILENT_LOG,
            )
            for station in self._stations.values():
                station.expected_until_s = time.monotonic() + _DIAL_IN_S
            threading.Thread(target=_accept, args=[self._server], name="OCPP", daemon=True).start()

    def _admit(self, link: socket.socket, *arguments: Any, **options: Any) -> ServerConnection:
        with self._lock:
            self._sockets = [each for each in self._sockets if each.fileno() >= 0]
            if self._server is None or len(self._sockets) >= _MAX_CONNECTIONS:
                raise ConnectionRefusedError
            self._sockets.append(link)
        return ServerConnection(link, *arguments, **options)

    def _log_in(self, connection: ServerConnection, request: Request) -> Response | None:
        identity = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        if station := self._stations.get(identity):
            if _has_password(request, station.address):
                connection.username = identity
                return None
            station.was_refused = True
        response = connection.respond(HTTPStatus.UNAUTHORIZED, "Unknown charger or wrong password.\n")
        response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
        return response


def _has_password(request: Request, address: OcppAddress) -> bool:
    try:
        (header,) = request.headers.get_all("Authorization")
        scheme, encoded = header.split()
        given = base64.b64decode(encoded, validate=True)
    except ValueError:
        return False
    keys = [address.password.encode()]
    # OCPP 1.6 has the key typed in hexadecimal and sent as bytes. Chargers differ in whether they follow it.
    with contextlib.suppress(ValueError):
        keys.append(bytes.fromhex(address.password))
    prefix = f"{address.identity}:".encode()
    return scheme.lower() == "basic" and any(hmac.compare_digest(given, prefix + key) for key in keys if key)


def _accept(server: Server) -> None:
    # It may have been shut down before this thread ran.
    with contextlib.suppress(OSError, ValueError):
        server.serve_forever()


def _cut(link: socket.socket) -> None:
    with contextlib.suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
