"""Compression (gzip, bzip2, xz, zstd) and archives (zip, tar) around a recording, in any order.

A file that is cut short gives what it has, with a warning. A wrong checksum or a damaged archive is
an error.
"""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from polarsdr.base import checks
from polarsdr.io.files import Input
from polarsdr.io.recordings.unpacked import PIECE_BYTES, Unpacked, UnpackError, verify_rest

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst", ".zstd")
SUFFIXES = (*COMPRESSIONS, ".zip", ".tar", ".tgz")
HEAD_BYTES = 512
MOST_LAYERS = 4  # of compression, and of archives: a file can be made to unpack to itself

Opener = Callable[[], Input]
Members = dict[str, Opener]  # the files of an archive


def _zstd(file: IO[bytes]) -> Any:
    name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    return checks.optional_module(name, "formats").open(file)


_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b\x08[\x00-\x1f]": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18\x04\0\0\0": _zstd,  # the second is pzstd's
}


class _AsFile(io.RawIOBase):
    """An `Input` as a file object, for the standard library's decompressors."""

    def __init__(self, file: Input) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while (data := self._file.read(len(buffer))) == b"":
            pass
        buffer[: len(data or b"")] = data or b""
        return len(data or b"")


def decompressed(file: Input) -> Input:
    """The file without the compressions that its first bytes show."""
    for _ in range(MOST_LAYERS + 1):
        head = file.peek(HEAD_BYTES)
        opener = next((f for magic, f in _DECOMPRESSORS.items() if re.match(magic, head)), None)
        if opener is None:
            return file
        stream = opener(_AsFile(file))
        file = Unpacked(file, iter(partial(stream.read1, PIECE_BYTES), b""))
    raise ValueError(f"{file.name} is compressed more than {MOST_LAYERS} times over")


def plain_name(name: str) -> str:
    """The name without its suffixes of compression."""
    while name.lower().endswith(COMPRESSIONS):
        name = name.rpartition(".")[0]
    return name


def is_archive(head: bytes) -> bool:
    """Whether these first bytes are those of a zip or tar archive."""
    return head.startswith(b"PK\x03\x04") or head[257:262] == b"ustar"


def members(open_archive: Opener) -> Members:
    """Openers of an archive's files, by name, without hidden ones such as macOS adds."""

    def pieces(archive: Input, name: str) -> Iterator[bytes]:
        with _listing(archive) as listing:
            open_member = next(opener for each, opener in listing if each == name)
            with open_member() as member:
                yield from iter(partial(member.read, PIECE_BYTES), b"")
        verify_rest(archive)

    def opened(name: str) -> Input:
        archive = open_archive()
        return decompressed(Unpacked(archive, pieces(archive, name)))

    with closing(open_archive()) as archive:
        try:
            with _listing(archive) as listing:
                names = [name for name, _ in listing]
        except zipfile.BadZipFile:
            raise UnpackError(
                f"cannot unpack {archive.name}: it is cut short, or its list of files is damaged"
            ) from None
        except (tarfile.TarError, OSError, NotImplementedError) as error:
            raise UnpackError(f"cannot unpack {archive.name}: {error}") from None
    visible = (name for name in names if not PurePosixPath(name).name.startswith("."))
    return {name: partial(opened, name) for name in visible}


@contextmanager
def _listing(archive: Input) -> Iterator[Iterator[tuple[str, Callable[[], Any]]]]:
    """Each file's name, and what opens it until the next is listed."""
    if archive.peek(2) == b"PK":
        with seekable(archive) as file, zipfile.ZipFile(file) as zipped:
            files = (each for each in zipped.infolist() if not each.is_dir())
            yield ((each.filename, partial(zipped.open, each)) for each in files)
        return
    is_stream = archive.size is None
    with (
        io.BufferedReader(_AsFile(archive)) if is_stream else seekable(archive) as file,
        tarfile.open(fileobj=file, mode="r|" if is_stream else "r:") as tar,
    ):
        yield ((each.name, partial(tar.extractfile, each)) for each in tar if each.isfile())


def seekable(file: Input) -> IO[bytes]:
    """The input as a seekable file. A pipe is first copied to a temporary one, to its end."""
    if file.size is not None:
        return open(file.path, "rb")
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    shutil.copyfileobj(_AsFile(file), copy)
    copy.seek(0)
    return copy
