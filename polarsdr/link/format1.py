"""Reads link format 1, which earlier releases sent. The manual defines it in words."""

import struct
import zlib
from collections import OrderedDict
from typing import IO, NamedTuple

from polarsdr.link.envelope import MAX_ENVELOPE_BYTES
from polarsdr.link.message import MAX_MESSAGE_BYTES, Stored
from polarsdr.link.shards import Cut

_START = struct.Struct(">II")
_SERIALS = 1 << 30

# A sender that starts again at random lands this near after an earlier run once in 262,144 times.
_LONGEST_GAP = 4096
_RUNS = 8  # followed at once under one id, which several senders may share or lack
_SENDERS, _AWAITED = 4096, 4 * _LONGEST_GAP


class Identity(NamedTuple):
    checksum: int
    length: int
    serial: int  # 0 for a file

    @property
    def envelope_at(self) -> int:
        return 0

    def opened(self, content: IO[bytes]) -> Stored | None:
        """The envelope and the user's bytes, if they pass the check."""
        stored, checksum = Stored(content, 0, self.length), 0
        for piece in stored.pieces():
            checksum = zlib.crc32(piece, checksum)
        return stored if checksum == self.checksum else None


def parse_frame(frame: bytes) -> tuple[Identity, Cut, int, bytes] | None:
    """The message, its cut, and the shard's index and bytes, unless the header is impossible."""
    first, checksum = _START.unpack_from(frame)
    width, start = first // _SERIALS + 1, _START.size
    length, index = (int.from_bytes(frame[start + i * width :][:width]) for i in range(2))
    shard = frame[start + 2 * width :]
    if not shard or -(-length.bit_length() // 8) != width:
        return None
    cut = Cut.of(-(-length // len(shard)), len(shard))
    if length > MAX_MESSAGE_BYTES + MAX_ENVELOPE_BYTES or not cut.is_sent(index):
        return None
    return Identity(checksum, length, first % _SERIALS), cut, index, shard


class SerialGaps:
    """Counts the packets that senders' serial numbers show to be missing.

    A run is one sender's numbers from one start. A number that continues none begins another.
    """

    def __init__(self) -> None:
        self.missing = 0
        self._run_ends: OrderedDict[str | None, list[int]] = OrderedDict()
        self._awaited: OrderedDict[tuple[str | None, int], None] = OrderedDict()

    def enter(self, link_id: str | None, serial: int) -> None:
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
        self._run_ends[link_id] = [*ends, serial][-_RUNS:]
        if len(self._run_ends) > _SENDERS:
            self._run_ends.popitem(last=False)
        while len(self._awaited) > _AWAITED:
            self._awaited.popitem(last=False)
