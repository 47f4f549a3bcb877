"""A received message, which may be too large for memory."""

import math
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

MAX_MESSAGE_BYTES = 1 << 28
IN_MEMORY = _PIECE = 1 << 18  # larger messages go to a temporary file, and are read in such pieces


class Reading(NamedTuple):
    """The time, the mode and the signal measurements of one frame."""

    time: float = math.nan
    mode: str | None = None
    esn0_db: float = math.nan
    level_dbfs: float = math.nan
    offset_hz: float = math.nan


class Stored(NamedTuple):
    """A range of bytes in a temporary file."""

    file: IO[bytes]
    start: int
    size: int

    def pieces(self) -> Iterator[bytes]:
        """Yield the bytes in pieces of bounded size."""
        for done in range(0, self.size, _PIECE):
            yield read_at(self.file, self.start + done, min(_PIECE, self.size - done))

    def compact(self) -> "bytes | Stored":
        """The bytes themselves if they are few, and else this range."""
        return read_at(*self) if self.size <= IN_MEMORY else self


class Message(NamedTuple):
    """The user's bytes, with their sender, and the time and measurements of their last frame."""

    content: bytes | Stored
    link_id: str | None = None
    name: str | None = None  # as the sender gave it: check it before you use it as a path
    time: float = math.nan
    mode: str | None = None
    esn0_db: float = math.nan
    level_dbfs: float = math.nan
    offset_hz: float = math.nan
    is_part: bool = False  # of a message that is handed on as it comes

    @property
    def size(self) -> int:
        """The number of bytes."""
        return self.content.size if isinstance(self.content, Stored) else len(self.content)

    @property
    def data(self) -> bytes:
        """All the bytes, read into memory."""
        return read_at(*self.content) if isinstance(self.content, Stored) else self.content

    def pieces(self) -> Iterator[bytes]:
        """Iterate over the bytes, without holding all of a large message in memory."""
        return self.content.pieces() if isinstance(self.content, Stored) else iter([self.content])

    def facts(self) -> dict[str, Any]:
        """Everything but the bytes, as a dictionary for JSON."""
        return {
            "time": _rounded(self.time, 6),
            "link_id": self.link_id,
            "name": self.name,
            "size": self.size,
            "mode": self.mode,
            "esn0_db": _rounded(self.esn0_db, 2),
            "offset_hz": _rounded(self.offset_hz, 1),
            "level_dbfs": _rounded(self.level_dbfs, 2),
        }


class _Spool(SpooledTemporaryFile):
    def __del__(self) -> None:
        self.close()  # so that the last holder of a message need not close it


def spool() -> IO[bytes]:
    """Open a temporary file that stays in memory while it is small."""
    return _Spool(IN_MEMORY)


def read_at(file: IO[bytes], position: int, count: int) -> bytes:
    """Read up to `count` bytes from `position`."""
    file.seek(position)
    return file.read(count)


def _rounded(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
