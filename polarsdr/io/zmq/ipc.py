"""Two ways in which ZeroMQ's ipc transport loses data, and what prevents them."""

import errno
import fcntl
import os
import socket as system_socket
import stat
import termios
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq
from zmq.utils.monitor import recv_monitor_message


def check_path_is_free(path: str) -> None:
    """Binding deletes whatever is at the path: a file, or another program's socket."""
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


class Connections:
    """A bound socket's connections. A peer that is behind drops its unread bytes if one closes."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._events = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._socket = socket
        self._descriptors: set[int] = set()

    def update(self) -> None:
        while not self._events.closed and self._events.poll(0):
            event = recv_monitor_message(self._events)
            accepted = event["event"] == zmq.EVENT_ACCEPTED
            (self._descriptors.add if accepted else self._descriptors.discard)(event["value"])

    @contextmanager
    def held_open(self, until: threading.Event) -> Iterator[None]:
        """Close the socket inside this. Afterwards it waits for the peers to have read it all."""
        self.update()
        copies = []
        for descriptor in self._descriptors:
            with suppress(OSError):
                copies.append(os.dup(descriptor))
        self.close()
        yield
        for copy in copies:
            with suppress(OSError):  # only Linux tells
                while any(fcntl.ioctl(copy, termios.TIOCOUTQ, bytes(4))) and not until.wait(0.01):
                    pass
            os.close(copy)

    def close(self) -> None:
        if not self._events.closed:
            self._socket.disable_monitor()
            self._events.close(linger=0)
