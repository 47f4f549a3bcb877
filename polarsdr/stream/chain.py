"""Moves each batch from a flowgraph's source, through its blocks, to its sinks."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import zip_longest
from operator import attrgetter
from types import UnionType
from typing import Any, get_args

from polarsdr.stream.accounts.ledger import Ledger
from polarsdr.stream.batches import Change, DecodedFrames, RemoteRows, Samples
from polarsdr.stream.block import Block, Sink, Source, Stage
from polarsdr.stream.context import Context
from polarsdr.stream.turn import Turn

_IS_HOLDING = attrgetter("holding")
_DUE = attrgetter("due")


class Chain:
    """It publishes at most `frames` frames. `first_at` and `last_at` time its work.

    `context` is the source's. A batch's depth is the number of blocks that it has passed.
    """

    def __init__(
        self,
        source: Source,
        blocks: Sequence[Block],
        sinks: Sequence[Sink],
        context: Context,
        frames: int | None,
    ) -> None:
        self._kinds = _checked_kinds(source, blocks, sinks)
        for block, following in zip_longest(blocks, blocks[1:]):
            block.connect(following)
        self.decodes = any(issubclass(kind, DecodedFrames) for kind in self._kinds[-1])
        self.source, self.blocks, self.sinks = source, list(blocks), list(sinks)
        self.context, self.ledger, self.turn = context, Ledger(context.budget_s), Turn()
        self.opened: list[Stage] = []
        self.first_at = self.last_at = 0.0
        self._contexts: list[Context] = []  # of those stages
        self._frames, self._load = frames, context.load

    @property
    def stages(self) -> list[Stage]:
        return [self.source, *self.blocks, *self.sinks]

    def open(self) -> None:
        """Open the stages in order, each with the edge that the one before it has left."""
        context = self.context
        for place, stage in enumerate(self.stages):
            if context.stopping.is_set():
                return
            if self.opened:
                context = context.after(self.opened[-1].acknowledge)
            self.opened.append(stage)
            self._contexts.append(context)
            stage.open(context)
            context.edge.kinds = self._kinds[min(place, len(self.blocks))]
            context.edge.settings = {**context.edge.settings, **stage.settings()}
            self.check_budget(context.budget_s)
        self.ledger.note_change(self.settings | {"budget": context.budget_s})

    @property
    def settings(self) -> dict[str, Any]:
        """Those in force at the chain's end."""
        return dict(self._contexts[-1].edge.settings)

    def check_budget(self, budget_s: float | None) -> None:
        if budget_s and self.decodes and not self._contexts[-1].live:
            raise ValueError(
                "a budget needs a live source: a file has deadlines only when it is replayed "
                "at its sample rate (--realtime)"
            )

    def step(self, timeout_s: float) -> None:
        """Move one batch, if it comes in time. Raises `EndOfStream` when no more will."""
        batch = self._read(timeout_s)
        if batch is not None:
            self.first_at = self.first_at or time.monotonic()
            self._load.backlog = self.source.backlog
            if isinstance(batch, Samples):
                self.ledger.note_samples(batch)
            elif isinstance(batch, RemoteRows):
                self.ledger.note_remote(batch)
            self._push(batch, 0)
            self.last_at = time.monotonic()

    def _read(self, timeout_s: float) -> Any:
        while holder := next(filter(_IS_HOLDING, self.blocks), None):
            if (batch := self.turn.lent_during(self.source.read, 0)) is not None:
                return batch
            # A later block must not take it for idle time while an earlier one holds frames.
            self._idle(holder)
        started = time.monotonic()
        left_s = min(map(_DUE, self.blocks), default=math.inf) - started
        if left_s <= 0:
            self._idle(min(self.blocks, key=_DUE))
            return None
        batch = self.turn.lent_during(self.source.read, min(timeout_s, left_s))
        self._load.idle_s += time.monotonic() - started
        return batch

    def _idle(self, idler: Block) -> None:
        self.drain(lambda block: block.idle() if block is idler else ())

    def drain(self, held: Callable[[Block], Iterable[Any]]) -> None:
        for depth, block in enumerate(self.blocks):
            self._hand_on(held(block), depth + 1)

    def take_over(self, prepared: Mapping[int, Any], run_wide: Mapping[str, Any]) -> None:
        """Between two batches: apply what the stages at these places have prepared."""
        if "budget" in run_wide:
            self._hand_on([Change(dict(run_wide))], 0)
            for context in self._contexts:
                context.budget_s = run_wide["budget"]
        for place, stage in enumerate(self.stages):
            if place not in prepared:
                continue
            before = stage.settings()
            self._hand_on(stage.apply(prepared[place]) or (), place)
            if new := {k: v for k, v in stage.settings().items() if (k, v) not in before.items()}:
                self._announce(Change(new), place)

    def _hand_on(self, batches: Iterable[Any], depth: int) -> None:
        for batch in batches:
            self._push(batch, depth)
            self.last_at = time.monotonic()

    def _announce(self, change: Change, place: int) -> None:
        """Take a change of the stage at `place` through the stages after it."""
        self._contexts[place].edge.take_over(change.values)
        for later, stage in enumerate(self.stages[place + 1 :], place + 1):
            self._hand_on(stage.follow(change) or (), later)
            self._contexts[later].edge.take_over(change.values)
        self.ledger.note_change(change.values)

    def _push(self, batch: Any, depth: int) -> None:
        if type(batch) is Change:
            self._announce(batch, depth)
            return
        self._contexts[depth].edge.latest = batch
        if depth == len(self.blocks):
            sinks = [sink for sink in self.sinks if isinstance(batch, sink.takes)]
            if isinstance(batch, DecodedFrames):
                self._publish(batch, sinks)
            else:
                for sink in sinks:
                    sink.write(batch)
        elif not isinstance(batch, self.blocks[depth].takes):
            self._push(batch, depth + 1)
        elif self._frames and isinstance(batch, DecodedFrames):
            self._process_up_to_limit(batch, depth)
        else:
            self._process(batch, depth)

    def _process(self, batch: Any, depth: int) -> None:
        for output in self.blocks[depth].process(batch):
            self._push(output, depth + 1)
            if self.ledger.frames == self._frames:
                break

    def _process_up_to_limit(self, batch: DecodedFrames, depth: int) -> None:
        """A block must not count frames that the run will never publish."""
        while (left := self.frames_left()) and left < len(batch):
            self._process(batch.select(slice(left)), depth)
            batch = batch.select(slice(left, None))
        if left:
            self._process(batch, depth)

    def frames_left(self) -> int | None:
        return None if self._frames is None else self._frames - self.ledger.frames

    def _publish(self, batch: DecodedFrames, sinks: list[Sink]) -> None:
        if not len(batch.rows):
            if batch.good_bytes():  # what a link let go at the stream's end
                for sink in sinks:
                    sink.write(batch)
            return
        if self._frames and (left := self._frames - self.ledger.frames) < len(batch):
            if not left:
                return
            batch = batch.select(slice(left))
        self.ledger.before_publishing(batch)
        edge = self._contexts[-1].edge
        if edge.recorded_time and edge.time_of:
            batch.rows["time_ns"] = 1e9 * edge.time_of(batch.rows["sample_index"])
        try:
            for sink in sinks:
                sink.write(batch)
        finally:  # the frames are counted even if a sink fails
            self.ledger.after_publishing(batch)
            for sink in self.sinks:
                sink.write_rows(batch.rows)


def _checked_kinds(
    source: Source, blocks: Sequence[Block], sinks: Sequence[Sink]
) -> list[tuple[type, ...]]:
    """The kinds of batch at each depth, if each stage takes one that comes to it."""
    for kind, stages in ((Source, [source]), (Block, blocks), (Sink, sinks)):
        for stage in stages:
            if not isinstance(stage, kind):
                raise TypeError(f"{type(stage).__name__} is not a {kind.__name__.lower()}")
    giver: Source | Block = source
    found = [kinds_of(source.gives)]
    takers: list[Block | Sink] = [*blocks, *sinks]
    for taker in takers:
        passing = tuple(kind for kind in found[-1] if not issubclass(kind, taker.takes))
        if passing == found[-1]:
            taken = " or ".join(kind.__name__ for kind in kinds_of(taker.takes))
            given = " and ".join(kind.__name__ for kind in passing)
            raise TypeError(
                f"{type(taker).__name__} takes {taken}, but "
                f"{type(giver).__name__} before it gives {given}"
            )
        if isinstance(taker, Block):
            giver = taker
            found.append(kinds_of(taker.gives) + passing)
    return found


def kinds_of(declared: type | UnionType) -> tuple[type, ...]:
    """The classes in a stage's `takes` or `gives`."""
    return (declared,) if isinstance(declared, type) else get_args(declared)
