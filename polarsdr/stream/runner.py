"""`Flowgraph`: one source, a chain of blocks and some sinks, run together in one thread."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from polarsdr import checks
from polarsdr.kernels.dispatch import active_isa
from polarsdr.stream.batches import DecodedFrames, Samples
from polarsdr.stream.block import Block, EndOfStream, Sink, Source, Stage
from polarsdr.stream.context import Context, RunError, describe
from polarsdr.stream.heap import keep_freed_memory
from polarsdr.stream.ledger import Ledger

Summary = dict[str, Any]

_TICK_S = 0.1
_OVERTIME_S = 0.5  # for a stage that is still waiting when the duration is up


class RunFailed(RunError):
    """The run ended in a failure. `summary` tells what it had done by then."""

    def __init__(self, summary: Summary) -> None:
        super().__init__("; ".join(summary["errors"]))
        self.summary = summary


class Flowgraph:
    """Runs once: until the source ends, `frames` are out, `duration` seconds pass, or `stop`.

    `budget` is the seconds allowed from the arrival of a frame's last sample to its publication.
    `config` describes the flowgraph in recordings and to the monitor, and `inputs` are files that
    no output may replace.
    """

    def __init__(
        self,
        source: Source,
        blocks: Sequence[Block] = (),
        sinks: Sequence[Sink] = (),
        *,
        frames: int | None = None,
        duration: float | None = None,
        budget: float | None = None,
        config: dict[str, Any] | None = None,
        inputs: Sequence[str] = (),
    ) -> None:
        self._source, self._blocks, self._sinks = source, list(blocks), list(sinks)
        self._stages: list[Stage] = [source, *blocks, *sinks]
        self._decodes = _checked_output(source, blocks, sinks) is DecodedFrames
        self._frames = None if frames is None else checks.integer("frames", frames, 1)
        self._duration = None if duration is None else checks.real("duration", duration, 1e-3, 1e9)
        budget = None if budget is None else checks.real("budget in seconds", budget, 1e-6, 3600)
        self._isa = active_isa()
        self.config = config or {}
        self._context = Context(budget_s=budget, config=self.config, summary=self.summary)
        self._ledger = Ledger(budget, self._context.tally)
        self._context.inputs = list(inputs)
        self._context.latest = [None] * (1 + len(blocks))
        self._opened: list[Stage] = []
        self._first_at = self._last_at = self._cpu_at_start = self._cpu_s = 0.0
        self.streaming = False

    @staticmethod
    def load(flowgraph: str, **options: Any) -> "Flowgraph":
        """A shipped flowgraph by name or a TOML file by path, with options as `run` takes them."""
        # By name, since the configuration is a layer above this one.
        return import_module("polarsdr.config.build").build(flowgraph, options)

    def run(
        self,
        on_tick: Callable[[], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> Summary:
        """Returns the summary. Raises `RunFailed`, or `ValueError` if the input is wrong."""
        if self._opened:
            raise ValueError("a flowgraph runs once: build another")
        context = self._context
        context.on_warning = on_warning
        keep_freed_memory()
        try:
            with self._failures_recorded():
                self._open()
                if self.streaming:
                    self._stream(on_tick)
        finally:
            context.stopping.set()
            for stage in self._opened:
                with self._failures_recorded(closing=True):
                    stage.close()
        summary = self.summary()
        hints = [hint for stage in self._stages if self.streaming for hint in stage.hints(summary)]
        hints += self._ledger.hints(summary)
        summary |= {"hints": hints, "warnings": [*context.warnings.values()]}
        summary |= {"errors": context.errors, "cpu_seconds": round(self._cpu_s, 4)}
        if context.errors:
            raise RunFailed(summary)
        return summary

    def stop(self) -> None:
        """End the run soon, in good order. Any thread may call this."""
        self._context.stopping.set()

    def summary(self) -> Summary:
        """The figures so far. Only the thread that runs the flowgraph may ask during the run."""
        figures = self._ledger.figures()
        for stage in self._opened if self.streaming else ():
            figures |= stage.counts()
        seconds = max(self._last_at - self._first_at - self._context.waited_s, 0.0)
        budget_s = self._context.budget_s
        return figures | {
            "seconds": round(seconds, 6),
            "frames_per_second": round(figures["frames"] / seconds, 2) if seconds else 0.0,
            "budget_ms": budget_s and budget_s * 1e3,
            "isa": self._isa,
        }

    @contextmanager
    def _failures_recorded(self, closing: bool = False) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            pass
        except Exception as error:
            if isinstance(error, ValueError | TypeError) and not (self.streaming or closing):
                raise
            self._context.fail(describe(error))

    def _open(self) -> None:
        context = self._context
        for stage in self._stages:
            if context.stopping.is_set():
                return
            self._opened.append(stage)
            stage.open(context)
            if context.budget_s and self._decodes and not context.live:
                raise ValueError(
                    "a budget needs a live source: a file has deadlines only when it is replayed "
                    "at its sample rate (--realtime)"
                )
        self._source.start()
        self.streaming, self._cpu_at_start = True, time.process_time()

    def _stream(self, on_tick: Callable[[], None] | None) -> None:
        overtime = threading.Timer((self._duration or 0) + _OVERTIME_S, self.stop)
        overtime.daemon = True
        if self._duration:
            overtime.start()
        try:
            self._pump(on_tick)
            self._drain(lambda block: block.flush())
            overtime.cancel()
            for sink in self._sinks:
                sink.flush()
        finally:
            overtime.cancel()
            self._cpu_s = time.process_time() - self._cpu_at_start

    def _pump(self, on_tick: Callable[[], None] | None) -> None:
        now = next_tick = time.monotonic()
        end = now + (self._duration or float("inf"))
        while now < end and not self._context.stopping.is_set() and self._frames_left() != 0:
            if now >= next_tick:
                next_tick = now + _TICK_S
                for stage in self._stages:
                    stage.tick()
                if on_tick:
                    on_tick()
            try:
                batch = self._read(min(next_tick, end) - now)
            except EndOfStream:
                return
            if batch is not None:
                self._first_at = self._first_at or time.monotonic()
                if isinstance(batch, Samples):
                    self._ledger.note_samples(batch)
                self._push(batch, 0)
                self._last_at = time.monotonic()
            now = time.monotonic()

    def _read(self, timeout_s: float) -> Any:
        while any(block.holding for block in self._blocks):
            if (batch := self._source.read(0)) is not None:
                return batch
            self._drain(lambda block: block.idle())
        return self._source.read(timeout_s)

    def _drain(self, held: Callable[[Block], Iterable[Any]]) -> None:
        for depth, block in enumerate(self._blocks):
            for batch in held(block):
                self._push(batch, depth + 1)
                self._last_at = time.monotonic()

    def _push(self, batch: Any, depth: int) -> None:
        self._context.latest[depth] = batch
        if depth < len(self._blocks):
            for output in self._blocks[depth].process(batch):
                self._push(output, depth + 1)
                if self._frames_left() == 0:
                    break
        elif self._decodes:
            self._publish(batch)
        else:
            for sink in self._sinks:
                sink.write(batch)

    def _frames_left(self) -> int | None:
        return None if self._frames is None else self._frames - self._ledger.frames

    def _publish(self, batch: DecodedFrames) -> None:
        left = self._frames_left()
        if left is not None and left < len(batch):
            batch = batch.select(slice(left))
        if not len(batch):
            return
        self._ledger.before_publishing(batch)
        try:
            for sink in self._sinks:
                sink.write(batch)
        finally:  # the frames are counted even if a sink fails
            self._ledger.after_publishing(batch)
            for sink in self._sinks:
                sink.write_rows(batch.rows)


def _checked_output(source: Source, blocks: Sequence[Block], sinks: Sequence[Sink]) -> type:
    """The type of batch that reaches the sinks, if each stage takes what the one before gives."""
    for kind, stages in ((Source, [source]), (Block, blocks), (Sink, sinks)):
        for stage in stages:
            if not isinstance(stage, kind):
                raise TypeError(f"{type(stage).__name__} is not a {kind.__name__.lower()}")
    giver: Source | Block = source
    takers: list[Block | Sink] = [*blocks, *sinks]
    for taker in takers:
        if not issubclass(giver.gives, taker.takes):
            raise TypeError(
                f"{type(taker).__name__} takes {taker.takes.__name__}, but "
                f"{type(giver).__name__} before it gives {giver.gives.__name__}"
            )
        if isinstance(taker, Block):
            giver = taker
    return giver.gives
