"""A small read-only HTTP server, for the monitor's page and for `/metrics`."""

import errno
import socket
import socketserver
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl

from polarsdr.io.zmq.sockets import is_local

Response = tuple[bytes, str]  # the body, and its media type


class WebServer(socketserver.ThreadingTCPServer):
    """Binds on construction, and serves GET requests through `respond`.

    Raises `OSError` for a port in use, and `ValueError` for a host that cannot be bound.
    """

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _GetHandler)
        except OSError as error:
            message = f"cannot serve on {host}, port {port}: {error.strerror}"
            if error.errno == errno.EADDRINUSE:
                raise OSError(error.errno, message) from None
            raise ValueError(message) from None
        host, port = self.socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.is_local = _is_loopback(self.url.split("/")[2])

    def respond(self, path: str, query: dict[str, str]) -> Response | None:
        """Return the page at `path`, or None if there is none. Runs in the request's thread."""
        raise NotImplementedError


class _GetHandler(BaseHTTPRequestHandler):
    """Answers GET requests on one connection, from its `WebServer`."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 30  # seconds after which an idle connection gives up its thread
    server: WebServer

    def handle(self) -> None:
        with suppress(ConnectionError):  # a tab was closed
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        # Guards against DNS rebinding, where a web site points a name of its own at 127.0.0.1.
        if self.server.is_local and not _is_loopback(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url} instead")
        elif response := self.server.respond(path, dict(parse_qsl(query))):
            self._send(*response)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, media_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since the page's five requests a second would flood the terminal."""


def _is_loopback(host_and_port: str) -> bool:
    has_port = ":" in host_and_port.rpartition("]")[2]
    host = host_and_port.rpartition(":")[0] if has_port else host_and_port
    return host.lower() == "localhost" or is_local(f"tcp://{host}:0")
