"""What the bench suites share. A suite is a module whose `measure(quick)` yields figures."""

import time
from collections.abc import Callable
from dataclasses import dataclass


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
