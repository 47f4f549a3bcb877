"""The three kinds of payload in link format 2, which docs/link-format.md defines.

Data frames carry packets and pipes, repair frames replace lost data frames, and file frames carry
the shards of a file. Each payload begins with a word of eight bytes and a byte for its kind.

A packet is known by its position in its sender's run, so equal packets stay apart. The data header
takes 12 bytes, the most with which a stream of 32-byte packets in bpsk-1/2 takes under 60% of the
airtime of a burst for each. The id is in every frame in which a message begins, so that no packet
depends on another frame.
"""

import math
import struct
from hashlib import blake2b
from typing import IO, NamedTuple

from polarsdr.link.envelope import MAX_ENVELOPE_BYTES, parse_envelope
from polarsdr.link.message import MAX_MESSAGE_BYTES, Stored, read_at
from polarsdr.link.shards import MAX_REPAIR, MAX_ROWS, ShardGrid

# The top bits of the word and of the ninth byte. No header of link format 1 has all three set.
_MARK = 3 << 62
DATA, REPAIR, FILE = 0x80, 0x90, 0xA0
KINDS = 0xF0
_START = struct.Struct(">QB")

# A data frame's flags.
CONTINUES, FLOWS, HAS_ID, HAS_REPAIR = 1, 2, 4, 8
_MESSAGE_BITS = 20
FRAME_NUMBERS, MESSAGE_NUMBERS = 1 << 42, 1 << _MESSAGE_BITS
MAX_GROUPED = MAX_ROWS - 1  # data frames in a group
MAX_LEFT = 63  # the largest count of following repair frames that a header holds
_CHECK_BYTES, _DATA_HEADER = 3, 12
_GROUP = struct.Struct(">HHB")  # in a data frame: its place in the group, repairs owed, the wait
_REPAIR_HEADER = 14
_SHORT_PREFIXES = 0x80  # smaller prefixes take one byte

_IDENTITY_BITS, _TAG_BITS, _SERIAL_BITS = 36, 26, 10
FILE_SERIALS, RUNS = 1 << _SERIAL_BITS, 1 << 14
_FILE_HEADER = 12
_ENDS_SENDING = 8  # a flag, beside the width of the last two fields
_PREFACE = struct.Struct(">8sI")  # of a file's content: the digest's end, and the length

Piece = tuple[bytes, bool]  # some bytes of a message, and whether they end it


def kind_of(payload: bytes) -> int | None:
    """A payload's kind, such as `DATA`, or None for link format 1."""
    return payload[8] & KINDS if payload[0] >= 0xC0 and payload[8] >= DATA else None


class ParsedData(NamedTuple):
    """A parsed data frame."""

    number: int
    message: int  # the number of the one that the first piece belongs to
    flags: int
    link_id: str | None
    pieces: list[Piece]
    place: int = 0  # in its group, which repair frames protect
    owed: int = 0  # the repair frames that the group gets if it ends here
    wait_s: float = 0.0  # the longest that its next frame can take to come


class ParsedRepair(NamedTuple):
    """A parsed repair frame."""

    first: int  # the number of the group's first data frame
    frames: int  # data frames in the group
    row: int
    left: int  # repair frames that follow, up to MAX_LEFT
    shard: bytes


def room_in(payload_bytes: int, has_repair: bool) -> int:
    """The bytes of a data frame's payload that are left for the sender's id and the pieces."""
    return payload_bytes - _DATA_HEADER - (_GROUP.size if has_repair else 0)


def prefix_bytes(length: int) -> int:
    """The size of the prefix of a piece of `length` bytes."""
    return 1 if 2 * length < _SHORT_PREFIXES else 2


def prefix(length: int, ends: bool) -> bytes:
    """The prefix of a piece of `length` bytes, which `ends` its message or not."""
    value = 2 * length + ends
    return bytes([value]) if value < _SHORT_PREFIXES else (0x8000 | value).to_bytes(2)


def group_fields(place: int, owed: int, wait_s: float) -> bytes:
    """Encode the header fields of a data frame in a repair group. `wait_s` is rounded up."""
    code = min(math.ceil(8 * math.log2(1000 * wait_s)), 255)
    return _GROUP.pack(place, owed, code)


def data_payload(number: int, message: int, flags: int, group: bytes, body: bytes) -> bytes:
    """Build a data frame's payload. `group` is from `group_fields`, or empty."""
    return _with_check(
        number << _MESSAGE_BITS | message % MESSAGE_NUMBERS, DATA | flags, group + body
    )


def repair_payload(repair: ParsedRepair) -> bytes:
    """Build a repair frame's payload."""
    word = repair.first << _MESSAGE_BITS | repair.frames << 6 | repair.left
    return _with_check(word, REPAIR, repair.row.to_bytes(2) + repair.shard)


def shard_of(payload: bytes) -> bytes:
    """The part of a data frame's payload that repair protects: message number, flags and body."""
    word, kind = _START.unpack_from(payload)
    start = word % MESSAGE_NUMBERS << 4 | kind & ~KINDS
    return start.to_bytes(3) + payload[_DATA_HEADER + _GROUP.size :]


def parse_shard(number: int, shard: bytes) -> ParsedData | None:
    """Parse the recovered shard of data frame `number`. None if it is impossible."""
    message, flags = divmod(int.from_bytes(shard[:3]), 16)
    body = _parse_body(shard, 3, flags)
    return body and ParsedData(number, message, flags, *body)


def parse_data(payload: bytes) -> ParsedData | None:
    """Parse a data frame's payload. None if its check fails, or its fields are impossible."""
    if not _passes_check(payload):
        return None
    word, kind = _START.unpack_from(payload)
    number, message = divmod(word - _MARK, MESSAGE_NUMBERS)
    flags = kind - DATA
    if not flags & HAS_REPAIR:
        body = _parse_body(payload, _DATA_HEADER, flags)
        return body and ParsedData(number, message, flags, *body)
    if not (body := _parse_body(payload, _DATA_HEADER + _GROUP.size, flags)):
        return None
    place, owed, code = _GROUP.unpack_from(payload, _DATA_HEADER)
    if place >= MAX_GROUPED:
        return None
    return ParsedData(number, message, flags, *body, place, owed, 2 ** (code / 8) / 1000)


def parse_repair(payload: bytes) -> ParsedRepair | None:
    """Parse a repair frame's payload. None if its check fails, or its fields are impossible."""
    word, kind = _START.unpack_from(payload)
    first, rest = divmod(word - _MARK, MESSAGE_NUMBERS)
    frames, left = divmod(rest, MAX_LEFT + 1)
    row = int.from_bytes(payload[_DATA_HEADER:_REPAIR_HEADER])
    if kind != REPAIR or not frames or row >= MAX_REPAIR * MAX_ROWS or not _passes_check(payload):
        return None
    return ParsedRepair(first, frames, row, left, payload[_REPAIR_HEADER:])


def _with_check(word: int, kind: int, rest: bytes) -> bytes:
    start = _START.pack(_MARK | word, kind)
    return start + blake2b(start + rest, digest_size=_CHECK_BYTES).digest() + rest


def _passes_check(payload: bytes) -> bool:
    check = blake2b(payload[: _START.size] + payload[_DATA_HEADER:], digest_size=_CHECK_BYTES)
    return check.digest() == payload[_START.size : _DATA_HEADER]


def _parse_body(payload: bytes, at: int, flags: int) -> tuple[str | None, list[Piece]] | None:
    link_id, pieces, size = None, [], len(payload)
    if flags & HAS_ID and at < size:
        link_id, _, length = parse_envelope(payload[at : at + MAX_ENVELOPE_BYTES])
        at += length
    while at < size and (value := payload[at]):
        at += 1
        if value >= _SHORT_PREFIXES:
            value, at = int.from_bytes(payload[at - 1 : at + 1]) & 0x7FFF, at + 1
        end = at + (value >> 1)
        pieces.append((payload[at:end], bool(value & 1)))
        at = end
        if not value & 1:  # the message goes on in the next frame
            break
    return (link_id, pieces) if pieces and at <= size else None


class FileId(NamedTuple):
    """The first 36 bits of a file's digest, which are the same in every sending and mode."""

    value: int

    @property
    def envelope_at(self) -> int:
        """The envelope's offset in the content."""
        return _PREFACE.size

    @property
    def tag(self) -> int:
        """The 26 bits by which the next file's frames name this file. They are never 0."""
        return self.value >> _IDENTITY_BITS - _TAG_BITS or 1

    def verify(self, content: IO[bytes]) -> Stored | None:
        """The envelope and the user's bytes, or None if the content fails its digest."""
        preface = read_at(content, 0, _PREFACE.size).ljust(_PREFACE.size)
        check, length = _PREFACE.unpack(preface)
        stored = Stored(content, _PREFACE.size, length)
        if length > content.seek(0, 2) - _PREFACE.size:
            return None
        return stored if _digest(stored) == (self, check) else None


class Sending(NamedTuple):
    """The position of a file among those of one run of a sender."""

    run: int
    serial: int
    previous: int  # the tag of the file before it, or 0 for the first
    ends: bool = False  # with this frame


def run_of(frame_number: int) -> int:
    """The run's number in file frames, from the number of one of its data frames."""
    return frame_number * RUNS // FRAME_NUMBERS


def blank_preface() -> bytes:
    """Zeros that reserve the preface of a file's content, for `seal` to fill in."""
    return bytes(_PREFACE.size)


def seal(content: IO[bytes]) -> FileId:
    """Write the digest and the length into the preface of a content, and return its id."""
    length = content.seek(0, 2) - _PREFACE.size
    identity, check = _digest(Stored(content, _PREFACE.size, length))
    content.seek(0)
    content.write(_PREFACE.pack(check, length))
    return identity


def grid_for(length: int, payload_bytes: int) -> ShardGrid | None:
    """The shard grid for a content of `length` bytes, or None if the header fills the payload."""
    for width in range(1, 5):
        if (size := payload_bytes - _FILE_HEADER - 2 * width) <= 0:
            break
        grid = ShardGrid.of(-(-length // size), size)
        if grid.indices <= 256**width:
            return grid
    return None


def file_header(identity: FileId, sending: Sending, grid: ShardGrid, payload_bytes: int) -> bytes:
    """Build a file frame's header, up to the shard's index."""
    width = (payload_bytes - grid.shard_bytes - _FILE_HEADER) // 2
    kind = FILE | (_ENDS_SENDING if sending.ends else 0) | width - 1
    start = _START.pack(_MARK | identity.value << _TAG_BITS | sending.previous, kind)
    place = sending.run << _SERIAL_BITS | sending.serial
    return start + place.to_bytes(3) + grid.shards.to_bytes(width)


def parse_file(payload: bytes) -> tuple[FileId, ShardGrid, int, bytes, Sending] | None:
    """A file frame's id, shard grid, shard index, shard and sending, or None if impossible."""
    word, kind = _START.unpack_from(payload)
    middle = _FILE_HEADER + (width := (kind & ~_ENDS_SENDING) - FILE + 1)
    shards, shard = int.from_bytes(payload[_FILE_HEADER:middle]), payload[middle + width :]
    max_bytes = MAX_MESSAGE_BYTES + MAX_ENVELOPE_BYTES + _PREFACE.size + len(shard)
    if width > 4 or not 0 < shards * len(shard) <= max_bytes:
        return None
    grid, index = ShardGrid.of(shards, len(shard)), int.from_bytes(payload[middle : middle + width])
    if not grid.is_sent(index):
        return None
    identity, previous = divmod(word - _MARK, 1 << _TAG_BITS)
    run, serial = divmod(int.from_bytes(payload[_START.size : _FILE_HEADER]), FILE_SERIALS)
    sending = Sending(run, serial, previous, bool(kind & _ENDS_SENDING))
    return FileId(identity), grid, index, shard, sending


def _digest(stored: Stored) -> tuple[FileId, bytes]:
    hashed = blake2b(digest_size=16)
    for piece in stored.pieces():
        hashed.update(piece)
    digest = hashed.digest()
    return FileId(int.from_bytes(digest[:8]) >> 64 - _IDENTITY_BITS), digest[8:]
