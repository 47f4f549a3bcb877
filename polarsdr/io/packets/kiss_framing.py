"""Encodes and parses KISS frames, for a TNC with one radio port. It knows no sockets."""

import re
from dataclasses import dataclass, field

MAX_FRAME_BYTES = 1 << 20
FEND, _FESC, _ESCAPED_FEND, _ESCAPED_FESC = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
# The longest KISS frame when every byte is escaped, and enough more to show that one is too long.
_MAX_BUFFERED_BYTES = 2 * (3 + MAX_FRAME_BYTES) + 2
_MAX_LINE_BYTES = 100

# A KISS frame's first byte has the port in its high nibble, and the command in its low one.
DATA, ACKMODE = 0, 12
_SETTINGS = {1: "tx_delay", 2: "persistence", 3: "slot_time", 4: "tx_tail", 5: "full_duplex"}
_IGNORED_COMMANDS = (6, 15)  # SetHardware and Return
_TAG_BYTES = 2
_WITH_CHECKSUM = (0x80, 0x20)  # SMACK and FlexNet, which Linux's driver tries first


def framed(packet: bytes, command: int = DATA) -> bytes:
    """Return the packet as an escaped KISS frame for port 0."""
    escaped = packet.replace(_FESC, _ESCAPED_FESC).replace(FEND, _ESCAPED_FEND)
    return FEND + bytes([command]) + escaped + FEND


def unescaped(frame: bytes) -> bytes:
    """Undo the escaping of FEND and FESC."""
    return frame.replace(_ESCAPED_FEND, FEND).replace(_ESCAPED_FESC, _FESC)


@dataclass
class KissInput:
    """What one piece of a client's byte stream contained."""

    packets: list[bytes] = field(default_factory=list)
    tags: dict[int, bytes] = field(default_factory=dict)  # ACKMODE tags, by index in `packets`
    settings: dict[str, int] = field(default_factory=dict)  # times are in units of 10 ms
    refusals: list[str] = field(default_factory=list)  # the cause, for each packet that is lost
    warnings: list[str] = field(default_factory=list)  # about input that loses no packet
    reply: bytes = b""  # to write back to the client


class KissParser:
    """Parses one client's byte stream, which may be cut anywhere.

    As in Dire Wolf, text before the first FEND is answered with a prompt and never sent.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self._is_in_kiss = False

    def feed(self, data: bytes) -> KissInput:
        """Take the next bytes, and return what they complete."""
        parsed = KissInput()
        if not self._is_in_kiss:
            text, mark, data = data.partition(FEND)
            *lines, rest = (self._buffer + text).split(b"\r")
            parsed.reply = b"".join(map(_reply_to, lines))
            self._buffer, self._is_in_kiss = b"" if mark else rest[-_MAX_LINE_BYTES:], bool(mark)
        if data:
            *frames, rest = (self._buffer + data).split(FEND)
            self._buffer = rest[:_MAX_BUFFERED_BYTES]
            for frame in filter(None, frames):
                _parse_frame(frame, parsed)
        return parsed

    def end(self) -> KissInput:
        """Return a refusal if the client has left in the middle of a packet."""
        is_cut = self._is_in_kiss and self._buffer.startswith((bytes([DATA]), bytes([ACKMODE])))
        return KissInput(refusals=["its client left in the middle of it"] if is_cut else [])


def _reply_to(line: bytes) -> bytes:
    """Return a prompt, since some programs repeat their TNC commands until they get one."""
    return 2 * FEND if line.lower() in (b"restart", b"reset") else b"\r\ncmd:"


def _parse_frame(frame: bytes, parsed: KissInput) -> None:
    plain = unescaped(frame)
    port, command = divmod(plain[0], 16)
    start = 1 + _TAG_BYTES if command == ACKMODE else 1
    if command in _SETTINGS:
        if not port and len(plain) > 1:
            parsed.settings[_SETTINGS[command]] = plain[1]
    elif command not in (DATA, ACKMODE):
        if command not in _IGNORED_COMMANDS:
            parsed.warnings.append(f"a KISS client sent the unknown command {command}")
    elif plain[0] in _WITH_CHECKSUM:
        parsed.refusals.append(
            f"it has a checksum, or is for port {port}: use port 0, and on Linux `kissparms -c 1`"
        )
    elif port:
        parsed.refusals.append(f"it is for port {port}, and there is only port 0")
    elif len(plain) < start:
        parsed.refusals.append("it is in ACKMODE, but lacks the two bytes to answer with")
    elif len(plain) - start > MAX_FRAME_BYTES:
        parsed.refusals.append(f"it holds over {MAX_FRAME_BYTES >> 20} MiB")
    elif _BAD_ESCAPE.search(frame):
        parsed.refusals.append("it has a wrong escape")
    else:
        if command == ACKMODE:
            parsed.tags[len(parsed.packets)] = plain[1:start]
        parsed.packets.append(plain[start:])
