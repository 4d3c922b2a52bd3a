"""paho with fewer system calls. By itself it makes four reads and a write for each message that it receives."""

import contextlib

from paho.mqtt.client import Client, MQTTMessage

_CHUNK_BYTES = 1 << 16
_MAX_UNSENT_BYTES = 1 << 16


class BatchingClient(Client):
    """Its owner calls `loop_read` until `has_unread` is false, and then `flush`. Only `on_message` gets messages.

    It overrides private methods. Should paho drop them, the buffers stay empty and it only runs more slowly.
    """

    _unread, _read_up_to, _unsent = b"", 0, b""

    @property
    def has_unread(self) -> bool:
        return self._read_up_to < len(self._unread)

    def want_write(self) -> bool:
        return bool(self._unsent) or super().want_write()

    def flush(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while self._unsent and self.socket():
                self._unsent = self._unsent[super()._sock_send(self._unsent) :]

    def _handle_on_message(self, message: MQTTMessage) -> None:
        # paho's search for a callback by topic leaves a cycle for the garbage collector with each message.
        if on_message := self.on_message:
            on_message(self, None, message)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._read_up_to >= len(self._unread):
            self._unread, self._read_up_to = self._read_chunk(), 0
        data = self._unread[self._read_up_to : self._read_up_to + bufsize]
        self._read_up_to += len(data)
        return data

    def _read_chunk(self) -> bytes:
        """TLS gives one record a read, and Mosquitto puts each message in a record of its own."""
        chunk = bytearray(latest := super()._sock_recv(_CHUNK_BYTES))
        # What came before a fault still counts, and the next read fails again.
        with contextlib.suppress(OSError):
            while latest and len(chunk) < _CHUNK_BYTES:
                chunk += (latest := super()._sock_recv(_CHUNK_BYTES))
        return bytes(chunk)

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if len(self._unsent) > _MAX_UNSENT_BYTES:
            self.flush()
            if self._unsent:
                raise BlockingIOError
        self._unsent += buf
        return len(buf)

    def _sock_close(self) -> None:
        # A goodbye may be waiting, without which the broker would publish the will.
        with contextlib.suppress(OSError):
            self.flush()
        super()._sock_close()
