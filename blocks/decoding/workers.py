"""Spreads work over several cores, and keeps its results in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

# One running and two waiting: the caller is away for a piece of its own and for the other stages.
_JOBS_PER_THREAD = 3
_HELD_PER_WORKER = 4  # results that may wait for an earlier one, which bounds the memory


class Workers(Generic[Result]):
    """A pool that runs `work` on `count` threads, at least 2, of which one is the caller's.

    With a thread more than there are cores, each hand-over would leave a core idle for a while.
    """

    def __init__(self, count: int, work: Callable[[Any], Result]) -> None:
        self._count, self._work = count, work
        self._pool = ThreadPoolExecutor(count - 1, "decoder")
        self._jobs: deque[tuple[Future[Result], Any]] = deque()  # each with its piece

    @property
    def holding(self) -> bool:
        """Whether any result has yet to be taken."""
        return bool(self._jobs)

    @property
    def busy(self) -> bool:
        """Whether every other thread has work."""
        return self._unfinished() >= self._count - 1

    def add(self, piece: Any) -> Iterator[Result]:
        """Start on this piece, and give the earlier results that are due."""
        jobs = self._jobs
        if self._unfinished() < _JOBS_PER_THREAD * (self._count - 1):
            jobs.append((self._pool.submit(self._work, piece), piece))
        else:
            jobs.append((self._run_here(piece), piece))
        while jobs and (jobs[0][0].done() or len(jobs) > _HELD_PER_WORKER * self._count):
            yield self.oldest()

    def oldest(self) -> Result:
        """The oldest result. Instead of waiting idle, the caller runs a piece not yet begun."""
        if not self._jobs[0][0].done():
            self._steal_one()
        return self._jobs.popleft()[0].result()

    def share(self, work: Callable[[Any], int], parts: Sequence[Any]) -> int:
        """Work on all the parts at once, and add up the results."""
        others = [self._pool.submit(work, part) for part in parts[1:]]
        return work(parts[0]) + sum(job.result() for job in others)

    def close(self) -> None:
        """Cancel the pieces not yet begun, and wait for the others."""
        self._pool.shutdown(cancel_futures=True)

    def _unfinished(self) -> int:
        return sum(not job.done() for job, _ in self._jobs)

    def _steal_one(self) -> None:
        for index, (job, piece) in reversed(list(enumerate(self._jobs))):
            if job.cancel():  # only one that has not begun
                self._jobs[index] = self._run_here(piece), piece
                return

    def _run_here(self, piece: Any) -> Future[Result]:
        job: Future[Result] = Future()
        job.set_result(self._work(piece))
        return job
