"""Turns Ctrl-C, SIGTERM and SIGHUP into an orderly end of a run, or a prompt end of a start-up."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from polarsdr.flowgraphs.loader import Flowgraph

_FORCING_SIGNALS = 3  # so many signals interrupt whatever is running
_WIND_DOWN_S = 1.0  # that a run gets to save its outputs, however fast the signals come
_CLEAN_UP_S = 3.0  # for a start-up that is broken off; after that, the interrupt was swallowed


class SignalHandler:
    """Handles the signals within `with`.

    A start-up gets `grace_s` to finish, so that there is a summary, and is then interrupted.
    A compiler or a driver can keep Python from its signal handlers for seconds, and swallows
    `KeyboardInterrupt` in its callbacks. A start-up has nothing to lose, so the process then exits.
    """

    def __init__(self, grace_s: float = 0.6) -> None:
        self._grace_s = grace_s
        self._flowgraph: Flowgraph | None = None
        self._signals, self._first_at = 0, 0.0
        self._interrupted = False
        self._finished = threading.Event()

    def __enter__(self) -> Self:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not under nohup
            numbers.append(signal.SIGHUP)
        self._undo = undo = ExitStack()
        for number in numbers:
            undo.callback(signal.signal, number, signal.signal(number, self._handle))
        self._other_hook, sys.unraisablehook = sys.unraisablehook, self._handle_swallowed
        undo.callback(setattr, sys, "unraisablehook", self._other_hook)
        # A thread learns of a signal by this socket, even while native code holds the main one.
        reader, writer = map(undo.enter_context, socket.socketpair())
        writer.setblocking(False)
        watcher = threading.Thread(target=self._await_signal, args=(reader, numbers), daemon=True)
        watcher.start()
        undo.callback(watcher.join)
        undo.callback(writer.close)
        undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer.fileno()))
        return self

    def __exit__(self, kind: type | None, *_: Any) -> None:
        self._finished.set()
        self._undo.close()
        if self._signals and not self._flowgraph and not kind:
            raise KeyboardInterrupt

    def watch(self, flowgraph: "Flowgraph") -> None:
        """Have a signal stop this flowgraph, at once if one has come already."""
        self._flowgraph = flowgraph
        if self._signals:
            flowgraph.stop()

    def _handle(self, number: int, frame: object) -> None:
        # It takes no lock, since the interrupted code may hold that.
        self._signals += 1
        self._first_at = self._first_at or time.monotonic()
        if self._is_streaming() and time.monotonic() < self._first_at + _WIND_DOWN_S:
            return
        # A start-up is broken off once: a second interrupt would land in the first one's handling.
        if self._signals >= _FORCING_SIGNALS and (self._is_streaming() or not self._interrupted):
            self._interrupted = True
            raise KeyboardInterrupt

    def _handle_swallowed(self, unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt and not self._is_streaming():
            os._exit(0)
        self._other_hook(unraisable)

    def _await_signal(self, wakeup: socket.socket, numbers: list[signal.Signals]) -> None:
        """In the watcher thread: stop the run, and force an end to a start-up that is stuck."""
        while (arrived := wakeup.recv(1)) and arrived[0] not in numbers:
            pass
        if not arrived:
            return
        if self._flowgraph:
            self._flowgraph.stop()
        if self._finished.wait(self._grace_s) or self._is_streaming():
            return
        self._signals = _FORCING_SIGNALS
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        if not (self._finished.wait(_CLEAN_UP_S) or self._is_streaming()):
            os._exit(0)

    def _is_streaming(self) -> bool:
        return self._flowgraph is not None and self._flowgraph.streaming
