"""Decodes a frame again at other scales, if its magnitudes span more than 16 bits can hold.

That happens in a deep fade. Only decoding shows whether the strong or the weak LLRs decide it.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import embedding_of
from polarsdr.decoders.guard import far_behind
from polarsdr.decoders.lanes.erasures import TRUSTED_CRC_BITS
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.result import Outputs

# More attempts, closer together, rescue more frames and take longer.
_OCTAVES_APART = 3
_MOST_LEVELS = 6
_TOP_QUANTILE, _BOTTOM_QUANTILE = 0.97, 0.03  # of |LLR|, between which the attempts' scales lie
_FAINT = 1 / 64  # of an attempt's typical magnitude: under half a unit

# Decodes LLRs that stand for these rows of the batch, each with this magnitude as its typical one.
Decode = Callable[[NDArray, NDArray[np.intp], NDArray[np.float64]], Outputs]
# The lists, as `LaneEngine.lists` gives them, of LLRs that stand for these rows.
Lists = Callable[[NDArray, NDArray[np.intp]], tuple[NDArray[np.uint8], NDArray]]


def try_other_scales(
    plan: Plan, llrs: NDArray, rows: NDArray[np.intp], out: Outputs, decode: Decode, lists: Lists
) -> None:
    """Retry the given rows, and put each one's likeliest payload that passes the CRC in `out`.

    A frame that has passed a trusted CRC is not retried. The counters stay those of the first
    attempt.
    """
    if len(plan.mother.checks) >= TRUSTED_CRC_BITS:
        rows = rows[~out.crc_ok[rows]]
    if not len(rows):
        return
    values = np.nan_to_num(llrs[rows].astype(np.float64), posinf=1e100, neginf=-1e100)
    encode = embedding_of(plan.code).block.encode_in_order

    def costs(bits: NDArray[np.uint8], passed: NDArray[np.bool_], frames: NDArray) -> NDArray:
        against = np.where(encode(bits), frames, -frames).clip(min=0).sum(axis=1)
        return np.where(passed, against, np.inf)

    def lags(owner: int, bits: NDArray[np.uint8]) -> bool:
        """Apply the metric guard against the first attempt's list, which saw all the LLRs."""
        row = rows[[owner]]
        [words], [count] = lists(llrs[row], row)
        first = words[[np.argmin(words[:count] @ values[owner])]]
        return bool(far_behind(llrs[row], first, encode(bits), plan.list_size)[0])

    owners, levels = _levels(llrs[rows])
    # The kernel keeps a faint LLR's sign as a whole unit, which in great numbers is noise.
    strong = abs(values[owners]) >= _FAINT * levels[:, None]
    strong[strong.sum(axis=1) < len(plan.mother.unfrozen)] = True
    tried = decode(np.where(strong, llrs[rows[owners]], 0), rows[owners], levels)
    best = costs(out.bits[rows], out.crc_ok[rows], values)
    for attempt, cost in enumerate(costs(tried.bits, tried.crc_ok, values[owners])):
        if cost < best[owner := owners[attempt]] and not lags(owner, tried.bits[[attempt]]):
            best[owner] = cost
            out.bits[rows[owner]], out.crc_ok[rows[owner]] = tried.bits[attempt], True


def _levels(llrs: NDArray) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return each attempt's frame, and the |LLR| that it takes as typical."""
    owners, levels = [], []
    for owner, frame in enumerate(np.abs(llrs, dtype=np.float64)):
        sizes = np.sort(frame[(frame > 0) & (frame < np.inf)])
        last = np.inf
        top, bottom = _TOP_QUANTILE * len(sizes), _BOTTOM_QUANTILE * len(sizes)
        for size in sizes[np.linspace(top, bottom, _MOST_LEVELS, dtype=int)]:
            if size * 2**_OCTAVES_APART <= last:
                owners.append(owner)
                levels.append(last := size)
    return np.array(owners, np.intp), np.array(levels)
