"""Lets the recorder's threads share a core with a receiver that has deadlines."""

import math
import os
import time
from contextlib import suppress

# Work sleeps this many times as long as it runs, in steps too short to make a frame late.
_REST_FACTOR, _STEP_S = 6, 5e-5


def give_way() -> None:
    """Linux then lets this thread wait its turn, and not take the decoder's core as it wakes."""
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


class Rests:
    """One thread calls this between the steps of a job, and sleeps if the job has time.

    A low priority would not do: the thread could starve while it holds Python's lock.
    """

    def __init__(self, longest_s: float = math.inf) -> None:
        self._until, self._worked_s = time.monotonic() + longest_s, math.inf

    def __call__(self) -> None:
        if time.monotonic() < self._until:
            step_s = time.thread_time() - self._worked_s
            if step_s > _STEP_S:
                time.sleep(_REST_FACTOR * step_s)
            if not 0 <= step_s <= _STEP_S:
                self._worked_s = time.thread_time()

    def hurry(self) -> None:
        """No more rests. Any thread may call this."""
        self._until = -math.inf
