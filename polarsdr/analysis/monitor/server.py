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
from polarsdr.analysis.monitor.web_server import Answer, WebServer
from polarsdr.stream.messages import unpack_snapshot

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
    """Listens as soon as it is made. `address` is the receiver's, or None for all the user's."""

    def __init__(self, address: str | None, host: str, port: int) -> None:
        super().__init__(host, port)
        self._address, self._problem = address, ""
        self._states: dict[str, LiveState] = {}  # by the receiver's name
        self._lock = threading.Lock()

    def watch(self, subscriber: Subscriber, warn: Callable[[str], None]) -> None:
        """Serve until the process is interrupted."""
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        try:
            while True:
                if parts := subscriber.receive(0.2):
                    self._take(parts, warn)
        finally:
            self.shutdown()

    def answer(self, path: str, query: dict[str, str]) -> Answer | None:
        if path == "/state":
            view = self.view(query.get("receiver"))
            return json.dumps(view, separators=(",", ":")).encode(), "application/json"
        if path == "/metrics":
            return exposition(self.views()), METRICS_TYPE
        if path in PAGES:
            name, kind = PAGES[path]
            return (files("polarsdr.analysis.monitor") / name).read_bytes(), kind
        return None

    def view(self, wanted: str | None = None) -> dict[str, Any]:
        """Of that receiver; else of the first that is running, or of the last that was."""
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
        with self._lock:
            names = list(self._states)
        return [self.view(name) for name in names or [""]]

    def _take(self, parts: list[bytes], warn: Callable[[str], None]) -> None:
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
