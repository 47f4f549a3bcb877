"""How link format 1 lays a message out in frames. The manual defines the same in words."""

import struct
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

MAX_MESSAGE_BYTES = 1 << 28
MAX_ID_BYTES, MAX_NAME_BYTES = 32, 255
MAX_CONTENT_BYTES = MAX_MESSAGE_BYTES + 2 + MAX_ID_BYTES + MAX_NAME_BYTES
MAX_REPAIR = 2
SERIALS = 1 << 30  # so many that a random start is taken for neither a repeat nor a loss
NAMED = 0x80  # in the content's first byte, beside the length of the sender's id

_START = struct.Struct(">II")
_MOST_ROWS = 1 << 14


@dataclass(frozen=True)
class Cut:
    """A message's content in shards, one to a frame.

    They fill a grid row by row, and repair shards go on below. Each erasure code takes one shard
    from every row, so that any loss falls evenly on all of them.
    """

    checksum: int
    length: int
    frame_bytes: int

    @cached_property
    def width(self) -> int:
        """Bytes in the header for the length, and for the index."""
        return -(-self.length.bit_length() // 8)

    @cached_property
    def shard_bytes(self) -> int:
        return self.frame_bytes - _START.size - 2 * self.width

    @cached_property
    def shards(self) -> int:
        return -(-self.length // self.shard_bytes)

    @cached_property
    def codes(self) -> int:
        return -(-self.shards // _MOST_ROWS)

    @cached_property
    def rows(self) -> int:
        return -(-self.shards // self.codes)

    @cached_property
    def indices(self) -> int:
        return (1 + MAX_REPAIR) * self.rows * self.codes

    def code_of(self, index: int) -> int:
        row, column = divmod(index, self.codes)
        return (column + _turn(row)) % self.codes

    def indices_of(self, code: int) -> NDArray[np.int64]:
        rows = np.arange((1 + MAX_REPAIR) * self.rows)
        return rows * self.codes + (code - _turns(len(rows))) % self.codes

    def header(self, serial: int, index: int) -> bytes:
        start = _START.pack((self.width - 1) * SERIALS + serial, self.checksum)
        return start + self.length.to_bytes(self.width) + index.to_bytes(self.width)


def parse_frame(frame: bytes) -> tuple[Cut, int, int, bytes] | None:
    """The cut, serial number, index and shard, unless the header is impossible."""
    first, checksum = _START.unpack_from(frame)
    width, start = first // SERIALS + 1, _START.size
    length, index = (int.from_bytes(frame[start + i * width :][:width]) for i in range(2))
    cut = Cut(checksum, length, len(frame))
    if not 0 < length <= MAX_CONTENT_BYTES or cut.width != width or cut.shard_bytes <= 0:
        return None
    if index >= cut.indices or cut.shards <= index < cut.rows * cut.codes:
        return None
    return cut, first % SERIALS, index, frame[start + 2 * width :]


def checked_id(link_id: object) -> str:
    if not isinstance(link_id, str):
        raise TypeError(f"link_id must be text, not {link_id!r}")
    if not link_id.isprintable() or not 0 < len(link_id.encode()) <= MAX_ID_BYTES:
        raise ValueError(
            f"link_id must be 1 to {MAX_ID_BYTES} bytes of printable text: {link_id!r}"
        )
    return link_id


def envelope(link_id: str | None, name: str | None) -> bytes:
    """What stands before the user's bytes in a message's content."""
    sender = (link_id or "").encode()
    if name is None:
        return bytes([len(sender)]) + sender
    spelt = name.encode(errors="replace")[:MAX_NAME_BYTES]
    return bytes([NAMED | len(sender)]) + sender + bytes([len(spelt)]) + spelt


def parse_envelope(start: bytes) -> tuple[str | None, str | None, int]:
    """The sender's id, the name, and the envelope's length, which may exceed that of `start`."""
    end = 1 + start[0] % NAMED
    link_id = start[1:end].decode(errors="replace") or None
    if not start[0] & NAMED:
        return link_id, None, end
    name_end = end + 1 + int.from_bytes(start[end : end + 1])
    return link_id, start[end + 1 : name_end].decode(errors="replace"), name_end


def _turn(row: int) -> int:
    return zlib.crc32(row.to_bytes(2))


def _turns(rows: int) -> NDArray[np.int64]:
    return np.fromiter(map(_turn, range(rows)), np.int64, rows)
