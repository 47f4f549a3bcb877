"""A sink through which a receiver serves its own Prometheus metrics."""

import re
import threading
import time
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.batches import DecodedFrames, Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

if TYPE_CHECKING:
    from polarsdr.analysis.monitor.metrics_server import MetricsServer

_ADDRESS = re.compile(r"(?:(?:\[([0-9a-f:.]+)\]|([a-z0-9][\w.-]*))?:)?(\d{1,5})", re.I | re.ASCII)
_PERIOD_S = 0.45  # between snapshots: well within the time after which a figure is stale
_LEVEL_SAMPLES = 4096  # over which the level is measured
_POLL_S = 0.1  # the longest that closing waits for the server


class Metrics(Sink):
    """Serves `/metrics` at `metrics`: a port on loopback, or HOST:PORT. Port 0 takes a free one.

    Each name starts with `polarsdr_`. `up` is 0 once the receiver has been stuck for ten seconds,
    and the rest are then left out. As in the summary, there are `frames_total` by `status`,
    `frames_reduced_total`, `frames_rescued_total`, `deadline_misses_total`,
    `long_list_seconds_total`, `samples_total` and `samples_lost_total`. A radio adds
    `overflows_total` and `reopens_total`.

    `esn0_db`, `offset_hertz`, `level_dbfs`, `list_size`, `latency_median_seconds` and
    `latency_worst_seconds` cover the last second, or up to ten if frames are rare. A stale one is
    left out.

    The packet link adds `messages_total`, `messages_dropped_total`, and `messages_lost`, which is a
    gauge since a repeat can restore a message. `sender_esn0_db` and
    `sender_last_heard_timestamp_seconds` have the label `link_id`, for the last 100 senders.

    A modem adds `channel_busy_seconds_total`, and with the prefix `sending_`: `messages_total`,
    `messages_unsent_total`, `messages_dropped_total`, `messages_waiting` and
    `airtime_seconds_total`.
    """

    takes = DecodedFrames

    def __init__(self, metrics: str | int) -> None:
        match = _ADDRESS.fullmatch(str(metrics).strip())
        if not match or int(match[3]) >= 1 << 16:
            raise ValueError(
                f"metrics must be a port, or HOST:PORT such as 0.0.0.0:9556, not {metrics!r}"
            )
        self._address = match[1] or match[2] or "127.0.0.1", int(match[3])
        self._server: MetricsServer | None = None
        self._thread: threading.Thread | None = None
        self._recent, self._snapshot_at = Tally(), 0.0

    def open(self, context: Context) -> None:
        # Every receiver's flowgraph names this stage, but few runs need the server's libraries.
        from polarsdr.analysis.monitor.metrics_server import MetricsServer

        super().open(context)
        self._server = server = MetricsServer(*self._address, _PERIOD_S)
        if not server.is_local:
            context.warn(f"anyone who can reach this machine can read {server.url}metrics")
        self._thread = context.spawn(lambda: server.serve_forever(_POLL_S), "--metrics")

    def write_rows(self, rows: NDArray[np.void]) -> None:
        self._recent.add(rows)

    def tick(self) -> None:
        context, now = self.context, time.monotonic()
        if not self._server or now - self._snapshot_at < _PERIOD_S:
            return
        seconds = now - self._snapshot_at if self._snapshot_at else 0.0
        header = {
            "run": context.run,
            "has_crc": context.edge.has_crc,
            "summary": context.summary(),
            "recent": self._recent.figures() | {"seconds": seconds},
        }
        latest = context.path[0].latest
        samples = np.zeros(0)
        if isinstance(latest, Samples):
            samples = latest.data[-_LEVEL_SAMPLES:].copy()
        self._server.snapshots.append((header, samples, now))
        self._recent, self._snapshot_at = Tally(), now

    def close(self) -> None:
        if self._server:
            if self._thread:
                self._server.shutdown()
                self._thread.join()
            self._server.server_close()

    def counts(self) -> dict[str, Any]:
        return {"metrics": self._server and f"{self._server.url}metrics"}
