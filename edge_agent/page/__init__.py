"""The home's page and its API. Import this only when there is a page: the web stack takes memory."""

from starlette.applications import Starlette

from commonwatt.web.access import Access
from commonwatt.web.app import build_app
from edge_agent.agent import Agent
from edge_agent.page.api import api_routes
from edge_agent.page.forms import page_routes
from edge_agent.page.openapi import document


def home_app(agent: Agent, access: Access) -> Starlette:
    return build_app(agent.config.home, access, [*page_routes(agent), *api_routes(agent)], document, agent.is_cycling)
