"""Compression and archives around a recording."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from polarsdr.base import checks
from polarsdr.io.files import Input, Unpacked

PIECE_BYTES = 1 << 18
SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip", ".tar")

Members = dict[str, Callable[[], Input]]  # what opens each file of an archive


def _zstd(file: IO[bytes]) -> Any:
    decompressor = checks.optional_module("zstandard", "formats").ZstdDecompressor()
    return decompressor.stream_reader(file, read_across_frames=True)


_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08[\x00-\x1f]": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": _zstd,
}


class _AsFile(io.RawIOBase):
    def __init__(self, file: Input) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while (data := self._file.read(len(buffer))) == b"":
            pass
        buffer[: len(data or b"")] = data or b""
        return len(data or b"")


def decompressed(file: Input, head: bytes) -> Input:
    """The file itself, unless its first bytes show a compression."""
    for magic, opener in _DECOMPRESSORS.items():
        if re.match(magic, head):
            stream = opener(io.BufferedReader(_AsFile(file)))
            return Unpacked(file, iter(partial(stream.read1, PIECE_BYTES), b""))
    return file


def is_archive(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04") or head[257:262] == b"ustar"


def members(file: Input) -> Members:
    """The files of a zip or tar archive, without the hidden twins that macOS adds."""

    def pieces(name: str) -> Iterator[bytes]:
        with _archive(file) as (_, open_member), open_member(name) as member:
            yield from iter(partial(member.read, PIECE_BYTES), b"")

    def opened(name: str) -> Input:
        return Unpacked(file, pieces(name))

    if file.size is None:
        raise ValueError(f"{file.name} is an archive, which cannot be piped: give its name")
    try:
        with _archive(file) as (names, _):
            visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    except (tarfile.TarError, zipfile.BadZipFile, EOFError, OSError, lzma.LZMAError) as error:
        raise ValueError(f"cannot unpack {file.name}: {error}") from None
    return {name: partial(opened, name) for name in visible}


@contextmanager
def _archive(file: Input) -> Iterator[tuple[list[str], Callable[[str], Any]]]:
    if file.read_at(0, 2) == b"PK":
        with zipfile.ZipFile(file.path) as zipped:
            yield [each.filename for each in zipped.infolist() if not each.is_dir()], zipped.open
    else:
        with tarfile.open(file.path) as tar:
            yield [each.name for each in tar if each.isfile()], tar.extractfile


def seekable(file: Input) -> IO[bytes]:
    """For a library that must seek. A pipe is read to its end first."""
    if file.size is not None:
        return open(file.path, "rb")
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(_AsFile(file), copy)
    copy.seek(0)
    return copy
