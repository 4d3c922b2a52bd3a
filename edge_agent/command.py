"""`commonwatt agent`"""

import argparse
from contextlib import ExitStack, closing
from pathlib import Path

from commonwatt.clock import WallClock
from commonwatt.console import start_service
from commonwatt.errors import InputError
from edge_agent import lean


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="F", help="the home's agent.toml")


def run(args: argparse.Namespace) -> int:
    lean.share_one_heap()
    with lean.light_imports():
        from commonwatt.files.config import load_config
        from edge_agent.agent import Agent
        from edge_agent.config import AgentConfig
        from edge_agent.extras import start_extras
        from edge_agent.service import serve

    config = load_config(args.config, AgentConfig)
    stop = start_service()
    try:
        agent = Agent(config, WallClock())
    except InputError as error:
        raise InputError(f"{args.config}: {error}") from None
    with closing(agent), ExitStack() as extras:
        start_extras(agent, extras)
        serve(agent, stop)
    return 0
