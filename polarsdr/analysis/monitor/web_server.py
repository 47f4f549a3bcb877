"""A small HTTP server that only answers, for the monitor's page and for `/metrics`."""

import errno
import socket
import socketserver
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from polarsdr.io.zmq.sockets import is_local

Answer = tuple[bytes, str]  # the body, and its media type


class WebServer(socketserver.ThreadingTCPServer):
    """Listens as soon as it is made. A port in use is an `OSError`, a bad host a `ValueError`."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            message = f"cannot serve on {host}, port {port}: {error.strerror}"
            if error.errno == errno.EADDRINUSE:
                raise OSError(error.errno, message) from None
            raise ValueError(message) from None
        host, port = self.socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.local = _names_loopback(self.url.split("/")[2])

    def answer(self, path: str, query: dict[str, str]) -> Answer | None:
        """Called in the request's own thread. None if there is no such page."""
        raise NotImplementedError


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30
    server: WebServer

    def handle(self) -> None:
        with suppress(ConnectionError):  # a tab was closed
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        # Any web site can point a name of its own at 127.0.0.1, and then read what answers there.
        if self.server.local and not _names_loopback(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url} instead")
        elif answer := self.server.answer(path, dict(parse_qsl(query))):
            self._send(*answer)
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
