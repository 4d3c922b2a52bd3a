"""What keeps the agent's process small. Only `commonwatt agent` calls these: they act on the whole process."""

import ctypes
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_NEVER_CALLED = (
    "numpy._core._add_newdocs",  # help texts
    "numpy._core._add_newdocs_scalars",
    "urllib.request",  # paho's, for SOCKS proxies
    "logging.config",  # uvicorn's, for a log of its own
)
_OPTIONAL = ("python_multipart", "multipart", "socks", "a2wsgi")
"""Libraries load these if they happen to be installed."""


@contextmanager
def light_imports() -> Iterator[None]:
    """Within it, libraries load without parts that the agent never uses. Later imports get the real ones."""
    stand_ins: dict[str, Any] = {name: ModuleType(name) for name in _NEVER_CALLED} | dict.fromkeys(_OPTIONAL)
    placed = stand_ins.keys() - sys.modules.keys()
    sys.modules.update({name: stand_ins[name] for name in placed})
    try:
        yield
    finally:
        for name in placed:
            del sys.modules[name]


def share_one_heap() -> None:
    """glibc would give each thread a heap, and keep large freed blocks. Call it before any thread starts."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        settings = {_M_ARENA_MAX: 1, _M_MMAP_THRESHOLD: 65536, _M_TRIM_THRESHOLD: 65536, _M_TOP_PAD: 0}
        for setting, value in settings.items():
            mallopt(setting, value)


def give_back_memory() -> None:
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def import_uvicorn_without_its_command() -> None:
    """Its command line and process supervisors take 1 MiB. If uvicorn changes, it is imported whole later."""
    if "uvicorn" in sys.modules:
        return

    def find(name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        return importlib.import_module("uvicorn.server").Server if name == "Server" else None

    stand_in = sys.modules["uvicorn.main"] = ModuleType("uvicorn.main")
    vars(stand_in)["__getattr__"] = find
    try:
        importlib.import_module("uvicorn")
    except (ImportError, AttributeError):
        pass
    finally:
        del sys.modules["uvicorn.main"]
