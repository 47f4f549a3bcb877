"""Changes the settings of a run: all are checked first, and then take over between two batches."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from polarsdr.base import checks
from polarsdr.base.settings import Seconds, Signature, convert
from polarsdr.stream.block import Source
from polarsdr.stream.chain_loop import ENDED, ChainLoop
from polarsdr.stream.context import describe


def checked_budget(budget: float | str | None) -> float | None:
    """A budget in seconds, from a number or a text such as "2ms". Raises `ValueError`."""
    seconds = convert("budget", budget, Seconds | None)
    return None if seconds is None else checks.real("budget in seconds", seconds, 1e-6, 3600)


class Reconfigurer:
    """Prepares changes in a thread of its own, and has each chain's loop apply them.

    The first of `loops` is the main chain's, which has the run's budget.
    """

    def __init__(self, loops: Sequence[ChainLoop]) -> None:
        self._loops, self._main = loops, loops[0].chain
        self._worker = ThreadPoolExecutor(1, "set", self._note_thread)  # one change at a time
        self._thread: threading.Thread | None = None  # the worker's

    def set(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Change settings, and return all of them once the new ones are in force.

        A chain's own thread cannot wait for that, nor can the worker in a warning's callback. They
        get the present settings, and a warning later if a value was wrong.
        """
        try:
            done = self._worker.submit(self._change, dict(values))
        except RuntimeError:
            raise ValueError(ENDED) from None
        if threading.current_thread() in (self._thread, *(loop.thread for loop in self._loops)):
            done.add_done_callback(self._warn_if_refused)
            return self._in_force()
        return done.result()

    def close(self) -> None:
        """Wait for a preparation, which may be using a stage."""
        for loop in self._loops:
            loop.refuse_tasks()
        self._worker.shutdown()

    def _note_thread(self) -> None:
        self._thread = threading.current_thread()

    def _change(self, values: dict[str, Any]) -> dict[str, Any]:
        if self._main.context.shared.finished:
            raise ValueError(ENDED)
        stages = [(loop, *each) for loop in self._loops for each in enumerate(loop.chain.stages)]
        valid = {key for _, _, stage in stages for key in stage.settable} | {"budget"}
        for key in values:
            checks.choice("setting", key, sorted(valid))
        run_wide = {}
        if "budget" in values:
            run_wide["budget"] = checked_budget(values["budget"])
            self._main.check_budget(run_wide["budget"])
        wanted = []
        for loop, position, stage in stages:
            if keys := values.keys() & stage.settable:
                signature = Signature(type(stage))
                own = {key: signature.convert(key, values[key]) for key in keys - run_wide.keys()}
                own |= {key: run_wide[key] for key in keys & run_wide.keys()}
                wanted.append((loop, position, stage, own))
        # Sources come last, so that a radio may tune as the last step that can fail.
        wanted.sort(key=lambda entry: isinstance(entry[2], Source))
        prepared: dict[ChainLoop, dict[int, Any]] = {self._loops[0]: {}} if run_wide else {}
        for loop, position, stage, own in wanted:
            prepared.setdefault(loop, {})[position] = stage.prepare(own)
        for loop, ready in prepared.items():
            of_run = run_wide if loop.chain is self._main else {}
            loop.between_batches(partial(loop.chain.take_over, ready, of_run))
        # A radio's change is still on its way, behind the samples that it has queued.
        on_the_way = [own for _, _, stage, own in wanted if isinstance(stage, Source)]
        return self._in_force() | {key: value for own in on_the_way for key, value in own.items()}

    def _in_force(self) -> dict[str, Any]:
        chains = [loop.chain for loop in reversed(self._loops)]
        settings = {key: value for chain in chains for key, value in chain.settings.items()}
        return settings | {"budget": self._main.context.budget_s}

    def _warn_if_refused(self, done: Future[dict[str, Any]]) -> None:
        if (error := done.exception()) and str(error) != ENDED:
            self._main.context.warn(f"nothing was changed: {describe(error)}")
