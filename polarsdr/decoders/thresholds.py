"""Tables of thresholds that follow the channel's Eb/N0."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr import checks
from polarsdr.code.construction import llr_means, noise_variance
from polarsdr.decoders.plan import Frames, Plan, Table
from polarsdr.kernels.dispatch import load

# From the mean LLR of each bit channel to its threshold.
Formula = Callable[[NDArray[np.float64]], NDArray[np.float64]]

# Above 12 dB, hardly an LLR comes near its threshold.
_GRID_DB = np.r_[np.arange(-4, 12, 0.5), 12, 14, 17, 20, 25, 30, 100]
_GRID_ROWS = np.arange(len(_GRID_DB), dtype=np.float64)
_ESTIMATE_CLIP = 32.0  # so that a spike moves an estimate by a fraction of a dB


def threshold(what: str, value: object) -> float:
    """A threshold on LLRs or metrics. At infinity, its rule does nothing."""
    return math.inf if value == math.inf else checks.real(what, value, 0)


def require_uniform(plan: Plan, user: str) -> None:
    if not plan.code._mother.uniform:
        raise ValueError(
            f"{user} needs a table of thresholds, and none holds for {plan.code!r}, whose rate "
            "matching makes its bits unequally reliable: use fast-sscl, pss-ss or prune-delta"
        )


def following_ebn0(plan: Plan, user: str, formula: Formula) -> Callable[[Frames], Table]:
    """The formula's table at each frame's Eb/N0, interpolated in a grid that is built now."""
    require_uniform(plan, user)
    k = plan.code.k
    entries = _grid(plan.code.n, k, formula)

    def table(frames: Frames) -> Table:
        ebn0_db = frames.ebn0_db
        if ebn0_db is None:
            ebn0_db = estimate_ebn0(frames.llrs, k)
        elif np.isnan(ebn0_db).any():
            ebn0_db = np.where(np.isnan(ebn0_db), estimate_ebn0(frames.llrs, k), ebn0_db)
        return Table(entries, np.interp(ebn0_db, _GRID_DB, _GRID_ROWS))

    return table


def estimate_ebn0(llrs: NDArray, k: int) -> NDArray[np.float64]:
    """Each frame's Eb/N0 in dB. True LLRs of mean μ = 4·Es/N0 have a mean square of μ² + 2μ."""
    mean_squares = np.empty(len(llrs))
    load("paths").mean_squares(llrs, _ESTIMATE_CLIP, mean_squares)
    esn0 = np.maximum(np.sqrt(1 + mean_squares) - 1, 1e-9) / 4
    return 10 * np.log10(esn0 * llrs.shape[1] / k)


@lru_cache(maxsize=4)
def _grid(n: int, k: int, formula: Formula) -> NDArray[np.float32]:
    entries = np.empty((len(_GRID_DB), n), np.float32)
    for row, ebn0_db in zip(entries, _GRID_DB, strict=True):
        row[:] = formula(llr_means(n, noise_variance(n, k, ebn0_db)))
    return entries
