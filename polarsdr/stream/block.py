"""The three kinds of stage in a flowgraph: one source, a chain of blocks, and sinks.

A constructor checks its arguments and touches nothing outside. The runner then calls `open` on
every stage in order, `start` on the source, and at the end `close` on every stage that it tried to
open. No two calls overlap, except that `prepare` runs beside the stream, and `counts` may run
while the source reads. A `ValueError` or `TypeError` before samples flow means wrong input; any
other error is a failure while running.
"""

import math
from collections.abc import Iterable
from types import UnionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.batches import Change
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Receipt


class EndOfStream(Exception):
    """Raised by `Source.read` when no more will come."""


class Stage:
    """What sources, blocks and sinks have in common."""

    context: Context
    hints_early = False  # its hints are true, and cheap, while the run goes on too
    settable: tuple[str, ...] = ()  # the constructor's arguments that `set` may change
    shared_counts: tuple[str, ...] = ()  # keys of `counts` that the run or another stage has too

    def open(self, context: Context) -> None:
        """Open files, sockets and devices, compile and calibrate. No samples flow yet."""
        self.context = context

    def tick(self) -> None:
        """Called about ten times a second, whether samples flow or not."""

    def close(self) -> None:
        """Let go of everything, even after an `open` that failed halfway."""

    def counts(self) -> dict[str, Any]:
        """Figures so far, fit for JSON. They join the status line, the summary and `--json`."""
        return {}

    def hints(self, summary: dict[str, Any]) -> Iterable[str]:
        """At the end of the run: what was seen, and what the user should check."""
        return ()

    def settings(self) -> dict[str, Any]:
        """The values of `settable` that are in force, fit for JSON."""
        return {}

    def prepare(self, values: dict[str, Any]) -> Any:
        """Check new settings, and do their slow work beside the stream. Change nothing yet.

        It raises `ValueError` for a wrong value, and returns what `apply` needs.
        """
        return values

    def apply(self, prepared: Any) -> Iterable[Any] | None:
        """Take over what `prepare` made, between two batches. A block may first yield its rest."""
        raise NotImplementedError(f"{type(self).__name__} has `settable`, but no `apply`")

    def follow(self, change: Change) -> Iterable[Any] | None:
        """An earlier stage's settings change here. A block may yield what it holds from before."""
        return None

    def acknowledge(self, receipt: Receipt) -> None:
        """A later stage says what has become of the batches."""


class Source(Stage):
    """Where the batches come from. `gives` is their class."""

    gives: type
    backlog = 0.0  # what still waits here, in multiples of the batch just read

    def start(self) -> None:
        """Let the samples flow. Every stage is ready for them."""

    def read(self, timeout_s: float) -> Any:
        """What has arrived, or None if nothing does in time, which may be 0."""
        raise NotImplementedError


class Block(Stage):
    """Yields any number of batches for each that it takes, and leaves its input as it was.

    A batch goes all the way to the sinks before the block resumes. The output must not depend on
    how the input was cut into batches. `takes` and `gives` may be unions, and a batch of a kind
    that the block does not take passes it by.
    """

    takes: type | UnionType
    gives: type | UnionType
    holding = False  # true while `idle` has something to hand on
    due = math.inf  # `idle` is also called at this `time.monotonic()`, and must move it on

    def connect(self, following: "Block | None") -> None:
        """Learn which block comes next, before any stage opens. Few blocks need to know."""

    def process(self, batch: Any) -> Iterable[Any]:
        """Yield the batches that this one completes."""
        raise NotImplementedError

    def idle(self) -> Iterable[Any]:
        """The source has nothing for the moment: hand on any work that is only held for speed."""
        return ()

    def before_skip(self) -> Iterable[Any]:
        """A budget is about to skip samples: hand on now what the gap would bring out later."""
        return ()

    def flush(self) -> Iterable[Any]:
        """The stream has ended: hand on what remains."""
        return ()


class Sink(Stage):
    """Where the batches go. Each sink gets all those of the classes in `takes`."""

    takes: type | UnionType  # of a union, one kind must reach it
    waited_s = 0.0  # for a first reader, which is not streaming time

    def write(self, batch: Any) -> None:
        """Deliver a batch. Frames count as published when every sink has returned from this."""

    def flush(self) -> None:
        """The stream has ended: wait for what was written to get out, or for `stopping`."""

    def write_rows(self, rows: NDArray[np.void]) -> None:
        """Take the finished telemetry of the frames just published. The array is never reused."""
