"""One run's Parquet files, each of which is whole at every moment.

A save replaces the newest file with a longer one. Its finished row groups are copied as bytes, and
only the last, unfinished one is encoded again.
"""

import os
import secrets
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.rows import ROW
from polarsdr.telemetry.columns import Encoder
from polarsdr.telemetry.files import replacing
from polarsdr.telemetry.footer import MAGIC, Ending, move_row_group

GROUP_ROWS = 1 << 14
# A file is closed once its versions add up to this. That bounds the copying at any frame rate,
# and a slow run's files still last for an hour.
ROLL_BYTES = 256 << 20
COPY_BYTES = 1 << 18


class Segments:
    def __init__(self, folder: Path, about: dict[str, Any], roll_bytes: int = ROLL_BYTES) -> None:
        self._encoder = Encoder(about)
        self._ending = Ending(self._encoder.empty_file())
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3]
        self._folder, self._stem = folder, f"{stamp}Z-{secrets.token_hex(3)}"
        self._roll_bytes = roll_bytes
        self._index = 0
        self._previous: BinaryIO | None = None  # kept open, in case somebody moves the file away
        self._begin_file()

    def _begin_file(self) -> None:
        self._entries: list[bytes] = []
        self._finished_rows, self._finished_bytes, self._written_bytes = 0, len(MAGIC), 0
        self._unfinished = np.empty(0, np.uint8)

    def save(self, data: bytes | memoryview) -> None:
        """Add rows, given as the bytes of a ROW array. Without any, the file still appears."""
        # numpy lets other threads run while it copies, and `bytes` does not.
        octets = np.frombuffer(data, np.uint8)
        if len(self._unfinished):
            octets = np.concatenate([self._unfinished, octets])
        rows = octets.view(ROW)
        pages, entries = self._encode(rows)
        path = self._folder / f"{self._stem}-{self._index:05}.parquet"
        with replacing(path) as file:
            file.write(MAGIC)
            self._copy_finished(file)
            file.write(pages)
            file.write(self._ending(entries, self._finished_rows + len(rows)))
            self._written_bytes += file.tell()
        self.close()
        if self._written_bytes >= self._roll_bytes:
            self._index += 1
            self._begin_file()
            return
        self._previous = path.open("rb")
        if len(rows) < GROUP_ROWS:
            self._unfinished = octets.copy()
        else:
            self._entries, self._unfinished = entries, np.empty(0, np.uint8)
            self._finished_rows += len(rows)
            self._finished_bytes += len(pages)

    def close(self) -> None:
        if self._previous:
            self._previous.close()
            self._previous = None

    def _encode(self, rows: NDArray[np.void]) -> tuple[memoryview | bytes, list[bytes]]:
        if not len(rows):
            return b"", self._entries
        group = self._encoder.row_group(rows)
        pages, entry = move_row_group(group, self._finished_bytes, len(self._entries))
        return pages, [*self._entries, entry]

    def _copy_finished(self, file: BinaryIO) -> None:
        if self._previous:
            for start in range(len(MAGIC), self._finished_bytes, COPY_BYTES):
                count = min(COPY_BYTES, self._finished_bytes - start)
                file.write(os.pread(self._previous.fileno(), count, start))
