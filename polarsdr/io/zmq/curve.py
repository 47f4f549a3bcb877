"""CURVE, ZeroMQ's encryption: key files, and who may join a socket."""

import re
import struct
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

OVERHEAD_BYTES = 33  # of each part of a message, and libzmq's limit on its size counts them

_KEY = re.compile(rb"(public|secret)-key\s*=\s*[\"']([!-~]{40})[\"']")


class Curve:
    """One side's CURVE keys: its secret key file `key`, and the other's public key file `peer`.

    For a server, `peer` may be a folder of the clients that may join.
    """

    def __init__(self, key: str | None, peer: str | None) -> None:
        self._own = None if key is None else _read_pair(key)
        self._peers = [] if peer is None else _read_public_keys(peer)
        self._authenticator: Any = None

    def serve(self, socket: zmq.Socket, address: str) -> None:
        """Make the socket a CURVE server, which admits only the peers if any are listed."""
        if not self._own:
            raise ValueError(f"curve_peer needs curve_key too, on a socket that binds {address}")
        socket.curve_server, socket.curve_secretkey = True, self._own[1]
        if self._peers and not self._authenticator:  # a context has room for one
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(socket.context)
            self._authenticator.start()
            self._authenticator.certs["*"] = dict.fromkeys(self._peers, True)

    def join(self, socket: zmq.Socket, address: str) -> None:
        """Make the socket a CURVE client. Without a key of its own, it gets a new pair."""
        if len(self._peers) != 1:
            raise ValueError(f"curve_peer must be the public key file of {address}")
        socket.curve_serverkey = self._peers[0]
        socket.curve_publickey, socket.curve_secretkey = self._own or zmq.curve_keypair()

    def close(self) -> None:
        """Stop the authenticator. Close the socket first, or libzmq would admit every client."""
        if self._authenticator:
            self._authenticator.stop()


def _read_pair(path: str) -> tuple[bytes, bytes]:
    keys = _read_certificate(Path(path))
    if b"secret" not in keys:
        raise ValueError(f"{path} holds no secret key: give the .key_secret file")
    if zmq.curve_public(keys[b"secret"]) != keys[b"public"]:
        raise ValueError(f"{path} is damaged: its public key is not that of its secret key")
    return keys[b"public"], keys[b"secret"]


def _read_public_keys(name: str) -> list[bytes]:
    path = Path(name)
    files = sorted(path.glob("*.key")) if path.is_dir() else [path]
    if not files:
        raise ValueError(f"{path} holds no public keys (*.key)")
    return [_read_certificate(file)[b"public"] for file in files]


def _read_certificate(path: Path) -> dict[bytes, bytes]:
    try:
        with open(path, "rb") as file:
            text = file.read(1 << 16).replace(b"\0", b"")  # which makes UTF-16 readable too
    except OSError as error:
        raise ValueError(f"cannot read the CURVE key {path}: {error.strerror}") from None
    keys = dict(_KEY.findall(text))
    if b"public" not in keys or not all(map(_is_z85, keys.values())):
        raise ValueError(f"{path} is not a CURVE key file: zmq.auth.create_certificates makes one")
    return keys


def _is_z85(key: bytes) -> bool:
    try:
        z85.decode(key)
    except (KeyError, struct.error):  # a letter outside its alphabet, or a word over 32 bits
        return False
    return True
