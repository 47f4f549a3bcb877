"""Hands out chunks to workers, and adds their counts up in order, however they come back."""

from collections.abc import Iterator, Mapping, Sequence

from polarsdr.analysis.sweep.entrants import Entrant
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.point import Goal, Point
from polarsdr.analysis.sweep.pools import Pool
from polarsdr.analysis.sweep.task import Outcome, Task
from polarsdr.code.embedding import Code

TASK_SECONDS = 0.5
MAX_TASKS_PER_SECOND = 100  # a large cluster gets longer tasks, to spare its scheduler
WAIT_SECONDS = 0.2


class Level:
    """The points at one level, which share their noise."""

    def __init__(
        self,
        experiment: Experiment,
        value: float,
        points: Mapping[Entrant, Point],
        goal: Goal,
    ) -> None:
        self.value = value
        self.codes: dict[Entrant, Code] = {}  # where they are designed for this level
        self._experiment, self._points, self._goal = experiment, points, goal
        first_frame = min((point.frames for point in self.unfinished().values()), default=0)
        self._next_to_add = self._next_to_send = first_frame // goal.chunk_frames
        self._early: dict[int, tuple[Task, Outcome]] = {}
        self._task_chunks = 1

    def unfinished(self) -> dict[Entrant, Point]:
        return {key: point for key, point in self._points.items() if not self._goal.met(point.sums)}

    def next_task(self) -> Task | None:
        """None while the chunks that are out look sufficient."""
        points, goal = self.unfinished(), self._goal
        expected = max((point.expected_frames(goal) for point in points.values()), default=0)
        stop = min(self._next_to_send + self._task_chunks, -(-expected // goal.chunk_frames))
        chunks = range(self._next_to_send, stop)
        if not chunks:
            return None
        self._next_to_send = stop
        frames = {key: range(point.frames, goal.max_frames) for key, point in points.items()}
        return Task(self._experiment, self.value, chunks, frames, self.codes)

    def accept(self, task: Task, outcome: Outcome, task_seconds: float) -> None:
        fitting = int(len(task.chunks) * task_seconds / max(outcome.seconds, 1e-3))
        self._task_chunks = max(1, min(fitting, 4 * self._task_chunks))
        self._early[task.chunks.start] = task, outcome
        while self._next_to_add in self._early:
            task, outcome = self._early.pop(self._next_to_add)
            for entrant, sums in zip(task.frames, outcome.sums, strict=True):
                self._points[entrant].add(sums, self._goal)
            self._next_to_add = task.chunks.stop


def advance(levels: Sequence[Level], pool: Pool) -> Iterator[Level]:
    """Run until every point meets its goal. Yields the first unfinished level now and then."""
    by_value = {level.value: level for level in levels}
    while levels := [level for level in levels if level.unfinished()]:
        vacancies = pool.vacancies()  # this also counts a cluster's workers, for the progress line
        yield levels[0]
        for level in levels:
            while vacancies > 0 and (task := level.next_task()):
                pool.submit(task)
                vacancies -= 1
        task_seconds = max(TASK_SECONDS, pool.workers / MAX_TASKS_PER_SECOND)
        for task, outcome in pool.collect(WAIT_SECONDS):
            by_value[task.level].accept(task, outcome, task_seconds)
