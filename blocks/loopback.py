"""The emulator in a process of its own, received over ZeroMQ. That process runs this module."""

import os
import pickle
import select
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from polarsdr.base.heap import keep_freed_memory
from polarsdr.blocks.emulator import Emulator
from polarsdr.blocks.zmq_sink import ZmqSink
from polarsdr.blocks.zmq_source import ZmqSource
from polarsdr.code.embedding import Code
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream
from polarsdr.stream.context import Context, RunError, Shared, describe

_LAST_MESSAGE_TIMEOUT_S = 1.0  # a paced emulator's last messages are lost if they take longer


class Loopback(ZmqSource):
    """Runs the emulator in a second process, and receives its samples over ZeroMQ.

    It takes the emulator's arguments. By default the samples travel by a free port on loopback.
    """

    forwards_to = Emulator

    def __init__(self, code: Code, *, address: str = "tcp://127.0.0.1:*", **options: Any) -> None:
        self._emulator = Emulator(code, **options)
        super().__init__(sample_rate=options.get("symbol_rate"))
        self._bind = checked_address("address", address)
        self._process: subprocess.Popen[bytes] | None = None
        self._total: int | None = None
        self._received_at, self._read_to = 0.0, 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._expected, context.edge.can_wait = 0, not (self._rate or context.budget_s)
        if context.budget_s and not self._rate:
            context.warn("the emulator runs flat out, whatever the budget: --symbol-rate paces it")
        # In a session of its own, Ctrl-C does not reach it. It ends when its input closes.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        assert self._process.stdin
        pickle.dump((self._emulator, self._bind, context.budget_s), self._process.stdin)

    def start(self) -> None:
        while (address := self._next_report("address", 0.1)) is None:
            if self.context.stopping.is_set():
                return
        self._address = address.replace("//0.0.0.0:", "//127.0.0.1:")
        super().start()

    def read(self, timeout_s: float) -> Samples | None:
        if self._read_to == self._total:
            raise EndOfStream
        if (samples := super().read(timeout_s)) is not None:
            self._received_at, self._read_to = time.monotonic(), samples.end
            return samples
        if self._total is None:
            if (total := self._next_report("sent", 0)) is not None:
                self._total, self._received_at = int(total), time.monotonic()
        elif self._rate and time.monotonic() - self._received_at > _LAST_MESSAGE_TIMEOUT_S:
            self._read_to, lost = self._total, self._total - self._read_to
            return Samples(np.zeros(0, np.float32), self._total, time.monotonic(), True, lost)
        else:
            self._next_report("nothing", 0)  # only passes on its warnings and errors
        return None

    def close(self) -> None:
        super().close()
        if self._process:
            with self._process:
                self._process.kill()

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if self._total == 0:
            yield "The emulator had nothing to send: --input is empty."
        else:
            yield from super().hints(summary)

    def _next_report(self, wanted: str, timeout_s: float) -> str | None:
        """The emulator's next report of this kind, if it comes in time."""
        assert self._process and self._process.stdout
        while select.select([self._process.stdout], [], [], timeout_s)[0]:
            kind, _, text = self._process.stdout.readline().decode().strip().partition(" ")
            if kind == wanted:
                return text
            if kind == "warning":
                self.context.warn(text)
            elif kind == "wrong":
                raise ValueError(text)
            else:
                raise RunError(f"the emulator stopped: {text or f'status {self._process.wait()}'}")
        return None


def _report(kind: str, text: Any) -> None:
    """In the emulator's process: send the parent one line, which `_next_report` reads."""
    with suppress(OSError):
        os.write(sys.stdout.fileno(), f"{kind} {text}\n".encode(errors="replace"))


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _emulate() -> None:
    """The main function of the emulator's process."""
    emulator, address, budget_s = pickle.load(sys.stdin.buffer)  # from the parent, by a pipe
    watcher = threading.Thread(target=_exit_with_parent)
    watcher.start()
    keep_freed_memory()
    threadpool_limits(1)
    context = Context(Shared(on_warning=partial(_report, "warning")), budget_s=budget_s)
    sink = ZmqSink(address)
    try:
        emulator.open(context)
        sink.open(context)
        _report("address", sink.address)
        sink.wait_for_subscriber()
        emulator.start()
        while True:
            if (samples := emulator.read(1.0)) is not None:
                sink.write(samples)
    except EndOfStream:
        _report("sent", sink.counts()["samples"])
    except Exception as error:
        _report("wrong" if isinstance(error, ValueError) else "error", describe(error))
    watcher.join()


if __name__ == "__main__":
    _emulate()
