"""KISS frames in a stream of bytes, as a modem with one radio port reads and writes them."""

import re
from dataclasses import dataclass, field

MAX_FRAME_BYTES = 1 << 20
FEND, _FESC, _ESCAPED_FEND, _ESCAPED_FESC = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
_LONGEST_HELD = 2 * (1 + MAX_FRAME_BYTES) + 2  # escaped, and enough to be known as too long
_LONGEST_LINE = 100

# A frame's first byte has the port in its high nibble, and the command in its low one.
_DATA, _ACKMODE, _LEAVE = 0, 12, 15
_SETTINGS = range(1, 7)  # TXDELAY, persistence, slot time, TX tail, full duplex, hardware
_WITH_CHECKSUM = (0x80, 0x20)  # SMACK and FlexNet, which Linux's driver tries first


def framed(packet: bytes) -> bytes:
    """A data frame for port 0."""
    return FEND + b"\0" + packet.replace(_FESC, _ESCAPED_FESC).replace(FEND, _ESCAPED_FEND) + FEND


@dataclass
class Unframed:
    packets: list[bytes] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # the cause, for each packet that is lost
    oddities: list[str] = field(default_factory=list)  # that cost no packet
    reply: bytes = b""  # for the client


class Unframer:
    """Reads one client's bytes, which may be cut anywhere. Settings are passed over."""

    def __init__(self) -> None:
        self._held = b""
        self._is_in_kiss = False

    def feed(self, data: bytes) -> Unframed:
        found = Unframed()
        if not self._is_in_kiss:
            text, mark, data = data.partition(FEND)
            *lines, rest = (self._held + text).split(b"\r")
            found.reply = b"".join(map(_reply_to, lines))
            self._held, self._is_in_kiss = b"" if mark else rest[-_LONGEST_LINE:], bool(mark)
        if data:
            *frames, rest = (self._held + data).split(FEND)
            self._held = rest[:_LONGEST_HELD]
            for frame in filter(None, frames):
                _read_frame(frame, found)
        return found

    def end(self) -> Unframed:
        """The client has left."""
        is_cut = self._is_in_kiss and self._held.startswith(b"\0")
        return Unframed(refusals=["its client left in the middle of it"] if is_cut else [])


def _reply_to(line: bytes) -> bytes:
    """Some programs repeat their commands for a terminal until they get a prompt."""
    return 2 * FEND if line.lower() in (b"restart", b"reset") else b"\r\ncmd:"


def _read_frame(frame: bytes, found: Unframed) -> None:
    plain = frame.replace(_ESCAPED_FEND, FEND).replace(_ESCAPED_FESC, _FESC)
    port, command = divmod(plain[0], 16)
    if command == _ACKMODE:
        found.refusals.append("it is in ACKMODE: set the client to normal KISS")
    elif command != _DATA:
        if command not in _SETTINGS and command != _LEAVE:
            found.oddities.append(f"a KISS client sent the unknown command {command}")
    elif plain[0] in _WITH_CHECKSUM:
        found.refusals.append(
            f"it has a checksum, or is for port {port}: use port 0, and on Linux `kissparms -c 1`"
        )
    elif port:
        found.refusals.append(f"it is for port {port}, and there is only port 0")
    elif len(plain) - 1 > MAX_FRAME_BYTES:
        found.refusals.append(f"it holds over {MAX_FRAME_BYTES >> 20} MiB")
    elif _BAD_ESCAPE.search(frame):
        found.refusals.append("it has a wrong escape")
    else:
        found.packets.append(plain[1:])
