"""The grid of intervals and pricing rounds. Instants are seconds since 1970 in UTC."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple


class Round(NamedTuple):
    interval_start_s: int
    number: int = 0


@dataclass(frozen=True)
class Timetable:
    interval_s: int
    round_s: int

    @classmethod
    def of_minutes(cls, interval_minutes: int, round_minutes: int | None = None) -> "Timetable":
        return cls(interval_minutes * 60, (round_minutes or interval_minutes) * 60)

    @property
    def rounds(self) -> int:
        return self.interval_s // self.round_s

    def interval_start_s(self, instant_s: float) -> int:
        return int(instant_s // self.interval_s) * self.interval_s

    def round_at(self, instant_s: float) -> Round:
        return Round(self.interval_start_s(instant_s), int(instant_s % self.interval_s // self.round_s))

    def round_start_s(self, round_: Round) -> int:
        return round_.interval_start_s + round_.number * self.round_s

    def holds(self, round_: Round) -> bool:
        return round_.interval_start_s % self.interval_s == 0 and 0 <= round_.number < self.rounds


def utc(instant_s: float) -> datetime:
    return datetime.fromtimestamp(instant_s, UTC)


def utc_text(instant_s: float) -> str:
    return utc(instant_s).strftime("%Y-%m-%dT%H:%M:%SZ")
