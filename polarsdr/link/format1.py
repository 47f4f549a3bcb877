"""Reads link format 1, which earlier releases sent. docs/link-format.md defines it."""

import struct
import zlib
from collections import OrderedDict
from typing import IO, NamedTuple

from polarsdr.link.envelope import MAX_ENVELOPE_BYTES
from polarsdr.link.message import MAX_MESSAGE_BYTES, Stored
from polarsdr.link.shards import ShardGrid

_START = struct.Struct(">II")
_SERIALS = 1 << 30

# A sender that starts again at random lands this near after an earlier run once in 262,144 times.
_LONGEST_GAP = 4096
_MAX_RUNS = 8  # followed at once under one id, which several senders may share or lack
_MAX_SENDERS, _MAX_AWAITED = 4096, 4 * _LONGEST_GAP  # the tables' sizes, to bound memory


class ContentId(NamedTuple):
    """The header fields that identify a message."""

    checksum: int
    length: int
    serial: int  # 0 for a file

    @property
    def envelope_at(self) -> int:
        """The envelope's offset in the content."""
        return 0

    def verify(self, content: IO[bytes]) -> Stored | None:
        """The envelope and the user's bytes, or None if the content fails its CRC-32."""
        stored, checksum = Stored(content, 0, self.length), 0
        for piece in stored.pieces():
            checksum = zlib.crc32(piece, checksum)
        return stored if checksum == self.checksum else None


def parse_payload(payload: bytes) -> tuple[ContentId, ShardGrid, int, bytes] | None:
    """A payload's message, shard grid, shard index and shard, or None if they are impossible."""
    first, checksum = _START.unpack_from(payload)
    width, start = first // _SERIALS + 1, _START.size
    length, index = (int.from_bytes(payload[start + i * width :][:width]) for i in range(2))
    shard = payload[start + 2 * width :]
    if not shard or -(-length.bit_length() // 8) != width:
        return None
    grid = ShardGrid.of(-(-length // len(shard)), len(shard))
    if length > MAX_MESSAGE_BYTES + MAX_ENVELOPE_BYTES or not grid.is_sent(index):
        return None
    return ContentId(checksum, length, first % _SERIALS), grid, index, shard


class SerialGaps:
    """Counts the packets that senders' serial numbers show to be missing.

    A number that continues no known run begins a new one.
    """

    def __init__(self) -> None:
        self.missing = 0
        self._run_ends: OrderedDict[str | None, list[int]] = OrderedDict()
        self._awaited: OrderedDict[tuple[str | None, int], None] = OrderedDict()

    def enter(self, link_id: str | None, serial: int) -> None:
        """Take the serial number of a packet that came whole."""
        if (link_id, serial) in self._awaited:
            del self._awaited[link_id, serial]
            self.missing -= 1
            return
        ends = self._run_ends.pop(link_id, [])
        step, end = min((((serial - end) % _SERIALS, end) for end in ends), default=(_SERIALS, 0))
        if step <= _LONGEST_GAP + 1:
            ends.remove(end)
            for back in range(1, step):
                self._awaited[link_id, (serial - back) % _SERIALS] = None
                self.missing += 1
        self._run_ends[link_id] = [*ends, serial][-_MAX_RUNS:]
        if len(self._run_ends) > _MAX_SENDERS:
            self._run_ends.popitem(last=False)
        while len(self._awaited) > _MAX_AWAITED:
            self._awaited.popitem(last=False)
