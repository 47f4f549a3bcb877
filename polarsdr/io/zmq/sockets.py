"""ZeroMQ sockets: addresses, subscriptions, and closing without a hang."""

import errno
import ipaddress
import os
import re
import threading
import time
from collections.abc import Callable

import zmq

from polarsdr.io.zmq import curve
from polarsdr.io.zmq.ipc import CLOSE_GRACE_S, check_path_is_free

_SUBSCRIPTION_POLL_S = 0.005  # between checks for a subscriber to a topic that has none
MAX_MESSAGE_BYTES = 64 << 20  # of each part: libzmq has no limit for a whole message

_MAX_TOPIC_BYTES = 4096  # a sending socket receives nothing but subscriptions
_MAX_NOTICES = 1000  # read at once, so that a subscriber that keeps sending cannot hold us
_STOP_POLL_S = 0.05  # how often a wait checks whether the run is stopping
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)  # enums are slow
_IPC = re.compile(r"ipc://(?!@$)([^\0]+)")  # "@name" is in Linux's abstract namespace
_TCP = re.compile(
    r"(?:tcp://)?(?:(?P<host>\[(?P<ipv6>.+)\]|\*|[a-zA-Z0-9][\w.-]*)?:)?(?P<port>\d{1,5}|\*)",
    re.ASCII,
)


def checked_address(what: str, address: object) -> str:
    """The address in full. A bare port, or one without a host, is on loopback."""
    text = str(address).strip()
    if match := _IPC.fullmatch(text):
        if len(os.fsencode(match[1])) > zmq.IPC_PATH_MAX_LEN > 0:
            raise ValueError(f"{what}: an ipc path holds at most {zmq.IPC_PATH_MAX_LEN} bytes")
        return text
    if match := _TCP.fullmatch(text):
        host = "127.0.0.1" if match["host"] in (None, "localhost") else match["host"]
        port = int(match["port"].replace("*", "0"))
        if port < 1 << 16 and (not match["ipv6"] or _ip_address(match["ipv6"])):
            return f"tcp://{host}:{port or '*'}"
    raise ValueError(
        f"{what} must be a ZeroMQ address such as tcp://127.0.0.1:5555 or ipc:///tmp/samples, "
        f"not {address!r}"
    )


def is_local(address: str) -> bool:
    """Whether only this machine can reach a full address: ipc, or tcp on loopback."""
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    return number.is_loopback if (number := _ip_address(host)) else host == "lo"


def _ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


class Endpoint:
    """A socket with a context of its own. Set its options, then `bind` or `connect`.

    CURVE is on if either key is given.
    """

    def __init__(self, kind: int, curve_key: str | None = None, curve_peer: str | None = None):
        is_plain = curve_key is None and curve_peer is None
        self._curve = None if is_plain else curve.Curve(curve_key, curve_peer)
        self._context = zmq.Context()
        self.socket = self._context.socket(kind)
        self.socket.linger = 0
        self._receives = kind in (zmq.SUB, zmq.PULL)
        max_bytes = MAX_MESSAGE_BYTES if self._receives else _MAX_TOPIC_BYTES
        self.socket.maxmsgsize = max_bytes + (0 if is_plain else curve.OVERHEAD_BYTES)

    def bind_in_clear(self, address: str) -> None:
        """Bind without CURVE, to an address that is private already. Call it before `bind`."""
        try:
            self.socket.bind(address)
        except zmq.ZMQError as error:
            raise OSError(error.errno, f"cannot bind {address}: {error.strerror}") from None

    def bind(self, address: str, warn: Callable[[str], None]) -> str:
        """Bind, and return the address with the port that was picked if it was `*`.

        Raises `ValueError` if the address is wrong, and `OSError` if it is only taken.
        """
        if self._curve:
            self._curve.serve(self.socket, address)
        try:
            if address.startswith("ipc://"):
                check_path_is_free(address.removeprefix("ipc://"))
            self.socket.ipv6 = "[" in address
            self.socket.bind(address)
        except (zmq.ZMQError, OSError) as error:
            raise _bind_error(address, error.errno or errno.EINVAL) from None
        if not self._curve and not is_local(address):
            warn(
                f"{address} is open to the network, unencrypted and to anyone: set curve_key and "
                "curve_peer to turn on CURVE"
            )
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, address: str) -> None:
        """Connect. Raises `ValueError` for a wildcard address or unsuitable keys."""
        self.prepare_to_connect(address)
        self.socket.connect(address)

    def prepare_to_connect(self, address: str) -> None:
        """Do the part of `connect` that can fail, for a caller that connects later."""
        if re.match(r"tcp://.*\*|ipc://\*", address):
            raise ValueError(f"cannot connect to {address}: name the sender's address in full")
        self.socket.ipv6 = "[" in address
        if self._curve:
            self._curve.join(self.socket, address)

    def close(self, wait_until: threading.Event | None = None) -> bool:
        """Give queued messages a moment to leave, or all the time until `wait_until` is set.

        Returns False if it gave up waiting for them after `wait_until`.
        """
        if self.socket.closed:
            return True
        linger_ms = 0 if self._receives else round(CLOSE_GRACE_S * 1e3)
        self.socket.close(linger=-1 if wait_until else linger_ms)
        if self._curve:
            self._curve.close()
        # Nothing can interrupt `term`, so it gets a thread that can be left behind.
        closer = threading.Thread(target=self._context.term, daemon=True)
        closer.start()
        while wait_until and closer.is_alive() and not wait_until.is_set():
            closer.join(_STOP_POLL_S)
        closer.join(CLOSE_GRACE_S)
        return not closer.is_alive()


def _bind_error(address: str, code: int) -> Exception:
    message = f"cannot bind {address}: {zmq.strerror(code)}"
    if code in (errno.ENODEV, errno.EADDRNOTAVAIL):  # libzmq looks up no host names to bind
        return ValueError(f"{message}. Give an IP address or an interface of this machine")
    if code in (errno.EEXIST, errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EINVAL):
        return ValueError(message)
    return OSError(code, message)


class Subscriptions:
    """The topics that an XPUB socket's subscribers ask for."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket = socket
        self._topics: set[bytes] = set()
        self._next_poll_at = 0.0

    def topics(self) -> set[bytes]:
        """The topics subscribed to, after reading the socket's notices."""
        for _ in range(_MAX_NOTICES):
            if not int(self._socket.get(_EVENTS)) & _POLLIN:
                break
            notice = self._socket.recv()
            if notice[:1] == b"\x01":
                self._topics.add(notice[1:])
            elif notice[:1] == b"\x00":
                self._topics.discard(notice[1:])
        return self._topics

    def wants(self, topic: bytes) -> bool:
        """Whether a ZeroMQ message of this topic would reach anybody."""
        if topic in self._topics or any(map(topic.startswith, self._topics)):
            return True
        if (now := time.monotonic()) < self._next_poll_at:
            return False
        self._next_poll_at = now + _SUBSCRIPTION_POLL_S
        return any(map(topic.startswith, self.topics()))

    def wait(self, until: threading.Event, message: bytes | None = None) -> bool:
        """Whether anybody subscribes, to this message if one is given, before `until` is set."""
        while not any(message is None or message.startswith(topic) for topic in self.topics()):
            if until.is_set():
                return False
            self._socket.poll(round(_STOP_POLL_S * 1e3))
        return True
