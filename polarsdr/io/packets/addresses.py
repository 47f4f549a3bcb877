"""Parses and binds addresses such as udp://127.0.0.1:5000."""

import errno
import ipaddress
import os
import socket
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit


def scheme_of(text: str) -> str | None:
    """Return an address's scheme in lower case, "folder" for a folder, or None for a file.

    A name is a folder's if it ends in a slash, or if that folder exists.
    """
    if "://" in text:
        return text.partition("://")[0].lower()
    return "folder" if text.endswith("/") or os.path.isdir(text) else None


def resolve(address: str, kind: socket.SocketKind) -> tuple[socket.AddressFamily, Any]:
    """Return the address family and the socket address. The default host is loopback."""
    try:
        parts = urlsplit(address)
        port = parts.netloc.rpartition(":")[2]
        if not port.isdecimal() or not parts.port or parts.path.strip("/"):
            raise ValueError("it needs a port number")
        host = {None: "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(
            parts.hostname, parts.hostname
        )
        family, *_, socket_address = socket.getaddrinfo(host, parts.port, type=kind)[0]
    except (ValueError, OSError) as error:
        example = f"{scheme_of(address)}://127.0.0.1:8001"
        raise ValueError(f"{address} is not an address such as {example}: {error}") from None
    return family, socket_address


def bind_socket(
    address: str, kind: socket.SocketKind, warn: Callable[[str], None]
) -> socket.socket:
    """Return a socket bound to the address, and warn if it is open to the network."""
    family, socket_address = resolve(address, kind)
    opened = socket.socket(family, kind)
    try:
        if kind == socket.SOCK_STREAM:
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        opened.bind(socket_address)
    except OSError as error:
        opened.close()
        message = f"cannot bind {address}: {error.strerror}"
        if error.errno == errno.EADDRINUSE:
            raise OSError(error.errno, message) from None
        raise ValueError(message) from None
    if not ipaddress.ip_address(socket_address[0]).is_loopback:
        warn(f"{address} is open to the network, unencrypted and to anyone")
    return opened
