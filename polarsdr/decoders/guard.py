"""The guard behind the CRC: a path whose metric is far above the best path's is rejected.

A list always holds codewords far from the one that was sent, and some pass the CRC for a reason
other than chance, as a DCI's neighbour does for another RNTI. lanes/driver/path_choice.pxi
implements the test, and this module gives it to the other engines.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load

_WORD_BITS = 32  # the kernel reads codewords in whole words


def far_behind(
    llrs: NDArray, best: NDArray[np.uint8], chosen: NDArray[np.uint8], list_size: int
) -> NDArray[np.bool_]:
    """Return (frames,) flags: whether the `chosen` codeword's metric is too far above the `best`
    one's.

    `llrs`, which may have any scale, and both codewords have shape (frames, n).
    """
    if (missing := _WORD_BITS - llrs.shape[1]) > 0:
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
