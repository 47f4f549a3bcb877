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
    """The base of sources, blocks and sinks."""

    context: Context
    hints_early = False  # whether `hints` is also asked every five seconds during the run
    settable: tuple[str, ...] = ()  # the constructor's arguments that `set` may change
    shared_counts: tuple[str, ...] = ()  # keys of `counts` that the run or another stage has too

    def open(self, context: Context) -> None:
        """Open files, sockets and devices, compile and calibrate. No samples flow yet."""
        self.context = context

    def tick(self) -> None:
        """Called about ten times a second, whether samples flow or not."""

    def close(self) -> None:
        """Release everything. It is called even after an `open` that failed halfway."""

    def counts(self) -> dict[str, Any]:
        """Figures so far, fit for JSON. They join the status line, the summary and `--json`.

        A key that the run or another class of stage has is an error, unless `shared_counts` lists
        it. A second stage's shared key gets a number, as in `bytes_written_2`.
        """
        return {}

    def hints(self, summary: dict[str, Any]) -> Iterable[str]:
        """Sentences for the end of the run: what was seen, and what the user should check."""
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
        """Learn that an earlier stage's settings change here. A block may first yield its rest."""
        return None

    def acknowledge(self, receipt: Receipt) -> None:
        """Take a later stage's receipt, which says what has become of the batches."""


class Source(Stage):
    """The stage that makes a chain's batches. `gives` is their class."""

    gives: type
    backlog = 0.0  # what still waits here, in multiples of the batch just read

    def start(self) -> None:
        """Begin to receive. Every stage is open by now."""

    def read(self, timeout_s: float) -> Any:
        """The next batch, or None if none comes in `timeout_s`, which may be 0.

        Raises `EndOfStream` when no more will come.
        """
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
        """Yield the work that is held only for speed, since the source has nothing just now."""
        return ()

    def before_skip(self) -> Iterable[Any]:
        """Yield what a gap would bring out, since the budget is about to skip samples."""
        return ()

    def flush(self) -> Iterable[Any]:
        """Yield what remains at the end of the stream."""
        return ()


class Sink(Stage):
    """A stage at the chain's end. Each sink gets all batches of the classes in `takes`."""

    takes: type | UnionType  # of a union, one kind must reach it
    waited_s = 0.0  # time spent waiting for a first reader, which the summary leaves out

    def write(self, batch: Any) -> None:
        """Deliver a batch. Frames count as published when every sink has returned from this."""

    def flush(self) -> None:
        """At the end of the stream, wait for what was written to get out, or for `stopping`."""

    def write_rows(self, rows: NDArray[np.void]) -> None:
        """Take the finished telemetry of the frames just published. The array is never reused."""
