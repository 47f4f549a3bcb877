"""The telemetry row that every frame gets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.row_layout import Row

ROW: np.dtype[Any] = np.dtype(Row)

_BLANK = np.zeros(1, ROW)
_BLANK[["esn0_db", "offset_hz", "sync_quality", "level_dbfs", "confidence"]] = (np.nan,) * 5
_BLANK[["sequence", "bit_errors"]] = (-1, -1)
_BLANK_BYTES = bytearray(_BLANK.tobytes())


# numpy copies structured rows field by field, which is many times slower than copying bytes.
def blank_rows(count: int) -> NDArray[np.void]:
    """Rows in which all is zero or unknown."""
    return np.ndarray(count, ROW, _BLANK_BYTES * count)


def copy_rows(rows: NDArray[np.void], which: slice | NDArray | None = None) -> NDArray[np.void]:
    if which is None or isinstance(which, slice):
        chosen = rows if which is None else rows[which]
        return np.ndarray(len(chosen), ROW, bytearray(chosen.tobytes()))
    return rows.take(np.arange(len(rows))[which])
