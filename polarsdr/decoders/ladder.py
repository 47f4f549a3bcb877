"""The ladder of `list_size="auto"`: the longer lists that a frame gets while its CRC fails.

Whatever the variant, a list of up to 32 is Fast-SSCL, and a longer one is prune-delta.
"""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.code.embedding import Code
from polarsdr.code.mother import MotherCode
from polarsdr.decoders.plan import Plan, Table
from polarsdr.decoders.result import Outputs
from polarsdr.decoders.variants.full_list import fast_sscl
from polarsdr.decoders.variants.tree_pruning import prune_delta

AUTO = "auto"
LONGEST = 1024
# prune-delta's threshold, in true LLRs. On frames that a list of 32 fails, it loses 1% more than a
# full list of 1,024.
_DELTA = 16.0
_LONGEST_FULL = 32  # on hard frames, pruning so short a list adds a third to its time
_SPARE_CRC_BITS = 13  # noise passes the longest list about once in 2^13 frames
# The least ratio of successive list sizes, so that the earlier lists add little to the time.
_STEP = 4
_SHORT_CODE_LOSS = 7.0  # k payload bits need 1 + this / √k times the signal of Shannon's limit
_HIGHEST_RATE = 0.95  # the capacity's inverse diverges at rate 1
# The constants of Brännström, Rasmussen and Grant's approximation of the J function.
_H1, _H2, _H3 = 0.3073, 0.8935, 1.1064


def ladder_sizes(code: MotherCode, above: int) -> tuple[int, ...]:
    """Return the rising list sizes beyond `above`, as far as the code's CRC limits false alarms."""
    longest = min(1 << len(code.checks) >> _SPARE_CRC_BITS, LONGEST)
    if longest <= above:
        return ()
    sizes = []
    while (above := above * _STEP) * _STEP <= longest:
        sizes.append(above)
    return (*sizes, longest)


def long_list_plan(code: Code, size: int) -> Plan:
    """Return the plan of the ladder's list of `size` paths."""
    if size <= _LONGEST_FULL:
        return fast_sscl.plan(code, size)
    return replace(prune_delta.plan(code, size, delta=_DELTA), for_failed_frames=True)


def threshold_magnitude(code: MotherCode) -> float:
    """Return the mean |LLR| of the Gaussian channel at the code's decoding threshold.

    A frame that needs a long list came through about that channel, so this gives true LLRs for
    input of any scale.
    """
    sent = code.n if code.repeats is None else np.isfinite(code.repeats[code.repeats > 0]).sum()
    rate = min(len(code.payload_positions) / sent, _HIGHEST_RATE)
    # The LLRs' variance at which the capacity equals the rate: J⁻¹(rate)².
    variance = (-math.log2(1 - rate ** (1 / _H3)) / _H1) ** (1 / _H2)
    variance *= 1 + _SHORT_CODE_LOSS / math.sqrt(len(code.payload_positions))
    llr = NormalDist(variance / 2, math.sqrt(variance))
    return 2 * variance * llr.pdf(0) + llr.mean * (1 - 2 * llr.cdf(0))


class NormalisingEngine:
    """Scales each frame to `threshold_magnitude`, for an engine that prunes by true LLRs."""

    def __init__(self, code: MotherCode, engine: Any) -> None:
        self._magnitude, self._engine = threshold_magnitude(code), engine
        self._normalise = load("decoders.lanes.lane_kernel").normalise

    def decode(self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs) -> None:
        """Decode the given rows, as `engines.build_engine` describes."""
        if rows is None:
            self._engine.decode(self._normalised(llrs), None, out)
            return
        part = Outputs(out.bits[rows], out.crc_ok[rows], out.counters[rows])
        self._engine.decode(self._normalised(llrs[rows]), None, part)
        out.bits[rows], out.crc_ok[rows], out.counters[rows] = part.bits, part.crc_ok, part.counters

    def lists(self, llrs: NDArray, table: Table | None) -> tuple[NDArray[np.uint8], NDArray]:
        """Return the inner engine's final lists for the scaled LLRs."""
        return self._engine.lists(self._normalised(llrs), None)

    def trace(self, llrs: NDArray, rows: NDArray[np.intp], table: Table | None, *out: Any) -> Any:
        """Return the inner engine's trace of the scaled LLRs."""
        return self._engine.trace(self._normalised(llrs), rows, None, *out)

    def _normalised(self, llrs: NDArray) -> NDArray[np.float32]:
        scaled = np.empty(llrs.shape, np.float32)
        self._normalise(llrs.astype(np.float32, copy=False), self._magnitude, scaled)
        return scaled
