"""ZeroMQ sockets: addresses, CURVE keys, and closing without a hang."""

import errno
import ipaddress
import os
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq

from polarsdr.io.ipc import check_path_is_free

_PARTING_S = 0.25
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # enums are slow
_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.*-]*):)?(\d{1,5}|\*)", re.ASCII)


def checked_address(what: str, address: object) -> str:
    """The address in full. A bare port, or one without a host, is on loopback."""
    text = str(address).strip()
    if re.fullmatch(r"ipc://.+", text):
        if len(os.fsencode(text[6:])) > zmq.IPC_PATH_MAX_LEN > 0:
            raise ValueError(f"{what}: an ipc path holds at most {zmq.IPC_PATH_MAX_LEN} bytes")
        return text
    match = _TCP.fullmatch(text)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise ValueError(
            f"{what} must be a ZeroMQ address such as tcp://127.0.0.1:5555 or ipc:///tmp/samples, "
            f"not {address!r}"
        )
    host = "127.0.0.1" if match[1] in (None, "", "localhost") else match[1]
    return f"tcp://{host}:{match[2]}"


def is_local(address: str) -> bool:
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "lo"


class Endpoint:
    """A socket with a context of its own. Set its options, then `bind` or `connect`.

    CURVE is on if a key is given. `curve_key` is this side's secret key file. `curve_peer` is the
    other side's public key file, or for a bound socket a folder of the clients that may join.
    """

    def __init__(self, kind: int, curve_key: str | None = None, curve_peer: str | None = None):
        self._keys = None if curve_key is None else _read_keys(curve_key)
        if self._keys and not self._keys[1]:
            raise ValueError(f"{curve_key} holds no secret key: give the .key_secret file")
        self._peers = None if curve_peer is None else _public_keys(curve_peer)
        self._gatekeeper: Any = None
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.linger = 0

    def bind(self, address: str, warn: Callable[[str], None]) -> str:
        """Returns the address, with the port that was picked if it was `*`. Raises `OSError`."""
        if self._keys:
            self._serve_curve(self._keys[1])
        elif self._peers:
            raise ValueError(f"curve_peer needs curve_key too, on a socket that binds {address}")
        elif not is_local(address):
            warn(
                f"{address} is open to the network, unencrypted and to anyone: set curve_key and "
                "curve_peer to turn on CURVE"
            )
        try:
            if address.startswith("ipc://"):
                check_path_is_free(address.removeprefix("ipc://"))
            self.socket.ipv6 = "[" in address
            self.socket.bind(address)
        except (zmq.ZMQError, OSError) as error:
            code = error.errno or errno.EINVAL
            raise OSError(code, f"cannot bind {address}: {zmq.strerror(code)}") from None
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, address: str) -> None:
        self.prepare_to_connect(address)
        self.socket.connect(address)

    def prepare_to_connect(self, address: str) -> None:
        """All of `connect` that can fail, for a caller that connects the socket later."""
        if address.startswith("tcp://") and ("*" in address or address.endswith(":0")):
            raise ValueError(f"cannot connect to {address}: name the sender's host and port")
        self.socket.ipv6 = "[" in address
        if self._keys or self._peers:
            if not self._peers or len(self._peers) > 1:
                raise ValueError(f"curve_peer must be the public key file of {address}")
            self.socket.curve_serverkey = self._peers[0]
            public, secret = self._keys or zmq.curve_keypair()
            self.socket.curve_publickey, self.socket.curve_secretkey = public, secret

    def close(self, wait_until: threading.Event | None = None) -> None:
        """Give queued messages a moment to leave; or all the time until `wait_until` is set."""
        if self.socket.closed:
            return
        if self._gatekeeper:
            self._gatekeeper.stop()
        parting_ms = 0 if self.socket.type == zmq.SUB else round(_PARTING_S * 1e3)
        self.socket.close(linger=-1 if wait_until else parting_ms)
        # Nothing can interrupt `term`, so it gets a thread that can be left behind.
        closer = threading.Thread(target=self._context.term, daemon=True)
        closer.start()
        while wait_until and closer.is_alive() and not wait_until.is_set():
            closer.join(0.05)
        closer.join(_PARTING_S)

    def _serve_curve(self, secret: bytes | None) -> None:
        self.socket.curve_server = True
        self.socket.curve_secretkey = secret
        if self._peers:
            from zmq.auth.thread import ThreadAuthenticator

            self._gatekeeper = ThreadAuthenticator(self._context)
            self._gatekeeper.start()
            self._gatekeeper.certs["*"] = dict.fromkeys(self._peers, True)


class Audience:
    """The topics that an XPUB socket's subscribers ask for."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._topics: set[bytes] = set()

    def topics(self, timeout_s: float = 0) -> set[bytes]:
        """The topics now. If there are none, waits up to `timeout_s` for one."""
        if timeout_s and not self._topics:
            self._socket.poll(round(timeout_s * 1e3))
        for _ in range(1000):  # a subscriber that keeps talking must not hold us
            if not int(self._socket.get(_EVENTS)) & _POLLIN:
                break
            notice = self._socket.recv()
            if notice[:1] == b"\x01":
                self._topics.add(notice[1:])
            elif notice[:1] == b"\x00":
                self._topics.discard(notice[1:])
        return self._topics

    def wants(self, topic: bytes) -> bool:
        """Whether a message of this topic would reach anybody."""
        return any(map(topic.startswith, self._topics)) or any(map(topic.startswith, self.topics()))

    def wait(self, until: threading.Event) -> bool:
        """Whether anybody subscribes, before `until` is set."""
        while not self.topics(0.05):
            if until.is_set():
                return False
        return True


def _read_keys(path: str | Path) -> tuple[bytes, bytes | None]:
    """The public key, and the secret one if it is there, from a ZeroMQ certificate."""
    try:
        with open(path, "rb") as file:
            text = file.read(1 << 16).replace(b"\0", b"")  # which makes UTF-16 readable too
    except OSError as error:
        raise ValueError(f"cannot read the CURVE key {path}: {error.strerror}") from None
    keys = dict(re.findall(rb"(public|secret)-key\s*=\s*[\"']([!-~]{40})[\"']", text))
    if b"public" not in keys:
        raise ValueError(f"{path} is not a CURVE key file: zmq.auth.create_certificates makes one")
    return keys[b"public"], keys.get(b"secret")


def _public_keys(path: str) -> list[bytes]:
    files = sorted(Path(path).glob("*.key")) if Path(path).is_dir() else [Path(path)]
    if not files:
        raise ValueError(f"{path} holds no public keys (*.key)")
    return [_read_keys(file)[0] for file in files]
