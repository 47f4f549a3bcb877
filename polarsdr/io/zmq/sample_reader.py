"""Keeps a ZeroMQ socket empty, so that each ZeroMQ message's arrival time is known.

While the consumer keeps up, it reads the socket directly, which saves a hand-over between threads.
Under a backlog the reader's own thread reads it. What is found waiting counts as having come at an
even pace since the socket was last seen empty.
"""

import math
import os
import threading
import time
from collections.abc import Callable

import zmq

from polarsdr.io.zmq.connection import Connection
from polarsdr.io.zmq.sample_messages import SampleMessage, SampleMessages
from polarsdr.io.zmq.tagged_stream import Tags

KEEPING_UP_S = 1e-3  # a consumer that is away for longer leaves the socket to the thread

_POLL_S = 0.05  # between checks of the connection, and of a consumer that may be held up
_HELD_MESSAGES = 32  # by libzmq; more wait in the system's buffer
_SMALL_BYTES = 1 << 16  # for a larger message, the hand-over hardly counts
_BACKLOG_MESSAGES, _BACKLOG_BYTES = 4096, 16 << 20  # that may have gathered unseen
_TIMEOUT_SLACK = 1.125  # a wait may be this much longer, since setting its timeout is slow
_EVENTS, _POLLIN, _TIMEOUT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVTIMEO)


class SocketReader:
    """Reads a socket in a thread, or lets the consumer read it directly.

    `run` is the thread's work, and passes each message and its arrival to `deliver`. The consumer
    sets `wants_direct`. Once `is_direct`, it may call `take` while it holds `lock`.
    """

    def __init__(
        self,
        socket: zmq.Socket,
        messages: SampleMessages,
        connection: Connection,
        deliver: Callable[[memoryview, int, Tags, float], None],
        busy_poll: bool,
    ) -> None:
        self.wants_direct = self.is_direct = False
        self.lock = threading.Lock()
        self._socket, self._messages, self._connection = socket, messages, connection
        self._deliver, self._busy_poll = deliver, busy_poll
        self._needed = threading.Event()
        self._closed = False
        self._empty_at = self._checked_at = 0.0
        self._timeout_ms = 0
        socket.rcvhwm = _HELD_MESSAGES

    def run(self, address: str) -> None:
        """Connect, and read until `close`."""
        self._connection.open(address)
        try:
            while not self._closed:
                self._read_until_direct()
                self._wait_until_needed()
                self._catch_up()
        finally:
            with self.lock:
                self.is_direct = False
                self._connection.close()

    def close(self) -> None:
        """Make `run` return."""
        self._closed = True
        self._needed.set()

    def take(self, timeout_s: float) -> tuple[memoryview, int, Tags, float] | None:
        """The next message and its arrival. After None, direct reading may have ended."""
        socket, now = self._socket, time.monotonic()
        was_waiting = socket.get(_EVENTS) & _POLLIN  # type: ignore[operator]
        if was_waiting and now - self._empty_at > KEEPING_UP_S:
            self._end_direct()
            return None
        if now - self._checked_at > _POLL_S:
            self._connection.check(now - self._empty_at < KEEPING_UP_S and not was_waiting)
            self._checked_at = now
        if self._busy_poll and not was_waiting:
            give_up, timeout_s = now + min(timeout_s, _POLL_S), 0
            while not socket.get(_EVENTS) & _POLLIN and time.monotonic() < give_up:  # type: ignore[operator]
                os.sched_yield()  # libzmq's own thread may need this core
        timeout_ms = math.ceil(timeout_s * 1e3) if timeout_s > 0 else 0
        if not timeout_ms <= self._timeout_ms <= timeout_ms * _TIMEOUT_SLACK:
            self._set_timeout(timeout_ms)
        try:
            message = self._messages.receive()
        except zmq.Again:
            message = None
        if not was_waiting:
            self._empty_at = time.monotonic()
        return (*message, self._empty_at) if message else None

    def _set_timeout(self, timeout_ms: int) -> None:
        self._socket.set(_TIMEOUT, timeout_ms)
        self._timeout_ms = timeout_ms

    def _end_direct(self) -> None:
        self.wants_direct = self.is_direct = False
        self._needed.set()

    def _read_until_direct(self) -> None:
        self._set_timeout(round(_POLL_S * 1e3))
        while not self._closed:
            end, is_quiet = time.monotonic() + _POLL_S, False
            try:
                while time.monotonic() < end:
                    if (message := self._messages.receive()) and self._deliver_one(message):
                        return
            except zmq.Again:
                is_quiet = True
            self._connection.check(is_quiet)

    def _deliver_one(self, message: SampleMessage) -> bool:
        """Deliver a message, and return whether direct reading starts with it.

        It can start only here, since only a delivery wakes the consumer.
        """
        arrival = time.monotonic()
        if not self.wants_direct or len(message[0]) > _SMALL_BYTES:
            self._deliver(*message, arrival)
            return False
        with self.lock:
            self._needed.clear()
            self.is_direct, self._empty_at = True, arrival
            self._deliver(*message, arrival)
        return True

    def _wait_until_needed(self) -> None:
        while not self._closed and not self._needed.wait(_POLL_S):
            if self.lock.acquire(blocking=False):
                if time.monotonic() - self._empty_at > _POLL_S:  # the consumer is held up
                    self._end_direct()
                self.lock.release()

    def _catch_up(self) -> None:
        """Deliver what has gathered in the socket, with evenly spread arrivals."""
        found: list[SampleMessage] = []
        room, in_a_row = _BACKLOG_BYTES, 0
        while room > 0 and len(found) < _BACKLOG_MESSAGES and not self._closed:
            try:
                message, in_a_row = self._messages.receive(zmq.NOBLOCK), in_a_row + 1
            except zmq.Again:
                if in_a_row < _HELD_MESSAGES // 2:
                    break
                in_a_row = 0
                time.sleep(KEEPING_UP_S)  # for libzmq to fetch more
                continue
            if message:
                found.append(message)
            room -= len(message[0]) if message else _SMALL_BYTES
        away_s = time.monotonic() - self._empty_at
        for number, each in enumerate(found):
            self._deliver(*each, self._empty_at + away_s * number / len(found))
