"""The journal: the append-only file to which a run is still adding rows.

Parquet cannot be appended to, and rewriting a file every second would wear out an SD card. So rows
are first appended here, and a plain Parquet file replaces the journal when it is full.

To a Parquet reader a journal is a file without rows, so its folder opens at every moment. The
records lie between Parquet's first four bytes and its footer, where no reader looks:

    MAGIC, a record with a telemetry message's header, records of rows, zeros, the footer

A record is its length as a little-endian uint32, and a zlib stream, whose checksum reveals a torn
write. The writer holds a lock on the file, which tells a live journal from an abandoned one.
"""

import fcntl
import io
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.recording.columns import METADATA_KEY
from polarsdr.analysis.recording.encoder import Encoder
from polarsdr.analysis.recording.pacing import Pause
from polarsdr.base import checks
from polarsdr.base.saving import replacing
from polarsdr.stream import messages
from polarsdr.stream.rows import ROW, blank_rows

_PARQUET, _SIGNATURE = b"PAR1", b"PAR1polarsdr journal "
MAGIC = _SIGNATURE + b"1\n"
RECORD_ROWS = 1 << 9  # few enough to be written in about 0.1 ms
GROUP_ROWS = 1 << 15  # in a Parquet row group: more compress better, and take more memory
# Small records are compressed, since the disk rewrites their page with each of them. For large
# ones that is not worth the time.
_COMPRESSED_BELOW_ROWS = 32
_LENGTH_BYTES, _MAX_RECORD_BYTES = 4, 1 << 22

Description = dict[str, Any]


def pack_record(data: bytes | memoryview) -> bytes:
    """Return `data` as a record: its packed length, and a zlib stream."""
    packed = zlib.compress(data, 1 if len(data) < _COMPRESSED_BELOW_ROWS * ROW.itemsize else 0)
    return len(packed).to_bytes(_LENGTH_BYTES, "little") + packed


class Journal:
    """A new, locked journal at `path` with `capacity` bytes for records.

    The file is sparse, so records take disk space only as they are written.
    """

    def __init__(
        self, path: Path, description: Description, capacity: int, pause: Pause = None
    ) -> None:
        self.path, self.rows, self.used, self._capacity = path, 0, 0, capacity
        self._description = description
        Encoder(description, pause).write(empty := io.BytesIO(), ())
        head = MAGIC + pack_record(messages.pack_telemetry(description["run"], blank_rows(0))[1])
        self._start = len(head)
        with replacing(path) as file:
            file.write(head)
            # A zero length always follows the last record.
            file.seek(len(head) + capacity + _LENGTH_BYTES)
            file.write(empty.getvalue().removeprefix(_PARQUET))
            fcntl.flock(file, fcntl.LOCK_EX)
            self._writer = open(os.dup(file.fileno()), "wb")  # noqa: SIM115
        self._reader = path.open("rb")  # kept open, in case somebody moves the file away

    def append(self, record: bytes, rows: int) -> bool:
        """Append a record of `rows` rows, or return False if it does not fit.

        Once this returns, killing the process loses nothing.
        """
        if self.used + len(record) > self._capacity:
            return False
        try:
            self._writer.seek(self._start + self.used)
            self._writer.write(record)
            self._writer.flush()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self.used, self.rows = self.used + len(record), self.rows + rows
        return True

    def finish(self, pause: Pause = None) -> None:
        """Replace the journal with plain Parquet. If that fails, it stays for `recover`.

        The file gets the description as it is by now, which may have gained the run's totals.
        """
        try:
            _replace(self.path, self._reader, pause, self._description)
        finally:
            self._reader.close()
            with suppress(OSError):  # what `append` could not write
                self._writer.close()


def is_journal(file: BinaryIO) -> bool:
    """Whether this open file is a journal, of any version."""
    return os.pread(file.fileno(), len(_SIGNATURE), 0) == _SIGNATURE


def is_in_use(file: BinaryIO) -> bool:
    """Whether a process is writing this journal. If not, `file` holds the lock until it closes."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False


def recover(path: Path, pause: Pause = None) -> None:
    """Replace the file with plain Parquet, if it is a journal whose writer has died."""
    with path.open("rb", buffering=0) as raw:
        if not is_journal(raw):
            return
    with path.open("r+b") as file:  # NFS locks only what is open for writing
        if is_journal(file) and not is_in_use(file) and os.fstat(file.fileno()).st_nlink:
            _replace(path, file, pause)


def encode(
    file: BinaryIO, output: BinaryIO, pause: Pause = None, description: Description | None = None
) -> None:
    """Write a journal's rows so far to `output` as Parquet, or raise `ValueError` if damaged."""
    parquet = checks.optional_module("pyarrow.parquet", "record")
    if os.pread(file.fileno(), len(MAGIC), 0) != MAGIC:
        raise ValueError(f"{file.name} was left unfinished by a newer polarsdr")
    try:
        description = description or json.loads(
            parquet.read_metadata(file).metadata[METADATA_KEY.encode()]
        )
        records = _records(file, pause)
        Encoder(description, pause).write(output, _groups(next(records), records))
    except (KeyError, TypeError, ValueError, StopIteration):
        raise ValueError(f"{file.name} is damaged: move it out of its folder") from None


def _replace(
    path: Path, file: BinaryIO, pause: Pause, description: Description | None = None
) -> None:
    written = os.fstat(file.fileno())
    with replacing(path) as output:
        encode(file, output, pause, description)
        output.flush()
        # `--keep` takes a file's time for that of its last row.
        os.utime(output.fileno(), ns=(written.st_atime_ns, written.st_mtime_ns))


def _records(file: BinaryIO, pause: Pause) -> Iterator[bytes]:
    """Yield each record's data, up to the first torn one, such as a power cut leaves."""
    at = len(MAGIC)
    while length := int.from_bytes(os.pread(file.fileno(), _LENGTH_BYTES, at), "little"):
        packed = os.pread(file.fileno(), min(length, _MAX_RECORD_BYTES), at + _LENGTH_BYTES)
        inflater = zlib.decompressobj()
        try:
            data = inflater.decompress(packed, _MAX_RECORD_BYTES)
        except zlib.error:
            return
        if not inflater.eof:
            return
        yield data
        at += _LENGTH_BYTES + length
        if pause:
            pause()


def _groups(header: bytes, records: Iterator[bytes]) -> Iterator[NDArray[np.void]]:
    """Yield row groups of dtype ROW, each of which overwrites the one before.

    `header` gives the records' layout, which may be another version's.
    """
    group, filled = np.empty(GROUP_ROWS * ROW.itemsize + 2 * _MAX_RECORD_BYTES, np.uint8), 0
    for record in records:
        row_bytes = messages.unpack_telemetry([messages.TELEMETRY, header, record])[1].view(
            np.uint8
        )
        group[filled : filled + len(row_bytes)] = row_bytes
        filled += len(row_bytes)
        if filled >= GROUP_ROWS * ROW.itemsize:
            yield group[:filled].view(ROW)
            filled = 0
    if filled:
        yield group[:filled].view(ROW)
