"""Tables of thresholds that follow the channel's Eb/N0, by the Gaussian approximation.

With rate matching, a repeated bit starts stronger, a punctured one erased, and a shortened one
certain.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.isa import load
from polarsdr.code.construction import llr_means, noise_variance, unequal_llr_means
from polarsdr.decoders.plan import ConstantTable, FrameBatchInfo, Plan, Table

# From the mean LLR of each bit channel to its threshold.
Formula = Callable[[NDArray[np.float64]], NDArray[np.float64]]

# Above 12 dB, hardly an LLR comes near its threshold.
_GRID_DB = np.r_[np.arange(-4, 12, 0.5), 12, 14, 17, 20, 25, 30, 100]
_GRID_ROWS = np.arange(len(_GRID_DB), dtype=np.float64)
_ESTIMATE_CLIP = 32.0  # so that a spike moves an estimate by a fraction of a dB


def threshold(what: str, value: object) -> float:
    """Check a threshold on LLRs or metrics. It may be infinite, which disables its rule."""
    return math.inf if value == math.inf else checks.real(what, value, 0)


class Ebn0Table(ConstantTable):
    """A formula's table at each frame's Eb/N0, interpolated in a precomputed grid.

    An unknown Eb/N0 is estimated from the frame: true LLRs of mean μ have a mean square of μ² + 2μ.
    """

    def __init__(self, plan: Plan, formula: Formula) -> None:
        n, k, repeats = plan.code.n, plan.code.k, plan.mother.repeats
        super().__init__(_grid(n, k, None if repeats is None else repeats.tobytes(), formula))
        gains = np.ones(1) if repeats is None else repeats[(repeats > 0) & (repeats < np.inf)]
        means = np.outer([2 / noise_variance(n, k, ebn0_db) for ebn0_db in _GRID_DB], gains)
        self._mean_squares = (means**2 + 2 * means).mean(axis=1)
        self._kernel = load("decoders.variants.llr_statistics")

    def __call__(self, frames: FrameBatchInfo) -> Table:
        if frames.ebn0_db is None:
            return Table(self.entries, self._estimated_rows(frames.llrs))
        rows = np.interp(frames.ebn0_db, _GRID_DB, _GRID_ROWS)
        unknown = np.isnan(rows)
        if np.count_nonzero(unknown):
            rows[unknown] = self._estimated_rows(frames.llrs[unknown])
        return Table(self.entries, rows)

    def row(self, llrs: NDArray, ebn0_db: float | None) -> float:
        """Return the fractional row of the grid for one frame of (n,) LLRs."""
        if ebn0_db is None or math.isnan(ebn0_db):
            return self._estimated_rows(llrs.reshape(1, -1)).item()
        return _row_at(ebn0_db)

    def _estimated_rows(self, llrs: NDArray) -> NDArray[np.float64]:
        found = np.empty(len(llrs))
        self._kernel.mean_squares(llrs.astype(np.float32, copy=False), _ESTIMATE_CLIP, found)
        return np.interp(found, self._mean_squares, _GRID_ROWS)


@lru_cache(maxsize=16)
def _row_at(ebn0_db: float) -> float:
    return float(np.interp(ebn0_db, _GRID_DB, _GRID_ROWS))


@lru_cache(maxsize=4)
def _grid(n: int, k: int, repeats: bytes | None, formula: Formula) -> NDArray[np.float32]:
    def means(variance: float) -> NDArray[np.float64]:
        if repeats is None:
            return llr_means(n, variance)
        return unequal_llr_means(np.frombuffer(repeats) * 2 / variance)

    rows = (
        formula(means(noise_variance(n, k, ebn0_db))).astype(np.float32) for ebn0_db in _GRID_DB
    )
    return np.stack(list(rows))
