"""Tables of thresholds that follow the channel's Eb/N0."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr import checks
from polarsdr.code.construction import llr_means, noise_variance
from polarsdr.decoders.plan import Frames, Plan, Tables

# From the mean LLR of each bit channel to its positive threshold.
Formula = Callable[[NDArray[np.float64]], NDArray[np.float64]]

# Above 12 dB a threshold's logarithm is almost a straight line.
_GRID_DB = np.r_[np.arange(-4, 12, 0.5), 12, 14, 17, 22, 30, 50, 100]
_GRID_INDICES = np.arange(len(_GRID_DB), dtype=np.float64)
_ESTIMATE_CLIP = np.float32(32)  # so that a spike moves an estimate by a fraction of a dB


def threshold(what: str, value: object) -> float:
    """A threshold on LLRs or metrics. At infinity, its rule does nothing."""
    return math.inf if value == math.inf else checks.real(what, value, 0)


def require_uniform(plan: Plan, user: str) -> None:
    if not plan.code._mother.uniform:
        raise ValueError(
            f"{user} needs a table of thresholds, and none holds for {plan.code!r}, whose rate "
            "matching makes its bits unequally reliable: use fast-sscl, pss-ss or prune-delta"
        )


def following_ebn0(plan: Plan, user: str, formula: Formula) -> Tables:
    """The formula's table at each frame's Eb/N0, interpolated in a grid that is built now."""
    require_uniform(plan, user)
    n, k = plan.code.n, plan.code.k
    logs, slopes = _grid(n, k, formula)

    def tables(frames: Frames) -> NDArray[np.float32]:
        ebn0_db = frames.ebn0_db
        if ebn0_db is None:
            ebn0_db = estimate_ebn0(frames.llrs, k)
        elif np.isnan(ebn0_db).any():
            ebn0_db = np.where(np.isnan(ebn0_db), estimate_ebn0(frames.llrs, k), ebn0_db)
        fraction, below = np.modf(np.interp(ebn0_db, _GRID_DB, _GRID_INDICES))
        rows = below.astype(np.intp)
        table = slopes[rows]
        table *= fraction.astype(np.float32)[:, None]
        table += logs[rows]
        return np.exp(table, out=table)

    return tables


def estimate_ebn0(llrs: NDArray, k: int) -> NDArray[np.float64]:
    """Each frame's Eb/N0 in dB. True LLRs of mean μ have a mean square of μ² + 2μ."""
    magnitudes = np.minimum(np.abs(llrs, dtype=np.float32), _ESTIMATE_CLIP)
    received = magnitudes > 0
    if received.all():
        counts = llrs.shape[1]
    else:
        counts = np.maximum(received.sum(axis=1), 1)
        magnitudes[~received] = 0
    mean_square = np.einsum("ij,ij->i", magnitudes, magnitudes).astype(np.float64) / counts
    esn0 = np.maximum(np.sqrt(1 + mean_square) - 1, 1e-9) / 4
    return 10 * np.log10(esn0 * llrs.shape[1] / k)


@lru_cache(maxsize=4)
def _grid(n: int, k: int, formula: Formula) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    logs = np.empty((len(_GRID_DB), n), np.float32)
    for row, ebn0_db in zip(logs, _GRID_DB, strict=True):
        row[:] = np.log(np.maximum(formula(llr_means(n, noise_variance(n, k, ebn0_db))), 1e-30))
    return logs, np.diff(logs, axis=0, append=logs[-1:])
