"""A whole message, which may be too large for memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

_IN_MEMORY = _PIECE = 1 << 18


class Reading(NamedTuple):
    """Of the signal that brought a frame."""

    esn0_db: float = math.nan
    level_dbfs: float = math.nan
    offset_hz: float = math.nan


class _Spool(SpooledTemporaryFile):
    def __del__(self) -> None:
        self.close()  # whoever holds a message last need not


def spool() -> IO[bytes]:
    return _Spool(_IN_MEMORY)


def read_at(file: IO[bytes], position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


@dataclass(frozen=True)
class Message:
    content: IO[bytes]
    start: int
    size: int
    reading: Reading  # of its last frame
    link_id: str | None = None
    name: str | None = None

    def read(self) -> bytes:
        return read_at(self.content, self.start, self.size)

    @property
    def data(self) -> bytes:
        return self.read()

    def pieces(self) -> Iterator[bytes]:
        for done in range(0, self.size, _PIECE):
            yield read_at(self.content, self.start + done, min(_PIECE, self.size - done))
