"""Moves each batch from a flowgraph's source, through its blocks, to its sinks."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from types import UnionType
from typing import Any, get_args

from polarsdr.stream.accounts.run_accounts import RunAccounts
from polarsdr.stream.batches import Change, DecodedFrames, RemoteRows, Samples, SoftFrames
from polarsdr.stream.block import Block, Sink, Source, Stage
from polarsdr.stream.chain_lock import ChainLock
from polarsdr.stream.context import Context
from polarsdr.stream.governor import Governor

_Route = Callable[[Any], None]


class _Routes(dict[type, _Route]):
    """The route for each class of batch, found on first use."""

    def __init__(self, find: Callable[[type], _Route]) -> None:
        self._find = find

    def __missing__(self, kind: type) -> _Route:
        return self.setdefault(kind, self._find(kind))


class Chain:
    """A source, its blocks and its sinks, which publishes at most `frames` frames.

    `context` is the source's. A batch's depth is the number of blocks that it has passed, and a
    stage's position is its index in `stages`. `first_at` and `last_at` are the monotonic times of
    the chain's first and latest work.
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
        self.context, self.accounts = context, RunAccounts(context.budget_s)
        self.lock = ChainLock()
        self.opened: list[Stage] = []
        self.first_at = self.last_at = 0.0
        self._contexts: list[Context] = []  # of those stages
        self._frames, self._load = frames, context.load
        self._governor: Governor | None = None
        self._routes = [_Routes(partial(self._route, depth)) for depth in range(len(blocks) + 1)]

    @property
    def stages(self) -> list[Stage]:
        """All stages, in the order in which they open."""
        return [self.source, *self.blocks, *self.sinks]

    def open(self) -> None:
        """Open the stages in order, each with the edge that the one before it has left."""
        context = self.context
        for position, stage in enumerate(self.stages):
            if context.stopping.is_set():
                return
            if self.opened:
                context = context.after(self.opened[-1].acknowledge)
            self.opened.append(stage)
            self._contexts.append(context)
            stage.open(context)
            context.edge.kinds = self._kinds[min(position, len(self.blocks))]
            if stage.settable:
                context.edge.settings = {**context.edge.settings, **stage.settings()}
            self.check_budget(context.budget_s)
        self.accounts.note_change(self.settings | {"budget": context.budget_s})
        if self.decodes and self.context.live:
            self._governor = Governor(
                self.context,
                self.accounts,
                time.monotonic,
                self._push_piece,
                partial(self.drain, lambda block: block.before_skip()),
            )

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force at the chain's end."""
        return dict(self._contexts[-1].edge.settings)

    def check_budget(self, budget_s: float | None) -> None:
        """Raise `ValueError` for a budget on a source that has no deadlines."""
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
            self._load.backlog = backlog = self.source.backlog
            if self._governor and isinstance(batch, Samples):
                self._governor.feed(batch, backlog)
            else:
                if isinstance(batch, Samples):
                    self.accounts.note_samples(batch)
                elif isinstance(batch, RemoteRows):
                    self.accounts.note_remote(batch)
                self._routes[0][type(batch)](batch)
            self.last_at = time.monotonic()

    def _push_piece(self, piece: Samples) -> bool:
        """Take a piece of a batch through the chain. Returns whether the run wants more."""
        self._routes[0][type(piece)](piece)
        return self.accounts.frames != self._frames and not self.context.stopping.is_set()

    def _read(self, timeout_s: float) -> Any:
        """The source's next batch, or None if it has none or a block's `idle` ran instead."""
        due = math.inf
        for block in self.blocks:
            if block.holding:
                # A later block must not take it for idle time while an earlier one holds frames.
                if (batch := self.lock.released_during(self.source.read, 0)) is None:
                    self._idle(block)
                return batch
            if block.due < due:
                due = block.due
        started = time.monotonic()
        if due <= started:
            self._idle(next(block for block in self.blocks if block.due == due))
            return None
        if due - started < timeout_s:
            timeout_s = due - started
        had_backlog = self.source.backlog
        batch = self.lock.released_during(self.source.read, timeout_s)
        if batch is None or not had_backlog:
            self._load.idle_s += time.monotonic() - started
        return batch

    def _idle(self, idle_block: Block) -> None:
        self.drain(lambda block: block.idle() if block is idle_block else ())

    def drain(self, held: Callable[[Block], Iterable[Any]]) -> None:
        """Forward what `held(block)` yields for each block in turn."""
        for depth, block in enumerate(self.blocks):
            self._forward(held(block), depth + 1)

    def take_over(self, prepared: Mapping[int, Any], run_wide: Mapping[str, Any]) -> None:
        """Between two batches, apply what the stages at these positions have prepared."""
        if "budget" in run_wide:
            self._forward([Change(dict(run_wide))], 0)
            for context in self._contexts:
                context.budget_s = run_wide["budget"]
        for position, stage in enumerate(self.stages):
            if position not in prepared:
                continue
            before = stage.settings()
            self._forward(stage.apply(prepared[position]) or (), position)
            if new := {k: v for k, v in stage.settings().items() if (k, v) not in before.items()}:
                self._announce(Change(new), position)

    def _forward(self, batches: Iterable[Any], depth: int) -> None:
        for batch in batches:
            self._routes[depth][type(batch)](batch)
            self.last_at = time.monotonic()

    def _announce(self, change: Change, position: int) -> None:
        """Take a change of the stage at `position` through the stages after it."""
        self._contexts[position].edge.take_over(change.values)
        for later, stage in enumerate(self.stages[position + 1 :], position + 1):
            self._forward(stage.follow(change) or (), later)
            self._contexts[later].edge.take_over(change.values)
        self.accounts.note_change(change.values)

    def _route(self, depth: int, kind: type) -> _Route:
        """The function that handles a batch of this kind at this depth."""
        if kind is Change:
            return partial(self._announce, position=depth)
        edge, accounts, limit = self._contexts[depth].edge, self.accounts, self._frames
        if depth == len(self.blocks):
            sinks = [sink for sink in self.sinks if issubclass(kind, sink.takes)]
            return partial(self._publish if issubclass(kind, DecodedFrames) else self._write, sinks)
        block, onward = self.blocks[depth], self._routes[depth + 1]
        governor, clock = self._governor, time.monotonic

        def pass_by(batch: Any) -> None:
            edge.latest = batch
            onward[kind](batch)

        def process(batch: Any) -> None:
            edge.latest = batch
            for output in block.process(batch):
                onward[type(output)](output)
                if accounts.frames == limit:
                    break

        def process_timed(batch: SoftFrames) -> None:
            assert governor
            edge.latest, started = batch, clock()
            for output in block.process(batch):
                governor.decoding_s += clock() - started
                onward[type(output)](output)
                if accounts.frames == limit:
                    return
                started = clock()
            governor.decoding_s += clock() - started

        def process_up_to_limit(batch: DecodedFrames) -> None:
            # The block must not count frames that the run will never publish.
            while (left := self.frames_left()) and left < len(batch):
                process(batch.select(slice(left)))
                batch = batch.select(slice(left, None))
            if left:
                process(batch)

        if not issubclass(kind, block.takes):
            return pass_by
        if governor and issubclass(kind, SoftFrames) and DecodedFrames in kinds_of(block.gives):
            return process_timed
        return process_up_to_limit if limit and issubclass(kind, DecodedFrames) else process

    def _write(self, sinks: list[Sink], batch: Any) -> None:
        self._contexts[len(self.blocks)].edge.latest = batch
        for sink in sinks:
            sink.write(batch)

    def frames_left(self) -> int | None:
        """How many more frames the run may publish, or None without a limit."""
        return None if self._frames is None else self._frames - self.accounts.frames

    def _publish(self, sinks: list[Sink], batch: DecodedFrames) -> None:
        """Number the frames, write them to the sinks, and then hand out their finished rows."""
        self._contexts[len(self.blocks)].edge.latest = batch
        if not (count := len(batch.rows)):
            if batch.good_bytes():  # bytes that a link released at the stream's end
                for sink in sinks:
                    sink.write(batch)
            return
        if self._frames and (left := self._frames - self.accounts.frames) < count:
            if not left:
                return
            batch = batch.select(slice(left))
        self.accounts.before_publishing(batch)
        edge = self._contexts[-1].edge
        if edge.recorded_time and edge.time_of:
            batch.rows["time_ns"] = 1e9 * edge.time_of(batch.rows["sample_index"])
        try:
            for sink in sinks:
                sink.write(batch)
        finally:  # the frames are counted even if a sink fails
            self.accounts.after_publishing(batch)
            for sink in self.sinks:
                sink.write_rows(batch.rows)


def _checked_kinds(
    source: Source, blocks: Sequence[Block], sinks: Sequence[Sink]
) -> list[tuple[type, ...]]:
    """The kinds of batch at each depth. Raises `TypeError` for a stage that would get none."""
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
