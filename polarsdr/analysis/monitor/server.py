"""Serves the monitor's page, and feeds it from receivers' snapshots."""

import json
import threading
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Any

from polarsdr.analysis.monitor.live import LiveState
from polarsdr.analysis.monitor.metrics import METRICS_TYPE, exposition
from polarsdr.analysis.monitor.subscriber import Subscriber
from polarsdr.analysis.monitor.web_server import Response, WebServer
from polarsdr.stream.messages import unpack_snapshot

_POLL_S = 0.1  # the longest that Ctrl-C waits for either thread
PAGES = {
    "/": ("monitor.html", "text/html"),
    "/monitor.css": ("monitor.css", "text/css"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/monitor_panels.js": ("monitor_panels.js", "text/javascript"),
    "/monitor_statuses.js": ("monitor_statuses.js", "text/javascript"),
    "/monitor_text.js": ("monitor_text.js", "text/javascript"),
    "/monitor_plots.js": ("monitor_plots.js", "text/javascript"),
}


class Monitor(WebServer):
    """The monitor's server. `address` is one receiver's, or None for all of this user's."""

    def __init__(self, address: str | None, host: str, port: int) -> None:
        super().__init__(host, port)
        self._address, self._problem = address, ""
        self._states: dict[str, LiveState] = {}  # by the receiver's name
        self._lock = threading.Lock()

    def watch(self, subscriber: Subscriber, warn: Callable[[str], None]) -> None:
        """Serve the page and take in snapshots, until the process is interrupted."""
        threading.Thread(target=self.serve_forever, args=(_POLL_S,), daemon=True).start()
        try:
            while True:
                if parts := subscriber.receive(_POLL_S):
                    self._take_snapshot(parts, warn)
        finally:
            self.shutdown()

    def respond(self, path: str, query: dict[str, str]) -> Response | None:
        """Return `/state` as JSON, `/metrics`, or one of the page's files."""
        if path == "/state":
            view = self.view(query.get("receiver"))
            return json.dumps(view, separators=(",", ":")).encode(), "application/json"
        if path == "/metrics":
            return exposition(self.views()), METRICS_TYPE
        if path in PAGES:
            name, media_type = PAGES[path]
            return (files("polarsdr.analysis.monitor") / name).read_bytes(), media_type
        return None

    def view(self, wanted: str | None = None) -> dict[str, Any]:
        """Return the view of `wanted`, or else of a running receiver, or else of the last one."""
        with self._lock:
            now, states = time.monotonic(), self._states
            running = [name for name, state in states.items() if state.is_running(now)]
            running.sort(key=lambda name: not states[name].is_heard(now))
            last = max(states, key=lambda name: states[name].heard_at, default="")
            name = wanted if wanted in states else next(iter(running), last)
            view = (states.get(name) or LiveState(self._address)).view(now)
        receivers = sorted({*running, name} - {""})
        return {**view, "receiver": name, "receivers": receivers, "problem": self._problem}

    def views(self) -> list[dict[str, Any]]:
        """Return every known receiver's view, or one empty view if none is known."""
        with self._lock:
            names = list(self._states)
        return [self.view(name) for name in names or [""]]

    def _take_snapshot(self, parts: list[bytes], warn: Callable[[str], None]) -> None:
        try:
            header, arrays = unpack_snapshot(parts)
        except ValueError as error:
            if not self._problem:
                warn(str(error))
            self._problem = str(error)
            return
        self._problem = ""
        with self._lock:
            name = "" if self._address else str(header.get("receiver"))
            if name not in self._states:
                self._states[name] = LiveState(self._address or name)
            self._states[name].update(header, arrays, time.monotonic())
