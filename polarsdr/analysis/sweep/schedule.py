"""Hands chunks to workers, and adds their counts in chunk order, however they come back.

The counts therefore depend neither on the number of workers nor on interruptions.
"""

from collections.abc import Iterator, Mapping, Sequence

from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.named_decoders import NamedDecoder
from polarsdr.analysis.sweep.points import StopRule, SweepPoint
from polarsdr.analysis.sweep.pools import WorkerPool
from polarsdr.analysis.sweep.task import Task, TaskResult
from polarsdr.code.embedding import Code

TASK_SECONDS = 0.5  # trades the overhead of a task against the work done past a point's end
_MAX_TASK_GROWTH = 4  # from one task's chunks to the next's, in case a timing was too short
MAX_TASKS_PER_SECOND = 100  # a large cluster gets longer tasks, to spare its scheduler
WAIT_SECONDS = 0.2  # the longest time between updates of the progress bar


class LevelScheduler:
    """Schedules the points at one level, which share their noise."""

    def __init__(
        self,
        experiment: Experiment,
        value: float,
        points: Mapping[NamedDecoder, SweepPoint],
        stop_rule: StopRule,
    ) -> None:
        self.value = value
        self.codes: dict[NamedDecoder, Code] = {}  # where they are designed for this level
        self._experiment, self._points, self._stop_rule = experiment, points, stop_rule
        first_frame = min((point.frames for point in self.unfinished().values()), default=0)
        self._next_to_add = self._next_to_send = first_frame // stop_rule.chunk_frames
        self._out_of_order: dict[int, tuple[Task, TaskResult]] = {}
        self._task_chunks = 1

    def unfinished(self) -> dict[NamedDecoder, SweepPoint]:
        """Return the points that need more frames."""
        return {
            key: point
            for key, point in self._points.items()
            if not self._stop_rule.is_met(point.sums)
        }

    def next_task(self) -> Task | None:
        """Return a task for the next chunks, or None if those already sent look sufficient."""
        points, stop_rule = self.unfinished(), self._stop_rule
        expected = max((point.expected_frames(stop_rule) for point in points.values()), default=0)
        stop = min(self._next_to_send + self._task_chunks, -(-expected // stop_rule.chunk_frames))
        chunks = range(self._next_to_send, stop)
        if not chunks:
            return None
        self._next_to_send = stop
        frames = {key: range(point.frames, stop_rule.max_frames) for key, point in points.items()}
        return Task(self._experiment, self.value, chunks, frames, self.codes)

    def accept(self, task: Task, result: TaskResult, task_seconds: float) -> None:
        """Count a task's result in its turn, and size later tasks to last `task_seconds`."""
        fitting = int(len(task.chunks) * task_seconds / max(result.seconds, 1e-3))
        self._task_chunks = max(1, min(fitting, _MAX_TASK_GROWTH * self._task_chunks))
        self._out_of_order[task.chunks.start] = task, result
        while self._next_to_add in self._out_of_order:
            task, result = self._out_of_order.pop(self._next_to_add)
            for named, sums in zip(task.frames, result.sums, strict=True):
                self._points[named].add(sums, self._stop_rule)
            self._next_to_add = task.chunks.stop


def advance(levels: Sequence[LevelScheduler], pool: WorkerPool) -> Iterator[LevelScheduler]:
    """Run until every point has ended, yielding the first unfinished level between steps."""
    by_value = {level.value: level for level in levels}
    while levels := [level for level in levels if level.unfinished()]:
        free_slots = pool.free_slots()  # also updates pool.workers, which the caller shows
        yield levels[0]
        for level in levels:
            while free_slots > 0 and (task := level.next_task()):
                pool.submit(task)
                free_slots -= 1
        task_seconds = max(TASK_SECONDS, pool.workers / MAX_TASKS_PER_SECOND)
        for task, result in pool.collect(WAIT_SECONDS):
            by_value[task.level].accept(task, result, task_seconds)
