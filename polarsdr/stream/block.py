"""The three kinds of stage in a flowgraph: one source, a chain of blocks, and sinks.

A constructor checks its arguments and touches nothing outside. The runner then calls `open` on
every stage in order, `start` on the source, and at the end `close` on every stage that it tried to
open. All calls come from one thread. A `ValueError` or `TypeError` before `start` means wrong
input; any other error is a failure while running.
"""

import math
from collections.abc import Iterable
from types import UnionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.context import Context


class EndOfStream(Exception):
    """Raised by `Source.read` when no more will come."""


class Stage:
    context: Context
    hints_early = False  # its hints are true, and cheap, while the run goes on too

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


class Source(Stage):
    gives: type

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
        raise NotImplementedError

    def idle(self) -> Iterable[Any]:
        """The source has nothing for the moment: hand on any work that is only held for speed."""
        return ()

    def flush(self) -> Iterable[Any]:
        """The stream has ended: hand on what remains."""
        return ()


class Sink(Stage):
    takes: type | UnionType  # of a union, one kind must reach it

    def write(self, batch: Any) -> None:
        """Deliver a batch. Frames count as published when every sink has returned from this."""

    def flush(self) -> None:
        """The stream has ended: wait for what was written to get out, or for `stopping`."""

    def write_rows(self, rows: NDArray[np.void]) -> None:
        """Take the finished telemetry of the frames just published. The array is never reused."""
