"""The guard behind the CRC: a path far behind the best one is never good.

A list always holds words far from the one that was sent, and some of them can pass the CRC for a
reason other than chance, as a DCI's neighbour does for another RNTI. The lane kernel has a twin.
"""

import math

import numpy as np
from numpy.typing import NDArray

# In true LLRs. The right word is among L paths that lag by over LIMIT + ln L at most e^−LIMIT times
# as often as it is the best.
LIMIT = 11.0
# In true LLRs: about half a wrong bit, so that a frame without any does not count as noiseless.
ALLOWANCE = 2.5
# The least scale to try, as the true LLR of a typical sample. A spike would otherwise take it to 0.
FAINTEST = 0.3
CERTAIN = 1e200  # stands for infinity, far above any float32


def far_behind(
    llrs: NDArray, best: NDArray[np.uint8], chosen: NDArray[np.uint8], list_size: int
) -> NDArray[np.bool_]:
    """Whether each `chosen` codeword lags the `best` one by over the limit; all are (frames, n).

    The LLRs may have any scale, so this tries the scale at which the lag would equal the limit.
    True LLRs of size x are wrong with probability 1 / (1 + e^x). If the best codeword goes against
    less than that predicts, the true scale is larger, and so is the lag.
    """
    values = np.nan_to_num(llrs.astype(np.float64).clip(-CERTAIN, CERTAIN))
    agreement = np.where(best, -values, values)
    lag = (agreement * (best != chosen)).sum(axis=1)
    scale = (LIMIT + math.log(list_size)) / np.where(lag > 0, lag, 1)
    sizes = np.abs(values)
    for row, frame in enumerate(sizes):
        if len(usable := frame[(frame > 0) & (frame < CERTAIN)]):
            scale[row] = max(scale[row], FAINTEST / np.median(usable))
    sizes *= scale[:, None]
    expected = (sizes / (1 + np.exp(sizes.clip(max=700)))).sum(axis=1)
    return (lag > 0) & (expected > (sizes * (agreement < 0)).sum(axis=1) + ALLOWANCE)
