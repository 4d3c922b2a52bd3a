"""`commonwatt revoke`"""

import argparse

from commonwatt.console import add_config_flag, add_json_flag, print_result
from commonwatt.errors import InputError
from coordinator_broker.enrolment.brokers import NOT_RELOADED, update_brokers
from coordinator_broker.enrolment.mosquitto import displace, reload_mosquitto
from coordinator_broker.enrolment.pilot import Pilot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("home", metavar="HOME", help="its id")
    add_config_flag(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    pilot, home = Pilot.of(args.config), args.home
    register = pilot.authority.register
    if "." in home or (home not in register.holders and home not in register.revoked_names):
        raise InputError(f"{home!r} is not enrolled. The ids are in {pilot.community.coordinator.roster}.")
    pilot.authority.revoke(home)
    pilot.authority.save()
    reloaded = update_brokers(pilot)
    if reload_mosquitto(pilot):
        displace(pilot, home)
    pilot.mark_revoked(home, True)
    text = f"Revoked {home}. It is still billed: if it has left, set its last day as `left` in the roster."
    return print_result(
        args, {"home": home, "broker_reloaded": reloaded}, text if reloaded else f"{text}\n{NOT_RELOADED}"
    )
