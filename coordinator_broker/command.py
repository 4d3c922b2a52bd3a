"""`commonwatt coordinator`"""

import argparse
import logging
import time
from contextlib import ExitStack, closing
from pathlib import Path

from commonwatt.clock import WallClock
from commonwatt.console import start_service
from commonwatt.files.community import Community, Roster
from commonwatt.files.config import load_config
from commonwatt.systemd import notify
from coordinator_broker.coordinator import Coordinator

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="F", help="the community.toml")


def run(args: argparse.Namespace) -> int:
    community = load_config(args.config, Community)
    roster = load_config(community.coordinator.roster, Roster)
    stop = start_service()
    with closing(Coordinator(community, roster, WallClock())) as coordinator, ExitStack() as stack:
        if community.web:
            # Only here: a coordinator without a page loads no web server.
            from coordinator_broker.page import serving_page

            log.info("the community's page is at %s", stack.enter_context(serving_page(coordinator, community.web)))
        log.info("coordinating %d homes on %s", len(roster.homes), community.topics.price)
        coordinator.link.start()
        notify("READY=1")
        fed_s = 0.0
        while not stop.is_set():
            coordinator.step()
            if time.monotonic() - fed_s > 2:
                notify("WATCHDOG=1")
                fed_s = time.monotonic()
            coordinator.wait(0.1)
    return 0
