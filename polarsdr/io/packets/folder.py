"""One file for each message."""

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
from polarsdr.io.packets.ports import Outlet, Warn
from polarsdr.link.message import Message

_LONGEST_NAME, _LONGEST_SUFFIX = 255, 24  # bytes
_DEEPEST = 16  # folders in a name
_UNSAFE_CATEGORIES = ("C", "Zl", "Zp")  # controls, invisible marks and line breaks
_REMEMBERED_NAMES = 1000


def safe_parts(name: str) -> list[str]:
    """A stranger's name as folders and a file that can only lie inside the output folder.

    No part has controls, or a start that hides it or makes it an option. Of a name that is absolute
    or climbs, only the last part is kept.
    """
    parts = name.split("/")
    if {"", ".", ".."} & set(parts) or len(parts) > _DEEPEST + 1:
        parts = parts[-1:]
    return [_numbered(_harmless(part), 1) for part in parts]


def _harmless(part: str) -> str:
    part = "".join(
        "_" if c in ":\\" or unicodedata.category(c).startswith(_UNSAFE_CATEGORIES) else c
        for c in part
    )
    return re.sub(r"^[.\-\s]|^$", "_", part)


def _numbered(name: str, number: int) -> str:
    """From 2 on, with the number before its suffix. It is cut only if it would be too long."""
    stem, suffix = os.path.splitext(name)
    if len(suffix.encode()) > _LONGEST_SUFFIX:  # a dot inside the name
        stem, suffix = name, ""
    ending = f"-{number}{suffix}" if number > 1 else suffix
    return stem.encode()[: _LONGEST_NAME - len(ending.encode())].decode(errors="ignore") + ending


class FolderOutlet(Outlet):
    """A file appears only when it is whole. Several receivers may share the folder.

    With `overwrite`, a file replaces one of the very name that it was sent under.
    """

    def __init__(self, folder: str, overwrite: bool, warn: Warn) -> None:
        self._folder, self._overwrite, self._warn = Path(folder), overwrite, warn
        make_folder(self._folder, "--output")
        self._draft = self._folder / f".{secrets.token_hex(8)}.tmp"
        self._numbers: dict[Path, int] = {}  # where the search for a free name goes on
        self._renamed: set[Path] = set()  # files that another's true name must not replace

    def put(self, message: Message) -> None:
        name = message.name or f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}Z.bin"
        try:
            with replacing(self._draft, sync=message.name is not None) as file:
                file.writelines(message.pieces())
            with _locked(self._folder):
                self._draft.replace(self._path_for(name, is_named=bool(message.name)))
        except OSError as error:
            self.dropped += 1
            self._warn(f"cannot write a file in {self._folder}: {error.strerror}")
            with suppress(OSError):
                self._draft.unlink()

    def _path_for(self, name: str, is_named: bool) -> Path:
        *folders, last = safe_parts(name)
        folder = self._folder
        for part in folders:
            folder = _subfolder(folder, part)
        path = wanted = folder / last
        may_replace = self._overwrite and is_named
        is_true_name = path.relative_to(self._folder).as_posix() == name
        if may_replace and is_true_name and path not in self._renamed and path.is_file():
            return path
        while os.path.lexists(path):
            if len(self._numbers) > _REMEMBERED_NAMES:
                self._numbers.clear()
            self._numbers[wanted] = self._numbers.get(wanted, 1) + 1
            path = folder / _numbered(last, self._numbers[wanted])
        if may_replace and not (is_true_name and path == wanted):
            self._renamed.add(path)
        return path


def _subfolder(parent: Path, name: str) -> Path:
    """It gets a number where a file has its name, or a link, which might lead outside."""
    paths = (parent / _numbered(name, number) for number in itertools.count(1))
    path = next(p for p in paths if not p.is_symlink() and (p.is_dir() or not p.exists()))
    path.mkdir(exist_ok=True)
    return path


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keeps other receivers from taking a name between the look at it and its use."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
