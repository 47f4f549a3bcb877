"""The web server by which a receiver serves its own `/metrics`."""

import time
from collections import deque
from typing import Any

from numpy.typing import NDArray

from polarsdr.analysis.monitor.live import LiveState
from polarsdr.analysis.monitor.metrics import METRICS_TYPE, exposition
from polarsdr.analysis.monitor.readings import LONGEST_READING_SECONDS
from polarsdr.analysis.monitor.web_server import Response, WebServer

Snapshot = tuple[dict[str, Any], NDArray, float]  # its header, the last samples, and its time


class MetricsServer(WebServer):
    """Builds the metrics in each request's thread, so that the stream only stores snapshots."""

    def __init__(self, host: str, port: int, period_s: float) -> None:
        super().__init__(host, port)
        self.snapshots: deque[Snapshot] = deque(maxlen=round(LONGEST_READING_SECONDS / period_s))

    def respond(self, path: str, query: dict[str, str]) -> Response | None:
        if path != "/metrics":
            return None
        state, snapshots = LiveState(None), self.snapshots.copy()
        while snapshots:
            header, samples, at = snapshots.popleft()
            is_last = not snapshots  # only its level is served
            state.update(header, {"samples": samples} if is_last else {}, at)
        return exposition([state.view(time.monotonic()) | {"receiver": ""}]), METRICS_TYPE
