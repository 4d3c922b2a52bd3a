"""Telling a home whose reports cannot be relied on from one that merely boiled a kettle."""

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.rules.ranges import Range, Values

TOLERANCE_KW = 1.5
FLAG_SHARE = 0.4
"""A home is flagged once its meter has left its range in more than this share of its recent intervals."""
MIN_INTERVALS, RECENT_INTERVALS = 48, 192


def left_range(net_kwh: ArrayLike, reported: Range, interval_s: int) -> Values:
    """`reported` is the mean of the home's reports for the interval."""
    tolerance_kwh = TOLERANCE_KW * interval_s / 3600
    return np.less(net_kwh, reported.low_kwh - tolerance_kwh) | np.greater(net_kwh, reported.high_kwh + tolerance_kwh)
