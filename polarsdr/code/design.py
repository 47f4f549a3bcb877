"""Chooses a code's unfrozen positions, and the bits that a code of any length leaves unsent."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.construction import (
    erasure_log_odds,
    llr_means,
    polarisation_weights,
    unequal_llr_means,
)
from polarsdr.code.nr.reliability import nr_order
from polarsdr.code.transform import bit_reversal

CONSTRUCTIONS = ("ga", "5g", "bec", "pw", "rm")
RATE_MATCHINGS = ("shorten", "puncture")
PerBit = float | NDArray[np.float64]  # one for all sent bits, or one for each in the order of x


@dataclass(frozen=True)
class Design:
    """Ascending unfrozen positions, the rate matching, and what the positions were ranked by."""

    positions: NDArray[np.intp]
    rate_matching: str | None
    reliabilities: NDArray[np.float64] | None = None


def mother_length(n: int) -> int:
    """Return the least power of two that is at least `n`."""
    return 1 << (n - 1).bit_length()


def repeats_of(n: int, rate_matching: str | None) -> NDArray[np.float64] | None:
    """Return `MotherCode.repeats` for `n` sent bits, or None if `n` is a power of two.

    Shortening omits the positions whose bit-reversed index is `n` or more, and puncturing the first
    N − n. The same positions of u must be frozen.
    """
    length = mother_length(n)
    if length == n:
        return None
    repeats = np.ones(length)
    if rate_matching == "shorten":
        repeats[bit_reversal(length)[n:]] = np.inf
    else:
        repeats[: length - n] = 0
    return repeats


def design(
    n: int,
    count: int,
    construction: str,
    variance: PerBit,
    erasure: PerBit,
    rate_matching: str | None,
) -> Design:
    """Choose the `count` most reliable positions for a code of `n` sent bits.

    "ga" designs for the noise `variance`, and "bec" for the `erasure` probability. Without a
    `rate_matching`, these two take the better of shortening and puncturing, and the others shorten.
    """
    matchings: tuple[str | None, ...] = (rate_matching,)
    if mother_length(n) == n:
        matchings = (None,)
    elif rate_matching is None:  # a fixed order does not allow for what puncturing does
        matchings = RATE_MATCHINGS if construction in ("ga", "bec") else ("shorten",)
    designs = []
    for matching in matchings:
        repeats = repeats_of(n, matching)
        values = _reliabilities(construction, mother_length(n), repeats, variance, erasure)
        # Rows of equal weight go by their polarisation weight, and other equals by their position.
        ties = polarisation_weights(len(values)) if construction == "rm" else np.arange(len(values))
        usable = np.ones(len(values), bool) if repeats is None else repeats == 1
        positions = np.sort(np.lexsort((ties, values, usable))[-count:])
        # The Bhattacharyya bound on SC's error rate decides between the rate matchings.
        exponents = -values / 4 if construction == "ga" else -np.logaddexp(0, values)
        designs.append(
            (np.logaddexp.reduce(exponents[positions]), Design(positions, matching, values))
        )
    return min(designs, key=lambda each: each[0])[1]


def _reliabilities(
    name: str, length: int, repeats: NDArray[np.float64] | None, variance: PerBit, erasure: PerBit
) -> NDArray[np.float64]:
    if name == "ga" and repeats is None and not isinstance(variance, np.ndarray):
        return llr_means(length, variance)
    if name == "5g":
        return np.argsort(nr_order(length)).astype(np.float64)
    if name == "pw":
        return polarisation_weights(length)
    if name == "rm":
        return 2.0 ** polarisation_weights(length, 1)
    repeats = np.ones(length) if repeats is None else repeats
    if name == "ga":
        means = repeats.copy()  # a punctured bit's is 0, and a shortened one's infinite
        means[repeats == 1] = 2 / variance
        return unequal_llr_means(means)
    erasures = (repeats == 0).astype(np.float64)
    erasures[repeats == 1] = erasure
    return erasure_log_odds(erasures)
