"""What a decoding pass costs on this machine: measured at the start, and followed from then on."""

import math
import time
from collections.abc import Callable, Iterable

SAMPLE_FRAMES = 32

_MEMORY_S = 0.01  # of decoding: an estimate follows the passes that filled this much time
_LEAST_WEIGHT = 0.05
_LARGEST_STEP = 3.0  # a pause of the whole program says little about the next pass
_TELLING_PASS_S = 1e-4  # shorter passes are mostly overhead, and say little about other sizes
_UNUSED_S, _RECOVERY_S = 0.25, 2.0


class Costs:
    """`base` holds, for each list size, the seconds for one frame and for each further one."""

    def __init__(self, base: dict[int, tuple[float, float]]) -> None:
        self._base = base
        self._slowdowns = dict.fromkeys(base, 1.0)
        self._machine = 1.0
        self._used: set[int] = set()
        self._aged_at = -math.inf

    @classmethod
    def measure(cls, sizes: Iterable[int], decode: Callable[[int, int], object]) -> "Costs":
        """`decode(size, frames)` runs one pass, on at most `SAMPLE_FRAMES`."""

        def best(size: int, frames: int) -> float:
            times: list[float] = []
            while len(times) < 2 or (len(times) < 5 and sum(times) < 0.01):
                start = time.perf_counter()
                decode(size, frames)
                times.append(time.perf_counter() - start)
            return min(times)

        base = {}
        for size in sizes:
            first = further = best(size, 1)
            if (frames := min(int(0.005 / first), SAMPLE_FRAMES)) > 1:
                further = max((best(size, frames) - first) / (frames - 1), first / 1000)
            base[size] = first, further
        return cls(base)

    def seconds(self, size: int, frames: int) -> float:
        first, further = self._base[size]
        return (first + further * (frames - 1)) * self._slowdowns[size]

    def per_frame(self, size: int) -> float:
        return self._base[size][1] * self._slowdowns[size]

    def frames_within(self, size: int, seconds: float) -> int:
        return max(math.floor((seconds - self.seconds(size, 1)) / self.per_frame(size)) + 1, 0)

    def observe(self, size: int, frames: int, seconds: float) -> None:
        expected = self.seconds(size, frames)
        slowdown = self._slowdowns[size] * min(seconds / expected, _LARGEST_STEP)
        weight = min(max(expected / _MEMORY_S, _LEAST_WEIGHT), 0.5)
        self._slowdowns[size] += weight * (slowdown - self._slowdowns[size])
        if expected / self._slowdowns[size] > _TELLING_PASS_S:
            self._machine += weight * (slowdown - self._machine)
        self._used.add(size)

    def age(self, now: float) -> None:
        """Sizes out of use follow the others, or one slow spell would rule them out for ever."""
        elapsed = now - self._aged_at
        if elapsed < _MEMORY_S:
            return
        self._machine += (1 - self._machine) * -math.expm1(-elapsed / _RECOVERY_S)
        for size in self._slowdowns.keys() - self._used:
            distance = self._machine - self._slowdowns[size]
            self._slowdowns[size] += distance * -math.expm1(-elapsed / _UNUSED_S)
        self._used, self._aged_at = set(), now
