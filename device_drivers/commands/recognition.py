"""Finds out which profile and unit id fit the device at a URL. It only reads."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from device_drivers.url import parse_url

# Most devices; chargers; SMA; Kostal; Fronius meters; Huawei without its dongle.
_USUAL_UNITS = (1, 255, 126, 71, 200, 240, 0)


@dataclass(frozen=True, slots=True)
class Match:
    name: str
    """The profile's name, or the path that the user gave."""
    profile: Profile
    url: str
    certain: bool = True
    """False if nothing but plausible values speaks for it."""
    chain: tuple[Header, ...] = ()
    alternatives: tuple[str, ...] = ()


class _SilentError(DeviceError):
    """Nothing answers at this unit id."""


def recognise(bench: Workbench, url: str, name: str | None, tell: Callable[[str], None]) -> Match:
    """The device at the first unit id that has one."""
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
    if place.index > 1:
        raise InputError(f"device URL {url!r}: every device of the chain is read. Remove index.")
    if place.invert:
        raise InputError(
            f"device URL {url!r}: probe shows the meter as it is. Remove invert, and add it in agent.toml."
        )
    if "unit" in dict(parse_qsl(urlsplit(url).query.lower())):
        return _at_unit(bench, url, profiles, patient=True)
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
            return _at_unit(bench, str(replace(place, unit=unit)), profiles, patient=unit == units[0])
        except DeviceError as error:
            errors.append(error)
    telling = next((error for error in errors if not isinstance(error, _SilentError)), errors[0])
    raise DeviceError(f"{telling} Also tried the usual unit ids; give any other as ?unit=N.")


def _at_unit(bench: Workbench, url: str, profiles: dict[str, Profile], patient: bool) -> Match:
    tables = {name: bench.table(name, profile, url) for name, profile in profiles.items()}
    order = sorted(tables, key=lambda name: not profiles[name].sunspec)
    slowest = max(order, key=lambda name: profiles[name].link.timeout_s)
    awake = _first_to_answer([tables[order[0]], tables[slowest]][: 1 + patient])
    fits: list[tuple[tuple[bool, bool, int, int], Match]] = []
    for name in order:
        profile, table = profiles[name], tables[name]
        try:
            if profile.sunspec:
                return Match(name, profile, url, chain=tuple(walk_chain(table.unit)))
            known = _known_points(table)
        except DeviceError as error:
            if len(profiles) == 1:
                raise
            if not isinstance(error, RefusedError | WrongDeviceError):
                # Some devices meet an unknown address with silence. An answer keeps them from counting as dead.
                _first_to_answer([awake, awake])
            continue
        match = Match(name, profile, url, certain=profile.identity is not None)
        fits.append(((match.certain, profile.link.unit == table.unit.url.unit, *known), match))
    if not fits:
        raise DeviceError(f"{awake.unit} answers, but fits no profile. Check the unit id, or give --profile.")
    fits.sort(key=lambda fit: fit[0], reverse=True)
    best = fits[0][1]
    others = tuple(match.name for _, match in fits[1:] if match.certain == best.certain)
    return Match(best.name, best.profile, url, best.certain and not others, alternatives=others)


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


def _known_points(table: Table) -> tuple[int, int]:
    """Ranks a fit by many values and few blanks. Raises if the device is plainly another."""
    values = table.read()
    key = next((name for name in ("state", "mode", "power_w") if name in values), None)
    if table.profile.identity is None:
        unreadable = key is not None and (values[key] is None or (key == "power_w" and number(values, key) is None))
        # Some devices answer every address with zeros.
        if unreadable or not any(isinstance(value, float) and value for value in values.values()):
            raise RefusedError(f"{table.unit} does not read like a {table.profile.title}. Check profile and URL.", 3)
    filled = sum(map(bool, values.values()))
    return filled, filled - len(values)
