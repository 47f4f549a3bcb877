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

_TICK_S = 0.1
_ADVICE_S = 5.0  # between looks for hints while the run goes on
_LONGEST_LOOK_S = 0.5  # for which another thread waits for a stage that is at work
ENDED = "the run has ended"


class Pump:
    """`hold_back(timeout_s)`, if it is set, waits and returns True while the chain must rest."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self._isa = chain, active_isa()
        self.hold_back: Callable[[float], bool] | None = None
        self.thread: threading.Thread | None = None  # while it streams
        self.last_figures = self._own_figures()
        self._has_started = self._has_ended = False
        self._errands: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._advice: set[str] = set()

    def check_counts(self) -> None:
        """Raises `ValueError` if two of the open stages count under one key."""
        counted = []
        for stage in self.chain.opened:
            with suppress(Exception):  # a user's stage may have no figures before its first batch
                counted.append((stage, stage.counts()))
        figures = self._own_figures()
        if clashes := join_counts(figures, counted):
            raise ValueError(clashes[0])
        self.last_figures, self._has_started = figures, True

    def stream(self, end: float, on_tick: Callable[[], None] | None) -> None:
        """Until the run is over, or the `time.monotonic()` of `end`. Then the blocks flush."""
        self.thread = threading.current_thread()
        with self.chain.turn.lock:
            try:
                with suppress(EndOfStream):
                    self._pump(end, on_tick)
            finally:
                self.chain.context.finish()
                self.refuse_errands()
            self.chain.drain(lambda block: block.flush())

    def flush(self) -> None:
        with self.chain.turn.lock:
            for sink in self.chain.sinks:
                sink.flush()

    def between_batches(self, errand: Callable[[], None]) -> None:
        """From another thread: have the chain's thread do this, and wait for it."""
        done: Future[None] = Future()
        self._errands.append((errand, done))
        if self._has_ended:
            self.refuse_errands()
        done.result()

    def refuse_errands(self) -> None:
        self._has_ended = True
        with suppress(IndexError):
            while True:
                self._errands.popleft()[1].set_exception(ValueError(ENDED))

    def figures(self) -> Summary:
        """So far, for any thread. While a stage is stuck at its work, they are the last ones."""
        with self.chain.turn.borrowed(_LONGEST_LOOK_S) as is_ours:
            if is_ours:
                figures, stages = (
                    self._own_figures(),
                    self.chain.opened if self._has_started else [],
                )
                for clash in join_counts(figures, [(stage, stage.counts()) for stage in stages]):
                    self.chain.context.fail(clash)
                if figures["seconds"]:
                    figures["frames_per_second"] = round(figures["frames"] / figures["seconds"], 2)
                self.last_figures = figures
        return dict(self.last_figures)

    def hints(self, summary: Summary, early: bool = False) -> list[str]:
        stages = [stage for stage in self.chain.stages if stage.hints_early or not early]
        hints = [hint for stage in stages for hint in stage.hints(summary)]
        return [*hints, *self.chain.ledger.hints(summary)]

    def _own_figures(self) -> Summary:
        chain, figures = self.chain, self.chain.ledger.figures()
        waited_s = sum(sink.waited_s for sink in chain.sinks)
        seconds, budget_s = (
            max(chain.last_at - chain.first_at - waited_s, 0),
            chain.context.budget_s,
        )
        return figures | {
            "seconds": round(float(seconds), 6),
            "frames_per_second": 0.0,
            "budget_ms": budget_s and budget_s * 1e3,
            "isa": self._isa,
        }

    def _pump(self, end: float, on_tick: Callable[[], None] | None) -> None:
        chain, shared = self.chain, self.chain.context.shared
        now = next_tick = time.monotonic()
        next_advice = now + _ADVICE_S
        while now < end and not (shared.finished or shared.stopping.is_set()):
            if chain.frames_left() == 0:
                return
            if now >= next_tick:
                next_tick = min(now + _TICK_S, end)
                for stage in chain.stages:
                    stage.tick()
                if on_tick:
                    on_tick()
                if now >= next_advice:
                    next_advice = now + _ADVICE_S
                    self._advise()
            timeout_s = next_tick - now
            if self._errands:
                self._run_errand(*self._errands.popleft())
            elif not (self.hold_back and chain.turn.lent_during(self.hold_back, timeout_s)):
                chain.step(timeout_s)
            now = time.monotonic()

    def _run_errand(self, errand: Callable[[], None], done: Future[None]) -> None:
        try:
            errand()
        except BaseException as error:
            done.set_exception(error)
            raise
        done.set_result(None)

    def _advise(self) -> None:
        """Tell the hints that are new, whatever their numbers."""
        context = self.chain.context
        if not context.shared.on_warning:
            return
        hints = self.hints(self.figures(), early=True)
        kinds = {re.sub(r"[-+\d.,]+", "", hint): hint for hint in hints}
        for kind, hint in kinds.items():
            if kind not in self._advice:
                context.tell(hint)
        self._advice = set(kinds)
