"""The member of `commonwatt bench agent`, who signs in, changes a plan, and keeps the page open."""

import time
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from commonwatt.errors import CommonwattError

_REFRESH_S = 5.0
"""As the page does by itself."""


class Visitor:
    def __init__(self, url: str, password: str) -> None:
        self._url, self._browser = url, build_opener(ProxyHandler({}), HTTPCookieProcessor())
        self.refreshes, self._due_s = 0, 0.0
        self._fetch("/sign-in", password=password)
        self._fetch("/chargers/1", amount="200", unit="distance_km")
        for path in ("/live.js", "/healthz", "/metrics", "/api/v1/status", "/api/v1/openapi.json"):
            self._fetch(path)

    def refresh_if_due(self) -> None:
        if time.monotonic() >= self._due_s:
            if b"Power now" not in self._fetch("/"):
                raise CommonwattError("the agent did not serve its page, so the figures would flatter it.")
            self.refreshes, self._due_s = self.refreshes + 1, time.monotonic() + _REFRESH_S

    def _fetch(self, path: str, **form: str) -> bytes:
        with self._browser.open(self._url + path, urlencode(form).encode() or None, timeout=30) as response:
            return bytes(response.read())
