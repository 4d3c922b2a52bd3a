"""A period's charges from metered energy, exactly. Energy is in whole milliwatt-hours, as [home, interval]."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.rules.balancing import shared_energy

Integers = NDArray[np.int64]
MILLIWH_PER_KWH = 1_000_000
_INTERVALS_AT_ONCE = 128


class Prices(NamedTuple):
    """For each interval, the utility's rates and the fields of `RoundCounts`."""

    buy: NDArray[np.float64]
    sell: NDArray[np.float64]
    total: Integers
    consuming: Integers
    producing: Integers
    pooled_up: Integers
    pooled_down: Integers

    def within(self, part: slice) -> "Prices":
        return Prices._make(column[part] for column in self)


class Charges(NamedTuple):
    quoted: list[Fraction]
    alone: list[Fraction]
    shared_milliwh: list[int]
    utility_bill: Fraction


def at_buy_rate(net: Integers, prices: Prices, up: Integers, down: Integers) -> Integers:
    """The energy that `quote` charges at `buy`, times the number of rounds. The rest of `net` is charged at `sell`."""
    plain = prices.total - prices.consuming - prices.producing - prices.pooled_up - prices.pooled_down
    bought = plain * np.maximum(net, 0) + prices.consuming * net
    for rounds, allowed in ((prices.pooled_up, up), (prices.pooled_down, down)):
        bought += np.maximum(rounds * net - allowed, 0) - np.maximum(-allowed, 0)
    return np.asarray(bought)


def charges(net: Integers, prices: Prices, up: Integers, down: Integers) -> Charges:
    """A rate counts as the decimal number that it prints as."""
    rates = [[Fraction(repr(rate)) for rate in side.tolist()] for side in (prices.buy, prices.sell)]
    scale = math.lcm(*(rate.denominator for side in rates for rate in side))
    buy, sell = (np.array([int(rate * scale) for rate in side], object) for side in rates)
    rounds = math.lcm(*prices.total.tolist())
    quoted, alone = np.zeros((2, len(net)), object)
    shared = np.zeros(len(net))
    for part in _parts(net.shape[1]):
        some, some_prices = net[:, part], prices.within(part)
        at_sell, spread = _priced(some, sell[part]), buy[part] - sell[part]
        bought = at_buy_rate(some, some_prices, up[:, part], down[:, part])
        quoted += at_sell * rounds + _priced(bought * (rounds // some_prices.total), spread)
        alone += at_sell + _priced(np.maximum(some, 0), spread)
        shared += shared_energy(some.T).sum(axis=0)
    together = net.sum(axis=0)
    bill = sum(np.where(together > 0, buy, sell) * together.astype(object))
    unit = scale * MILLIWH_PER_KWH
    return Charges(
        [Fraction(amount, unit * rounds) for amount in quoted],
        [Fraction(amount, unit) for amount in alone],
        [round(amount) for amount in shared.tolist()],
        Fraction(bill, unit),
    )


def _parts(intervals: int) -> Iterator[slice]:
    return (slice(first, first + _INTERVALS_AT_ONCE) for first in range(0, intervals, _INTERVALS_AT_ONCE))


def _priced(energy: Integers, rates: NDArray[np.object_]) -> NDArray[np.object_]:
    """In Python's integers, which cannot overflow. Intervals of one rate are added up first."""
    distinct, kinds = np.unique(rates, return_inverse=True)
    sums = np.column_stack([energy[:, kinds == kind].sum(axis=1) for kind in range(len(distinct))])
    return np.asarray(sums.astype(object) @ distinct)


def rounded(amount: Fraction, decimals: int) -> Decimal:
    """A half goes away from zero."""
    units = math.floor(abs(amount) * 10**decimals + Fraction(1, 2))
    return Decimal(units if amount >= 0 else -units).scaleb(-decimals)


def round_together(amounts: Sequence[Fraction], decimals: int) -> list[Decimal]:
    """By largest remainder: they add up to their rounded sum, and each moves by less than one unit."""
    scaled = [amount * 10**decimals for amount in amounts]
    units = [math.floor(amount) for amount in scaled]
    spare = int(rounded(sum(scaled, Fraction()), 0)) - sum(units)
    for index in sorted(range(len(units)), key=lambda index: units[index] - scaled[index])[:spare]:
        units[index] += 1
    return [Decimal(each).scaleb(-decimals) for each in units]


def plant_shares(output: Integers, shares: Sequence[float], present: NDArray[np.bool_]) -> Integers:
    """Each home's part of a plant's output, adding up exactly. An absent owner's share goes to the other owners."""
    weights = present * np.array(shares)[:, None]
    ownerless = ~weights.any(axis=0)
    weights[:, ownerless] = present[:, ownerless]
    np.cumsum(weights, axis=0, out=weights)
    weights /= np.maximum(weights[-1], 1e-300)
    weights *= output
    return np.asarray(np.diff(np.rint(weights, out=weights).astype(np.int64), axis=0, prepend=0))
