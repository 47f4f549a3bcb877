"""One run's Parquet files, each of which is whole at every moment.

A save replaces the newest file with a longer one. Its finished row groups are copied as bytes, and
only the last, unfinished one is encoded again.
"""

import copy
import os
import secrets
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from polarsdr.analysis.recording.columns import Encoder
from polarsdr.base.saving import replacing
from polarsdr.stream.rows import ROW

GROUP_ROWS = 1 << 14
# A file is closed once its versions add up to this. That bounds the copying at any frame rate,
# and a slow run's files still last for an hour.
ROLL_BYTES = 256 << 20
COPY_BYTES = 1 << 17
_MAGIC_BYTES = len(b"PAR1")


class Segments:
    def __init__(
        self,
        folder: Path,
        about: dict[str, Any],
        roll_bytes: int = ROLL_BYTES,
        rest: Callable[[], None] | None = None,
    ) -> None:
        self._encoder = Encoder(about, rest)
        self._unfinished = np.empty(GROUP_ROWS * ROW.itemsize, np.uint8)
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3]
        self._folder, self._stem = folder, f"{stamp}Z-{secrets.token_hex(3)}"
        self._roll_bytes = roll_bytes
        self._index = 0
        self._previous: BinaryIO | None = None  # kept open, in case somebody moves the file away
        self._begin_file()

    def _begin_file(self) -> None:
        self._footer = self._encoder.empty_footer()  # of the finished row groups
        self._finished_bytes = self._written_bytes = self._unfinished_bytes = 0

    def save(self, data: bytes | memoryview) -> None:
        """Add rows, given as the bytes of a ROW array. Without any, the file still appears."""
        # numpy lets other threads run while it copies, and `bytes` does not.
        octets, held = np.frombuffer(data, np.uint8), self._unfinished_bytes
        parts = self._unfinished[:held].view(ROW), octets.view(ROW)
        footer = copy.deepcopy(self._footer)
        path = self._folder / f"{self._stem}-{self._index:05}.parquet"
        with replacing(path) as file:
            end = self._encoder.write(file, self._finished_groups(), footer, *parts)
            self._written_bytes += file.tell()
        self.close()
        if self._written_bytes >= self._roll_bytes:
            self._index += 1
            self._begin_file()
            return
        self._previous = path.open("rb")
        if held + len(octets) < len(self._unfinished):
            self._unfinished[held : held + len(octets)] = octets
            self._unfinished_bytes += len(octets)
        else:
            self._footer, self._finished_bytes, self._unfinished_bytes = footer, end, 0

    def close(self) -> None:
        if self._previous:
            self._previous.close()
            self._previous = None

    def _finished_groups(self) -> Iterator[bytes]:
        if self._previous:
            for start in range(_MAGIC_BYTES, self._finished_bytes, COPY_BYTES):
                count = min(COPY_BYTES, self._finished_bytes - start)
                yield os.pread(self._previous.fileno(), count, start)
