"""Cuts a file's content into shards, one for each frame, and rebuilds it with repair shards."""

import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.link import reed_solomon
from polarsdr.link.message import read_at, spool

MAX_REPAIR = 2  # repair shards for each of the content's
MAX_ROWS = 1 << 14  # data shards in one erasure code, so that it fits GF(2^16) with its repair


class ShardGrid(NamedTuple):
    """The interleaving of a content's shards over `codes` erasure codes of `rows` data shards each.

    Shards fill a grid row by row, and repair shards continue below. Each code takes one shard from
    every row, at a pseudo-random rotation, so that any loss falls evenly on all codes.
    """

    shards: int
    shard_bytes: int
    codes: int
    rows: int

    @staticmethod
    def of(shards: int, shard_bytes: int) -> "ShardGrid":
        """The grid for so many data shards."""
        codes = -(-shards // MAX_ROWS)
        return ShardGrid(shards, shard_bytes, codes, -(-shards // codes))

    @property
    def first_repair(self) -> int:
        """The first repair shard's index. Those from `shards` up to it are zeros, and not sent."""
        return self.rows * self.codes

    @property
    def indices(self) -> int:
        """The number of shard indices, with the most repair."""
        return (1 + MAX_REPAIR) * self.first_repair

    def is_sent(self, index: int) -> bool:
        """Whether a sender can send a shard of this index."""
        return index < self.shards or self.first_repair <= index < self.indices

    def frames_before(self, index: int) -> int:
        """How many frames of a sending precede the shard of this index."""
        return index if index < self.shards else index - self.first_repair + self.shards

    def code_of(self, index: int) -> int:
        """The erasure code to which a shard belongs."""
        if self.codes == 1:
            return 0
        row, column = divmod(index, self.codes)
        return (column + int(_rotations()[row])) % self.codes

    def indices_of(self, code: int) -> NDArray[np.int64]:
        """The indices of one erasure code's data and repair shards, in its own order."""
        rows = np.arange((1 + MAX_REPAIR) * self.rows)
        if self.codes == 1:
            return rows
        return rows * self.codes + (code - _rotations()[: len(rows)]) % self.codes


def encode_shards(content: IO[bytes], grid: ShardGrid, repairs: int) -> Iterator[tuple[int, bytes]]:
    """Yield the index and the bytes of each data shard, and then of the first `repairs` repair
    shards.

    A repair shard does not depend on `repairs`, so all sendings add up.
    """
    size = grid.shard_bytes

    def shard(index: int) -> bytes:
        return read_at(content, index * size, size).ljust(size, b"\0")

    for index in range(grid.shards):
        yield index, shard(index)
    if not repairs:
        return
    rows, store = -(-repairs // grid.codes), spool()
    for code in range(grid.codes):
        data = b"".join(map(shard, grid.indices_of(code)[: grid.rows].tolist()))
        store.write(reed_solomon.encode(as_rows(data, size), rows).tobytes())
    for number in range(repairs):
        index = grid.first_repair + number
        slot = grid.code_of(index) * rows + number // grid.codes
        yield index, read_at(store, slot * size, size)


class ShardStore:
    """The received shards of one content. Those of a large one are kept in a temporary file."""

    def __init__(self, grid: ShardGrid) -> None:
        self.grid, self.bytes = grid, 0
        self._store = spool()
        self._slots = np.zeros(grid.indices, np.int32)  # in the store, from 1
        self._needed = [grid.rows] * grid.codes
        for index in range(grid.shards, grid.first_repair):
            self.add(index, bytes(grid.shard_bytes))

    @property
    def progress(self) -> tuple[int, int]:
        """The bytes that are held, and those that the content needs."""
        grid = self.grid
        return (grid.shards - sum(self._needed)) * grid.shard_bytes, grid.shards * grid.shard_bytes

    def contradicts(self, index: int, shard: bytes) -> bool:
        """Whether another shard is already held under this index."""
        slot = int(self._slots[index])
        return slot > 0 and self._shard_at(slot) != shard

    def add(self, index: int, shard: bytes) -> bool:
        """Store a shard, and return whether the content can now be rebuilt."""
        code = self.grid.code_of(index)
        if self._needed[code] and not self._slots[index]:
            if self._store.tell() != self.bytes:
                self._store.seek(self.bytes)
            self.bytes += self._store.write(shard)
            self._slots[index] = self.bytes // len(shard)
            self._needed[code] -= 1
        return not any(self._needed)

    def rebuilt(self) -> IO[bytes]:
        """Decode the content into a temporary file, with its padding."""
        grid, size, content = self.grid, self.grid.shard_bytes, spool()
        for code in range(grid.codes):
            indices = grid.indices_of(code)
            slots = self._slots[indices]
            rows = np.flatnonzero(slots)
            held = b"".join(map(self._shard_at, slots[rows].tolist()))
            data = reed_solomon.decode(grid.rows, rows, as_rows(held, size))
            for index, shard in zip(indices.tolist(), data, strict=False):
                content.seek(index * size)
                content.write(shard.tobytes())
        return content

    def _shard_at(self, slot: int) -> bytes:
        return read_at(self._store, (slot - 1) * self.grid.shard_bytes, self.grid.shard_bytes)


def as_rows(shards: bytes, size: int) -> NDArray[np.uint8]:
    """View shards of `size` bytes, laid end to end, as (count, size)."""
    return np.frombuffer(shards, np.uint8).reshape(-1, size)


@lru_cache(1)
def _rotations() -> NDArray[np.int64]:
    """Each row's rotation: the CRC-32 of its number."""
    rows = range((1 + MAX_REPAIR) * MAX_ROWS)
    return np.array([zlib.crc32(row.to_bytes(2)) for row in rows], np.int64)
