"""Bounds a recording's age or size, by deleting its oldest files."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from polarsdr.analysis.recording import journal
from polarsdr.analysis.recording.pacing import Pause
from polarsdr.base import units

# Only files with the recorder's own names are ever deleted.
_RECORDED_NAME = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{6}-\d{5,}\.parquet")
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b", re.IGNORECASE)
_MIN_BYTES, _MIN_SECONDS = 4 * 10**6, 1.0
_MIN_FILES = 16  # over which what is kept is spread, so that deleting one file loses little


class Retention(NamedTuple):
    """How much of a recording to keep: its greatest age in seconds, and size in bytes."""

    seconds: float = math.inf
    bytes: float = math.inf

    @property
    def file_seconds(self) -> float:
        """The longest time that one file may cover."""
        return self.seconds / _MIN_FILES

    @property
    def file_bytes(self) -> float:
        """The largest size that one file may have."""
        return self.bytes / _MIN_FILES


UNLIMITED = Retention()


def parse_keep(text: str | None) -> Retention:
    """Parse `--keep`: an age such as 30d, a size such as 2GB, or both with a comma between."""
    if text is None:
        return UNLIMITED
    seconds, size = math.inf, math.inf
    for part in (part.strip() for part in str(text).split(",")):
        if match := _SIZE.fullmatch(part):
            power = "kmgt".index(match[2].lower()) + 1
            size = min(size, float(match[1]) * (1024 if match[3] else 1000) ** power)
            continue
        with suppress(ValueError):
            if part[-1:].isalpha():  # a bare number is refused, as it may have been meant as days
                seconds = min(seconds, units.seconds("keep", part))
                continue
        raise ValueError(f"keep must be an age or a size, such as 30d, 12h or 2GB, not {text!r}")
    if size < _MIN_BYTES or seconds < _MIN_SECONDS:
        raise ValueError(f"keep must be at least 4MB or 1s, not {text!r}")
    return Retention(seconds, size)


def recorded_files(folder: Path) -> list[Path]:
    """Return the files in `folder` that have a name as the recorder gives it."""
    return [folder / name for name in os.listdir(folder) if _RECORDED_NAME.fullmatch(name)]


def prune(folder: Path, keep: Retention, now: float, spare_bytes: int, pause: Pause = None) -> None:
    """Delete the oldest files until the others obey `keep` with `spare_bytes` to spare.

    `now` is in seconds since 1970. A journal that is being written is never deleted.
    """
    if keep == UNLIMITED:
        return
    found = []
    for path in recorded_files(folder):
        with suppress(FileNotFoundError):  # another run prunes the folder too
            status = path.stat()
            found.append((status.st_mtime, path, status.st_size))
        if pause:
            pause()
    total = spare_bytes + sum(size for *_, size in found)
    for written, path, size in sorted(found):
        if total <= keep.bytes and written >= now - keep.seconds:
            return
        with suppress(FileNotFoundError), path.open("rb") as file:
            if journal.is_journal(file) and journal.is_in_use(file):
                continue
            path.unlink()
        total -= size
