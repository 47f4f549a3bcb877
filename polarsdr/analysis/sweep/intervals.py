"""Confidence intervals of error rates."""

import math

Z_95 = 1.959963984540054


def wilson_interval(errors: float, trials: float) -> tuple[float, float]:
    """Return Wilson's 95% score interval, which stays meaningful with few errors or none."""
    centre = errors + Z_95**2 / 2
    half = Z_95 * math.sqrt(errors * (1 - errors / trials) + Z_95**2 / 4)
    scale = trials + Z_95**2
    low = (centre - half) / scale if errors else 0.0
    high = (centre + half) / scale if errors < trials else 1.0
    return low, high
