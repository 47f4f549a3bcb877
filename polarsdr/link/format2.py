"""The three kinds of frame in link format 2. The manual defines the same in words.

Data frames carry packets and pipes, repair frames stand in for lost data frames, and file frames
carry the shards of a file. All begin with a word of eight bytes and a byte that gives the kind.
"""

import math
import struct
from hashlib import blake2b
from typing import IO, NamedTuple

from polarsdr.link.envelope import MAX_ENVELOPE_BYTES, parse_envelope
from polarsdr.link.message import MAX_MESSAGE_BYTES, Stored, read_at
from polarsdr.link.shards import MAX_REPAIR, MOST_ROWS, Cut

# The top bits of the word and of the ninth byte. No header of format 1 has all three set.
_MARK = 3 << 62
DATA, REPAIR, FILE = 0x80, 0x90, 0xA0
KINDS = 0xF0
_START = struct.Struct(">QB")

# A data frame's flags.
CONTINUES, FLOWS, HAS_ID, HAS_REPAIR = 1, 2, 4, 8
_MESSAGE_BITS = 20
FRAME_NUMBERS, MESSAGE_NUMBERS = 1 << 42, 1 << _MESSAGE_BITS
MOST_GROUPED = MOST_ROWS - 1
MOST_LEFT = 63
_CHECK_BYTES, _DATA_HEADER = 3, 12
_GROUP = struct.Struct(">HHB")  # in a data frame: its place in the group, repairs owed, the wait
_REPAIR_HEADER = 14
_SHORT_PREFIXES = 0x80

_IDENTITY_BITS, _TAG_BITS, _SERIAL_BITS = 36, 26, 10
FILE_SERIALS, RUNS = 1 << _SERIAL_BITS, 1 << 14
_FILE_HEADER = 12
_ENDS_SENDING = 8  # a flag, beside the width of the last two fields
_PREFACE = struct.Struct(">8sI")  # of a file's content: the digest's end, and the length

Piece = tuple[bytes, bool]  # some bytes of a message, and whether they end it


def kind_of(frame: bytes) -> int | None:
    """None for format 1."""
    return frame[8] & KINDS if frame[0] >= 0xC0 and frame[8] >= DATA else None


class Data(NamedTuple):
    number: int
    message: int  # the number of the one that the first piece belongs to
    flags: int
    link_id: str | None
    pieces: list[Piece]
    place: int = 0  # in its group, which repair frames protect
    owed: int = 0  # the repair frames that the group gets if it ends here
    wait_s: float = 0.0  # the longest that its next frame can take to come


class Repair(NamedTuple):
    first: int  # the number of the group's first data frame
    frames: int  # data frames in the group
    row: int
    left: int  # repair frames that follow, up to MOST_LEFT
    shard: bytes


def room_in(payload_bytes: int, has_repair: bool) -> int:
    """The bytes of a data frame that are left for the sender's id and the pieces."""
    return payload_bytes - _DATA_HEADER - (_GROUP.size if has_repair else 0)


def prefix_bytes(length: int) -> int:
    return 1 if 2 * length < _SHORT_PREFIXES else 2


def prefix(length: int, ends: bool) -> bytes:
    value = 2 * length + ends
    return bytes([value]) if value < _SHORT_PREFIXES else (0x8000 | value).to_bytes(2)


def group_fields(place: int, owed: int, wait_s: float) -> bytes:
    code = min(math.ceil(8 * math.log2(1000 * wait_s)), 255)
    return _GROUP.pack(place, owed, code)


def data_frame(number: int, message: int, flags: int, group: bytes, body: bytes) -> bytes:
    return _checked(number << _MESSAGE_BITS | message % MESSAGE_NUMBERS, DATA | flags, group + body)


def repair_frame(repair: Repair) -> bytes:
    word = repair.first << _MESSAGE_BITS | repair.frames << 6 | repair.left
    return _checked(word, REPAIR, repair.row.to_bytes(2) + repair.shard)


def shard_of(frame: bytes) -> bytes:
    """What repair protects of a data frame: its message number, its flags and its body."""
    word, kind = _START.unpack_from(frame)
    start = word % MESSAGE_NUMBERS << 4 | kind & ~KINDS
    return start.to_bytes(3) + frame[_DATA_HEADER + _GROUP.size :]


def parse_shard(number: int, shard: bytes) -> Data | None:
    message, flags = divmod(int.from_bytes(shard[:3]), 16)
    body = _parse_body(shard, 3, flags)
    return body and Data(number, message, flags, *body)


def parse_data(frame: bytes) -> Data | None:
    """None if the check fails, or the frame is impossible."""
    if not _passes(frame):
        return None
    word, kind = _START.unpack_from(frame)
    number, message = divmod(word - _MARK, MESSAGE_NUMBERS)
    flags = kind - DATA
    if not flags & HAS_REPAIR:
        body = _parse_body(frame, _DATA_HEADER, flags)
        return body and Data(number, message, flags, *body)
    if not (body := _parse_body(frame, _DATA_HEADER + _GROUP.size, flags)):
        return None
    place, owed, code = _GROUP.unpack_from(frame, _DATA_HEADER)
    if place >= MOST_GROUPED:
        return None
    return Data(number, message, flags, *body, place, owed, 2 ** (code / 8) / 1000)


def parse_repair(frame: bytes) -> Repair | None:
    word, kind = _START.unpack_from(frame)
    first, rest = divmod(word - _MARK, MESSAGE_NUMBERS)
    frames, left = divmod(rest, MOST_LEFT + 1)
    row = int.from_bytes(frame[_DATA_HEADER:_REPAIR_HEADER])
    if kind != REPAIR or not frames or row >= MAX_REPAIR * MOST_ROWS or not _passes(frame):
        return None
    return Repair(first, frames, row, left, frame[_REPAIR_HEADER:])


def _checked(word: int, kind: int, rest: bytes) -> bytes:
    start = _START.pack(_MARK | word, kind)
    return start + blake2b(start + rest, digest_size=_CHECK_BYTES).digest() + rest


def _passes(frame: bytes) -> bool:
    check = blake2b(frame[: _START.size] + frame[_DATA_HEADER:], digest_size=_CHECK_BYTES)
    return check.digest() == frame[_START.size : _DATA_HEADER]


def _parse_body(frame: bytes, at: int, flags: int) -> tuple[str | None, list[Piece]] | None:
    link_id, pieces, size = None, [], len(frame)
    if flags & HAS_ID and at < size:
        link_id, _, length = parse_envelope(frame[at : at + MAX_ENVELOPE_BYTES])
        at += length
    while at < size and (value := frame[at]):
        at += 1
        if value >= _SHORT_PREFIXES:
            value, at = int.from_bytes(frame[at - 1 : at + 1]) & 0x7FFF, at + 1
        end = at + (value >> 1)
        pieces.append((frame[at:end], bool(value & 1)))
        at = end
        if not value & 1:  # the message goes on in the next frame
            break
    return (link_id, pieces) if pieces and at <= size else None


class Identity(NamedTuple):
    """The start of a file's digest. It is the same in every sending, and in every mode."""

    value: int

    @property
    def envelope_at(self) -> int:
        return _PREFACE.size

    @property
    def tag(self) -> int:
        """How the next file's frames name this one. It is never 0."""
        return self.value >> _IDENTITY_BITS - _TAG_BITS or 1

    def opened(self, content: IO[bytes]) -> Stored | None:
        """The envelope and the user's bytes, if they pass the check."""
        preface = read_at(content, 0, _PREFACE.size).ljust(_PREFACE.size)
        check, length = _PREFACE.unpack(preface)
        stored = Stored(content, _PREFACE.size, length)
        if length > content.seek(0, 2) - _PREFACE.size:
            return None
        return stored if _digest(stored) == (self, check) else None


class Sending(NamedTuple):
    """Where a file stands among those of one run of a sender."""

    run: int
    serial: int
    previous: int  # the tag of the file before it, or 0 for the first
    ends: bool = False  # with this frame


def run_of(frame_number: int) -> int:
    """What a sender's file frames call the run in which it numbers its data frames so."""
    return frame_number * RUNS // FRAME_NUMBERS


def blank_preface() -> bytes:
    return bytes(_PREFACE.size)


def seal(content: IO[bytes]) -> Identity:
    """Fill in the preface of a content that is otherwise complete."""
    length = content.seek(0, 2) - _PREFACE.size
    identity, check = _digest(Stored(content, _PREFACE.size, length))
    content.seek(0)
    content.write(_PREFACE.pack(check, length))
    return identity


def cut_for(length: int, payload_bytes: int) -> Cut | None:
    """Of a content of this length, unless the header would fill the frame."""
    for width in range(1, 5):
        if (size := payload_bytes - _FILE_HEADER - 2 * width) <= 0:
            break
        cut = Cut.of(-(-length // size), size)
        if cut.indices <= 256**width:
            return cut
    return None


def file_header(identity: Identity, sending: Sending, cut: Cut, payload_bytes: int) -> bytes:
    """All of a file frame's header but the shard's index, which is as wide as the last field."""
    width = (payload_bytes - cut.shard_bytes - _FILE_HEADER) // 2
    kind = FILE | (_ENDS_SENDING if sending.ends else 0) | width - 1
    start = _START.pack(_MARK | identity.value << _TAG_BITS | sending.previous, kind)
    place = sending.run << _SERIAL_BITS | sending.serial
    return start + place.to_bytes(3) + cut.shards.to_bytes(width)


def parse_file(frame: bytes) -> tuple[Identity, Cut, int, bytes, Sending] | None:
    """The file, its cut, the shard's index and bytes, and the sending, if they are possible."""
    word, kind = _START.unpack_from(frame)
    middle = _FILE_HEADER + (width := (kind & ~_ENDS_SENDING) - FILE + 1)
    shards, shard = int.from_bytes(frame[_FILE_HEADER:middle]), frame[middle + width :]
    most = MAX_MESSAGE_BYTES + MAX_ENVELOPE_BYTES + _PREFACE.size + len(shard)
    if width > 4 or not 0 < shards * len(shard) <= most:
        return None
    cut, index = Cut.of(shards, len(shard)), int.from_bytes(frame[middle : middle + width])
    if not cut.is_sent(index):
        return None
    identity, previous = divmod(word - _MARK, 1 << _TAG_BITS)
    run, serial = divmod(int.from_bytes(frame[_START.size : _FILE_HEADER]), FILE_SERIALS)
    sending = Sending(run, serial, previous, bool(kind & _ENDS_SENDING))
    return Identity(identity), cut, index, shard, sending


def _digest(stored: Stored) -> tuple[Identity, bytes]:
    hashed = blake2b(digest_size=16)
    for piece in stored.pieces():
        hashed.update(piece)
    digest = hashed.digest()
    return Identity(int.from_bytes(digest[:8]) >> 64 - _IDENTITY_BITS), digest[8:]
