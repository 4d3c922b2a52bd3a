"""The community's price, and a home's best answer to it."""

from dataclasses import dataclass
from enum import StrEnum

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

    def charge(self, net_kwh: ArrayLike) -> Values:
        return Rates(self.buy, self.sell).charge(net_kwh)


def set_price(homes: Range, utility: Rates) -> Price:
    """The Threshold Pricing Rule. Only the sums of the ranges matter."""
    buy, sell = float(utility.buy), float(utility.sell)
    low_kwh, high_kwh = float(np.add.reduce(homes.low_kwh, None)), float(np.add.reduce(homes.high_kwh, None))
    if not low_kwh <= high_kwh:
        raise ValueError(f"the ranges add up to {low_kwh} to {high_kwh} kWh: each needs numbers with low <= high")
    if sell >= buy:
        # Netting saves nothing, so everyone gets the utility's own prices.
        return Price(Zone.BALANCED, buy, sell)
    if low_kwh >= 0:
        return Price(Zone.CONSUMING, buy, buy)
    if high_kwh < 0:
        return Price(Zone.PRODUCING, sell, sell)
    return Price(Zone.BALANCED, buy, sell)


def respond_alone(home: Range) -> Values:
    """The net energy of a home by itself: it uses its own solar, and buys only what cannot wait."""
    return clip(0.0, home.low_kwh, home.high_kwh)


def respond(home: Range, price: Price | None) -> Values:
    """The net energy that is best for a home. Without a price it acts as a home alone."""
    if price is None or price.zone == Zone.BALANCED:
        return respond_alone(home)
    return np.add(home.low_kwh if price.zone == Zone.CONSUMING else home.high_kwh, 0.0)
