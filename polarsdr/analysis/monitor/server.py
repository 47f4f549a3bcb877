"""Serves the monitor's page, and feeds it from receivers' snapshots."""

import json
import socket
import socketserver
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

from polarsdr.analysis.monitor.live import LiveState
from polarsdr.analysis.monitor.metrics import exposition
from polarsdr.analysis.monitor.subscriber import Subscriber
from polarsdr.io.zmq.sockets import is_local
from polarsdr.stream.messages import unpack_snapshot

PAGES = {
    "/": ("monitor.html", "text/html"),
    "/monitor.css": ("monitor.css", "text/css"),
    "/monitor.js": ("monitor.js", "text/javascript"),
    "/monitor_plots.js": ("monitor_plots.js", "text/javascript"),
}


class Monitor(socketserver.ThreadingTCPServer):
    """Listens as soon as it is made. `address` is the receiver's, or None for all the user's."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, address: str | None, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        host, port = self.socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.local = _names_loopback(self.url.split("/")[2])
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

    def view(self, wanted: str | None = None) -> dict[str, Any]:
        """Of that receiver; else of the first that is running, or of the last that was."""
        with self._lock:
            now, states = time.monotonic(), self._states
            running = [name for name, state in states.items() if state.is_heard(now)]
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


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30
    server: Monitor

    def handle(self) -> None:
        with suppress(ConnectionError):  # a tab was closed
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        # Any web site can point a name of its own at 127.0.0.1, and then read what answers there.
        if self.server.local and not _names_loopback(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url} instead")
        elif path == "/state":
            view = self.server.view(dict(parse_qsl(query)).get("receiver"))
            self._send(json.dumps(view, separators=(",", ":")).encode(), "application/json")
        elif path == "/metrics":
            self._send(exposition(self.server.views()), "text/plain; version=0.0.4")
        elif path in PAGES:
            name, kind = PAGES[path]
            self._send((files("polarsdr.analysis.monitor") / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Five requests a second would flood the terminal."""


def _names_loopback(host_and_port: str) -> bool:
    has_port = ":" in host_and_port.rpartition("]")[2]
    host = host_and_port.rpartition(":")[0] if has_port else host_and_port
    return host.lower() == "localhost" or is_local(f"tcp://{host}:0")
