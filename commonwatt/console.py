"""What the subcommands share: checked numbers as flags, JSON results, and running until stopped."""

import argparse
import json
import logging
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

_Number = TypeVar("_Number", int, float)


def number_between(kind: type[_Number], lowest: float, highest: float) -> Callable[[str], _Number]:
    """An argparse type for a number in a closed range."""

    def convert(text: str) -> _Number:
        try:
            number = kind(text)
            if lowest <= number <= highest:
                return number
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} from {lowest:g} to {highest:g}")

    return convert


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_result(args: argparse.Namespace, document: object, text: str) -> int:
    """For a command whose result is a few lines."""
    if args.json:
        print_json(document)
    else:
        print(text)
    return 0


def add_config_flag(parser: argparse.ArgumentParser, what: str = "the community.toml") -> None:
    parser.add_argument(
        "--config", type=Path, default=Path("community.toml"), metavar="F", help=f"{what}; default: community.toml here"
    )


def start_service() -> threading.Event:
    """Turn on a service's log, and return an event that Ctrl-C, SIGTERM or SIGHUP sets."""
    for package in ("commonwatt", "coordinator_broker", "device_drivers", "edge_agent", "simulators"):
        logging.getLogger(package).setLevel(logging.INFO)
    stop = threading.Event()
    # From a thread: the handler may interrupt the main thread while that holds the event's lock.
    on_stop_signal(lambda: threading.Thread(target=stop.set).start())
    return stop


def on_stop_signal(action: Callable[[], None]) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: action())
