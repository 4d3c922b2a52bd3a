"""A profile: one TOML file with a device's register table, its sources and its quirks."""

import functools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from commonwatt.errors import InputError
from device_drivers.points import FAILSAFE, LABELS, READABLE, SETPOINTS, WRITABLE, Kind
from device_drivers.quirks import QUIRKS
from device_drivers.registers import Register

_FOLDER = Path(__file__).with_name("profiles")


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Link(_Section):
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float = Field(default=3.0, gt=0, le=30)
    read_pause_s: float = Field(default=0.0, ge=0, le=10)
    write_pause_s: float = Field(default=0.0, ge=0, le=10)
    max_count: int = Field(default=125, ge=1, le=125)
    max_gap: int = Field(default=0, ge=0, le=123)


class Identity(Register):
    """The device is the right one if this register lies between `min` and `max`."""

    example: float
    """What the simulator answers."""


class SunSpecModel(_Section):
    """Addresses count from the model's ID register."""

    ids: tuple[int, ...] = Field(min_length=1)
    role: Literal["meter", "inverter", "storage"]
    read: dict[str, Register] = Field(min_length=1)


class Profile(_Section):
    name: str = Field(pattern=r"^[a-z0-9][a-z0-9-]*$")
    title: str
    kinds: tuple[Kind, ...] = Field(min_length=1)
    sources: tuple[str, ...] = Field(min_length=1)
    verified: Literal["simulator", "capture", "hardware"] = "simulator"
    unconfirmed: tuple[str, ...] = ()
    quirks: tuple[str, ...] = ()
    link: Link = Link()
    identity: Identity | None = None
    read: dict[str, Register] = {}
    write: dict[str, Register] = {}
    sunspec: tuple[SunSpecModel, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if unknown := set(self.quirks) - QUIRKS.keys():
            raise ValueError(f"quirks: {min(unknown)!r} is not one of {', '.join(QUIRKS)}")
        if self.sunspec:
            if self.read or self.write or not set(self.kinds) <= {"meter", "inverter"}:
                raise ValueError("sunspec: such a profile is for meters and inverters, and has no [read] or [write]")
            for model in self.sunspec:
                _check_table("sunspec.read", model.read, READABLE["meter" if model.role == "meter" else "inverter"])
            return self
        if len(self.kinds) > 1:
            raise ValueError("kinds: a fixed register table describes one kind of device")
        kind = self.kinds[0]
        _check_table("read", self.read, READABLE[kind])
        _check_table("write", self.write, WRITABLE[kind])
        if lacking := [key for key in self._required(kind) if not self._has(key)]:
            raise ValueError(f"this {kind} also needs {', '.join(lacking)}")
        return self

    def _required(self, kind: Kind) -> list[str]:
        if kind == "charger":
            failsafe = [f"write.{name}" for name in FAILSAFE]
            return ["read.state", "write.limit_a", *(failsafe if any(map(self._has, failsafe)) else [])]
        if kind == "thermostat":
            setpoints = [name for name in SETPOINTS if name in self.write] or SETPOINTS[:1]
            return ["read.mode", *(f"{table}.{name}" for table in ("read", "write") for name in setpoints)]
        return ["read.power_w"]

    def _has(self, key: str) -> bool:
        table, _, name = key.partition(".")
        return name in (self.read if table == "read" else self.write)


def _check_table(table: str, registers: Mapping[str, Register], names: tuple[str, ...]) -> None:
    functions = (6, 16) if table == "write" else (3, 4)
    for name, register in registers.items():
        if name not in names:
            raise ValueError(f"{table}.{name}: unknown point. Choose from: {', '.join(names) or 'none'}")
        if register.function not in functions:
            raise ValueError(f"{table}.{name}: function must be {functions[0]} or {functions[1]}")
        if register.end - register.start > 125:
            raise ValueError(f"{table}.{name}: the value and its scale factor do not fit in one read")
        labels = set((register.codes or {}).values())
        if name in LABELS and not (labels and labels <= LABELS[name]):
            raise ValueError(f"{table}.{name}: codes must map numbers to {', '.join(sorted(LABELS[name]))}")
        if name not in LABELS and labels:
            raise ValueError(f"{table}.{name}: this point is a number, and takes no codes")


def profile_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@functools.cache
def load_profile(name: str) -> Profile:
    """A profile that comes with the product."""
    if name not in profile_names():
        raise InputError(f"unknown device profile {name!r}. Choose from: {', '.join(profile_names())}.")
    return read_profile(_FOLDER / f"{name}.toml")


def read_profile(path: Path) -> Profile:
    try:
        return Profile.model_validate({"name": path.stem, **tomllib.loads(path.read_text(encoding="utf-8-sig"))})
    except ValidationError as error:
        first = error.errors()[0]
        where = [str(path), ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")]
        raise InputError(f"{': '.join(filter(None, where))}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}. A profile is a TOML file in UTF-8.") from None


def profile_of_kind(name: str, kind: str) -> Profile:
    profile = load_profile(name)
    if kind not in profile.kinds:
        fitting = [other for other in profile_names() if kind in load_profile(other).kinds]
        raise InputError(f"device profile {name!r} has no {kind}. Choose from: {', '.join(fitting) or 'none'}.")
    return profile
