"""How a benchmark is written.

A benchmark is a generator function of `quick`, whose docstring states its method. It yields a table
row by row: a label, and a cell for each column. It may write files into the current folder, which
is temporary. So that other commits can run it too, it uses the public interface where it can.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

# Short work is repeated for this long, so that cold caches and the clock's steps do not count.
_LEAST_SAMPLE_S = 0.02


@dataclass(frozen=True)
class Timed:
    """A cell that the runner samples again and again, in turns with the other installations.

    `sample` returns the seconds that one item takes. The cell's value is `figure` of the least
    sample, since other load can only add time. By default that is in µs.
    """

    sample: Callable[[], float]
    figure: Callable[[float], float] = lambda seconds: 1e6 * seconds


def cpu_seconds(work: Callable[[], object], items: float = 1) -> Callable[[], float]:
    """A `Timed.sample` of the CPU time for one item, where a call of `work` handles `items`."""

    def sample() -> float:
        started, calls = time.process_time(), 0
        while (spent_s := time.process_time() - started) < _LEAST_SAMPLE_S or not calls:
            # The clock is a system call, so it is read ever less often.
            repeats = max(calls, 1)
            for _ in range(repeats):
                work()
            calls += repeats
        return spent_s / calls / items

    return sample


#: A list is a curve for a picture, and is left out of the tables.
Value = float | list[float]
Rows = Iterator[tuple[str, Mapping[str, Value | Timed]]]
#: A timing needs a quiet machine. A count, such as an error rate, does not depend on load.
Kind = Literal["timing", "count"]


class Ratio(NamedTuple):
    """A further column, `title`, that divides `column` by its value in the row `unit_row`.

    With `of_other_commit`, the unit is that of the first commit beside this one, if there is one.
    """

    title: str
    column: str
    unit_row: str
    of_other_commit: bool = False


@dataclass(frozen=True)
class Benchmark:
    """A benchmark's function, with the heading of its row labels."""

    measure: Callable[[bool], Rows]
    kind: Kind
    heading: str
    ratio: Ratio | None

    @property
    def name(self) -> str:
        """Its name on the command line, in `results/` and on the page."""
        return self.measure.__name__


def benchmark(
    kind: Kind, heading: str, ratio: Ratio | None = None
) -> Callable[[Callable[[bool], Rows]], Benchmark]:
    """Make the decorated function a `Benchmark`."""
    return lambda measure: Benchmark(measure, kind, heading, ratio)
