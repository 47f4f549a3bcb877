"""How far up the ladder of long lists a frame goes, once its usual lists have failed."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from time import perf_counter
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.passes import Passes

# The `margins` between which long lists are tried. On the link's codes of 256 to 4,096 bits, under
# 1% of the frames that they rescue near the threshold lie outside. A long polar code stays further
# from capacity, in standard deviations, so the upper limit grows with the root of its length.
_LEAST_MARGIN, _MOST_MARGIN, _MORE_PER_ROOT_BIT = -1.5, 7.0, 1 / 6

# Work is counted in paths times bits of the mother code. A pass costs as much as so many more
# paths would, and the call this much besides: a fit to the times of codes of 256 to 4,096 bits.
_PASS_PATHS, _CALL_WORK = 32, 48_000
# The paths that a frame earns if its usual lists pass, and if they fail. The first is about two
# thirds of what the link's quickest receiver spends on a frame, so that no recording takes twice
# the time. The second is less, since long lists rescue few frames where most fail.
_GOOD_WAGE, _FAILED_WAGE = 60, 12
# A stream starts with about seven lists of 1,024 on 1,024 bits, and saves up for a long fade.
_FIRST_WORK, _MOST_WORK = 8e6, 256e6

_SURE_LLR = 30.0


class Allowance(Protocol):
    """What long lists may spend."""

    def turns(self, rows: list[int], frames: int, passes: Passes) -> Iterable[list[int]]:
        """A batch's failed `rows` in groups. Each group climbs the ladder together."""

    def grants(self, size: int) -> bool:
        """Whether one frame may have one pass of this size now."""

    def charge(self, size: int, seconds: float) -> None:
        """That pass has run."""


class WorkAllowance:
    """Each frame earns a fixed amount of work. So the result depends on the frames alone, and
    neither on the machine nor on how they are cut into batches."""

    def __init__(self) -> None:
        self._saved, self._bits = _FIRST_WORK, 0

    def earn(self, passes: Passes, good: int, failed: int = 0) -> None:
        paths = good * _GOOD_WAGE + failed * _FAILED_WAGE
        self._saved = min(self._saved + paths * passes.plan.mother.n, _MOST_WORK)

    def turns(self, rows: list[int], frames: int, passes: Passes) -> Iterator[list[int]]:
        self._bits, paid = passes.plan.mother.n, 0
        for row in rows:
            self.earn(passes, row - paid, 1)
            paid = row + 1
            yield [row]
        self.earn(passes, frames - paid)

    def grants(self, size: int) -> bool:
        return pass_work(size, self._bits) <= self._saved

    def charge(self, size: int, seconds: float) -> None:
        self._saved -= pass_work(size, self._bits)


def pass_work(size: int, bits: int) -> int:
    """What one list of this size on one frame is taken to cost, in paths times bits."""
    return (size + _PASS_PATHS) * bits + _CALL_WORK


@dataclass(frozen=True)
class Climb:
    """What became of a batch's failed frames, by their rows."""

    seconds: dict[int, float]  # spent on each that got a long list
    hopeless: list[int]
    cut_short: list[int]  # those that still fail, and were refused a longer list


def climb(
    passes: Passes,
    llrs: NDArray,
    failed: NDArray[np.intp],
    allowance: Allowance,
    decode: Callable[[int, int], bool],
) -> Climb:
    """Give the `failed` rows of (frames, n) true LLRs longer lists, the most promising first.

    `decode(row, size)` runs one pass, and tells whether the CRC passed.
    """
    margin = dict(zip(failed.tolist(), margins(passes, llrs[failed]).tolist(), strict=True))
    most = _MOST_MARGIN + _MORE_PER_ROOT_BIT * passes.n**0.5
    hopeful = {row for row, value in margin.items() if _LEAST_MARGIN <= value <= most}
    result = Climb({}, sorted(margin.keys() - hopeful), [])
    for group in allowance.turns(list(margin), len(llrs), passes):
        failing = sorted(hopeful.intersection(group), key=margin.__getitem__, reverse=True)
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
    """By how many standard deviations each frame's information exceeds what the longest list needs.

    The sizes of true LLRs give the mean and the variance of the information density, whatever the
    modulation and the fading. A list of L needs the payload and its CRC, less log2(L) bits. Noise
    falls far short. A frame that fails with a wide margin is no codeword, as after a false sync.
    """
    sizes = np.fmin(np.fmax(np.abs(llrs, dtype=np.float32), 0), _SURE_LLR)  # NaN is an erasure
    odds = np.exp(-sizes)
    total = 1 + odds
    loss = sizes * odds / total  # each LLR's size, times the probability that its sign is wrong
    entropy = (np.log(total) + loss).sum(axis=1, dtype=np.float64)
    variance = (loss * sizes / total).sum(axis=1, dtype=np.float64)
    unfrozen = passes.k + len(passes.plan.mother.checks)
    redundancy = (passes.n - unfrozen) * math.log(2) + math.log(passes.longest)
    return (redundancy - entropy) / np.sqrt(variance + 1)
