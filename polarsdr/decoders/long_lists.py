"""Decides which failed frames of a stream get long lists, and how many.

A recording's allowance counts work, so that its result depends on neither the machine nor the
batches. A live source's allowance counts idle time.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.passes import Passes

# The range of `margins` in which long lists are tried. On the link's codes of 256 to 4,096 bits,
# under 1% of the frames that they rescue near the threshold lie outside it. A longer polar code
# stays more standard deviations from capacity, so the upper limit grows with √n.
_LEAST_MARGIN, _MOST_MARGIN, _MORE_PER_ROOT_BIT = -1.5, 7.0, 1 / 6

# Work is counted in paths times bits of the mother code. These are a pass's overheads, in paths and
# in work, fitted to the times of codes of 256 to 4,096 bits.
_PASS_PATHS, _CALL_WORK = 32, 48_000
# The credit, in paths, that a frame earns if its usual lists pass, and if they fail. The first is
# about two thirds of what the link's quickest receiver spends on a frame, so that no recording
# takes twice the time. The second is less, since long lists rescue few frames where most fail.
_GOOD_CREDIT, _FAILED_CREDIT = 60, 12
# A stream's initial credit, about seven lists of 1,024 on 1,024 bits, and the most that it can save
# for a long fade.
_INITIAL_CREDIT, _MAX_CREDIT = 8e6, 256e6

_SURE_LLR = 30.0  # a larger LLR adds no entropy that float32 can show


class Allowance(Protocol):
    """Limits the time or the work that long lists may spend."""

    def turns(self, rows: list[int], frames: int, passes: Passes) -> Iterable[list[int]]:
        """Split the failed `rows` of a batch of `frames` into groups.

        Every frame of a group gets one list size before any gets the next.
        """

    def grants(self, size: int) -> bool:
        """Whether one frame may have one pass with a list of `size` now."""

    def charge(self, size: int, seconds: float) -> None:
        """Account for a pass with a list of `size` that took `seconds`."""


class WorkAllowance:
    """An `Allowance` in which each frame earns a fixed credit of work."""

    def __init__(self) -> None:
        self._credit, self._bits = _INITIAL_CREDIT, 0

    def earn(self, passes: Passes, good: int, failed: int = 0) -> None:
        """Add the credit for `good` frames that passed their CRC, and for `failed` ones."""
        paths = good * _GOOD_CREDIT + failed * _FAILED_CREDIT
        self._credit = min(self._credit + paths * passes.plan.mother.n, _MAX_CREDIT)

    def turns(self, rows: list[int], frames: int, passes: Passes) -> Iterator[list[int]]:
        """Yield each failed row alone, after crediting the frames up to it."""
        self._bits, credited = passes.plan.mother.n, 0
        for row in rows:
            self.earn(passes, row - credited, 1)
            credited = row + 1
            yield [row]
        self.earn(passes, frames - credited)

    def grants(self, size: int) -> bool:
        """Whether the credit covers one pass with a list of `size`."""
        return pass_work(size, self._bits) <= self._credit

    def charge(self, size: int, seconds: float) -> None:
        """Deduct one pass's work. The time is ignored."""
        self._credit -= pass_work(size, self._bits)


def pass_work(size: int, bits: int) -> int:
    """Estimate the work of one list of `size` on a mother code of `bits`, in paths times bits."""
    return (size + _PASS_PATHS) * bits + _CALL_WORK


@dataclass(frozen=True)
class LongListResult:
    """What the long lists did for a batch's failed frames, which are named by their rows."""

    seconds: dict[int, float]  # spent on each that got a long list
    hopeless: list[int]  # those whose margin was out of range
    cut_short: list[int]  # those that still fail, and were refused a longer list


def run_long_lists(
    passes: Passes,
    llrs: NDArray,
    failed: NDArray[np.intp],
    allowance: Allowance,
    decode: Callable[[int, int], bool],
) -> LongListResult:
    """Give the `failed` rows of (frames, n) true LLRs longer lists, the most promising first.

    `decode(row, size)` runs one pass, and tells whether the CRC passed.
    """
    margin = dict(zip(failed.tolist(), margins(passes, llrs[failed]).tolist(), strict=True))
    most = _MOST_MARGIN + _MORE_PER_ROOT_BIT * passes.n**0.5
    eligible = {row for row, value in margin.items() if _LEAST_MARGIN <= value <= most}
    result = LongListResult({}, sorted(margin.keys() - eligible), [])
    for group in allowance.turns(list(margin), len(llrs), passes):
        failing = sorted(eligible.intersection(group), key=margin.__getitem__, reverse=True)
        for size in passes.ladder:
            waiting, failing = failing, []
            for row in waiting:
                if not allowance.grants(size):
                    result.cut_short.append(row)
                    continue
                started = perf_counter()
                if not decode(row, size):
                    failing.append(row)
                seconds = perf_counter() - started
                allowance.charge(size, seconds)
                result.seconds[row] = result.seconds.get(row, 0.0) + seconds
    return result


def margins(passes: Passes, llrs: NDArray) -> NDArray[np.float64]:
    """Return each frame's information above the longest list's need, in standard deviations.

    True LLRs' magnitudes give the mean and variance of the information density, whatever the
    modulation and the fading. A list of L needs the payload and its CRC, less log2(L) bits. Noise
    falls far short. A frame that fails with a wide margin is no codeword, as after a false sync.
    """
    magnitudes = np.fmin(np.fmax(np.abs(llrs, dtype=np.float32), 0), _SURE_LLR)  # NaN is an erasure
    odds = np.exp(-magnitudes)
    total = 1 + odds
    loss = magnitudes * odds / total  # |LLR| times the probability that its sign is wrong
    entropy = (np.log(total) + loss).sum(axis=1, dtype=np.float64)
    variance = (loss * magnitudes / total).sum(axis=1, dtype=np.float64)
    unfrozen = passes.k + len(passes.plan.mother.checks)
    redundancy = (passes.n - unfrozen) * math.log(2) + math.log(passes.longest)
    return (redundancy - entropy) / np.sqrt(variance + 1)
