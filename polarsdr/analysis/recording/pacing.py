"""Lets the recorder's threads share a core with a receiver that has deadlines."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress

_STEP_S = 5e-5  # of CPU time between sleeps: too short to make a frame late
_SLEEP_FACTOR = 6  # a job sleeps this many times as long as it works, so it takes 1/7 of a core

#: Called between the steps of a job. None lets the job run at full speed.
Pause = Callable[[], None] | None


def set_batch_scheduling() -> None:
    """Give this thread Linux's SCHED_BATCH, so that it does not preempt the decoder on waking."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class Pacer:
    """A `Pause` that sleeps in proportion to its thread's work, for the first `longest_s` seconds.

    Idle priority would not do, since a busy machine could starve the thread while it holds the GIL.
    """

    def __init__(self, longest_s: float = math.inf) -> None:
        self._until, self._step_start_s = time.monotonic() + longest_s, math.inf

    def __call__(self) -> None:
        if time.monotonic() < self._until:
            step_s = time.thread_time() - self._step_start_s
            if step_s > _STEP_S:
                time.sleep(_SLEEP_FACTOR * step_s)
            if not 0 <= step_s <= _STEP_S:
                self._step_start_s = time.thread_time()

    def stop_pausing(self) -> None:
        """Let the job finish at full speed. Any thread may call this."""
        self._until = -math.inf
