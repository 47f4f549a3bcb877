"""Keeps a ZeroMQ socket empty, so that each message's arrival is known.

While the consumer keeps up, it reads the socket itself, which saves a hand-over between threads.
Under a backlog a thread of the reader's own does. A message that is found waiting counts from
when the socket was last seen empty.
"""

import os
import threading
import time
from collections.abc import Callable

import zmq

from polarsdr.io.zmq.connection import Connection
from polarsdr.io.zmq.sample_messages import Message, SampleMessages
from polarsdr.io.zmq.tagged_stream import Tags

KEEPING_UP_S = 1e-3  # a consumer that is away for longer leaves the socket to the thread

_POLL_S = 0.05
_HELD_MESSAGES = 32  # by libzmq; more wait in the system's buffer
_SMALL_BYTES = 1 << 16  # for a larger message, the hand-over hardly counts
_BACKLOG_MESSAGES, _BACKLOG_BYTES = 4096, 16 << 20  # that may have gathered unseen
_EVENTS, _POLLIN, _TIMEOUT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.RCVTIMEO)


class Reader:
    """`run` is the thread's work. It passes each message and its arrival to `deliver`.

    The consumer sets `wanted`. Once `is_lent`, it may call `take` while it holds `turn`.
    """

    def __init__(
        self,
        socket: zmq.Socket,
        messages: SampleMessages,
        connection: Connection,
        deliver: Callable[[memoryview, int, Tags, float], None],
        busy_poll: bool,
    ) -> None:
        self.wanted = self.is_lent = False
        self.turn = threading.Lock()
        self._socket, self._messages, self._connection = socket, messages, connection
        self._deliver, self._busy_poll = deliver, busy_poll
        self._called = threading.Event()
        self._closed = False
        self._empty_at = self._looked_after_at = 0.0
        socket.rcvhwm = _HELD_MESSAGES

    def run(self, address: str) -> None:
        self._connection.open(address)
        try:
            while not self._closed:
                self._read_until_lent()
                self._wait_until_needed()
                self._catch_up()
        finally:
            with self.turn:
                self.is_lent = False
                self._connection.close()

    def close(self) -> None:
        self._closed = True
        self._called.set()

    def take(self, timeout_s: float) -> tuple[memoryview, int, Tags, float] | None:
        """The next message and its arrival. With none, the socket may no longer be lent."""
        socket, now = self._socket, time.monotonic()
        was_waiting = socket.get(_EVENTS) & _POLLIN  # type: ignore[operator]
        if was_waiting and now - self._empty_at > KEEPING_UP_S:
            self._give_back()
            return None
        if now - self._looked_after_at > _POLL_S:
            self._connection.look_after(now - self._empty_at < KEEPING_UP_S and not was_waiting)
            self._looked_after_at = now
        if self._busy_poll and not was_waiting:
            give_up, timeout_s = now + min(timeout_s, _POLL_S), 0
            while not socket.get(_EVENTS) & _POLLIN and time.monotonic() < give_up:  # type: ignore[operator]
                os.sched_yield()  # libzmq's own thread may need this core
        socket.set(_TIMEOUT, int(timeout_s * 1e3 + 0.999) if timeout_s > 0 else 0)
        try:
            message = self._messages.receive()
        except zmq.Again:
            message = None
        if not was_waiting:
            self._empty_at = time.monotonic()
        return message and (*message, self._empty_at)

    def _give_back(self) -> None:
        self.wanted = self.is_lent = False
        self._called.set()

    def _read_until_lent(self) -> None:
        self._socket.rcvtimeo = round(_POLL_S * 1e3)
        while not self._closed:
            end, is_quiet = time.monotonic() + _POLL_S, False
            try:
                while time.monotonic() < end:
                    if (message := self._messages.receive()) and self._hand_on(message):
                        return
            except zmq.Again:
                is_quiet = True
            self._connection.look_after(is_quiet)

    def _hand_on(self, message: Message) -> bool:
        """Returns whether the socket went with it. Only a delivery wakes the consumer for that."""
        arrival = time.monotonic()
        if not self.wanted or len(message[0]) > _SMALL_BYTES:
            self._deliver(*message, arrival)
            return False
        with self.turn:
            self._called.clear()
            self.is_lent, self._empty_at = True, arrival
            self._deliver(*message, arrival)
        return True

    def _wait_until_needed(self) -> None:
        while not self._closed and not self._called.wait(_POLL_S):
            if self.turn.acquire(blocking=False):
                if time.monotonic() - self._empty_at > _POLL_S:  # the consumer is held up
                    self._give_back()
                self.turn.release()

    def _catch_up(self) -> None:
        """What has gathered in the socket is taken to have come at an even pace."""
        found: list[Message] = []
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
            found += [message] if message else []
            room -= len(message[0]) if message else _SMALL_BYTES
        away_s = time.monotonic() - self._empty_at
        for number, each in enumerate(found):
            self._deliver(*each, self._empty_at + away_s * number / len(found))
