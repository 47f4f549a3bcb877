"""Turns Ctrl-C, SIGTERM and SIGHUP into an orderly end of a run."""

import _thread
import signal
import threading
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from polarsdr.stream.runner import Flowgraph

_START_UP_GRACE_S = 0.6
_INSISTENT = 3  # signals, which break in on anything


class Stopper:
    """A start-up gets a moment to finish, so that there is a summary, and is then broken off."""

    def __init__(self) -> None:
        self._flowgraph: Flowgraph | None = None
        self._signals = 0
        self._finished = threading.Event()

    def __enter__(self) -> Self:
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not under nohup
            numbers.append(signal.SIGHUP)
        self._previous = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *exception: Any) -> None:
        self._finished.set()
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def watch(self, flowgraph: "Flowgraph") -> None:
        self._flowgraph = flowgraph
        if self._signals:
            flowgraph.stop()

    def _handle(self, number: int, frame: object) -> None:
        self._signals += 1
        if self._signals >= _INSISTENT:
            raise KeyboardInterrupt
        if self._signals == 1:
            # In a thread, since the interrupted code may hold the locks that this needs.
            _thread.start_new_thread(self._stop, (threading.get_ident(),))

    def _stop(self, main_thread: int) -> None:
        if self._flowgraph:
            self._flowgraph.stop()
        if not (self._finished.wait(_START_UP_GRACE_S) or self._is_streaming()):
            self._signals = _INSISTENT
            signal.pthread_kill(main_thread, signal.SIGINT)

    def _is_streaming(self) -> bool:
        return self._flowgraph is not None and self._flowgraph.streaming
