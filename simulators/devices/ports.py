"""Where simulated devices listen: a TCP port or a pseudo-terminal. Use each in the thread of its loop."""

import asyncio
import contextlib
import os
import socket
import tty
from collections.abc import Callable
from typing import Any, cast

from simulators.devices.modbus import Responder

_FRAME_GAP_S = 0.05


class _Conversation:
    """Answers in the turn of the loop that brought the request."""

    def __init__(self, responder: Responder, send: Callable[[bytes], None]) -> None:
        self._responder = responder
        self._send = send
        self._loop = asyncio.get_running_loop()
        self._unparsed = b""
        self._heard_s = 0.0

    def hear(self, data: bytes) -> None:
        if self._responder.rtu:
            # Silence ends an RTU frame, whole or not.
            now_s = self._loop.time()
            if now_s - self._heard_s > _FRAME_GAP_S:
                self._unparsed = b""
            self._heard_s = now_s
        replies, self._unparsed = self._responder.answer(self._unparsed + data)
        if replies and (delay_s := self._responder.faults.delay_s):
            self._loop.call_later(delay_s, self._send, replies)
        elif replies:
            self._send(replies)


class _Client(asyncio.Protocol):
    def __init__(self, responder: Responder, clients: set[asyncio.Transport]) -> None:
        self._responder = responder
        self._clients = clients
        self._conversation = _Conversation(responder, self._send)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._responder.faults.one_connection and any(not other.is_closing() for other in self._clients):
            self._transport.abort()
            return
        self._clients.add(self._transport)
        # asyncio would allocate 256 KiB for each read of a dozen bytes.
        cast(Any, transport).max_size = 4096

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._conversation.hear(data)

    def _send(self, replies: bytes) -> None:
        if self._transport.get_write_buffer_size() > 65536:
            self._transport.abort()
        elif not self._transport.is_closing():
            self._transport.write(replies)


class TcpPort:
    def __init__(self, bound: socket.socket) -> None:
        self._bound = bound
        self._clients: set[asyncio.Transport] = set()

    async def start(self, responder: Responder) -> None:
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Client(responder, self._clients), sock=self._bound)

    async def stop(self) -> None:
        asyncio.get_running_loop().remove_reader(self._bound)
        # A connection that was just accepted needs three turns of the loop to be known, and would stay open.
        for _ in range(3):
            await asyncio.sleep(0)
        self._server.close()
        for client in list(self._clients):
            client.abort()
        await asyncio.sleep(0)


class PtyPort:
    """A client opens `path` as its serial port. Speed and parity have no effect on it."""

    def __init__(self) -> None:
        # The client's end stays open here too, or ours would fail between two clients.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self._open = True

    async def start(self, responder: Responder) -> None:
        asyncio.get_running_loop().add_reader(self._ours, self._receive, _Conversation(responder, self._send))

    async def stop(self) -> None:
        asyncio.get_running_loop().remove_reader(self._ours)
        self._open = False
        os.close(self._ours)
        os.close(self._theirs)

    def _receive(self, conversation: _Conversation) -> None:
        with contextlib.suppress(BlockingIOError):
            conversation.hear(os.read(self._ours, 4096))

    def _send(self, replies: bytes) -> None:
        if self._open:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ours, replies)
