"""The home as a device in Home Assistant, through MQTT discovery."""

from collections.abc import Iterator
from contextlib import contextmanager

from edge_agent.agent import Agent


@contextmanager
def bridge(agent: Agent) -> Iterator[None]:
    """Does nothing without a `[home_assistant]` table. Leave it before the agent is closed."""
    if agent.config.home_assistant is not None:
        raise NotImplementedError("[home_assistant] is not served yet")
    yield
