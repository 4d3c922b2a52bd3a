"""`commonwatt device check`: the hardware-in-the-loop suite on the wall clock."""

import argparse
import contextlib
import signal
import sys
import threading

from commonwatt.clock import WallClock
from commonwatt.console import add_json_flag, number_between, on_stop_signal, print_json
from commonwatt.errors import CommonwattError, InputError
from simulators.hil.report import Report
from simulators.hil.rig import Options
from simulators.hil.suite import check_charger

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_NUMBERS = (
    ("high_a", int, 10, 32, "the highest current to offer"),
    ("voltage_v", float, 90, 280, "the voltage of a phase"),
    ("follow_s", float, 3, 900, "how long the car may take to follow an offer"),
    ("plug_in_s", float, 1, 3600, "how long to wait for a car"),
    ("watchdog_s", float, 1, 3600, "the failsafe timeout to test with (default: the shortest)"),
    ("leave_a", int, 6, 80, "the limit to leave if the charger's own cannot be read (default: what a car drew, or 6)"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="the charger, such as tcp://192.168.1.20")
    parser.add_argument("--profile", required=True, metavar="P", help="a name from `device list`, or a .toml file")
    parser.add_argument("--yes", action="store_true", help="write to the charger without asking")
    for name, kind, lowest, highest, meaning in _NUMBERS:
        default = getattr(Options(), name)
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=number_between(int, lowest, highest) if kind is int else number_between(float, lowest, highest),
            default=default,
            metavar="N",
            help=meaning if default is None else f"{meaning} (default: {default:g})",
        )
    parser.add_argument("--paused-watchdog", action="store_true", help="also test that the failsafe ends a pause")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    options = Options(**{name: getattr(args, name) for name, *_ in _NUMBERS}, paused_watchdog=args.paused_watchdog)
    report = check_on_the_wall_clock(args.profile, args.url, options, args.yes, "--yes")
    if args.json:
        print_json(report.document())
    else:
        print(report)
    return 130 if report.interrupted else 0 if report.passed else 1


def check_on_the_wall_clock(profile: str, url: str, options: Options, consent: bool, consent_flag: str) -> Report:
    stop = threading.Event()
    handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}

    def confirm(plan: str) -> None:
        _ask_consent(plan, consent, consent_flag)
        # From a thread: the handler may interrupt a print.
        on_stop_signal(lambda: threading.Thread(target=interrupt).start())

    def interrupt() -> None:
        stop.set()
        _tell("Stopping. Wait while the settings are put back.")

    try:
        return check_charger(profile, url, WallClock(), options, confirm, _tell, stop)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _tell(message: str) -> None:
    # A closed terminal must not keep the settings from being put back.
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def _ask_consent(plan: str, given: bool, flag: str) -> None:
    """Loopback is asked too: it may be a tunnel to a real charger."""
    _tell(plan)
    if given:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(f"the check writes to the charger, and has no terminal to ask on. Add {flag} to allow it.")
    print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise CommonwattError("declined. Nothing was written.")
