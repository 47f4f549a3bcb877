"""A file's content in shards, one to a frame, and the repair shards that stand in for lost ones."""

import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.link import reed_solomon
from polarsdr.link.message import read_at, spool

MAX_REPAIR = 2  # repair shards for each of the content's
MOST_ROWS = 1 << 14  # of one erasure code


class Cut(NamedTuple):
    """Shards fill a grid row by row, and repair shards go on below.

    Each erasure code takes one shard from every row, so that any loss falls evenly on all of them.
    """

    shards: int
    shard_bytes: int
    codes: int
    rows: int

    @staticmethod
    def of(shards: int, shard_bytes: int) -> "Cut":
        codes = -(-shards // MOST_ROWS)
        return Cut(shards, shard_bytes, codes, -(-shards // codes))

    @property
    def first_repair(self) -> int:
        """The indices from `shards` up to this stand for zeros, and are not sent."""
        return self.rows * self.codes

    @property
    def indices(self) -> int:
        return (1 + MAX_REPAIR) * self.first_repair

    def is_sent(self, index: int) -> bool:
        return index < self.shards or self.first_repair <= index < self.indices

    def frames_before(self, index: int) -> int:
        return index if index < self.shards else index - self.first_repair + self.shards

    def code_of(self, index: int) -> int:
        if self.codes == 1:
            return 0
        row, column = divmod(index, self.codes)
        return (column + int(_turns()[row])) % self.codes

    def indices_of(self, code: int) -> NDArray[np.int64]:
        rows = np.arange((1 + MAX_REPAIR) * self.rows)
        if self.codes == 1:
            return rows
        return rows * self.codes + (code - _turns()[: len(rows)]) % self.codes


def cut_up(content: IO[bytes], cut: Cut, repairs: int) -> Iterator[tuple[int, bytes]]:
    """Each shard with its index, and then the first so many repair shards.

    Those are the same for any count, so that all sendings add up.
    """
    size = cut.shard_bytes

    def shard(index: int) -> bytes:
        return read_at(content, index * size, size).ljust(size, b"\0")

    for index in range(cut.shards):
        yield index, shard(index)
    if not repairs:
        return
    rows, store = -(-repairs // cut.codes), spool()
    for code in range(cut.codes):
        data = b"".join(map(shard, cut.indices_of(code)[: cut.rows].tolist()))
        store.write(reed_solomon.encode(as_rows(data, size), rows).tobytes())
    for number in range(repairs):
        index = cut.first_repair + number
        place = cut.code_of(index) * rows + number // cut.codes
        yield index, read_at(store, place * size, size)


class Collection:
    """The shards of one content that have come. Large ones wait in a temporary file."""

    def __init__(self, cut: Cut) -> None:
        self.cut, self.bytes = cut, 0
        self._store = spool()
        self._places = np.zeros(cut.indices, np.int32)  # in the store, from 1
        self._lacking = [cut.rows] * cut.codes
        for index in range(cut.shards, cut.first_repair):
            self.add(index, bytes(cut.shard_bytes))

    @property
    def progress(self) -> tuple[int, int]:
        """The bytes that are held, and those that it takes."""
        cut = self.cut
        return (cut.shards - sum(self._lacking)) * cut.shard_bytes, cut.shards * cut.shard_bytes

    def contradicts(self, index: int, shard: bytes) -> bool:
        place = int(self._places[index])
        return place > 0 and self._shard_at(place) != shard

    def add(self, index: int, shard: bytes) -> bool:
        """Whether the content can now be rebuilt."""
        code = self.cut.code_of(index)
        if self._lacking[code] and not self._places[index]:
            if self._store.tell() != self.bytes:
                self._store.seek(self.bytes)
            self.bytes += self._store.write(shard)
            self._places[index] = self.bytes // len(shard)
            self._lacking[code] -= 1
        return not any(self._lacking)

    def rebuilt(self) -> IO[bytes]:
        cut, size, content = self.cut, self.cut.shard_bytes, spool()
        for code in range(cut.codes):
            indices = cut.indices_of(code)
            places = self._places[indices]
            rows = np.flatnonzero(places)
            held = b"".join(map(self._shard_at, places[rows].tolist()))
            data = reed_solomon.decode(cut.rows, rows, as_rows(held, size))
            for index, shard in zip(indices.tolist(), data, strict=False):
                content.seek(index * size)
                content.write(shard.tobytes())
        return content

    def _shard_at(self, place: int) -> bytes:
        return read_at(self._store, (place - 1) * self.cut.shard_bytes, self.cut.shard_bytes)


def as_rows(shards: bytes, size: int) -> NDArray[np.uint8]:
    return np.frombuffer(shards, np.uint8).reshape(-1, size)


@lru_cache(1)
def _turns() -> NDArray[np.int64]:
    rows = range((1 + MAX_REPAIR) * MOST_ROWS)
    return np.array([zlib.crc32(row.to_bytes(2)) for row in rows], np.int64)
