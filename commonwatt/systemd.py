"""Telling systemd how a service is doing, as sd_notify(3) does."""

import contextlib
import os
import socket


def notify(state: str) -> None:
    """Does nothing outside a unit of `Type=notify`."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)
