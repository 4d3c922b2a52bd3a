"""Just enough MQTT 3.1.1 to stand in for thousands of homes. Whole clients would be the slowest part."""

import socket
import ssl
import struct
from collections.abc import Sequence

_PUBLISH, _SUBACK = 3, 9


def _packet(first_byte: int, body: bytes) -> bytes:
    length, size = bytearray(), len(body)
    while size >= 128:
        size, low = divmod(size, 128)
        length.append(low | 128)
    return bytes([first_byte, *length, size]) + body


def _text(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode()


def publish_packet(topic: str, payload: bytes, number: int) -> bytes:
    """At QoS 1."""
    return _packet(0x32, _text(topic) + struct.pack(">H", number % 65535 + 1) + payload)


class BareClient:
    def __init__(self, port: int, client_id: str, topics: Sequence[str], keys: ssl.SSLContext | None) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if keys:
            self.socket = keys.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._unread, self._subscribed = b"", False
        connect = _packet(0x10, _text("MQTT") + b"\x04\x02\xff\xff" + _text(client_id))
        self.socket.sendall(connect + _packet(0x82, b"\x00\x01" + b"".join(_text(topic) + b"\x01" for topic in topics)))
        while not self._subscribed:
            self.receive()

    def receive(self) -> list[bytes]:
        """The topics of the messages that have come. Each is acknowledged."""
        if not (fresh := self.socket.recv(1 << 16)):
            raise ConnectionError("the broker closed the connection")
        data, at, topics, acknowledgements = self._unread + fresh, 0, [], []
        while (bounds := _body_bounds(data, at)) is not None:
            kind, (body, at) = data[at] >> 4, bounds
            self._subscribed |= kind == _SUBACK
            if kind == _PUBLISH:
                topic_end = body + 2 + int.from_bytes(data[body : body + 2])
                topics.append(data[body + 2 : topic_end])
                acknowledgements.append(b"\x40\x02" + data[topic_end : topic_end + 2])
        self._unread = data[at:]
        if acknowledgements:
            self.socket.sendall(b"".join(acknowledgements))
        return topics


def _body_bounds(data: bytes, at: int) -> tuple[int, int] | None:
    """None if the packet is not all there."""
    size = 0
    for place, byte in enumerate(data[at + 1 : at + 5]):
        size |= (byte & 127) << 7 * place
        if byte < 128:
            body = at + 2 + place
            return (body, body + size) if body + size <= len(data) else None
    return None
