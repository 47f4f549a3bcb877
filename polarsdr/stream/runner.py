"""The life of a run: its stages are opened, stream, are closed, and sum up."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from polarsdr import __version__
from polarsdr.base import checks
from polarsdr.base.heap import keep_freed_memory
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.block import Block, Sink, Source
from polarsdr.stream.chain import Chain
from polarsdr.stream.chain_loop import ChainLoop, Summary
from polarsdr.stream.context import Context, RunError, Shared, describe
from polarsdr.stream.reconfiguration import Reconfigurer, checked_budget

if TYPE_CHECKING:
    from polarsdr.stream.running import Running

Stages = tuple[Source, Sequence[Block], Sequence[Sink]]

_OVERTIME_S = 0.5  # for a stage that is still waiting when the duration is up

_log = logging.getLogger("polarsdr")
_log.addHandler(logging.NullHandler())


class RunFailed(RunError):
    """The run ended in a failure. `summary` tells what it had done by then."""

    def __init__(self, summary: Summary) -> None:
        super().__init__("; ".join(summary["errors"]))
        self.summary = summary


class Runner:
    """Runs once: until the source ends, `frames` are out, `duration` seconds pass, or `stop`.

    `budget` is the seconds allowed from the arrival of a frame's last sample to its publication.
    `config` describes the flowgraph in recordings and to the monitor, and `inputs` are files that
    no output may replace. Each chain `beside` the main one is a source, blocks and sinks that
    stream in a thread of their own. Its figures stand in the summary under its name.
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
        beside: Mapping[str, Stages] | None = None,
    ) -> None:
        frames = None if frames is None else checks.integer("frames", frames, 1)
        self._duration = None if duration is None else checks.real("duration", duration, 1e-3, 1e9)
        self.config = config or {}
        self._shared = shared = Shared(self.config, list(inputs), set=lambda new: self.set(**new))
        self._context = Context(shared, budget_s=checked_budget(budget))
        self._context.summary = self.summary
        self._main = ChainLoop(Chain(source, blocks, sinks, self._context, frames))
        self._beside: dict[str, ChainLoop] = {}
        for name, stages in (beside or {}).items():
            if name in self._main.last_figures:
                raise ValueError(f"a chain cannot be named {name!r}, which the summary has already")
            loop = self._beside[name] = ChainLoop(Chain(*stages, Context(shared), None))
            loop.chain.context.summary = loop.figures
        self._loops = [self._main, *self._beside.values()]
        self._reconfigurer = Reconfigurer(self._loops)
        self._threads: list[threading.Thread] = []
        self._cpu_at_start = self._cpu_s = 0.0
        self._is_used = self.streaming = False

    def run(
        self,
        on_tick: Callable[[], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> Summary:
        """Run to the end in this thread, and return the summary.

        It raises `RunFailed`, or `ValueError` if the input is wrong. `on_tick` is called ten times
        a second. `on_warning` gets each warning, and each hint that arises on the way; without it
        they go to the logger `polarsdr`. Meanwhile numpy's BLAS is limited to one thread.
        """
        self._mark_used()
        # The idle threads of numpy's BLAS would double the CPU time.
        return self._run(on_tick, on_warning, blas_threads=1)

    def start(
        self, on_warning: Callable[[str], None] | None = None, queue_bytes: int = 32 << 20
    ) -> "Running":
        """Run in a thread of its own. Returns once samples flow, or raises as `run` does.

        Up to `queue_bytes` of frames, and as many of messages, wait for the program to read them. A
        recording waits at a full queue, but if nothing reads it, only for ten seconds; an iterator
        that then lacks something raises an error at its end. It leaves numpy's threads as they are,
        so set `OPENBLAS_NUM_THREADS=1` unless you need them.
        """
        # A command has no use for these, and asyncio takes long to load.
        from polarsdr.stream.program_sink import ProgramSink
        from polarsdr.stream.running import Running

        sink = ProgramSink(checks.integer("queue_bytes", queue_bytes, 1))
        self._mark_used()
        self._main.chain.sinks.append(sink)
        self._main.hold_back = sink.hold_back
        # A limit on BLAS threads would hold for the program's own work too.
        return Running(self, sink, partial(self._run, on_warning=on_warning, blas_threads=None))

    def stop(self) -> None:
        """End the run soon, in good order. Any thread may call this."""
        self._shared.stopping.set()

    def summary(self) -> Summary:
        """The figures so far. Any thread may ask. Stages add counts of their own to these.

        `frames` is the sum of `frames_ok`, `frames_failed` and `frames_shed`, or for a transmitter
        the frames sent. Among them, `frames_constant` failed as DC, `frames_reduced` got less than
        the selected decoder, and `frames_rescued` needed long lists, which took
        `long_list_seconds`. `frame_errors` differ from what was sent, or is None where that is
        unknown. `deadline_misses` were published late, and shed frames are not among them.

        `samples` arrived, and `samples_lost` did not, or were skipped for the budget
        (`samples_skipped`). `samples_unused` belong to frames that a gap, the start or the end cut
        short. `changes` counts the changes of settings.

        `latency_ms` has `p50`, `p99` (both within 1.1%) and `max` of the decoded frames, and `mean`
        the means of some telemetry columns. `seconds` and `frames_per_second` count from the first
        samples to the last frame. `isa` is the instruction set. The closing summary adds
        `cpu_seconds`, `warnings`, `hints` and `errors`.
        """
        beside = {name: loop.last_figures for name, loop in self._beside.items()}
        return self._main.figures() | beside

    def set(self, **values: Any) -> dict[str, Any]:
        """Change settings while it runs, from any thread. Returns all settings in force.

        A wrong value raises `ValueError` or `TypeError`, and then none of them changes. The run
        cannot wait for itself, so within `on_tick`, `on_warning` or a stage, the change may follow
        later: `set` then returns the present settings, and a wrong value gives a warning.
        """
        if not self.streaming:
            raise ValueError("the flowgraph is not running yet: give the value as an option")
        return self._reconfigurer.set(values)

    def _mark_used(self) -> None:
        if self._is_used:
            raise ValueError("a flowgraph runs once: build another")
        self._is_used = True

    def _run(
        self,
        on_tick: Callable[[], None] | None,
        on_warning: Callable[[str], None] | None,
        blas_threads: int | None,
    ) -> Summary:
        shared = self._shared
        shared.on_warning = on_warning or _log.warning
        keep_freed_memory()
        try:
            with self._failures_recorded():
                self._open()
                if self.streaming:
                    with threadpool_limits(blas_threads, "blas") if blas_threads else nullcontext():
                        self._stream(on_tick)
        finally:
            self._close()
        beside = {name: loop.figures() for name, loop in self._beside.items()}
        summary, hints = self.summary(), []
        if self.streaming:
            hints = self._main.hints(summary)
            hints += [hint for name in beside for hint in self._beside[name].hints(beside[name])]
        summary |= {"hints": hints, "warnings": [*shared.warnings.values()]}
        summary |= {"errors": shared.errors, "cpu_seconds": round(self._cpu_s, 4)}
        if shared.errors:
            raise RunFailed(summary)
        return summary

    @contextmanager
    def _failures_recorded(self, closing: bool = False) -> Iterator[None]:
        """Turn an exception into a failure of the run. Wrong input before it streams is raised."""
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
        for loop in self._loops:
            loop.chain.open()
            if len(loop.chain.opened) < len(loop.chain.stages):
                return
        for loop in self._loops:
            loop.chain.source.start()
        for loop in self._loops:
            loop.check_counts()
        self.streaming, self._cpu_at_start = True, time.process_time()
        name, settings = (
            self.config.get("name") or "a flowgraph",
            self._main.chain.accounts.settings,
        )
        listed = "".join(f", {key} {value}" for key, value in settings.items() if value is not None)
        _log.info("started %s, run %s, version %s%s", name, self._shared.run, __version__, listed)

    def _stream(self, on_tick: Callable[[], None] | None) -> None:
        overtime = threading.Timer((self._duration or 0) + _OVERTIME_S, self.stop)
        overtime.daemon = True
        if self._duration:
            overtime.start()
        try:
            for name, loop in self._beside.items():
                self._threads.append(self._context.spawn(partial(_stream_beside, loop), name))
            self._main.stream(time.monotonic() + (self._duration or math.inf), on_tick)
            overtime.cancel()
            self._main.flush()
            for thread in self._threads:
                thread.join()
        finally:
            overtime.cancel()
            self._cpu_s = time.process_time() - self._cpu_at_start

    def _close(self) -> None:
        self.stop()
        with self._failures_recorded(closing=True):
            self._reconfigurer.close()
            for thread in self._threads:
                thread.join()
        for loop in self._loops:
            for stage in loop.chain.opened:
                with self._failures_recorded(closing=True), loop.chain.lock.mutex:
                    stage.close()


def _stream_beside(loop: ChainLoop) -> None:
    def refresh() -> None:
        loop.figures()  # here, since the main chain must not wait for this one

    loop.stream(math.inf, refresh)
    loop.flush()


def tally_of(runner: Runner) -> Tally:
    """The totals of the rows published so far."""
    return runner._main.chain.accounts.tally
