"""What a decoding pass costs on this machine: measured at the start, and followed from then on."""

import math
import time
from collections.abc import Callable, Iterable

SAMPLE_FRAMES = 32  # the most frames in a timed pass
MEMORY_S = 0.1  # how long pressure, overload and a slow spell are remembered
_WEIGHT = 0.1  # of the newest pass in an estimate
_MAX_RATIO = 3.0  # times the estimate: a longer pass is taken for a stall of the whole program
# A pass is timed at least twice, and up to five times if that is quick, to keep start-up short.
_MIN_TRIALS, _MAX_TRIALS, _TRIALS_S = 2, 5, 0.01
_BATCH_TRIAL_S = 0.005  # the aim for a timed pass on several frames
_MIN_FURTHER_SHARE = 1e-3  # of the first frame's cost, so that noise never makes a frame free


class Costs:
    """A linear model of each list size's time, times a slowdown that follows the machine.

    `base` holds, for each list size, the seconds for one frame and for each further one.
    """

    def __init__(self, base: dict[int, tuple[float, float]]) -> None:
        self._base = base
        self._slowdowns = dict.fromkeys(base, 1.0)
        self._used: set[int] = set()
        self._aged_at = -math.inf

    @classmethod
    def measure(cls, sizes: Iterable[int], decode: Callable[[int, int], object]) -> "Costs":
        """Time `decode(size, frames)`, which runs one pass on at most `SAMPLE_FRAMES`."""

        def best(size: int, frames: int) -> float:
            times: list[float] = []
            while len(times) < _MIN_TRIALS or (len(times) < _MAX_TRIALS and sum(times) < _TRIALS_S):
                start = time.perf_counter()
                decode(size, frames)
                times.append(time.perf_counter() - start)
            return min(times)

        base = {}
        for size in sizes:
            first = further = best(size, 1)
            if (frames := min(int(_BATCH_TRIAL_S / first), SAMPLE_FRAMES)) > 1:
                further = (best(size, frames) - first) / (frames - 1)
                further = max(further, _MIN_FURTHER_SHARE * first)
            base[size] = first, further
        return cls(base)

    def scaled(self, factor: float, sizes: Iterable[int]) -> "Costs":
        """A guess for a code `factor` times as long, from the nearest size that was measured."""
        base = {}
        for size in sizes:
            known = min(self._base, key=lambda other: abs(math.log(other / size)))
            first, further = self._base[known]
            base[size] = first * factor * size / known, further * factor * size / known
        return Costs(base)

    def seconds(self, size: int, frames: int) -> float:
        """The expected time of one pass with this list size."""
        first, further = self._base[size]
        return (first + further * (frames - 1)) * self._slowdowns[size]

    def per_frame(self, size: int) -> float:
        """The expected seconds that one more frame adds to a pass."""
        return self._base[size][1] * self._slowdowns[size]

    def frames_within(self, size: int, seconds: float) -> int:
        """The most frames that one pass can decode in this time."""
        return max(math.floor((seconds - self.seconds(size, 1)) / self.per_frame(size)) + 1, 0)

    def observe(self, size: int, frames: int, seconds: float) -> None:
        """Move the size's estimate towards the time that a pass really took."""
        ratio = min(seconds / self.seconds(size, frames), _MAX_RATIO)
        self._slowdowns[size] *= 1 + _WEIGHT * (ratio - 1)
        self._used.add(size)

    def age(self, now: float) -> None:
        """Move unused sizes' slowdowns towards the others', so that none is ruled out for ever."""
        if now - self._aged_at < MEMORY_S:
            return
        # Short passes are mostly overhead, so the longest list says the most about the machine.
        machine = self._slowdowns[max(self._used)] if self._used else 1.0
        for size in self._slowdowns.keys() - self._used:
            self._slowdowns[size] = (self._slowdowns[size] + machine) / 2
        self._used, self._aged_at = set(), now
