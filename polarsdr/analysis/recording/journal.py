"""The file that a run is still adding rows to.

To a Parquet reader it is a file without rows, so that its folder opens at every moment. Between
Parquet's first four bytes and its footer, which no reader looks at, there is room for records:

    MAGIC, a record with a telemetry message's header, records of rows, zeros, the footer

A record is a little-endian uint32 with its length, and a zlib stream, which has a checksum. The
writer holds a lock on the file. In the end a plain Parquet file of the rows takes its place.
"""

import fcntl
import io
import json
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.recording.columns import METADATA_KEY, Encoder
from polarsdr.base import checks
from polarsdr.base.saving import replacing
from polarsdr.stream import messages
from polarsdr.stream.rows import ROW, blank_rows

_PARQUET, _KIND = b"PAR1", b"PAR1polarsdr journal "
MAGIC = _KIND + b"1\n"
RECORD_ROWS = 1 << 9  # few enough to be written in about 0.1 ms
GROUP_ROWS = 1 << 15
# Fewer rows are compressed, since the disk writes their page again and again. More are not worth
# the time.
_FEW_ROWS = 32
_LENGTH_BYTES, _LONGEST_RECORD = 4, 1 << 22

Rest = Callable[[], None] | None
About = dict[str, Any] | None


def pack_record(data: bytes | memoryview) -> bytes:
    packed = zlib.compress(data, 1 if len(data) < _FEW_ROWS * ROW.itemsize else 0)
    return len(packed).to_bytes(_LENGTH_BYTES, "little") + packed


class Journal:
    """A new file with `room` bytes for records. They take disk space only as they are written."""

    def __init__(self, path: Path, about: dict[str, Any], room: int, rest: Rest = None) -> None:
        self.path, self.rows, self.used, self._room = path, 0, 0, room
        self._about = about
        Encoder(about, rest).write(empty := io.BytesIO(), ())
        head = MAGIC + pack_record(messages.pack_telemetry(about["run"], blank_rows(0))[1])
        self._start = len(head)
        with replacing(path) as file:
            file.write(head)
            # Some zeros always end the records.
            file.seek(len(head) + room + _LENGTH_BYTES)
            file.write(empty.getvalue().removeprefix(_PARQUET))
            fcntl.flock(file, fcntl.LOCK_EX)
            self._writer = open(os.dup(file.fileno()), "wb")  # noqa: SIM115
        self._reader = path.open("rb")  # kept open, in case somebody moves the file away

    def append(self, record: bytes, rows: int) -> bool:
        """False if there is no room. Once this returns, killing the process loses nothing."""
        if self.used + len(record) > self._room:
            return False
        try:
            self._writer.seek(self._start + self.used)
            self._writer.write(record)
            self._writer.flush()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self.used, self.rows = self.used + len(record), self.rows + rows
        return True

    def finish(self, rest: Rest = None) -> None:
        """Put the plain Parquet file in its place. If that fails, it stays for `recover`.

        It gets the description as it is by now, which may have gained the run's totals.
        """
        try:
            _replace(self.path, self._reader, rest, self._about)
        finally:
            self._reader.close()
            with suppress(OSError):  # what `append` could not write
                self._writer.close()


def is_journal(file: BinaryIO) -> bool:
    return os.pread(file.fileno(), len(_KIND), 0) == _KIND


def is_in_use(file: BinaryIO) -> bool:
    """Whether a process is writing this file. If not, the lock is ours until it is closed."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False


def recover(path: Path, rest: Rest = None) -> None:
    """Finish the file, if it is a journal whose writer has died."""
    with path.open("rb", buffering=0) as raw:
        if not is_journal(raw):
            return
    with path.open("r+b") as file:  # NFS locks only what is open for writing
        if is_journal(file) and not is_in_use(file) and os.fstat(file.fileno()).st_nlink:
            _replace(path, file, rest)


def encode(file: BinaryIO, output: BinaryIO, rest: Rest = None, about: About = None) -> None:
    """Write the rows that a journal has so far as plain Parquet. Raises `ValueError` if damaged."""
    parquet = checks.optional_module("pyarrow.parquet", "record")
    if os.pread(file.fileno(), len(MAGIC), 0) != MAGIC:
        raise ValueError(f"{file.name} was left unfinished by a newer polarsdr")
    try:
        about = about or json.loads(parquet.read_metadata(file).metadata[METADATA_KEY.encode()])
        records = _records(file, rest)
        Encoder(about, rest).write(output, _groups(next(records), records))
    except (KeyError, TypeError, ValueError, StopIteration):
        raise ValueError(f"{file.name} is damaged: move it out of its folder") from None


def _replace(path: Path, file: BinaryIO, rest: Rest, about: About = None) -> None:
    written = os.fstat(file.fileno())
    with replacing(path) as output:
        encode(file, output, rest, about)
        output.flush()
        # A file's age is that of its last row.
        os.utime(output.fileno(), ns=(written.st_atime_ns, written.st_mtime_ns))


def _records(file: BinaryIO, rest: Rest) -> Iterator[bytes]:
    """Up to the first that is not whole, as after a power cut."""
    at = len(MAGIC)
    while length := int.from_bytes(os.pread(file.fileno(), _LENGTH_BYTES, at), "little"):
        packed = os.pread(file.fileno(), min(length, _LONGEST_RECORD), at + _LENGTH_BYTES)
        unpacker = zlib.decompressobj()
        try:
            data = unpacker.decompress(packed, _LONGEST_RECORD)
        except zlib.error:
            return
        if not unpacker.eof:
            return
        yield data
        at += _LENGTH_BYTES + length
        if rest:
            rest()


def _groups(header: bytes, records: Iterator[bytes]) -> Iterator[NDArray[np.void]]:
    """Each array is overwritten by the next. The header allows for another version's rows."""
    group, filled = np.empty(GROUP_ROWS * ROW.itemsize + 2 * _LONGEST_RECORD, np.uint8), 0
    for record in records:
        octets = messages.unpack_telemetry([messages.TELEMETRY, header, record])[1].view(np.uint8)
        group[filled : filled + len(octets)] = octets
        filled += len(octets)
        if filled >= GROUP_ROWS * ROW.itemsize:
            yield group[:filled].view(ROW)
            filled = 0
    if filled:
        yield group[:filled].view(ROW)
