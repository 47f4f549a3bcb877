"""The queues by which a program reads its run's frames and messages, in threads or in asyncio."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
# For so long a recording waits at a full queue that nobody reads: ample for a program to come to
# its loop, or just enough for another thread to, if the program waits for something else.
_PATIENCE_S, _BUSY_PATIENCE_S = 10.0, 0.25
_NOTHING = object()


class Queue:
    """The items that some iterator has yet to see, or all so far while there is none."""

    def __init__(self, name: str, room: int) -> None:
        self.name, self._room = name, room
        self.iterators: WeakSet[Reader[Any]] = WeakSet()
        self.first = self.unread = 0  # the oldest item's number; how many found no room
        self.is_wanted = self.is_given_up = False
        self.unattended_since: float | None = None
        self._items: deque[tuple[Any, int]] = deque()
        self._bytes = 0

    def is_full(self) -> bool:
        seen = min((reader.position for reader in self.iterators), default=0)
        while self.first < seen:
            self._bytes -= self._items.popleft()[1]
            self.first += 1
        return self._bytes >= self._room

    def put(self, item: Any, size: int) -> None:
        self._items.append((item, size + _OBJECT_BYTES))
        self._bytes += size + _OBJECT_BYTES

    def item(self, position: int) -> Any:
        at = position - self.first
        return self._items[at][0] if at < len(self._items) else _NOTHING


class Readers(Sink):
    """Each queue holds about `room` bytes. Then a recording waits, and a live stream loses items.

    A recording does not wait for ever at a queue that nobody reads.
    """

    takes = DecodedFrames | Messages

    def __init__(self, room: int) -> None:
        self.frames, self.messages = Queue("frames", room), Queue("messages", room)
        self.news = threading.Condition()
        self.has_ended = self.can_wait = False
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
        with self.news:
            for message in batch:
                if self._has_room(self.messages, 1):
                    self.messages.put(Packet.of(message), message.size)
            self._wake()

    def write_rows(self, rows: NDArray[np.void]) -> None:
        batch, self._written = self._written, None
        with self.news:
            if batch is not None and self._has_room(self.frames, len(batch)):
                arrays = rows, batch.llrs, batch.bits, batch.payloads
                self.frames.put(batch, sum(array.nbytes for array in arrays))
                self._wake()

    def tick(self) -> None:
        with self.news:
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
        with self.news:
            if holding := [each for each in (self.frames, self.messages) if self._holds(each)]:
                self.news.wait(timeout_s)
            return bool(holding)

    def end(self) -> None:
        with self.news:
            self.has_ended = True
            self._wake()

    @contextmanager
    def waiting(self, caller: _Caller) -> Iterator[None]:
        """While a caller waits for one thing, it reads no other."""
        self._waiting.append(caller)
        try:
            yield
        finally:
            self._waiting.remove(caller)

    async def until(self, is_over: Callable[[], bool]) -> None:
        """Let asyncio go on until the news make this true."""
        loop, event = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(event.set)

        with self.waiting(_this_task()):
            while True:
                with self.news:
                    if is_over():
                        return
                    event.clear()
                    self._wakers.append(wake)
                try:
                    await event.wait()
                finally:
                    with self.news, suppress(ValueError):
                        self._wakers.remove(wake)

    def _wake(self) -> None:
        self.news.notify_all()
        while self._wakers:
            self._wakers.pop()()

    def _has_room(self, queue: Queue, count: int) -> bool:
        """A source that waits does so between its batches, so all of one batch must fit."""
        if (self.can_wait and not queue.is_given_up) or not queue.is_full():
            return True
        queue.unread += count
        return False

    def _holds(self, queue: Queue) -> bool:
        if not queue.is_full():
            queue.unattended_since, queue.is_given_up = None, False
            return False
        behind = [reader.caller for reader in queue.iterators if reader.position == queue.first]
        if behind and all(_is_alive(each) and each not in self._waiting for each in behind):
            queue.unattended_since = None
        else:
            since = queue.unattended_since = queue.unattended_since or time.monotonic()
            patience_s = _BUSY_PATIENCE_S if self._waiting else _PATIENCE_S
            queue.is_given_up |= time.monotonic() - since > patience_s
        return not queue.is_given_up


class Reader(Generic[T]):
    """An iterator for `for` and `async for`. It starts at the oldest item that is not yet read."""

    def __init__(
        self,
        readers: Readers,
        queue: Queue,
        on_end: Callable[[], Any],
        on_cancel: Callable[[], None],
    ) -> None:
        self._readers, self._queue = readers, queue
        self._on_end, self._on_cancel = on_end, on_cancel
        self.caller: _Caller | None = None  # that read last
        with readers.news:
            self.position, queue.is_wanted = queue.first, True
            queue.iterators.add(self)

    def __iter__(self) -> Self:
        return self

    def __aiter__(self) -> Self:
        return self

    def __next__(self) -> T:
        readers, thread = self._readers, threading.current_thread()
        with readers.news:
            if not self._is_ready():
                with readers.waiting(thread):
                    readers.news.wait_for(self._is_ready)
            item = self._take(thread)
        if item is _NOTHING:
            self._on_end()
            raise StopIteration
        return item

    async def __anext__(self) -> T:
        try:
            await asyncio.sleep(0)  # a full queue must not starve the other tasks
            await self._readers.until(self._is_ready)
        except asyncio.CancelledError:
            self._on_cancel()
            raise
        with self._readers.news:
            item, has_ended = self._take(_this_task()), self._readers.has_ended
        if item is not _NOTHING:
            return item
        if not has_ended:  # another thread took it
            return await anext(self)
        self._on_end()
        raise StopAsyncIteration

    def _is_ready(self) -> bool:
        return self._readers.has_ended or self._queue.item(self.position) is not _NOTHING

    def _take(self, caller: _Caller) -> Any:
        if (item := self._queue.item(self.position)) is not _NOTHING:
            self.position, self.caller = self.position + 1, caller
            self._queue.unattended_since = None
            if not self._queue.is_full():
                self._readers.news.notify_all()
        return item


def _this_task() -> asyncio.Task:
    task = asyncio.current_task()
    assert task
    return task


def _is_alive(caller: _Caller | None) -> bool:
    if isinstance(caller, threading.Thread):
        return caller.is_alive()
    return caller is not None and not caller.done()
