"""Bit-channel reliabilities: the Gaussian approximation (Trifonov, 2012), and simpler ones.

The Gaussian approximation starts from the channel's mean LLR m = 2/σ². Each binary digit of a
position, from the highest, turns m into 2m if it is 1, and into φ⁻¹(1 − (1 − φ(m))²) if it is 0. ln
φ(x) is 0.0564x² − 0.485x below 0.867861, then 0.0218 − 0.4527x^0.86 below 10, and from there on
ln(√(π/x)·(1 − 10/(7x))) − x/4. Other programs approximate φ otherwise, and may freeze other bits.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

# ln φ has three pieces. Without the first, the recursion sticks near a mean of 0.03.
_FIRST_KNEE, _SECOND_KNEE = 0.867861, 10.0
_CERTAIN_MEAN = 1e12  # stands for the infinite mean of a shortened bit
_INVERSE_ITERATIONS = 24  # each gains a factor of 5, which reaches float64's precision


def noise_variance(n: int, k: int, ebn0_db: float) -> float:
    """Return σ² = n / (2k·Eb/N0) per real sample of unit BPSK, for `k` payload bits in `n`."""
    return n / (2 * k * 10 ** (ebn0_db / 10))


def llr_means(n: int, variance: float) -> NDArray[np.float64]:
    """Return the (n,) mean LLRs of the bit channels, for BPSK in noise of this variance."""
    means = np.array([2 / variance])
    while len(means) < n:
        log_phi = _log_phi(means)
        # ln(1 - (1 - φ)²), in the form that keeps its precision at each end.
        log_phi = np.where(
            log_phi < -1,
            log_phi + np.log(2 - np.exp(log_phi)),
            np.log1p(-(np.expm1(np.maximum(log_phi, -1)) ** 2)),
        )
        means = np.stack([_inverse_log_phi(log_phi), 2 * means], axis=1).ravel()
    return means


def unequal_llr_means(channel_means: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the (n,) mean LLRs of the bit channels, given the (n,) means of the code bits."""
    means = np.minimum(channel_means, _CERTAIN_MEAN)[None]
    while means.shape[1] > 1:
        first, second = np.hsplit(means, 2)
        one, other = _log_phi(first), _log_phi(second)
        high, low = np.maximum(one, other), np.minimum(one, other)
        # ln(1 - (1 - φ₁)(1 - φ₂))
        log_phi = np.minimum(high + np.log1p(np.exp(low - high) - np.exp(low)), 0)
        means = np.stack([_inverse_log_phi(log_phi), first + second], axis=1)
        means = means.reshape(-1, first.shape[1])
    return means.ravel()


def equivalent_means(equivocations: ArrayLike) -> NDArray[np.float64]:
    """Return the mean LLRs at which BPSK in white noise has these equivocations.

    An equivocation is H(X|Y) = 1 − capacity, in bits.
    """
    means, log_equivocations = _equivocation_curve()
    wanted = np.log(np.maximum(equivocations, np.finfo(float).tiny))
    return np.exp(np.interp(-wanted, -log_equivocations, np.log(means)))


@cache
def _equivocation_curve() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    means = np.geomspace(1e-4, 60, 400)  # from a capacity of 4e-5 to one of 1 − 1e-7
    nodes, weights = np.polynomial.hermite_e.hermegauss(100)
    llrs = means[:, None] + np.sqrt(2 * means[:, None]) * nodes
    return means, np.log(np.logaddexp(0, -llrs) @ weights / weights.sum() / np.log(2))


def erasure_log_odds(erasures: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return ln((1 − z) / z) for the erasure probability z of each of n bit channels.

    `erasures` holds the (n,) erasure probabilities of the code bits. Two channels polarise into z₁
    + z₂ − z₁z₂ and z₁z₂.
    """
    with np.errstate(divide="ignore"):
        lost, kept = np.log(erasures)[None], np.log1p(-erasures)[None]
    while lost.shape[1] > 1:  # both logarithms, for precision at each end
        (lost_1, lost_2), (kept_1, kept_2) = np.hsplit(lost, 2), np.hsplit(kept, 2)
        lost = np.stack([np.logaddexp(lost_1, kept_1 + lost_2), lost_1 + lost_2], axis=1)
        kept = np.stack([kept_1 + kept_2, np.logaddexp(kept_1, lost_1 + kept_2)], axis=1)
        lost, kept = lost.reshape(-1, lost.shape[2]), kept.reshape(-1, kept.shape[2])
    return (kept - lost).ravel()


def polarisation_weights(n: int, base: float = 2**0.25) -> NDArray[np.float64]:
    """Return each position's sum of base^j over its set bits j (He and others, 2017)."""
    weights = np.zeros(1)
    for bit in range(n.bit_length() - 1):
        weights = np.concatenate([weights, weights + base**bit])
    return weights


def _log_phi(x: NDArray[np.float64]) -> NDArray[np.float64]:
    pieces = [lambda x: 0.0564 * x**2 - 0.485 * x, _log_phi_middle, _log_phi_tail]
    return np.piecewise(x, [x < _FIRST_KNEE, (x >= _FIRST_KNEE) & (x < _SECOND_KNEE)], pieces)


def _log_phi_middle(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return 0.0218 - 0.4527 * x**0.86


def _log_phi_tail(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return 0.5 * np.log(np.pi / x) - x / 4 + np.log1p(-10 / (7 * x))


def _inverse_log_phi(y: NDArray[np.float64]) -> NDArray[np.float64]:
    first, second = _log_phi_middle(np.array([_FIRST_KNEE, _SECOND_KNEE]))
    pieces = [
        lambda y: -2 * y / (0.485 + np.sqrt(0.485**2 + 4 * 0.0564 * y)),
        lambda y: ((0.0218 - y) / 0.4527) ** (1 / 0.86),
        _inverse_log_phi_tail,
    ]
    return np.piecewise(y, [y > first, (y <= first) & (y >= second)], pieces)


def _inverse_log_phi_tail(y: NDArray[np.float64]) -> NDArray[np.float64]:
    # The slope is near -1/4 throughout, so each step shrinks the error at least fivefold.
    x = -4 * y
    for _ in range(_INVERSE_ITERATIONS):
        x = x + 4 * (_log_phi_tail(x) - y)
    return x
