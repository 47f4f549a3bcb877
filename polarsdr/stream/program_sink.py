"""The queues by which a program reads its run's frames and messages, in threads or in asyncio."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Generic, Self, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from polarsdr.link import Packet
from polarsdr.stream.batches import DecodedFrames, Messages
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

T = TypeVar("T")
_Caller = threading.Thread | asyncio.Task

_OBJECT_BYTES = 1000  # what an item costs beside its arrays
# How long a recording waits at a full queue that nobody reads: ample for a program to reach its
# loop or, if the program waits for something else, for another thread to start reading.
_UNREAD_TIMEOUT_S, _BUSY_UNREAD_TIMEOUT_S = 10.0, 0.25
_NOTHING = object()


class ItemQueue:
    """The items that some iterator has yet to see, or all so far while there is no iterator."""

    def __init__(self, name: str, capacity_bytes: int) -> None:
        self.name, self._capacity_bytes = name, capacity_bytes
        self.iterators: WeakSet[ItemIterator[Any]] = WeakSet()
        self.first = self.unread = 0  # the oldest item's number; how many found no room
        self.is_wanted = False  # the program has asked for an iterator
        self.is_given_up = False  # nobody reads it, so the run no longer waits for it
        self.unattended_since: float | None = None
        self._items: deque[tuple[Any, int]] = deque()
        self._bytes = 0

    def is_full(self) -> bool:
        """Drop what all iterators have seen, and tell whether the rest fills the queue."""
        seen = min((iterator.position for iterator in self.iterators), default=0)
        while self.first < seen:
            self._bytes -= self._items.popleft()[1]
            self.first += 1
        return self._bytes >= self._capacity_bytes

    def put(self, item: Any, size: int) -> None:
        """Append an item whose arrays take `size` bytes."""
        self._items.append((item, size + _OBJECT_BYTES))
        self._bytes += size + _OBJECT_BYTES

    def item(self, position: int) -> Any:
        """The item with this number, or `_NOTHING` if it has not come yet."""
        at = position - self.first
        return self._items[at][0] if at < len(self._items) else _NOTHING


class ProgramSink(Sink):
    """Queues frames and messages for the program, up to about `capacity_bytes` of each.

    At a full queue a live stream loses items. A recording waits, but not for ever if nobody reads.
    """

    takes = DecodedFrames | Messages

    def __init__(self, capacity_bytes: int) -> None:
        self.frames, self.messages = (
            ItemQueue("frames", capacity_bytes),
            ItemQueue("messages", capacity_bytes),
        )
        self.changed = threading.Condition()
        self.has_ended = self.can_wait = False
        self.reading_tasks: WeakSet[asyncio.Task] = WeakSet()
        self._waiting: list[_Caller] = []
        self._wakers: list[Callable[[], Any]] = []  # of asyncio's tasks
        self._written: DecodedFrames | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        self.can_wait = context.edge.can_wait or not context.live

    def write(self, batch: DecodedFrames | Messages) -> None:
        if isinstance(batch, DecodedFrames):
            self._written = batch  # its rows are not finished yet
            if not len(batch):
                self.write_rows(batch.rows)
            return
        with self.changed:
            for message in batch:
                if self._has_room(self.messages, 1):
                    self.messages.put(Packet.of(message), message.size)
            self._wake()

    def write_rows(self, rows: NDArray[np.void]) -> None:
        batch, self._written = self._written, None
        with self.changed:
            if batch is not None and self._has_room(self.frames, len(batch)):
                arrays = rows, batch.llrs, batch.bits, batch.payloads
                self.frames.put(batch, sum(array.nbytes for array in arrays))
                self._wake()

    def tick(self) -> None:
        with self.changed:
            missed = [
                each for each in (self.frames, self.messages) if each.unread and each.iterators
            ]
        for queue in missed:
            name = queue.name
            self.context.warn(f"the program did not read its {name} in time: see {name}_unread")

    def flush(self) -> None:
        self.tick()

    def counts(self) -> dict[str, Any]:
        queues = self.frames, self.messages
        return {f"{queue.name}_unread": queue.unread for queue in queues if queue.is_wanted}

    def hold_back(self, timeout_s: float) -> bool:
        """Between batches: wait while a queue is full, if the source can. True if it waited."""
        if not self.can_wait:
            return False
        with self.changed:
            if holding := [each for each in (self.frames, self.messages) if self._holds(each)]:
                self.changed.wait(timeout_s)
            return bool(holding)

    def end(self) -> None:
        """Wake all iterators, since no more will come."""
        with self.changed:
            self.has_ended = True
            self._wake()

    @contextmanager
    def waiting(self, caller: _Caller) -> Iterator[None]:
        """Mark a thread or task as blocked, so that no other queue waits for it to read."""
        self._waiting.append(caller)
        try:
            yield
        finally:
            self._waiting.remove(caller)

    async def until(self, is_over: Callable[[], bool]) -> None:
        """Wait in asyncio until `is_over()` is true. It is tested whenever a queue changes."""
        loop, event = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(event.set)

        with self.waiting(_this_task()):
            while True:
                with self.changed:
                    if is_over():
                        return
                    event.clear()
                    self._wakers.append(wake)
                try:
                    await event.wait()
                finally:
                    with self.changed, suppress(ValueError):
                        self._wakers.remove(wake)

    def _wake(self) -> None:
        self.changed.notify_all()
        while self._wakers:
            self._wakers.pop()()

    def _has_room(self, queue: ItemQueue, count: int) -> bool:
        """Whether an item may join the queue. If not, `count` more are counted as unread.

        A source that can wait does so between batches, so all that one batch gives is admitted.
        """
        if (self.can_wait and not queue.is_given_up) or not queue.is_full():
            return True
        queue.unread += count
        return False

    def _holds(self, queue: ItemQueue) -> bool:
        """Whether the run must wait for this queue to be read."""
        if not queue.is_full():
            queue.unattended_since, queue.is_given_up = None, False
            return False
        behind = [
            iterator.caller for iterator in queue.iterators if iterator.position == queue.first
        ]
        if behind and all(_is_alive(each) and each not in self._waiting for each in behind):
            queue.unattended_since = None
        else:
            since = queue.unattended_since = queue.unattended_since or time.monotonic()
            timeout_s = _BUSY_UNREAD_TIMEOUT_S if self._waiting else _UNREAD_TIMEOUT_S
            queue.is_given_up |= time.monotonic() - since > timeout_s
        return not queue.is_given_up


class ItemIterator(Generic[T]):
    """An iterator for `for` and `async for`. It starts at the oldest item that is not yet read."""

    def __init__(
        self,
        sink: ProgramSink,
        queue: ItemQueue,
        on_end: Callable[[], Any],
        on_cancel: Callable[[], None],
    ) -> None:
        self._sink, self._queue = sink, queue
        self._on_end, self._on_cancel = on_end, on_cancel
        self.caller: _Caller | None = None  # that read last
        with sink.changed:
            self.position, queue.is_wanted = queue.first, True
            queue.iterators.add(self)

    def __iter__(self) -> Self:
        return self

    def __aiter__(self) -> Self:
        return self

    def __next__(self) -> T:
        sink, thread = self._sink, threading.current_thread()
        with sink.changed:
            if not self._is_ready():
                with sink.waiting(thread):
                    sink.changed.wait_for(self._is_ready)
            item = self._take(thread)
        if item is _NOTHING:
            self._on_end()
            raise StopIteration
        return item

    async def __anext__(self) -> T:
        if (task := _this_task()) not in self._sink.reading_tasks:
            # It may also be cancelled in the loop's body, where the iterator would not see it.
            self._sink.reading_tasks.add(task)
            task.add_done_callback(partial(_call_if_cancelled, self._on_cancel))
        try:
            await asyncio.sleep(0)  # a full queue must not starve the other tasks
            await self._sink.until(self._is_ready)
        except asyncio.CancelledError:
            self._on_cancel()
            raise
        with self._sink.changed:
            item, has_ended = self._take(task), self._sink.has_ended
        if item is not _NOTHING:
            return item
        if not has_ended:  # another thread took it
            return await anext(self)
        self._on_end()
        raise StopAsyncIteration

    def _is_ready(self) -> bool:
        return self._sink.has_ended or self._queue.item(self.position) is not _NOTHING

    def _take(self, caller: _Caller) -> Any:
        if (item := self._queue.item(self.position)) is not _NOTHING:
            self.position, self.caller = self.position + 1, caller
            self._queue.unattended_since = None
            if not self._queue.is_full():
                self._sink.changed.notify_all()
        return item


def _this_task() -> asyncio.Task:
    task = asyncio.current_task()
    assert task
    return task


def _call_if_cancelled(function: Callable[[], None], task: asyncio.Task) -> None:
    if task.cancelled():
        function()


def _is_alive(caller: _Caller | None) -> bool:
    if isinstance(caller, threading.Thread):
        return caller.is_alive()
    return caller is not None and not caller.done()
