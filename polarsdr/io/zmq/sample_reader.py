"""Keeps a ZeroMQ socket empty: stamps each message of samples, and hands it on."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES
from polarsdr.io.zmq.tagged_stream import MAGIC, parse_header

_INDEX_RANGE = 1 << 62  # indices wrap here, so that sums of them fit 64 signed bits
_POLL_MS = 50
_RECONNECT_MS = 20
_GIVEN_UP_S = 0.1
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


class Reader:
    """`run` owns the socket until `closed` is set.

    `deliver` takes a message's samples, their stream index and their arrival. `warn` takes a
    message and its kind.
    """

    def __init__(
        self,
        socket: zmq.Socket,
        deliver: Callable[[memoryview, int, float], None],
        warn: Callable[[str, str], None],
        *,
        tagged: bool,
        sample_bytes: int,
        key: bytes,
    ) -> None:
        self.counts = Counter(messages_malformed=0, messages_oversized=0, disconnections=0)
        self.ever_connected = False
        self.closed = False
        self._socket, self._deliver, self._warn = socket, deliver, warn
        self._tagged, self._sample_bytes, self._key = tagged, sample_bytes, key
        self._next_index = 0
        self._connected = False
        self._dropped_at: float | None = None
        self._was_refused = False
        self._socket.rcvhwm, self._socket.rcvtimeo = 32, _POLL_MS
        self._socket.reconnect_ivl = _RECONNECT_MS
        # A sender whose machine dies never says goodbye.
        self._socket.tcp_keepalive = 1
        self._socket.tcp_keepalive_idle = self._socket.tcp_keepalive_intvl = 2
        self._socket.tcp_keepalive_cnt = 5

    def run(self, address: str) -> None:
        events = self._socket.get_monitor_socket()
        try:
            self._socket.connect(address)
            while not self.closed:
                is_quiet = self._receive_until(time.monotonic() + _POLL_MS / 1e3)
                while events.poll(0):
                    self._note_event(recv_monitor_message(events)["event"], address)
                if is_quiet and time.monotonic() - (self._dropped_at or math.inf) > _GIVEN_UP_S:
                    self._connect_again(address)
        finally:
            self._socket.disable_monitor()
            events.close(linger=0)

    def _receive_until(self, end: float) -> bool:
        """Returns whether the socket fell quiet."""
        try:
            while time.monotonic() < end:
                self._receive()
        except zmq.Again:
            return True
        return False

    def _receive(self) -> None:
        head = part = self._socket.recv(copy=False)
        arrival, parts = time.monotonic(), 1
        while part.more:
            part, parts = self._socket.recv(copy=False), parts + 1
        if self._key and head.buffer != self._key:  # a subscription to "ch1" brings "ch10" too
            return
        try:
            if parts > 2:
                raise ValueError("it has more parts than a key and the samples")
            first, samples = self._parse(part.buffer)
        except ValueError as error:
            self.counts["messages_malformed"] += 1
            self._warn(f"skipped a message of {len(part):,} bytes: {error}", str(error)[:20])
            return
        if samples:
            self._next_index = first + len(samples) // self._sample_bytes
            self._deliver(samples, first, arrival)

    def _parse(self, message: memoryview) -> tuple[int, memoryview]:
        if not message:
            raise ValueError("it is empty")
        has_magic = message[: len(MAGIC)] == MAGIC
        if self._tagged and not has_magic:
            raise ValueError(
                "it has no tag header. Turn on pass_tags at the sender, or for a plain stream "
                "--set source.tagged=false"
            )
        index, start = parse_header(message) if self._tagged else (self._next_index, 0)
        if (len(message) - start) % self._sample_bytes:
            if has_magic and not self._tagged:
                raise ValueError("it has a tag header: --set source.tagged=true")
            raise ValueError(
                f"it does not hold whole samples of {self._sample_bytes} bytes. It was cut short, "
                "or source.sample_type is not the sender's"
            )
        return index % _INDEX_RANGE, message[start:]

    def _note_event(self, event: int, address: str) -> None:
        self._dropped_at = None
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._connected = self.ever_connected = True
        elif event == zmq.EVENT_DISCONNECTED:
            self.counts["disconnections"] += self._connected
            self._dropped_at, self._was_refused = time.monotonic(), not self._connected
            self._connected = False
        elif event & _REFUSALS and not self.ever_connected:
            self._warn(
                f"the handshake with {address} failed: source.socket must be sub for a PUB sender "
                "and pull for PUSH, and both sides need the same CURVE settings",
                "handshake",
            )

    def _connect_again(self, address: str) -> None:
        # libzmq retries at once after a lost connection, but never after a breach of protocol.
        if not self._was_refused:
            self.counts["messages_oversized"] += 1
            self._warn(
                f"a message from {address} was over {MAX_MESSAGE_BYTES >> 20} MiB, or was not "
                "ZeroMQ's: connecting again",
                "oversized",
            )
        self._dropped_at = None
        with suppress(zmq.ZMQError):
            self._socket.disconnect(address)
        self._socket.connect(address)
