"""A running receiver's control socket: one line of JSON each way, for each connection.

A request is {"version": 1, "set": {...}}. The answer has "settings", or else "error" and whether
the request was "refused" as wrong.
"""

import json
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

VERSION = 1
Settings = dict[str, Any]

_MAX_LINE_BYTES = 1 << 16
_RETRY_S = 0.02  # after a failed connection, so that a lasting error does not take a core
_REQUEST_S = 2.0  # for which a silent client can keep the next one waiting
_ANSWER_S = 120.0  # a variant may calibrate itself first


class ControlSocket:
    """A Unix socket at `path`, which listens from its construction."""

    def __init__(self, path: Path) -> None:
        self._path, self._closing = path, threading.Event()
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)

    def serve(self, change: Callable[[Mapping[str, Any]], Settings]) -> None:
        """Answer requests until `close`. `change` applies one, and returns all settings."""
        while not self._closing.is_set():
            try:
                with self._listener.accept()[0] as client:
                    client.settimeout(_REQUEST_S)
                    if request := _read_line(client):
                        _send_line(client, _answer(request, change))
            except OSError:  # the client's trouble, or no descriptor to spare
                self._closing.wait(_RETRY_S)

    def close(self) -> None:
        """Make `serve` return, and remove the socket."""
        self._closing.set()
        with suppress(OSError), socket.socket(socket.AF_UNIX) as waker:
            waker.setblocking(False)
            waker.connect(str(self._path))
        self._listener.close()
        self._path.unlink(missing_ok=True)


def request(path: Path, values: Mapping[str, Any]) -> Settings:
    """Change the settings of the receiver at `path`, and return all that are then in force.

    Raises `ValueError` if it refuses them, and `OSError` if it fails or does not answer.
    """
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(_ANSWER_S)
        try:
            client.connect(str(path))
            _send_line(client, {"version": VERSION, "set": dict(values)})
            answer = json.loads(_read_line(client))
        except (OSError, ValueError):
            raise OSError(f"{path.stem} did not answer: has it ended?") from None
    if "error" in answer:
        raise (ValueError if answer["refused"] else OSError)(answer["error"])
    return answer["settings"]


def _answer(line: bytes, change: Callable[[Mapping[str, Any]], Settings]) -> dict[str, Any]:
    try:
        return {"settings": change(_values_in(line))}
    except Exception as error:  # the receiver goes on, whatever a user's stage or variant raises
        return {"error": str(error), "refused": isinstance(error, ValueError | TypeError)}


def _values_in(line: bytes) -> Settings:
    with suppress(ValueError, RecursionError, TypeError, KeyError):
        asked = json.loads(line)
        if asked["version"] == VERSION and isinstance(asked["set"], dict):
            return asked["set"]
    raise ValueError(f'a request is one line of JSON: {{"version": {VERSION}, "set": {{...}}}}')


def _read_line(peer: socket.socket) -> bytes:
    with peer.makefile("rb") as lines:
        return lines.readline(_MAX_LINE_BYTES)


def _send_line(peer: socket.socket, document: dict[str, Any]) -> None:
    peer.sendall(json.dumps({"version": VERSION} | document, default=str).encode() + b"\n")
