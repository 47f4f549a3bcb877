"""The telemetry row that every frame gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.row_layout import Row

_TYPES = {name: np.dtype(kind) for name, kind, *_ in Row._fields_}
_TYPES["decoder"] = np.dtype(f"S{Row.decoder.size}")
ROW: np.dtype[Any] = np.dtype(list(_TYPES.items()), align=True)
#: The columns that hold a setting as a number, each with the setting and a factor for its unit.
SETTING_COLUMNS = {
    "frequency_hz": ("frequency", 1),
    "gain_db": ("gain", 1),
    "ppm": ("ppm", 1),
    "search_offset_hz": ("offset", 1),
    "budget_us": ("budget", 1e6),
    "max_list_size": ("list_size", 1),
}

_BLANK = np.zeros(1, ROW)
_BLANK[["esn0_db", "offset_hz", "sync_quality", "level_dbfs", "confidence"]] = (np.nan,) * 5
_BLANK[["sequence", "bit_errors"]] = (-1, -1)
_BLANK[["frequency_hz", "gain_db", "ppm", "search_offset_hz", "budget_us"]] = (np.nan,) * 5
_BLANK_BYTES = bytearray(_BLANK.tobytes())


# numpy copies structured rows field by field, which is many times slower than copying bytes.
def blank_rows(count: int) -> NDArray[np.void]:
    """`count` telemetry rows, in which every column is zero or unknown."""
    return np.ndarray(count, ROW, _BLANK_BYTES * count)


def settings_stamp(settings: Mapping[str, Any], changes: int) -> bytes:
    """The end of a row, from `frequency_hz` on, for frames under these settings."""
    row = blank_rows(1)
    for column, (key, factor) in SETTING_COLUMNS.items():
        if isinstance(value := settings.get(key), int | float):
            row[column] = value * factor
    variant = str(settings.get("decoder", "")).partition(":")[0].encode(errors="replace")
    row["decoder"] = variant[: Row.decoder.size].decode(errors="ignore").encode()  # whole letters
    row["changes"] = changes
    return row.tobytes()[Row.frequency_hz.offset :]


def copy_rows(rows: NDArray[np.void], which: slice | NDArray | None = None) -> NDArray[np.void]:
    """A writable copy of all rows, or of those that a slice, a mask or indices select."""
    if which is None or isinstance(which, slice):
        chosen = rows if which is None else rows[which]
        return np.ndarray(len(chosen), ROW, bytearray(chosen.tobytes()))
    return rows.take(np.arange(len(rows))[which])
