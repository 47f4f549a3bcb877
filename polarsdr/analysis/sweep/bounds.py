"""What the best code of a size could do on BPSK in white noise."""

import math

import numpy as np


def normal_approximation(n: int, k: int, ebn0_db: float) -> float:
    """The frame error rate, after Polyanskiy, Poor and Verdú (2010)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    mean, weights = 4 * k / n * 10 ** (ebn0_db / 10), weights / weights.sum()
    bits = 1 - np.logaddexp(0, -mean - math.sqrt(2 * mean) * nodes) / math.log(2)
    capacity = float(bits @ weights)
    spread = math.sqrt(max(n * float((bits - capacity) ** 2 @ weights), 1e-30))
    return math.erfc((n * capacity - k + math.log2(n) / 2) / spread / math.sqrt(2)) / 2
