"""Addresses such as udp://127.0.0.1:5000."""

import errno
import ipaddress
import os
import socket
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit


def scheme_of(text: str) -> str | None:
    """Also "folder", for a name that ends in a slash or is a folder's."""
    if "://" in text:
        return text.partition("://")[0].lower()
    return "folder" if text.endswith("/") or os.path.isdir(text) else None


def resolved(address: str, kind: socket.SocketKind) -> tuple[socket.AddressFamily, Any]:
    """Without a host, it is on loopback."""
    try:
        parts = urlsplit(address)
        if not parts.port or parts.path.strip("/"):
            raise ValueError("it needs a port")
        host = {None: "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(
            parts.hostname, parts.hostname
        )
        family, *_, place = socket.getaddrinfo(host, parts.port, type=kind)[0]
    except (ValueError, OSError) as error:
        example = f"{scheme_of(address)}://127.0.0.1:8001"
        raise ValueError(f"{address} is not an address such as {example}: {error}") from None
    return family, place


def bound(address: str, kind: socket.SocketKind, warn: Callable[[str], None]) -> socket.socket:
    family, place = resolved(address, kind)
    opened = socket.socket(family, kind)
    try:
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        opened.bind(place)
    except OSError as error:
        opened.close()
        message = f"cannot bind {address}: {error.strerror}"
        is_taken = error.errno == errno.EADDRINUSE
        raise (OSError(error.errno, message) if is_taken else ValueError(message)) from None
    if not ipaddress.ip_address(place[0]).is_loopback:
        warn(f"{address} is open to the network, unencrypted and to anyone")
    return opened
