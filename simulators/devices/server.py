"""Serves any number of simulated devices on loopback, from one thread."""

import asyncio
import os
import socket
import threading
from collections.abc import Coroutine, Mapping
from typing import Any, Self, TypeVar

from commonwatt.errors import CommonwattError
from device_drivers.profile import load_profile, profile_of_kind
from simulators.devices.bank import RegisterBank
from simulators.devices.modbus import Listener
from simulators.devices.sunspec import SunSpecBank
from simulators.devices.table import TableBank
from simulators.physics import House

_HOST = "127.0.0.1"
_Result = TypeVar("_Result")


class DeviceServer:
    """A context manager. Registers are computed from the house when they are read."""

    def __init__(self) -> None:
        self._listeners: dict[str, Listener] = {}

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="simulated devices", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            for url in list(self._listeners):
                self.stop(url)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def serve(self, profile: str, kind: str | None, house: House, port: int = 0) -> str:
        """Serve one kind of device, or with None all that the profile has, and return the URL."""
        loaded = load_profile(profile) if kind is None else profile_of_kind(profile, kind)
        kinds = loaded.kinds if kind is None else (kind,)
        bank = SunSpecBank(house, kinds) if loaded.sunspec else TableBank(house, loaded)
        return self.serve_banks({loaded.link.unit: bank}, port)

    def serve_banks(self, banks: Mapping[int, RegisterBank], port: int = 0) -> str:
        """Serve a bank for each unit id on one port, and return the URL of the first."""
        try:
            # Naming the protocol makes asyncio set TCP_NODELAY on each connection.
            bound = socket.socket(proto=socket.IPPROTO_TCP, fileno=socket.create_server((_HOST, port)).detach())
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise CommonwattError(f"cannot serve on {_HOST}:{port}: {cause}. Choose another port.") from None
        url = f"tcp://{_HOST}:{bound.getsockname()[1]}?unit={next(iter(banks))}"
        self._listeners[url] = self._run(_listen(banks, bound))
        return url

    def stop(self, url: str) -> None:
        """Close the port and its connections, as a power cut would."""
        self._run(self._listeners.pop(url).stop())

    def advance(self, house: House, duration_s: float) -> None:
        """Move a house on between two requests, for a caller that cannot know when they come."""

        async def advance() -> None:
            house.advance(duration_s)

        self._run(advance())

    def _run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


async def _listen(banks: Mapping[int, RegisterBank], bound: socket.socket) -> Listener:
    listener = Listener(banks, bound)
    await listener.serve_forever(background=True)
    return listener
