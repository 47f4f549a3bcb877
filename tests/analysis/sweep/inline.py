"""Sweeps in the test's own process, which start no workers and draw no plots."""

import random

import pytest

from polarsdr.analysis.sweep import runner, simulate
from polarsdr.analysis.sweep.task import run_task


class ShufflingPool:
    """Runs tasks here, and ends them in any order."""

    def __init__(self, workers, seed=0):
        self.workers, self._tasks, self._random = workers, [], random.Random(seed)

    def free_slots(self):
        return self.workers - len(self._tasks)

    def submit(self, task):
        self._tasks.append(task)

    def collect(self, timeout):
        task = self._tasks.pop(self._random.randrange(len(self._tasks)))
        return [(task, run_task(task))]

    def close(self):
        pass


def run_inline(patch):
    patch.setattr(runner, "LocalPool", lambda _: ShufflingPool(1))
    patch.setattr(simulate, "save_plots", lambda *_: None)


@pytest.fixture
def inline(monkeypatch):
    run_inline(monkeypatch)
