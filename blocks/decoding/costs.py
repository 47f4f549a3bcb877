"""What a decoding pass costs on this machine: measured at the start, and followed from then on."""

import math
import time
from collections.abc import Callable, Iterable

SAMPLE_FRAMES = 32

MEMORY_S = 0.1  # how long pressure, overload and a slow spell are remembered
_WEIGHT = 0.1  # of the newest pass in an estimate
_LARGEST_STEP = 3.0  # a pause of the whole program says little about the next pass


class Costs:
    """`base` holds, for each list size, the seconds for one frame and for each further one."""

    def __init__(self, base: dict[int, tuple[float, float]]) -> None:
        self._base = base
        self._slowdowns = dict.fromkeys(base, 1.0)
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

    def scaled(self, factor: float, sizes: Iterable[int]) -> "Costs":
        """A guess for a code `factor` times as long, from the nearest size that was measured."""
        base = {}
        for size in sizes:
            known = min(self._base, key=lambda other: abs(math.log(other / size)))
            first, further = self._base[known]
            base[size] = first * factor * size / known, further * factor * size / known
        return Costs(base)

    def seconds(self, size: int, frames: int) -> float:
        first, further = self._base[size]
        return (first + further * (frames - 1)) * self._slowdowns[size]

    def per_frame(self, size: int) -> float:
        return self._base[size][1] * self._slowdowns[size]

    def frames_within(self, size: int, seconds: float) -> int:
        return max(math.floor((seconds - self.seconds(size, 1)) / self.per_frame(size)) + 1, 0)

    def observe(self, size: int, frames: int, seconds: float) -> None:
        surprise = min(seconds / self.seconds(size, frames), _LARGEST_STEP)
        self._slowdowns[size] *= 1 + _WEIGHT * (surprise - 1)
        self._used.add(size)

    def age(self, now: float) -> None:
        """Sizes out of use follow the others, or one slow spell would rule them out for ever."""
        if now - self._aged_at < MEMORY_S:
            return
        # Short passes are mostly overhead, so the longest list says the most about the machine.
        machine = self._slowdowns[max(self._used)] if self._used else 1.0
        for size in self._slowdowns.keys() - self._used:
            self._slowdowns[size] = (self._slowdowns[size] + machine) / 2
        self._used, self._aged_at = set(), now
