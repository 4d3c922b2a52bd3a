"""Signing in: a signed cookie for browsers, HTTP Basic for programs, and a limit on attempts."""

import asyncio
import base64
import binascii
import hashlib
import hmac
import threading
import time
from collections import OrderedDict, deque

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from commonwatt.web.passwords import Passwords

_SESSION_S = 30 * 86400
_WINDOW_S, _FAILURES_BY_ONE, _FAILURES_BY_ALL = 300.0, 5, 100
_REMEMBERED = 1000
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class Attempts:
    """Five failures from an address in five minutes, and a hundred from all addresses together."""

    def __init__(self) -> None:
        self._failures: deque[tuple[float, str]] = deque()
        self._lock = threading.Lock()

    def begin(self, address: str, monotonic_s: float) -> tuple[float, str]:
        """An attempt counts as failed until it is taken back, so that parallel ones gain nothing."""
        with self._lock:
            while self._failures and self._failures[0][0] <= monotonic_s - _WINDOW_S:
                self._failures.popleft()
            own = sum(other == address for _, other in self._failures)
            if own >= _FAILURES_BY_ONE or len(self._failures) >= _FAILURES_BY_ALL:
                raise HTTPException(429, "Too many attempts. Wait five minutes.", {"Retry-After": "300"})
            self._failures.append((monotonic_s, address))
            return monotonic_s, address

    def succeeded(self, attempt: tuple[float, str]) -> None:
        with self._lock:
            if attempt in self._failures:
                self._failures.remove(attempt)


class Access:
    def __init__(
        self, passwords: Passwords, realm: str, only_user: str | None = None, open_as: str | None = None
    ) -> None:
        """`only_user` spares the form its name field. `open_as` signs in every visitor on loopback: for the demo."""
        self.passwords, self.only_user, self.open_as = passwords, only_user, open_as
        # Browsers send a cookie to every port of a host, so each page needs a name of its own.
        self._cookie = f"commonwatt-{hashlib.sha256(realm.encode()).hexdigest()[:12]}"
        self._attempts = Attempts()
        self._verified: OrderedDict[str, None] = OrderedDict()
        self._basic_turn = asyncio.Lock()

    async def user(self, request: Request) -> str | None:
        if self.open_as:
            # The Host header too: another site's name may have been pointed at loopback.
            local = request.client and request.client.host in _LOOPBACK and request.url.hostname in _LOOPBACK
            return self.open_as if local else None
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "basic":
            return await self._basic_user(request, credentials)
        user, _, rest = request.cookies.get(self._cookie, "").partition(":")
        expires, _, signature = rest.partition(":")
        expected = self._sign(user, expires)
        genuine = expected is not None and hmac.compare_digest(signature.encode(), expected.encode())
        return user if genuine and int(expires) > time.time() else None

    async def check(self, request: Request, user: str, password: str) -> bool:
        attempt = self._attempts.begin(request.client.host if request.client else "", time.monotonic())
        if correct := await asyncio.to_thread(self.passwords.check, user, password):
            self._attempts.succeeded(attempt)
        return correct

    def sign_in(self, request: Request, response: Response, user: str) -> None:
        expires = str(int(time.time()) + _SESSION_S)
        value, secure = f"{user}:{expires}:{self._sign(user, expires)}", request.url.scheme == "https"
        response.set_cookie(self._cookie, value, _SESSION_S, secure=secure, httponly=True, samesite="lax")

    def sign_out(self, response: Response) -> None:
        response.delete_cookie(self._cookie)

    def _sign(self, user: str, text: str) -> str | None:
        """Keyed by the password's hash, so a session outlasts a restart and ends with a change of password."""
        entry = self.passwords.entries().get(user)
        return entry and hmac.new(entry.encode(), f"{self._cookie}:{user}:{text}".encode(), "sha256").hexdigest()

    async def _basic_user(self, request: Request, credentials: str) -> str | None:
        try:
            user, _, password = base64.b64decode(credentials, validate=True).decode().partition(":")
        except (binascii.Error, ValueError):
            return None
        # A scraper asks every few seconds, and a Raspberry Pi needs a second for each hash.
        known = self._sign(user, f"basic {request.client and request.client.host} {password}")
        if known in self._verified:
            return user
        # In turn, or a program that starts with six requests at once would use up its attempts.
        async with self._basic_turn:
            if known not in self._verified:
                if not await self.check(request, user, password) or known is None:
                    return None
                self._verified[known] = None
                if len(self._verified) > _REMEMBERED:
                    self._verified.popitem(last=False)
        return user
