"""The outlet that writes each message to a file of its own."""

import fcntl
import itertools
import os
import re
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from polarsdr.base.saving import make_folder, replacing
from polarsdr.io.packets.ports import PacketOutlet, Warn
from polarsdr.link.message import Message

_MAX_NAME_BYTES, _MAX_SUFFIX_BYTES = 255, 24
_MAX_DEPTH = 16  # the most subfolders in a received name
_UNSAFE_CATEGORIES = ("C", "Zl", "Zp")  # controls, invisible marks and line breaks
_MAX_CACHED_NAMES = 1000


def safe_parts(name: str) -> list[str]:
    """Split an untrusted name into path components that stay inside the output folder.

    No component has control characters, or a first character that hides it or makes it an option.
    Of a name that is absolute, too deep or has `..` in it, only the last component is kept.
    """
    parts = name.split("/")
    if {"", ".", ".."} & set(parts) or len(parts) > _MAX_DEPTH + 1:
        parts = parts[-1:]
    return [_numbered(_sanitized(part), 1) for part in parts]


def _sanitized(part: str) -> str:
    part = "".join(
        "_" if c in ":\\" or unicodedata.category(c).startswith(_UNSAFE_CATEGORIES) else c
        for c in part
    )
    return re.sub(r"^[.\-\s]|^$", "_", part)


def _numbered(name: str, number: int) -> str:
    """Put a number from 2 up before the name's suffix, and truncate a name that is too long."""
    stem, suffix = os.path.splitext(name)
    if len(suffix.encode()) > _MAX_SUFFIX_BYTES:  # a dot inside the name
        stem, suffix = name, ""
    ending = f"-{number}{suffix}" if number > 1 else suffix
    return stem.encode()[: _MAX_NAME_BYTES - len(ending.encode())].decode(errors="ignore") + ending


class FolderOutlet(PacketOutlet):
    """Writes each message to a file, which appears only when it is complete.

    Several receivers may share the folder. A name that is taken gets a number. With `overwrite`, a
    file replaces one of exactly the name that it was sent under.
    """

    def __init__(self, folder: str, overwrite: bool, warn: Warn) -> None:
        self._folder, self._overwrite, self._warn = Path(folder), overwrite, warn
        make_folder(self._folder, "--output")
        self._temporary = self._folder / f".{secrets.token_hex(8)}.tmp"
        self._numbers: dict[Path, int] = {}  # where the search for a free name goes on
        self._renamed: set[Path] = set()  # files under a changed name, which are never replaced

    def put(self, message: Message) -> None:
        name = message.name or f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}Z.bin"
        try:
            with replacing(self._temporary, sync=message.name is not None) as file:
                file.writelines(message.pieces())
            with _locked(self._folder):
                self._temporary.replace(self._path_for(name, is_named=bool(message.name)))
        except OSError as error:
            self.dropped += 1
            self._warn(f"cannot write a file in {self._folder}: {error.strerror}")
            with suppress(OSError):
                self._temporary.unlink()

    def _path_for(self, name: str, is_named: bool) -> Path:
        *folders, last = safe_parts(name)
        folder = self._folder
        for part in folders:
            folder = _subfolder(folder, part)
        path = wanted = folder / last
        may_replace = self._overwrite and is_named
        is_name_unchanged = path.relative_to(self._folder).as_posix() == name
        if may_replace and is_name_unchanged and path not in self._renamed and path.is_file():
            return path
        while os.path.lexists(path):
            if len(self._numbers) > _MAX_CACHED_NAMES:
                self._numbers.clear()
            self._numbers[wanted] = self._numbers.get(wanted, 1) + 1
            path = folder / _numbered(last, self._numbers[wanted])
        if may_replace and not (is_name_unchanged and path == wanted):
            self._renamed.add(path)
        return path


def _subfolder(parent: Path, name: str) -> Path:
    """Create a subfolder, with a number if a file or a symbolic link has its name."""
    paths = (parent / _numbered(name, number) for number in itertools.count(1))
    path = next(p for p in paths if not p.is_symlink() and (p.is_dir() or not p.exists()))
    path.mkdir(exist_ok=True)
    return path


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder, so that no other receiver takes a name between its check and its use."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
