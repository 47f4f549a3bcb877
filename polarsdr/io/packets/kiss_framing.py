"""KISS frames in a stream of bytes, as a modem with one radio port reads and writes them."""

import re
from dataclasses import dataclass, field

MAX_FRAME_BYTES = 1 << 20
FEND, _FESC, _ESCAPED_FEND, _ESCAPED_FESC = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
_LONGEST_HELD = 2 * (3 + MAX_FRAME_BYTES) + 2  # escaped, and enough to be known as too long
_LONGEST_LINE = 100

# A frame's first byte has the port in its high nibble, and the command in its low one.
DATA, ACKMODE = 0, 12
_SETTINGS = {1: "tx_delay", 2: "persistence", 3: "slot_time", 4: "tx_tail", 5: "full_duplex"}
_PASSED_OVER = (6, 15)  # settings of some hardware, and the end of KISS
_TAG_BYTES = 2
_WITH_CHECKSUM = (0x80, 0x20)  # SMACK and FlexNet, which Linux's driver tries first


def framed(packet: bytes, command: int = DATA) -> bytes:
    """A frame for port 0."""
    escaped = packet.replace(_FESC, _ESCAPED_FESC).replace(FEND, _ESCAPED_FEND)
    return FEND + bytes([command]) + escaped + FEND


def unescaped(frame: bytes) -> bytes:
    return frame.replace(_ESCAPED_FEND, FEND).replace(_ESCAPED_FESC, _FESC)


@dataclass
class Unframed:
    packets: list[bytes] = field(default_factory=list)
    tags: dict[int, bytes] = field(default_factory=dict)  # of those in ACKMODE, by their places
    settings: dict[str, int] = field(default_factory=dict)  # times are in units of 10 ms
    refusals: list[str] = field(default_factory=list)  # the cause, for each packet that is lost
    oddities: list[str] = field(default_factory=list)  # that cost no packet
    reply: bytes = b""  # for the client


class Unframer:
    """Reads one client's bytes, which may be cut anywhere."""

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
        is_cut = self._is_in_kiss and self._held.startswith((bytes([DATA]), bytes([ACKMODE])))
        return Unframed(refusals=["its client left in the middle of it"] if is_cut else [])


def _reply_to(line: bytes) -> bytes:
    """Some programs repeat their commands for a terminal until they get a prompt."""
    return 2 * FEND if line.lower() in (b"restart", b"reset") else b"\r\ncmd:"


def _read_frame(frame: bytes, found: Unframed) -> None:
    plain = unescaped(frame)
    port, command = divmod(plain[0], 16)
    start = 1 + _TAG_BYTES if command == ACKMODE else 1
    if command in _SETTINGS:
        if not port and len(plain) > 1:
            found.settings[_SETTINGS[command]] = plain[1]
    elif command not in (DATA, ACKMODE):
        if command not in _PASSED_OVER:
            found.oddities.append(f"a KISS client sent the unknown command {command}")
    elif plain[0] in _WITH_CHECKSUM:
        found.refusals.append(
            f"it has a checksum, or is for port {port}: use port 0, and on Linux `kissparms -c 1`"
        )
    elif port:
        found.refusals.append(f"it is for port {port}, and there is only port 0")
    elif len(plain) < start:
        found.refusals.append("it is in ACKMODE, but lacks the two bytes to answer with")
    elif len(plain) - start > MAX_FRAME_BYTES:
        found.refusals.append(f"it holds over {MAX_FRAME_BYTES >> 20} MiB")
    elif _BAD_ESCAPE.search(frame):
        found.refusals.append("it has a wrong escape")
    else:
        if command == ACKMODE:
            found.tags[len(found.packets)] = plain[1:start]
        found.packets.append(plain[start:])
