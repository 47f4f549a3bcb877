"""Moves each batch from a flowgraph's source, through its blocks, to its sinks."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from operator import attrgetter
from types import UnionType
from typing import Any, get_args

from polarsdr.stream.accounts.ledger import Ledger
from polarsdr.stream.batches import DecodedFrames, LinkFrames, Samples
from polarsdr.stream.block import Block, Sink, Source
from polarsdr.stream.context import Context

_IS_HOLDING = attrgetter("holding")
_DUE = attrgetter("due")


class Chain:
    """It publishes at most `frames` frames. `first_at` and `last_at` time its work."""

    def __init__(
        self,
        source: Source,
        blocks: Sequence[Block],
        sinks: Sequence[Sink],
        context: Context,
        frames: int | None,
    ) -> None:
        kinds = _checked_output(source, blocks, sinks)
        for block, following in zip_longest(blocks, blocks[1:]):
            block.connect(following)
        self.decodes = any(issubclass(kind, DecodedFrames) for kind in kinds)
        self.ledger = Ledger(context.budget_s, context.tally)
        self.first_at = self.last_at = 0.0
        self._source, self._blocks, self._sinks = source, list(blocks), list(sinks)
        self._context, self._frames = context, frames
        context.frame_limit = frames
        context.latest = [None] * (1 + len(blocks))

    def step(self, timeout_s: float) -> None:
        """Move one batch, if it comes in time. Raises `EndOfStream` when no more will."""
        batch = self._read(timeout_s)
        if batch is not None:
            self.first_at = self.first_at or time.monotonic()
            if isinstance(batch, Samples):
                self.ledger.note_samples(batch)
            self._push(batch, 0)
            self.last_at = time.monotonic()

    def _read(self, timeout_s: float) -> Any:
        while holder := next(filter(_IS_HOLDING, self._blocks), None):
            if (batch := self._source.read(0)) is not None:
                return batch
            # A later block must not take it for idle time while an earlier one holds frames.
            self._idle(holder)
        started = time.monotonic()
        left_s = min(map(_DUE, self._blocks), default=math.inf) - started
        if left_s <= 0:
            self._idle(min(self._blocks, key=_DUE))
            return None
        batch = self._source.read(min(timeout_s, left_s))
        self._context.idle_s += time.monotonic() - started
        return batch

    def _idle(self, idler: Block) -> None:
        self.drain(lambda block: block.idle() if block is idler else ())

    def drain(self, held: Callable[[Block], Iterable[Any]]) -> None:
        for depth, block in enumerate(self._blocks):
            for batch in held(block):
                self._push(batch, depth + 1)
                self.last_at = time.monotonic()

    def _push(self, batch: Any, depth: int) -> None:
        self._context.latest[depth] = batch
        if depth == len(self._blocks):
            sinks = [sink for sink in self._sinks if isinstance(batch, sink.takes)]
            if isinstance(batch, DecodedFrames):
                self._publish(batch, sinks)
            else:
                for sink in sinks:
                    sink.write(batch)
        elif isinstance(batch, self._blocks[depth].takes):
            for output in self._blocks[depth].process(batch):
                self._push(output, depth + 1)
                if self.ledger.frames == self._frames:
                    break
        else:
            self._push(batch, depth + 1)

    def frames_left(self) -> int | None:
        return None if self._frames is None else self._frames - self.ledger.frames

    def _publish(self, batch: DecodedFrames, sinks: list[Sink]) -> None:
        if self._frames and (left := self._frames - self.ledger.frames) < len(batch):
            batch = batch.select(slice(left))
        if not len(batch.rows):
            if isinstance(batch, LinkFrames) and batch.flow:  # what the stream's end let go
                for sink in sinks:
                    sink.write(batch)
            return
        self.ledger.before_publishing(batch)
        if self._context.recorded_time and self._context.time_of:
            batch.rows["time_ns"] = 1e9 * self._context.time_of(batch.rows["sample_index"])
        try:
            for sink in sinks:
                sink.write(batch)
        finally:  # the frames are counted even if a sink fails
            self.ledger.after_publishing(batch)
            for sink in self._sinks:
                sink.write_rows(batch.rows)


def _checked_output(source: Source, blocks: Sequence[Block], sinks: Sequence[Sink]) -> list[type]:
    """The kinds of batch that reach the sinks, if each stage takes one that comes to it."""
    for kind, stages in ((Source, [source]), (Block, blocks), (Sink, sinks)):
        for stage in stages:
            if not isinstance(stage, kind):
                raise TypeError(f"{type(stage).__name__} is not a {kind.__name__.lower()}")
    giver: Source | Block = source
    kinds = _kinds(source.gives)
    takers: list[Block | Sink] = [*blocks, *sinks]
    for taker in takers:
        passing = [kind for kind in kinds if not issubclass(kind, taker.takes)]
        if passing == kinds:
            taken = " or ".join(kind.__name__ for kind in _kinds(taker.takes))
            given = " and ".join(kind.__name__ for kind in kinds)
            raise TypeError(
                f"{type(taker).__name__} takes {taken}, but "
                f"{type(giver).__name__} before it gives {given}"
            )
        if isinstance(taker, Block):
            giver, kinds = taker, [*_kinds(taker.gives), *passing]
    return kinds


def _kinds(declared: type | UnionType) -> list[type]:
    return [declared] if isinstance(declared, type) else list(get_args(declared))
