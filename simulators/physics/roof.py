"""The sun on a roof."""

import math


def clear_sky_share(hour_of_day: float, sunrise_hour: float = 6.0, sunset_hour: float = 20.0) -> float:
    """The share of its noon power that a roof gives under a clear sky, from 0 to 1."""
    hour = hour_of_day % 24
    if not sunrise_hour < hour < sunset_hour:
        return 0.0
    # The exponent stands for the longer path through the air when the sun is low.
    return math.pow(math.sin(math.pi * (hour - sunrise_hour) / (sunset_hour - sunrise_hour)), 1.5)
