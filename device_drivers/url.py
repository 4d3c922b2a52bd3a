"""Where a device is: `tcp://HOST:PORT?unit=1`."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from commonwatt.errors import InputError

_HIGHEST = {"unit": 255, "base": 65532, "invert": 1, "pace": 1}
_TRUTHS = {"true": "1", "false": "0"}


@dataclass(frozen=True, slots=True)
class Endpoint:
    """What one connection reaches."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class DeviceUrl:
    endpoint: Endpoint
    unit: int
    base: int | None = None
    """Where the SunSpec marker is, if not at a usual address."""
    invert: bool = False
    """The meter's current clamps face the wrong way."""
    pace: bool = True
    """Keep the profile's pauses between requests. Only a simulated device does without them."""


def parse_url(url: str, default_unit: int) -> DeviceUrl:
    def bad(cause: str) -> InputError:
        return InputError(f"device URL {url!r}: {cause}. Write it like tcp://192.168.1.20:502?unit={default_unit}.")

    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise bad("the host is malformed, or the port is not a number from 1 to 65535") from None
    if parts.scheme != "tcp":
        raise bad("it does not start with tcp://")
    if not host or not host.isprintable() or " " in host or port == 0:
        raise bad("it needs a host, and a port from 1 to 65535")
    if parts.path not in ("", "/") or parts.fragment or "@" in parts.netloc:
        raise bad("it takes only a host, a port, and options after a ?")
    options: dict[str, int] = {}
    for name, text in parse_qsl(parts.query.lower(), keep_blank_values=True):
        if name not in _HIGHEST:
            raise bad(f"{name!r} is not one of the options {', '.join(_HIGHEST)}")
        if name in options:
            raise bad(f"{name} is given twice")
        digits = _TRUTHS.get(text, text) if _HIGHEST[name] == 1 else text
        if not (digits.isdecimal() and len(digits) < 10 and int(digits) <= _HIGHEST[name]):
            raise bad(f"{name} must be a whole number from 0 to {_HIGHEST[name]}")
        options[name] = int(digits)
    return DeviceUrl(
        Endpoint(host, port or 502),
        options.get("unit", default_unit),
        options.get("base"),
        bool(options.get("invert", 0)),
        bool(options.get("pace", 1)),
    )
