"""What the utility charges the community."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.rules.ranges import Values

MINUTES_A_DAY = 1440


class Rates(NamedTuple):
    """Money for a kWh imported, and for a kWh exported."""

    buy: Values
    sell: Values

    def charge(self, net_kwh: ArrayLike) -> Values:
        """The payment for an interval's net energy. A credit is negative."""
        return np.where(np.greater(net_kwh, 0), self.buy, self.sell) * np.asarray(net_kwh)


@dataclass(frozen=True)
class Period:
    """Other rates for a part of the day on the local wall clock. It may run across midnight."""

    from_minute: int = 0
    to_minute: int = MINUTES_A_DAY
    """Exclusive."""
    buy: float | None = None
    sell: float | None = None
    days: frozenset[int] = frozenset(range(7))
    """Monday is 0. Each instant counts under its own calendar day, after midnight too."""
    months: frozenset[int] = frozenset(range(1, 13))

    def covers(self, local: datetime) -> bool:
        length = (self.to_minute - self.from_minute) % MINUTES_A_DAY or MINUTES_A_DAY
        into = (local.hour * 60 + local.minute - self.from_minute) % MINUTES_A_DAY
        return into < length and local.weekday() in self.days and local.month in self.months


@dataclass(frozen=True)
class DatedRates:
    """Rates from a list, such as a day-ahead market's. Each row holds from its start to its end."""

    starts_s: Sequence[int] = ()
    """In order."""
    ends_s: Sequence[int] = ()
    buy: Sequence[float | None] = ()
    sell: Sequence[float | None] = ()

    def at(self, instant_s: int) -> tuple[float | None, float | None]:
        row = bisect_right(self.starts_s, instant_s) - 1
        return (self.buy[row], self.sell[row]) if row >= 0 and instant_s < self.ends_s[row] else (None, None)


@dataclass(frozen=True)
class Tariff:
    buy: float
    sell: float
    periods: tuple[Period, ...] = ()
    """A later period wins."""
    timezone: tzinfo = UTC
    dated: DatedRates = DatedRates()
    """These win over the periods."""

    @property
    def is_flat(self) -> bool:
        others = [(period.buy, period.sell) for period in self.periods]
        others += zip(self.dated.buy, self.dated.sell, strict=True)
        return all(buy in (None, self.buy) and sell in (None, self.sell) for buy, sell in others)

    @cached_property
    def _steady_s(self) -> int:
        """Rates change only at multiples of this. Every time zone is a whole number of quarter-hours from UTC."""
        edges_s = [60 * minute for period in self.periods for minute in (period.from_minute, period.to_minute)]
        return math.gcd(900, *edges_s, *self.dated.starts_s, *self.dated.ends_s)

    def rates(self, start_s: int, interval_s: int) -> Rates:
        """The rates of one interval. If they change within it, their mean over its time."""
        step_s = math.gcd(interval_s, self._steady_s)
        parts = [self._rates_at(instant_s) for instant_s in range(start_s, start_s + interval_s, step_s)]
        if len(set(parts)) == 1:
            return parts[0]
        return Rates(*(math.fsum(side) / len(parts) for side in zip(*parts, strict=True)))

    def rates_over(self, first_s: int, interval_s: int, count: int) -> Rates:
        """Arrays of the rates of `count` intervals in a row."""
        table = np.array([self.rates(first_s + index * interval_s, interval_s) for index in range(count)], float)
        return Rates(*table.reshape(count, 2).T)

    def _rates_at(self, instant_s: int) -> Rates:
        buy, sell = self.buy, self.sell
        local = datetime.fromtimestamp(instant_s, self.timezone)
        for period in self.periods:
            if period.covers(local):
                buy = buy if period.buy is None else period.buy
                sell = sell if period.sell is None else period.sell
        dated_buy, dated_sell = self.dated.at(instant_s)
        return Rates(buy if dated_buy is None else dated_buy, sell if dated_sell is None else dated_sell)
