"""Spreads work over several cores, and keeps its results in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

_JOBS_PER_THREAD = 2  # one running and one waiting, so that a thread never sleeps between them
_HELD_PER_WORKER = 4


class Workers(Generic[Result]):
    """The caller's thread is one of the `count`, which is at least 2.

    With a thread more than there are cores, each hand-over would leave a core idle for a while.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(count - 1, "decoder")
        self._jobs: deque[Future[Result]] = deque()

    @property
    def holding(self) -> bool:
        return bool(self._jobs)

    def add(self, work: Callable[[Any], Result], piece: Any) -> Iterator[Result]:
        """Start on this piece, and give the earlier results that are due."""
        jobs = self._jobs
        if sum(not job.done() for job in jobs) < _JOBS_PER_THREAD * (self._count - 1):
            jobs.append(self._pool.submit(work, piece))
        else:
            own: Future[Result] = Future()
            own.set_result(work(piece))
            jobs.append(own)
        while jobs and (jobs[0].done() or len(jobs) > _HELD_PER_WORKER * self._count):
            yield self.oldest()

    def oldest(self) -> Result:
        """Waits for it if need be."""
        return self._jobs.popleft().result()

    def share(self, work: Callable[[Any], int], parts: Sequence[Any]) -> int:
        """Work on all the parts at once, and add up the results."""
        others = [self._pool.submit(work, part) for part in parts[1:]]
        return work(parts[0]) + sum(job.result() for job in others)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
