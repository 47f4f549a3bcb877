"""Where a sweep's tasks run: in local processes, or on a Dask cluster. Both survive a worker."""

import asyncio
import contextlib
import logging
import signal
import time
from concurrent import futures
from typing import Any, Protocol

import loky
from threadpoolctl import threadpool_limits

from polarsdr.analysis.sweep.task import Task, TaskResult, run_task
from polarsdr.base import checks
from polarsdr.stream.context import RunError

MAX_ATTEMPTS = 4  # of one task, on local workers that die
CONNECT_SECONDS = 5
IDLE_SECONDS = 10  # then a local worker ends, also if its sweep was killed


class WorkerPool(Protocol):
    """Runs tasks on `workers` workers, and returns their results in any order."""

    workers: int

    def free_slots(self) -> int:
        """Return how many more tasks it can use now."""

    def submit(self, task: Task) -> None:
        """Start a task."""

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        """Return the tasks that have ended, waiting up to `timeout` seconds for the first."""

    def close(self) -> None:
        """Abandon the tasks that are still running."""


def local_cores() -> int:
    """Return the number of cores that this process may use."""
    return loky.cpu_count()


def _limit_blas_threads() -> None:
    """Keep BLAS to one thread, since every core already has a worker."""
    threadpool_limits(1)


class LocalPool:
    """Processes on this machine. If one dies, loky starts afresh, and its tasks run again."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._running: dict[futures.Future[TaskResult], tuple[Task, int]] = {}
        self._executor: Any = None

    def free_slots(self) -> int:
        """Return the number of idle workers."""
        return self.workers - len(self._running)

    def submit(self, task: Task, attempt: int = 1) -> None:
        """Start a task, and the workers too if they are not running."""
        self._executor = loky.get_reusable_executor(
            self.workers, timeout=IDLE_SECONDS, initializer=_limit_blas_threads
        )
        # Ctrl-C reaches the whole process group. Workers inherit this mask and never see it.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            future = self._executor.submit(run_task, task)
        except loky.BrokenProcessPool as error:  # a worker died since the line above
            future = futures.Future()
            future.set_exception(error)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._running[future] = task, attempt

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        """Return the tasks that have ended, and resubmit those whose worker died."""
        ended = []
        for future in futures.wait(self._running, timeout, futures.FIRST_COMPLETED).done:
            task, attempt = self._running.pop(future)
            if not isinstance(future.exception(), loky.BrokenProcessPool):
                ended.append((task, future.result()))
            elif attempt < MAX_ATTEMPTS:
                self.submit(task, attempt + 1)
            else:
                raise RunError(f"{attempt} workers died on the same frames: is memory short?")
        return ended

    def close(self) -> None:
        """Kill the workers."""
        if self._executor:
            self._executor.shutdown(kill_workers=True)


class DaskPool:
    """A running Dask cluster, whose workers may come and go. `limit` caps the threads in use."""

    def __init__(self, address: str, limit: int | None = None) -> None:
        distributed = checks.optional_module("distributed", "cluster")
        # Dask's failures also arrive as exceptions, so its log would repeat them with tracebacks.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            distributed.comm.get_address_host_port(address)  # the client would retry a wrong one
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except OSError:
            raise OSError(f"no Dask scheduler answers at {address}") from None
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"--scheduler must be an address such as tcp://127.0.0.1:8786 ({error})"
            ) from None
        self.workers = 0
        self._address, self._limit = address, limit
        self._counted_at = -float("inf")
        self._running: dict[futures.Future[TaskResult], Task] = {}

    def free_slots(self) -> int:
        """Return how many more tasks the cluster can use, counting its threads once a second."""
        if time.monotonic() > self._counted_at + 1:
            try:
                self.workers = sum(self._client.nthreads().values())
            except Exception:  # which one depends on how far the client has shut down
                raise self._lost() from None
            self._counted_at = time.monotonic()
        # A second task for each thread hides the trip to the scheduler.
        return min(2 * self.workers, self._limit or 2 * self.workers) - len(self._running)

    def submit(self, task: Task) -> None:
        """Send a task to the scheduler."""
        if self._client.status != "running":
            raise self._lost()
        # Fetched on the client's own thread: if its worker dies, that waits for another worker.
        fetching = self._fetch(self._client.submit(run_task, task, pure=False))
        loop = self._client.loop.asyncio_loop
        self._running[asyncio.run_coroutine_threadsafe(fetching, loop)] = task

    def collect(self, timeout: float) -> list[tuple[Task, TaskResult]]:
        """Return the tasks that have ended, or raise if the scheduler is lost or a task failed."""
        if not self._running:
            time.sleep(timeout)
        ended = futures.wait(self._running, timeout, futures.FIRST_COMPLETED).done
        try:
            return [(self._running.pop(future), future.result()) for future in ended]
        except futures.CancelledError:
            raise self._lost() from None

    def close(self) -> None:
        """Cancel the running tasks, and disconnect."""
        for future in self._running:
            future.cancel()
        with contextlib.suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)

    async def _fetch(self, future: Any) -> TaskResult:
        try:
            return await future
        except Exception as error:
            # The client may still count as running when the connection to the scheduler breaks.
            if future.status != "error":
                raise self._lost() from None
            raise RunError(f"a worker of {self._address} failed: {error}") from None

    def _lost(self) -> OSError:
        return OSError(f"lost the Dask scheduler at {self._address}")
