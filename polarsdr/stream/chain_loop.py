"""Keeps one chain streaming in one thread, and lets other threads reach it between batches."""

import re
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from polarsdr.base.isa import active_isa
from polarsdr.stream.block import EndOfStream
from polarsdr.stream.chain import Chain
from polarsdr.stream.counts import join_counts

Summary = dict[str, Any]

_TICK_S = 0.1  # between calls of each stage's `tick`
_HINT_PERIOD_S = 5.0  # between checks for hints while the run goes on
_LOCK_TIMEOUT_S = 0.5  # for which another thread waits for a stage that is at work
ENDED = "the run has ended"


class ChainLoop:
    """The event loop of one chain: it moves batches, ticks, and runs other threads' tasks.

    `hold_back(timeout_s)`, if it is set, waits and returns True while the chain must pause.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, self._isa = chain, active_isa()
        self.hold_back: Callable[[float], bool] | None = None
        self.thread: threading.Thread | None = None  # while it streams
        self.last_figures = self._own_figures()
        self._has_started = self._has_ended = False
        self._tasks: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._told_hints: set[str] = set()

    def check_counts(self) -> None:
        """Raise `ValueError` if two of the open stages count under one key."""
        counted = []
        for stage in self.chain.opened:
            with suppress(Exception):  # a user's stage may have no figures before its first batch
                counted.append((stage, stage.counts()))
        figures = self._own_figures()
        if clashes := join_counts(figures, counted):
            raise ValueError(clashes[0])
        self.last_figures, self._has_started = figures, True

    def stream(self, end: float, on_tick: Callable[[], None] | None) -> None:
        """Stream until the run ends or `time.monotonic()` reaches `end`, and flush the blocks."""
        self.thread = threading.current_thread()
        with self.chain.lock.mutex:
            try:
                with suppress(EndOfStream):
                    self._run_until(end, on_tick)
            finally:
                self.chain.context.finish()
                self.refuse_tasks()
            self.chain.drain(lambda block: block.flush())

    def flush(self) -> None:
        """Wait for the sinks' output to leave."""
        with self.chain.lock.mutex:
            for sink in self.chain.sinks:
                sink.flush()

    def between_batches(self, task: Callable[[], None]) -> None:
        """From another thread: have the chain's thread run `task`, and wait for it."""
        done: Future[None] = Future()
        self._tasks.append((task, done))
        if self._has_ended:
            self.refuse_tasks()
        done.result()

    def refuse_tasks(self) -> None:
        """Fail all waiting and future tasks with `ValueError`, since the run has ended."""
        self._has_ended = True
        with suppress(IndexError):
            while True:
                self._tasks.popleft()[1].set_exception(ValueError(ENDED))

    def figures(self) -> Summary:
        """The figures so far, for any thread. While a stage is stuck, they are the last known."""
        with self.chain.lock.try_hold(_LOCK_TIMEOUT_S) as is_held:
            if is_held:
                figures = self._own_figures()
                stages = self.chain.opened if self._has_started else []
                for clash in join_counts(figures, [(stage, stage.counts()) for stage in stages]):
                    self.chain.context.fail(clash)
                if figures["seconds"]:
                    figures["frames_per_second"] = round(figures["frames"] / figures["seconds"], 2)
                self.last_figures = figures
        return dict(self.last_figures)

    def hints(self, summary: Summary, early: bool = False) -> list[str]:
        """The stages' hints: with `early`, only of those that give them during the run."""
        stages = [stage for stage in self.chain.stages if stage.hints_early or not early]
        hints = [hint for stage in stages for hint in stage.hints(summary)]
        return [*hints, *self.chain.accounts.hints(summary)]

    def _own_figures(self) -> Summary:
        chain, figures = self.chain, self.chain.accounts.figures()
        waited_s = sum(sink.waited_s for sink in chain.sinks)
        seconds = max(chain.last_at - chain.first_at - waited_s, 0)
        budget_s = chain.context.budget_s
        return figures | {
            "seconds": round(float(seconds), 6),
            "frames_per_second": 0.0,
            "budget_ms": budget_s * 1e3 if budget_s else None,
            "isa": self._isa,
        }

    def _run_until(self, end: float, on_tick: Callable[[], None] | None) -> None:
        chain, shared = self.chain, self.chain.context.shared
        now = next_tick = time.monotonic()
        next_hints = now + _HINT_PERIOD_S
        while now < end and not (shared.finished or shared.stopping.is_set()):
            if chain.frames_left() == 0:
                return
            if now >= next_tick:
                next_tick = min(now + _TICK_S, end)
                for stage in chain.stages:
                    stage.tick()
                if on_tick:
                    on_tick()
                if now >= next_hints:
                    next_hints = now + _HINT_PERIOD_S
                    self._tell_new_hints()
            timeout_s = next_tick - now
            if self._tasks:
                self._run_task(*self._tasks.popleft())
            elif not (self.hold_back and chain.lock.released_during(self.hold_back, timeout_s)):
                chain.step(timeout_s)
            now = time.monotonic()

    def _run_task(self, task: Callable[[], None], done: Future[None]) -> None:
        try:
            task()
        except BaseException as error:
            done.set_exception(error)
            raise
        done.set_result(None)

    def _tell_new_hints(self) -> None:
        """Tell the hints that differ from the last ones in more than their numbers."""
        context = self.chain.context
        if not context.shared.on_warning:
            return
        hints = self.hints(self.figures(), early=True)
        kinds = {re.sub(r"[-+\d.,]+", "", hint): hint for hint in hints}
        for kind, hint in kinds.items():
            if kind not in self._told_hints:
                context.tell(hint)
        self._told_hints = set(kinds)
