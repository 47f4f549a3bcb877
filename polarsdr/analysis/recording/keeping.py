"""Bounds a recording's age or size, by deleting its oldest files."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from polarsdr.analysis.recording import journal
from polarsdr.base import units

# Only files with the recorder's own names are ever deleted.
_OWN_NAME = re.compile(r"\d{8}T\d{9}Z-[0-9a-f]{6}-\d{5,}\.parquet")
_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b", re.IGNORECASE)
_LEAST_BYTES, _LEAST_S = 4 * 10**6, 1.0
_PARTS = 16  # a file covers at most this part of what is kept


class Keep(NamedTuple):
    seconds: float = math.inf
    bytes: float = math.inf

    @property
    def file_seconds(self) -> float:
        return self.seconds / _PARTS

    @property
    def file_bytes(self) -> float:
        return self.bytes / _PARTS


EVERYTHING = Keep()


def parse_keep(text: str | None) -> Keep:
    """From an age such as 30d, a size such as 2GB, or both with a comma between them."""
    if text is None:
        return EVERYTHING
    seconds, size = math.inf, math.inf
    for part in (part.strip() for part in str(text).split(",")):
        if match := _SIZE.fullmatch(part):
            power = "kmgt".index(match[2].lower()) + 1
            size = min(size, float(match[1]) * (1024 if match[3] else 1000) ** power)
            continue
        with suppress(ValueError):
            if part[-1:].isalpha():  # nobody means seconds by a bare number
                seconds = min(seconds, units.seconds("keep", part))
                continue
        raise ValueError(f"keep must be an age or a size, such as 30d, 12h or 2GB, not {text!r}")
    if size < _LEAST_BYTES or seconds < _LEAST_S:
        raise ValueError(f"keep must be at least 4MB or 1s, not {text!r}")
    return Keep(seconds, size)


def own_files(folder: Path) -> list[Path]:
    return [folder / name for name in os.listdir(folder) if _OWN_NAME.fullmatch(name)]


def prune(
    folder: Path, keep: Keep, now: float, spare_bytes: int, rest: journal.Rest = None
) -> None:
    """Delete the files whose last rows are oldest, until `spare_bytes` more would fit too."""
    if keep == EVERYTHING:
        return
    found = []
    for path in own_files(folder):
        with suppress(FileNotFoundError):  # another run prunes the folder too
            status = path.stat()
            found.append((status.st_mtime, path, status.st_size))
        if rest:
            rest()
    total = spare_bytes + sum(size for *_, size in found)
    for written, path, size in sorted(found):
        if total <= keep.bytes and written >= now - keep.seconds:
            return
        with suppress(FileNotFoundError), path.open("rb") as file:
            if journal.is_journal(file) and journal.is_in_use(file):
                continue
            path.unlink()
        total -= size
