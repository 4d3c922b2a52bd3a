"""Finds out which profile and unit id fit the device at a URL. It only reads."""

import contextlib
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from commonwatt.errors import InputError
from device_drivers.builtin import BUILTIN
from device_drivers.commands.workbench import Workbench
from device_drivers.interfaces import DeviceError
from device_drivers.modbus import RefusedError
from device_drivers.points import number
from device_drivers.profile import Profile, load_profile, profile_names
from device_drivers.sunspec import Header, walk_chain
from device_drivers.table import Table, WrongDeviceError
from device_drivers.unit import Unit
from device_drivers.url import parse_url

# Most devices; chargers; SMA; Kostal; Fronius meters; Huawei without its dongle.
_USUAL_UNITS = (1, 255, 126, 71, 200, 240, 0)
_FRONIUS_METER_UNITS = (200, 240)


@dataclass(frozen=True, slots=True)
class Match:
    name: str
    """The profile's name, or the path that the user gave."""
    profile: Profile
    url: str
    model: str
    certain: bool = True
    """False if nothing but plausible values speaks for it."""
    chain: tuple[Header, ...] = ()
    alternatives: tuple[str, ...] = ()


class _SilentError(DeviceError):
    """Nothing answers at this unit id."""


def with_option(url: str, name: str, value: int) -> str:
    return f"{url}{'&' if '?' in url else '?'}{name}={value}"


def recognise(bench: Workbench, url: str, name: str | None, tell: Callable[[str], None]) -> list[Match]:
    """The device at the first unit id that has one, and a Fronius inverter's meter."""
    url = url.strip().rstrip("?&")
    if "@" in url and not url.lower().startswith("rtu:"):
        raise InputError("only a Modbus device can be recognised or dumped, and its URL takes no password or token.")
    place = parse_url(url, 1)
    if name in BUILTIN:
        raise InputError(f"the profile {name} has no register table. Leave --profile out, or name one that has.")
    if name is not None:
        profiles = {name: load_profile(name)}
    else:
        profiles = {known: load_profile(known) for known in profile_names()}
        profiles = {known: row for known, row in profiles.items() if known == "sunspec" or row.read or row.tables}
    if place.base is not None and name is None:
        profiles = {"sunspec": profiles["sunspec"]}
    if place.invert:
        raise InputError(
            f"device URL {url!r}: probe shows the meter as it is. Remove invert, and add it in agent.toml."
        )
    if "unit" in dict(parse_qsl(urlsplit(url).query.lower())):
        return [_at_unit(bench, url, profiles, patient=True)]
    own = [profile.link.unit for profile in profiles.values() if name]
    # A charger's second socket or a second meter has the same registers, so a named profile keeps to its own id first.
    units = list(dict.fromkeys([*own, *_USUAL_UNITS]))
    errors: list[DeviceError] = []
    for unit in units:
        # On a serial bus 0 is the broadcast address, and ids end at 247.
        if url.lower().startswith("rtu") and not 0 < unit < 248 and unit not in own:
            continue
        tell(f"Trying unit {unit}.")
        try:
            match = _at_unit(bench, with_option(url, "unit", unit), profiles, patient=unit == units[0])
        except DeviceError as error:
            errors.append(error)
        else:
            return [match, *_fronius_meter(bench, url, match)]
    telling = next((error for error in errors if not isinstance(error, _SilentError)), errors[0])
    raise DeviceError(f"{telling} Also tried the usual unit ids; give any other as ?unit=N.")


def text_of(words: list[int]) -> str:
    text = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0].decode("ascii", "replace")
    return "".join(letter for letter in text if letter.isprintable()).strip()


def _fronius_meter(bench: Workbench, url: str, inverter: Match) -> Iterator[Match]:
    if not inverter.model.lower().startswith("fronius") or any(map(_is_meter, inverter.chain)):
        return
    for unit in _FRONIUS_METER_UNITS:
        with contextlib.suppress(DeviceError):
            match = _at_unit(bench, with_option(url, "unit", unit), {inverter.name: inverter.profile}, patient=False)
            if any(map(_is_meter, match.chain)):
                yield match
                return


def _is_meter(header: Header) -> bool:
    return 200 < header.model_id < 220


def _at_unit(bench: Workbench, url: str, profiles: dict[str, Profile], patient: bool) -> Match:
    tables = {name: bench.table(name, profile, url) for name, profile in profiles.items()}
    order = sorted(tables, key=lambda name: not profiles[name].sunspec)
    # To a device that needs a pause after connecting, the first try comes too early.
    slowest = max(order, key=lambda name: profiles[name].link.connect_pause_s)
    awake = _first_to_answer([tables[order[0]], tables[slowest]][: 1 + patient])
    fits: list[tuple[tuple[bool, bool, int], Match]] = []
    for name in order:
        profile, table = profiles[name], tables[name]
        try:
            if profile.sunspec:
                return _sunspec(table.unit, name, profile, url)
            known = _known_points(table)
        except DeviceError as error:
            if len(profiles) == 1:
                raise
            if not isinstance(error, RefusedError | WrongDeviceError):
                # Some devices meet an unknown address with silence. An answer keeps them from counting as dead.
                _first_to_answer([awake, awake])
            continue
        match = Match(name, profile, url, profile.title, certain=profile.identity is not None)
        fits.append(((match.certain, profile.link.unit == table.unit.url.unit, known), match))
    if not fits:
        raise DeviceError(f"{awake.unit} answers, but fits no profile. Check the unit id, or give --profile.")
    fits.sort(key=lambda fit: fit[0], reverse=True)
    best = fits[0][1]
    others = tuple(match.name for _, match in fits[1:] if match.certain == best.certain)
    return Match(best.name, best.profile, url, best.model, best.certain and not others, alternatives=others)


def _first_to_answer(tables: list[Table]) -> Table:
    """A refusal is an answer too."""
    for table in tables:
        row = next((row for row in table.profile.read.values() if row.unit is None), None)
        base = 40000 if table.unit.url.base is None else table.unit.url.base
        try:
            with contextlib.suppress(RefusedError):
                table.unit.read(*((row.function, row.address, row.size) if row else (3, base, 2)))
        except DeviceError as error:
            cause = str(error)
        else:
            return table
    raise _SilentError(cause)


def _sunspec(unit: Unit, name: str, profile: Profile, url: str) -> Match:
    chain = tuple(walk_chain(unit))
    model = profile.title
    if chain and chain[0].model_id == 1:
        words = unit.read(3, chain[0].address + 2, 32)
        model = f"{text_of(words[:16])} {text_of(words[16:])}".strip() or model
    return Match(name, profile, url, model, chain=chain)


def _known_points(table: Table) -> int:
    """How many points read as valid. Raises if the device is plainly another."""
    values = table.read()
    key = next((name for name in ("state", "mode", "power_w") if name in values), None)
    if table.profile.identity is None:
        unreadable = key is not None and (values[key] is None or (key == "power_w" and number(values, key) is None))
        # Some devices answer every address with zeros.
        if unreadable or not any(isinstance(value, float) and value for value in values.values()):
            raise RefusedError(f"{table.unit} does not read like a {table.profile.title}. Check profile and URL.", 3)
    return sum(value is not None for value in values.values())
