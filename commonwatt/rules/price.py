"""The community's price, and a home's best answer to it."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.rules.ranges import Range, Values, clip
from commonwatt.rules.tariff import Rates


class Zone(StrEnum):
    CONSUMING = "consuming"
    BALANCED = "balanced"
    PRODUCING = "producing"


@dataclass(frozen=True, slots=True)
class Price:
    """What members pay for a kWh that they import, and get for one that they export."""

    zone: Zone
    buy: float
    sell: float
    pool: float = 0.0
    """Under the pooled rule, how far each home goes from its own answer toward `high` (up to 1) or `low` (to −1)."""

    def charge(self, net_kwh: ArrayLike, allowance_kwh: ArrayLike | None = None) -> Values:
        rates = Rates(self.buy, self.sell)
        return rates.charge(net_kwh) if allowance_kwh is None else _with_allowance(rates, net_kwh, allowance_kwh)


def _with_allowance(rates: Rates, net_kwh: ArrayLike, allowance_kwh: ArrayLike) -> Values:
    return rates.charge(np.subtract(net_kwh, allowance_kwh)) - rates.charge(np.negative(allowance_kwh))


def _total(values: Values) -> float:
    return float(np.add.reduce(values, None))


def set_price(homes: Range, utility: Rates, pooled: bool = False) -> Price:
    """The Threshold Pricing Rule. Only sums matter: of `low`, of `high`, and for pooling of the homes' own answers."""
    buy, sell = float(utility.buy), float(utility.sell)
    low_kwh, high_kwh = _total(homes.low_kwh), _total(homes.high_kwh)
    if not low_kwh <= high_kwh:
        raise ValueError(f"the ranges add up to {low_kwh} to {high_kwh} kWh: each needs numbers with low <= high")
    if sell >= buy:
        # Netting saves nothing, so everyone gets the utility's own prices.
        return Price(Zone.BALANCED, buy, sell)
    if low_kwh >= 0:
        return Price(Zone.CONSUMING, buy, buy)
    if high_kwh < 0:
        return Price(Zone.PRODUCING, sell, sell)
    own_kwh = _total(respond_alone(homes)) if pooled else 0.0
    if own_kwh == 0:
        return Price(Zone.BALANCED, buy, sell)
    return Price(Zone.BALANCED, buy, sell, -own_kwh / abs((high_kwh if own_kwh < 0 else low_kwh) - own_kwh))


def respond_alone(home: Range) -> Values:
    """The net energy of a home by itself: it uses its own solar, and buys only what cannot wait."""
    return clip(0.0, home.low_kwh, home.high_kwh)


def allowance(reported: Range, price: Price | None) -> Values:
    """What a home may buy at `sell` (positive), or sell at `buy` (negative)."""
    if price is None or price.pool == 0:
        return np.zeros_like(reported.low_kwh, float)[()]
    own_kwh = respond_alone(reported)
    if price.pool > 0:
        return np.maximum(own_kwh + price.pool * (reported.high_kwh - own_kwh), 0.0)
    return np.minimum(own_kwh + price.pool * (own_kwh - reported.low_kwh), 0.0)


def respond(home: Range, price: Price | None, allowance_kwh: ArrayLike | None = None) -> Values:
    """The net energy that is best for a home. Without a price it acts as a home alone.

    Give `allowance_kwh` if the range has moved since it was reported.
    """
    if price is None:
        return respond_alone(home)
    if price.zone == Zone.BALANCED:
        return clip(allowance(home, price) if allowance_kwh is None else allowance_kwh, *home)
    return np.add(home.low_kwh if price.zone == Zone.CONSUMING else home.high_kwh, 0.0)


class RoundCounts(NamedTuple):
    """How an interval's rounds were priced. The rest were balanced without a pool, or had no price."""

    total: Values
    consuming: Values = 0
    producing: Values = 0
    pooled_up: Values = 0
    pooled_down: Values = 0

    def plus(self, price: Price) -> "RoundCounts":
        kinds = (False, price.zone == Zone.CONSUMING, price.zone == Zone.PRODUCING, price.pool > 0, price.pool < 0)
        return RoundCounts(*(count + kind for count, kind in zip(self, kinds, strict=True)))


def quote(
    net_kwh: ArrayLike, utility: Rates, rounds: RoundCounts, up_kwh: Values = 0.0, down_kwh: Values = 0.0
) -> Values:
    """An interval's charge: the mean of its rounds' charges on the metered energy.

    `up_kwh` and `down_kwh` are the sums of a home's allowances of each sign. Those rounds count at their mean.
    """
    plain = rounds.total - rounds.consuming - rounds.producing - rounds.pooled_up - rounds.pooled_down
    charge = plain * utility.charge(net_kwh)
    charge = charge + np.multiply(rounds.consuming * utility.buy + rounds.producing * utility.sell, net_kwh)
    for count, sum_kwh in ((rounds.pooled_up, up_kwh), (rounds.pooled_down, down_kwh)):
        charge = charge + count * _with_allowance(utility, net_kwh, sum_kwh / np.maximum(count, 1))
    return charge / rounds.total
