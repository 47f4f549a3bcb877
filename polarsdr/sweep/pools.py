"""Where a sweep's tasks run: in local processes, or on a Dask cluster. Both survive a worker."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import signal
import time
from concurrent import futures
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol

from polarsdr import checks
from polarsdr.stream.context import RunError
from polarsdr.sweep.task import Outcome, Task, run_task

MAX_ATTEMPTS = 4
CONNECT_SECONDS = 5


class Pool(Protocol):
    workers: int

    def vacancies(self) -> int:
        """How many more tasks it can use now."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        """The tasks that have ended, waiting up to `timeout` seconds for the first."""

    def close(self) -> None:
        """Abandon what is still running."""


def local_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalPool:
    """Processes, started as they are needed.

    The standard library's pools break or hang when a worker is killed.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._processes: dict[Any, Any] = {}
        self._running: dict[Any, tuple[Task, int]] = {}

    def vacancies(self) -> int:
        return self.workers - len(self._running)

    def submit(self, task: Task, attempt: int = 1) -> None:
        pipe = next(iter(self._processes.keys() - self._running.keys()), None) or self._start()
        self._running[pipe] = task, attempt
        with contextlib.suppress(OSError):  # `collect` finds the dead worker
            pipe.send(task)

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        ended = []
        pipe: Any
        for pipe in wait(list(self._running), timeout):
            task, attempt = self._running.pop(pipe)
            try:
                reply = pipe.recv()
            except (EOFError, OSError):
                status = self._stop(pipe)
                if attempt == MAX_ATTEMPTS:
                    raise RunError(
                        f"{attempt} workers died on the same frames, the last with status {status}"
                    ) from None
                self.submit(task, attempt + 1)
                continue
            if isinstance(reply, Exception):
                raise reply
            ended.append((task, reply))
        return ended

    def close(self) -> None:
        for pipe in list(self._processes):
            self._stop(pipe)

    def _start(self) -> Any:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs,), daemon=True)
        # Ctrl-C reaches the whole process group. Workers inherit this mask and never see it.
        resource_tracker.ensure_running()  # its own start would undo the mask
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            process.start()
            self._processes[ours] = process
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        return ours

    def _stop(self, pipe: Any) -> int:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


def _serve(pipe: Connection) -> None:
    with contextlib.suppress(EOFError, OSError):  # the sweep has gone
        while True:
            task = pipe.recv()
            reply: Outcome | Exception
            try:
                reply = run_task(task)
            except Exception as error:
                reply = error
            pipe.send(reply)


class DaskPool:
    """A running Dask cluster, whose workers may come and go. `limit` caps the threads in use."""

    def __init__(self, address: str, limit: int | None = None) -> None:
        distributed = checks.optional_module("distributed", "cluster")
        # Its failures reach us as exceptions too, and would be told twice, with tracebacks.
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
        self._running: dict[futures.Future[Outcome], Task] = {}

    def vacancies(self) -> int:
        if time.monotonic() > self._counted_at + 1:
            try:
                self.workers = sum(self._client.nthreads().values())
            except Exception:  # which one depends on how far the client has shut down
                raise self._lost() from None
            self._counted_at = time.monotonic()
        # A second task for each thread hides the trip to the scheduler.
        return min(2 * self.workers, self._limit or 2 * self.workers) - len(self._running)

    def submit(self, task: Task) -> None:
        if self._client.status != "running":
            raise self._lost()
        # Fetched on the client's own thread: if its worker dies, that waits for another worker.
        fetching = _fetched(self._client.submit(run_task, task, pure=False))
        loop = self._client.loop.asyncio_loop
        self._running[asyncio.run_coroutine_threadsafe(fetching, loop)] = task

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        if not self._running:
            time.sleep(timeout)
        ended = futures.wait(self._running, timeout, futures.FIRST_COMPLETED).done
        try:
            return [(self._running.pop(future), future.result()) for future in ended]
        except futures.CancelledError:
            raise self._lost() from None
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from None
            raise RunError(f"a worker of {self._address} failed: {error}") from None

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        with contextlib.suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)

    def _lost(self) -> OSError:
        return OSError(f"lost the Dask scheduler at {self._address}")


async def _fetched(future: Any) -> Outcome:
    return await future
