"""Who saves what, against which baseline.

Amounts are rounded to the cent before they are subtracted, so a reader can check each row by hand.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simulators.replay import Result


@dataclass(frozen=True)
class Bills:
    """What a home, or all of them, would pay. A credit is negative."""

    name: str
    today: float
    """Separate bills, with charging on arrival."""
    alone: float
    """Separate bills, with each home timing its own loads."""
    together: float

    @property
    def saving(self) -> float:
        return _to_cent(self.today - self.together)

    @property
    def saving_over_alone(self) -> float:
        return _to_cent(self.alone - self.together)

    @property
    def share_saved(self) -> float | None:
        """None where a credit on either side would make a percentage mislead."""
        return self.saving / self.today if self.today > 0 and self.together >= 0 else None


class Scale(NamedTuple):
    """For bars that start at zero and may point either way."""

    lowest: float
    span: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Scale":
        lowest = min(0.0, *values)
        return cls(lowest, max(0.0, *values) - lowest or 1.0)

    def percent(self, value: float) -> float:
        return round(100 * (value - self.lowest) / self.span, 2)


def member_bills(homes: Sequence[str], results: Mapping[str, Result], rule: str) -> list[Bills]:
    columns = results["asap"].member_charges, results["alone"].member_charges, results[rule].balanced_charges
    return [Bills(home, *map(_to_cent, amounts)) for home, *amounts in zip(homes, *columns, strict=True)]


def community_bills(results: Mapping[str, Result], rule: str) -> Bills:
    today, alone = (_to_cent(sum(results[policy].member_charges)) for policy in ("asap", "alone"))
    return Bills("All homes", today, alone, _to_cent(results[rule].utility_bill))


def _to_cent(amount: float) -> float:
    return round(float(amount), 2)
