"""Lists the files that a sender is given, and takes a consistent snapshot of each."""

import os
import stat
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from polarsdr.link.message import MAX_MESSAGE_BYTES, spool

_MAX_NAME_BYTES = 255
_TRIES, _PAUSE_S = 5, 0.1  # for a file that changes while it is copied
_PIECE_BYTES = 1 << 18


@dataclass
class Listing:
    """Sorted paths, relative to the folder that was listed."""

    files: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)  # hidden, special, or links to folders


def listing(folder: str) -> Listing:
    """List a folder's files recursively. An unreadable subfolder is listed as a file."""
    found = Listing()

    def enter(relative: str) -> None:
        for entry in sorted(Path(folder, relative).iterdir()):
            name = os.path.join(relative, entry.name)
            is_folder = os.path.isdir(entry) and not os.path.islink(entry)
            is_other = os.path.exists(entry) and not (is_folder or os.path.isfile(entry))
            if entry.name.startswith(".") or is_other:
                found.passed_over.append(name)
            elif is_folder and os.access(entry, os.R_OK):
                enter(name)
            else:
                found.files.append(name)

    try:
        enter("")
    except OSError as error:
        raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
    return found


def name_on_air(name: str) -> str:
    """Return a file's name as valid Unicode, or raise `ValueError` if it is too long."""
    text = os.fsencode(name).decode(errors="replace")
    if len(text.encode()) > _MAX_NAME_BYTES:
        raise ValueError(f"its name has over {_MAX_NAME_BYTES} bytes")
    return text


def snapshot_file(path: str) -> IO[bytes]:
    """Return a snapshot of the file in a temporary file, or raise `ValueError` with the cause.

    Sending takes long, and a file that was rewritten meanwhile would arrive as a mixture.
    """
    for _ in range(_TRIES):
        try:
            if copy := _copy_if_unchanged(path):
                return copy
        except OSError as error:
            raise ValueError(error.strerror) from None
        time.sleep(_PAUSE_S)
    raise ValueError("it keeps changing: send a copy, or pipe it to --input -")


def _copy_if_unchanged(path: str) -> IO[bytes] | None:
    # Opening must not wait, if a named pipe has taken the file's place.
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
        before, copy = os.fstat(file.fileno()), spool()
        if not stat.S_ISREG(before.st_mode):
            raise ValueError("it is not a file")
        while max(before.st_size, copy.tell()) <= MAX_MESSAGE_BYTES:
            piece, now = file.read(_PIECE_BYTES), os.fstat(file.fileno())
            if (now.st_size, now.st_ctime_ns) != (before.st_size, before.st_ctime_ns):
                return None
            if not copy.write(piece):
                copy.seek(0)
                return copy
    raise ValueError(
        f"a message holds at most {MAX_MESSAGE_BYTES >> 20} MiB: split it, or pipe it to --input -"
    )
