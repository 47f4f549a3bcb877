"""A receiver's figures for Prometheus, served by the receiver itself."""

import re
import threading
import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.monitor.live import LONGEST_READING_SECONDS, LiveState
from polarsdr.analysis.monitor.metrics import METRICS_TYPE, exposition
from polarsdr.analysis.monitor.web_server import Answer, WebServer
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.batches import DecodedFrames, Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

_ADDRESS = re.compile(r"(?:(?:\[([0-9a-f:.]+)\]|([a-z0-9][\w.-]*))?:)?(\d{1,5})", re.I | re.ASCII)
_PERIOD_S = 0.45  # well within the time after which a receiver counts as lost
_LEVEL_SAMPLES = 4096
_POLL_S = 0.1  # the longest that closing waits for the server

Snapshot = tuple[dict[str, Any], NDArray, float]  # its facts, the last samples, and its time


class _Server(WebServer):
    """The stream only notes its figures. The thread of a request does all other work."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__(host, port)
        self.snapshots: deque[Snapshot] = deque(maxlen=round(LONGEST_READING_SECONDS / _PERIOD_S))

    def answer(self, path: str, query: dict[str, str]) -> Answer | None:
        if path != "/metrics":
            return None
        state, snapshots = LiveState(None), self.snapshots.copy()
        while snapshots:
            facts, samples, at = snapshots.popleft()
            state.update(facts, {} if snapshots else {"samples": samples}, at)
        return exposition([state.view(time.monotonic()) | {"receiver": ""}]), METRICS_TYPE


class Metrics(Sink):
    """Serves `/metrics` at `metrics`: a port on loopback, or HOST:PORT. Port 0 takes a free one."""

    takes = DecodedFrames

    def __init__(self, metrics: str | int) -> None:
        match = _ADDRESS.fullmatch(str(metrics).strip())
        if not match or int(match[3]) >= 1 << 16:
            raise ValueError(
                f"metrics must be a port, or HOST:PORT such as 0.0.0.0:9556, not {metrics!r}"
            )
        self._address = match[1] or match[2] or "127.0.0.1", int(match[3])
        self._server: _Server | None = None
        self._thread: threading.Thread | None = None
        self._recent, self._noted_at = Tally(), 0.0

    def open(self, context: Context) -> None:
        super().open(context)
        self._server = server = _Server(*self._address)
        if not server.local:
            context.warn(f"anyone who can reach this machine can read {server.url}metrics")
        self._thread = context.spawn(lambda: server.serve_forever(_POLL_S), "--metrics")

    def write_rows(self, rows: NDArray[np.void]) -> None:
        self._recent.add(rows)

    def tick(self) -> None:
        context, now = self.context, time.monotonic()
        if not self._server or now - self._noted_at < _PERIOD_S:
            return
        seconds = now - self._noted_at if self._noted_at else 0.0
        facts = {
            "run": context.run,
            "has_crc": context.edge.has_crc,
            "summary": context.summary(),
            "recent": self._recent.figures() | {"seconds": seconds},
        }
        latest = context.path[0].latest
        samples = (
            latest.data[-_LEVEL_SAMPLES:].copy() if isinstance(latest, Samples) else np.zeros(0)
        )
        self._server.snapshots.append((facts, samples, now))
        self._recent, self._noted_at = Tally(), now

    def close(self) -> None:
        if self._server:
            if self._thread:
                self._server.shutdown()
                self._thread.join()
            self._server.server_close()

    def counts(self) -> dict[str, Any]:
        return {"metrics": self._server and f"{self._server.url}metrics"}
