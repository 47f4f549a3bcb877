"""Users' files and pipes: reading without hanging, and writing without replacing anything."""

import fcntl
import os
import select
import stat
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

STANDARD_STREAM = "-"

_STOP_POLL_S = 0.05  # how often a write to a stalled pipe checks whether to stop


class Input:
    """A file, a named pipe or, for "-", standard input."""

    def __init__(self, path: str | Path) -> None:
        piped = str(path) == STANDARD_STREAM
        self.name = "standard input" if piped else str(path)
        if piped and sys.__stdin__ is None:
            raise ValueError("cannot read standard input: it is closed")
        #: What an output must not replace.
        self.path = "/dev/stdin" if piped else str(path)
        try:
            self._file = open(0 if piped else path, "rb", buffering=0, closefd=not piped)  # noqa: SIM115
        except OSError as error:
            raise ValueError(f"cannot read {self.name}: {error.strerror}") from None
        status = os.fstat(self._file.fileno())
        #: In bytes. A pipe has none.
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._ahead = b""
        self.notes: list[str] = []  # oddities that the user should hear of

    def read(self, limit: int, timeout: float | None = None) -> bytes | None:
        """At most `limit` bytes: none if the time-out passes first, and None at the end."""
        if self._ahead:
            data, self._ahead = self._ahead[:limit], self._ahead[limit:]
            return data
        return self._read(limit) if self.is_ready(timeout) else b""

    def is_ready(self, timeout: float | None) -> bool:
        """Whether bytes, or the end, come in this time."""
        is_there = self._ahead or self.size is not None
        return bool(is_there or select.select([self._file], [], [], timeout)[0])

    def take(self, count: int) -> bytes:
        """The next `count` bytes, or fewer only at the end."""
        data = b""
        while len(data) < count and (more := self.read(count - len(data))) is not None:
            data += more
        return data

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, which stay to be read."""
        data = self.take(count)
        self._ahead = data + self._ahead
        return data

    def skip(self, count: int) -> None:
        """Pass over `count` bytes, or all up to the end."""
        if self.size is not None and not self._ahead:
            self._file.seek(min(count, self.size), os.SEEK_CUR)
            return
        while count > 0 and (data := self.read(min(count, 1 << 16))) is not None:
            count -= len(data)

    def seekable_bytes(self) -> int:
        """How many bytes `skip` can pass without reading them."""
        return 0 if self.size is None or self._ahead else self.size - self._file.tell()

    def read_at(self, position: int, count: int) -> bytes:
        """Bytes from anywhere in a file, without moving on."""
        return os.pread(self._file.fileno(), count, position)

    def close(self) -> None:
        """Close the file. Standard input stays open."""
        self._file.close()

    def _read(self, limit: int) -> bytes | None:
        return self._file.read(limit) or None


def check_output(path: str | Path, overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse to replace a file that holds something, and always refuse to replace an input.

    `inputs` may name files that do not exist yet, such as the run's other outputs.
    """
    if str(path) == STANDARD_STREAM:
        if sys.__stdout__ is None:
            raise ValueError("cannot write standard output: it is closed")
        return
    if os.path.isdir(path):
        raise ValueError(f"cannot write {path}: it is a folder")
    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise ValueError(f"cannot write {path}: there is no folder {folder}")
    if not os.access(path if os.path.exists(path) else folder, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")
    if not os.path.exists(path) and os.path.realpath(path) in map(os.path.realpath, inputs):
        raise ValueError(f"{path} is named twice in this run: give each file a name of its own")
    if not os.path.isfile(path):
        return
    if any(os.path.isfile(other) and os.path.samefile(path, other) for other in inputs):
        raise ValueError(
            f"{path} is an input of this run, or another of its outputs: choose another name"
        )
    if not overwrite and os.path.getsize(path):
        raise ValueError(f"{path} exists already: choose another name, or pass --overwrite")


def open_output(path: str | Path, overwrite: bool, inputs: Iterable[str | Path] = ()) -> BinaryIO:
    """A file, a named pipe or, for "-", standard output. A file keeps its bytes until `empty`."""
    check_output(path, overwrite, inputs)
    try:
        if str(path) == STANDARD_STREAM:
            return open(1, "wb", buffering=0, closefd=False)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    with suppress(OSError):  # some network file systems have no locks
        try:
            if stat.S_ISREG(os.fstat(descriptor).st_mode):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise ValueError(f"another run is writing {path}: choose another name") from None
    return open(descriptor, "wb", buffering=0)


def empty(output: BinaryIO) -> None:
    """Truncate a regular file, but not standard output, which the shell may have set to append."""
    if output.fileno() != 1 and stat.S_ISREG(os.fstat(output.fileno()).st_mode):
        output.truncate(0)


def write_all(file: BinaryIO, data: bytes, stop: threading.Event) -> int:
    """Write `data`, and return the count: all, unless `stop` is set while a pipe is stalled."""
    descriptor, unwritten = file.fileno(), memoryview(data)
    can_stall = not stat.S_ISREG(os.fstat(descriptor).st_mode)
    while unwritten:
        if not can_stall or select.select([], [descriptor], [], _STOP_POLL_S)[1]:
            count = os.write(descriptor, unwritten[: select.PIPE_BUF if can_stall else None])
            unwritten = unwritten[count:]
        elif stop.is_set():
            break
    return len(data) - len(unwritten)
