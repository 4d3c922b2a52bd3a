"""What the benchmarks share."""

import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from commonwatt.console import print_json


def seconds(work: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    work()
    return round(time.perf_counter() - began_s, 4)


def peak_memory_mb() -> int:
    """The most that this process has held at once."""
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def show(figures: Mapping[str, Any], as_json: bool) -> int:
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    (print_json if as_json else _print_lines)({**figures, "machine": machine})
    return 0


def _print_lines(figures: Mapping[str, Any], indent: str = "") -> None:
    for name, value in figures.items():
        if isinstance(value, Mapping):
            print(f"{indent}{name}")
            _print_lines(value, indent + "  ")
        else:
            print(f"{indent + name:<34}{'not measured' if value is None else value}")


def process_figure(process: int | str, file: str, name: str) -> int:
    """A number from one of Linux's lists in /proc."""
    lines = Path(f"/proc/{process}/{file}").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))
