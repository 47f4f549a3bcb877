"""What the bench suites share. A suite is a module whose `measure(quick)` yields figures."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Case = tuple[str, Callable[[], ArrayLike], NDArray[np.uint8]]  # a name, the work, what was sent


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str
    note: str = ""


def best_seconds(work: Callable[[], object], passes: int = 5) -> float:
    """The least CPU time that `work` takes. Other load on the machine can only add to it."""
    times = []
    for _ in range(passes):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def decoding_time(
    name: str, decode: Callable[[], ArrayLike], payloads: NDArray[np.uint8], passes: int
) -> Figure:
    """The time per frame of `decode`, which returns payloads, and how many it gets wrong."""
    errors = (np.asarray(decode()) != payloads).any(axis=1).sum()
    micros = 1e6 * best_seconds(decode, passes) / len(payloads)
    return Figure(name, micros, "µs/frame", f"{errors} errors in {len(payloads):,}")


def decoding_times(cases: Sequence[Case], rounds: int) -> list[Figure]:
    """Taking turns keeps a slow spell of the machine from spoiling every pass of one case."""
    turns = [[decoding_time(*case, passes=1) for case in cases] for _ in range(rounds)]
    return [min(figures, key=lambda figure: figure.value) for figures in zip(*turns, strict=True)]
