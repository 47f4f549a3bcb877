"""The life of a run: its stages are opened, stream in one thread, are closed, and sum up."""

import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from polarsdr.base import checks
from polarsdr.base.isa import active_isa
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.block import Block, EndOfStream, Sink, Source, Stage
from polarsdr.stream.chain import Chain
from polarsdr.stream.context import Context, RunError, describe
from polarsdr.stream.heap import keep_freed_memory

Summary = dict[str, Any]

_TICK_S = 0.1
_ADVICE_S = 5.0  # between looks for hints while the run goes on
_OVERTIME_S = 0.5  # for a stage that is still waiting when the duration is up


class RunFailed(RunError):
    """The run ended in a failure. `summary` tells what it had done by then."""

    def __init__(self, summary: Summary) -> None:
        super().__init__("; ".join(summary["errors"]))
        self.summary = summary


class Runner:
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
        self._source, self._sinks = source, list(sinks)
        self._stages: list[Stage] = [source, *blocks, *sinks]
        frames = None if frames is None else checks.integer("frames", frames, 1)
        self._duration = None if duration is None else checks.real("duration", duration, 1e-3, 1e9)
        budget = None if budget is None else checks.real("budget in seconds", budget, 1e-6, 3600)
        self._isa = active_isa()
        self.config = config or {}
        self._context = Context(budget_s=budget, config=self.config, summary=self.summary)
        self._chain = Chain(source, blocks, sinks, self._context, frames)
        self._context.inputs = list(inputs)
        self._opened: list[Stage] = []
        self._cpu_at_start = self._cpu_s = 0.0
        self._advice: set[str] = set()
        self.streaming = False

    def run(
        self,
        on_tick: Callable[[], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> Summary:
        """Returns the summary. Raises `RunFailed`, or `ValueError` if the input is wrong.

        `on_warning` also hears each hint that arises while the run goes on.
        """
        if self._opened:
            raise ValueError("a flowgraph runs once: build another")
        context = self._context
        context.on_warning = on_warning
        keep_freed_memory()
        try:
            with self._failures_recorded():
                self._open()
                if self.streaming:
                    # The idle threads of numpy's BLAS would double the CPU time.
                    with threadpool_limits(1, "blas"):
                        self._stream(on_tick)
        finally:
            context.stopping.set()
            for stage in self._opened:
                with self._failures_recorded(closing=True):
                    stage.close()
        summary = self.summary()
        hints = [hint for stage in self._stages if self.streaming for hint in stage.hints(summary)]
        hints += self._chain.ledger.hints(summary)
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
        figures = self._chain.ledger.figures()
        for stage in self._opened if self.streaming else ():
            counts = stage.counts()
            # A stage may know better which frames a mean should cover.
            figures |= counts | {"mean": figures["mean"] | counts.get("mean", {})}
        seconds = max(self._chain.last_at - self._chain.first_at - self._context.waited_s, 0.0)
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
            if closing and self.streaming:
                self._context.fail("interrupted while closing: the end of an output may be lost")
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
            if context.budget_s and self._chain.decodes and not context.live:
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
            self._chain.drain(lambda block: block.flush())
            overtime.cancel()
            for sink in self._sinks:
                sink.flush()
        finally:
            overtime.cancel()
            self._cpu_s = time.process_time() - self._cpu_at_start

    def _pump(self, on_tick: Callable[[], None] | None) -> None:
        now = next_tick = time.monotonic()
        next_advice = now + _ADVICE_S
        end = now + (self._duration or float("inf"))
        while now < end and not self._is_over():
            if now >= next_tick:
                next_tick = now + _TICK_S
                for stage in self._stages:
                    stage.tick()
                if on_tick:
                    on_tick()
                if now >= next_advice:
                    next_advice = now + _ADVICE_S
                    self._advise()
            try:
                self._chain.step(min(next_tick, end) - now)
            except EndOfStream:
                return
            now = time.monotonic()

    def _is_over(self) -> bool:
        context = self._context
        return context.finished or context.stopping.is_set() or self._chain.frames_left() == 0

    def _advise(self) -> None:
        """Tell the hints that are new, whatever their numbers."""
        if not (tell := self._context.on_warning):
            return
        summary = self.summary()
        hints = [hint for each in self._stages if each.hints_early for hint in each.hints(summary)]
        hints += self._chain.ledger.hints(summary)
        kinds = {re.sub(r"[-+\d.,]+", "", hint): hint for hint in hints}
        for kind, hint in kinds.items():
            if kind not in self._advice:
                tell(hint)
        self._advice = set(kinds)


def tally_of(runner: Runner) -> Tally:
    return runner._context.tally
