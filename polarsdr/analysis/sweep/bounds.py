"""The finite-length limit of codes on BPSK in white Gaussian noise."""

import math

import numpy as np


def normal_approximation(n: int, k: int, ebn0_db: float) -> float:
    """Estimate the frame error rate of the best (n, k) code (Polyanskiy, Poor and Verdú, 2010).

    It is Q((nC − k + log₂(n) / 2) / √(nV)), where the capacity C and the dispersion V are the mean
    and the variance of the information density.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    mean, weights = 4 * k / n * 10 ** (ebn0_db / 10), weights / weights.sum()
    density = 1 - np.logaddexp(0, -mean - math.sqrt(2 * mean) * nodes) / math.log(2)
    capacity = float(density @ weights)
    deviation = math.sqrt(max(n * float((density - capacity) ** 2 @ weights), 1e-30))
    return math.erfc((n * capacity - k + math.log2(n) / 2) / deviation / math.sqrt(2)) / 2
