"""What a suite of `polarsdr bench` reports, and how it times its work."""

import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class BenchFigure:
    """One measured value, which is one line of the output."""

    name: str
    value: float
    unit: str
    note: str = ""


def least_cpu_seconds(work: Callable[[], object], quick: bool) -> float:
    """The least CPU time of several calls of `work`, since other load can only add to it."""
    return min(timeit.repeat(work, timer=time.process_time, repeat=2 if quick else 10, number=1))
