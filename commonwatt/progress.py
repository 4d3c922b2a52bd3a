"""Progress on standard error, for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]
"""Takes the share that is done, from 0 to 1."""

_QUIET_S = 1.5
_WIDTH = 30


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal, and elsewhere a line every five seconds."""
    terminal, due_s, drawn = sys.stderr.isatty(), time.monotonic() + _QUIET_S, False

    def show(share: float) -> None:
        nonlocal due_s, drawn
        if time.monotonic() < due_s:
            return
        due_s, drawn = time.monotonic() + (0.2 if terminal else 5.0), True
        if terminal:
            print(f"\r{label} [{'#' * round(share * _WIDTH):<{_WIDTH}}] {share:4.0%}", end="", file=sys.stderr)
        else:
            print(f"{label}: {share:.0%}", file=sys.stderr)
        sys.stderr.flush()

    try:
        yield show
    finally:
        if terminal and drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
