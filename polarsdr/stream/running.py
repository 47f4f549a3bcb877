"""A flowgraph that runs in a thread of its own, as its program sees it."""

import asyncio
import atexit
import threading
from collections.abc import Callable, Generator
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from polarsdr.link import Packet
from polarsdr.stream.batches import DecodedFrames, Messages
from polarsdr.stream.chain_loop import Summary
from polarsdr.stream.context import RunError
from polarsdr.stream.program_sink import ItemIterator, ItemQueue, ProgramSink

if TYPE_CHECKING:
    from polarsdr.stream.runner import Runner


class Running:
    """What `Flowgraph.start` returns. Any thread or asyncio task may use it.

    Leaving its `with` or `async with` block stops the run. `await running` is `wait` for asyncio.
    If the run fails, its iterators and `wait` raise `RunFailed`, and so does the block's end if
    none of them has.
    """

    def __init__(
        self, _runner: "Runner", _sink: ProgramSink, _run: Callable[[Callable[[], None]], Summary]
    ) -> None:
        self._runner, self._sink = _runner, _sink
        self._summary: Summary | None = None
        self._error: BaseException | None = None
        self._is_error_raised = self._is_in_block = False
        started = threading.Event()

        def work() -> None:
            try:
                self._summary = _run(started.set)
            except BaseException as error:
                self._error, self._summary = error, getattr(error, "summary", None)
            atexit.unregister(self._end)
            _sink.end()
            started.set()

        self._thread = threading.Thread(target=work, name="flowgraph", daemon=True)
        atexit.register(self._end)  # so that its outputs are closed in good order
        self._thread.start()
        try:
            started.wait()
        except BaseException:
            self.stop()
            raise
        if not _runner.streaming:
            self._outcome()

    def frames(self) -> ItemIterator[DecodedFrames]:
        """An iterator of `DecodedFrames` batches, from the run's first frame to its end.

        A loop that follows one that was left goes on where that stopped.
        """
        return self._iterator(self._sink.frames, DecodedFrames)

    def messages(self) -> ItemIterator[Packet]:
        """An iterator of a link's whole messages, as `polarsdr.link.Packet`. See `frames`."""
        return self._iterator(self._sink.messages, Messages)

    def set(self, **values: Any) -> dict[str, Any]:
        """Change settings such as `frequency`, `gain` or `decoder`. Returns all that are in force.

        A wrong value raises `ValueError` or `TypeError`, and then none of them changes.
        """
        return self._runner.set(**values)

    def summary(self) -> Summary:
        """The figures so far, and after the run its whole summary."""
        if self._summary:
            self._summary |= self._sink.counts()  # an iterator may be asked for after the end
        return self._summary or self._runner.summary()

    def stop(self) -> None:
        """End the run soon, in good order. What it has queued can still be read."""
        self._runner.stop()

    def wait(self, timeout_s: float | None = None) -> Summary:
        """The summary, once the run has ended. Raises `TimeoutError` if that takes too long."""
        sink = self._sink
        with sink.waiting(threading.current_thread()), sink.changed:
            if not sink.changed.wait_for(lambda: sink.has_ended, timeout_s):
                raise TimeoutError(f"the run has not ended within {timeout_s:g} s")
        return self._outcome()

    def __await__(self) -> Generator[Any, None, Summary]:
        try:
            yield from self._ended().__await__()
        except asyncio.CancelledError:
            self._cancelled()
            raise
        return self._outcome()

    def __enter__(self) -> Self:
        self._is_in_block = True
        return self

    def __exit__(self, kind: type | None, *_: Any) -> None:
        self._end()
        if not (kind or self._is_error_raised):
            self._outcome()

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: type | None, *_: Any) -> None:
        self.stop()
        await self._ended()
        self.__exit__(kind)

    def __repr__(self) -> str:
        state = "failed" if self._error else "ended" if self._sink.has_ended else "running"
        name = self._runner.config.get("name", "flowgraph")
        return f"<{name}: {state}, {self.summary()['frames']:,} frames>"

    def _iterator(self, queue: ItemQueue, kind: type) -> ItemIterator[Any]:
        context = getattr(self._sink, "context", None)  # none, if it was stopped at its start
        if context and not context.edge.carries(kind):
            giver = "a link's receiver, such as sdr-rx" if kind is Messages else "a decoder"
            raise ValueError(f"this flowgraph gives no {queue.name}: they come from {giver}")
        return ItemIterator(self._sink, queue, partial(self._check_whole, queue), self._cancelled)

    def _check_whole(self, queue: ItemQueue) -> None:
        self._outcome()
        if queue.unread and self._sink.can_wait:
            raise RunError(
                f"{queue.unread:,} {queue.name} were left out, since their queue was full and "
                "nothing read it: read them while the run goes on, or raise queue_bytes"
            )

    def _cancelled(self) -> None:
        # Inside `with`, the cancellation may be only a timeout, and the block's end stops the run.
        if not self._is_in_block:
            self.stop()

    async def _ended(self) -> None:
        await self._sink.until(lambda: self._sink.has_ended)

    def _end(self) -> None:
        self.stop()
        self._thread.join()

    def _outcome(self) -> Summary:
        """The summary, or else the run's error, raised."""
        if self._error:
            self._is_error_raised = True
            raise self._error
        return self.summary()
