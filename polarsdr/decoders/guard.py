"""The guard behind the CRC: a path far behind the best one is never good.

A list always holds words far from the one that was sent, and some of them can pass the CRC for a
reason other than chance, as a DCI's neighbour does for another RNTI. The rule is in
lanes/driver/verdict.pxi, and this gives it to the other engines.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load

_SHORTEST = 32  # the kernel takes whole words of bits


def far_behind(
    llrs: NDArray, best: NDArray[np.uint8], chosen: NDArray[np.uint8], list_size: int
) -> NDArray[np.bool_]:
    """Whether each `chosen` codeword lags the `best` one too far; all are (frames, n)."""
    if (missing := _SHORTEST - llrs.shape[1]) > 0:
        llrs, best, chosen = (np.pad(each, ((0, 0), (0, missing))) for each in (llrs, best, chosen))
    words = (
        np.ascontiguousarray(np.packbits(each, axis=1, bitorder="little"))
        for each in (best, chosen)
    )
    far = np.empty(len(llrs), np.bool_)
    _kernel().far_behind(np.require(llrs, np.float32, ["C", "A"]), *words, list_size, far)
    return far


@cache
def _kernel() -> Any:
    return load("decoders.lanes.lane_kernel")
