"""Guards against the ways in which ZeroMQ's ipc transport loses data.

Binding deletes whatever is at the path. And when a peer hangs up, a libzmq reader whose queue is
full discards the bytes that are still in the system's buffer. So our senders keep their connections
open until those are read, and our receivers count what another sender's exit cost.
"""

import errno
import fcntl
import os
import select
import socket as system_socket
import stat
import sys
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

CLOSE_GRACE_S = 0.25  # for the last messages to leave, once a sender will wait no longer

_DRAIN_POLL_S = 0.01


def check_path_is_free(path: str) -> None:
    """Raise `OSError` if binding would delete a file or another program's socket."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise OSError(errno.EEXIST, "")
    if not is_abandoned(path):
        raise OSError(errno.EADDRINUSE, "")


def is_abandoned(path: str) -> bool:
    """Whether nothing listens at this socket's path any more."""
    with system_socket.socket(system_socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(path) == errno.ECONNREFUSED


def _queued_bytes(descriptor: int, request: int) -> int:
    """The bytes in one of a socket's system buffers, or 0 on a system that does not tell."""
    try:
        return int.from_bytes(fcntl.ioctl(descriptor, request, bytes(4)), sys.byteorder)
    except OSError:
        return 0


class UnreadBytes:
    """Keeps a copy of a receiver's ipc connection, to see what libzmq leaves unread in it."""

    def __init__(self) -> None:
        self._copy: int | None = None

    def watch(self, descriptor: int) -> None:
        """Start on the connection that libzmq has just made."""
        self.release()
        with suppress(OSError):  # it may have closed already
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                self._copy = os.dup(descriptor)

    def release(self) -> int:
        """Close the copy. Returns the bytes left unread, if the sender has hung up."""
        copy, self._copy = self._copy, None
        if copy is None:
            return 0
        poller = select.poll()
        poller.register(copy, select.POLLHUP)
        unread = _queued_bytes(copy, termios.FIONREAD) if poller.poll(0) else 0
        os.close(copy)
        return unread


class AcceptedConnections:
    """Tracks the connections that a bound socket has accepted.

    Call `update` regularly, since libzmq blocks once its monitor's queue is full.
    """

    def __init__(self, socket: zmq.Socket) -> None:
        self._events = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._socket = socket
        self._descriptors: set[int] = set()
        self.unread_bytes = 0  # that the peers had yet to read when `held_open` gave up

    @property
    def count(self) -> int:
        """How many peers are connected now."""
        self.update()
        return len(self._descriptors)

    def update(self) -> None:
        """Take in the monitor's events."""
        while not self._events.closed and self._events.poll(0):
            event = recv_monitor_message(self._events)
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._descriptors.add(event["value"])
            else:
                self._descriptors.discard(event["value"])

    @contextmanager
    def held_open(self, until: threading.Event) -> Iterator[None]:
        """Close the socket inside this, which then waits for the peers to read all that was sent.

        Once `until` is set, it waits for `CLOSE_GRACE_S` more.
        """
        self.update()
        copies = []
        for descriptor in self._descriptors:
            with suppress(OSError):
                copies.append(os.dup(descriptor))
        self.close()
        yield
        give_up_at = time.monotonic() + CLOSE_GRACE_S
        while unread := sum(_queued_bytes(copy, termios.TIOCOUTQ) for copy in copies):
            if not until.is_set():
                give_up_at = time.monotonic() + CLOSE_GRACE_S
            elif time.monotonic() > give_up_at:
                break
            time.sleep(_DRAIN_POLL_S)
        self.unread_bytes = unread
        for copy in copies:
            os.close(copy)

    def close(self) -> None:
        """Stop the monitor. Call it before the socket closes."""
        self.update()
        if not self._events.closed:
            self._socket.disable_monitor()
            self._events.close(linger=0)
