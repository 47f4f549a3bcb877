"""Doppler files as gr-satellites reads them: a Unix time and an offset in Hz on each line."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.text_files import decoded, read_bounded

_MAX_BYTES = 64 << 20
_LATEST_S = 1e11  # the year 5138, or 1973 in milliseconds: a later time has the wrong unit


def read_doppler(path: str) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The file's Unix times in seconds, and its offsets in Hz. Raises `ValueError`."""
    try:
        rows = _rows(decoded(read_bounded(Path(path), _MAX_BYTES)))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    times, offsets_hz = np.array(rows).T
    return times, offsets_hz


def _rows(text: str) -> list[tuple[float, float]]:
    rows: list[tuple[float, float]] = []
    lines = (line.partition("#")[0].strip() for line in text.rstrip("\x1a").splitlines())
    for number, line in enumerate(lines, 1):
        is_title = not rows and not re.search(r"\b\d", line)
        if is_title or not line.strip(',;"\t '):
            continue
        try:
            time, offset = map(float, re.findall(r'[^\s,;"]+', line.replace("−", "-")))
        except ValueError:
            time = offset = math.nan
        if not math.isfinite(time + offset):
            raise ValueError(
                f"line {number} must hold a Unix time and an offset in Hz: {line[:40]!r}"
            )
        if time > _LATEST_S:
            raise ValueError(
                f"line {number} has the time {time:.0f}, which looks like milliseconds or less: "
                "give Unix times in seconds"
            )
        if rows and time < rows[-1][0]:
            raise ValueError(f"the time goes back in line {number}")
        rows.append((time, offset))
    if not rows:
        raise ValueError("it holds no lines of Unix time and offset in Hz")
    return rows
