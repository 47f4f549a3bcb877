"""The telemetry row that every frame gets."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.result import COUNTERS


class Status(IntEnum):
    OK = 0
    FAILED = 1
    SHED = 2  # not decoded, for lack of time


class Effort(IntEnum):
    FULL = 0  # the selected decoder and list size
    REDUCED = 1  # a shorter list
    CHEAP = 2  # the cheapest pass alone
    NONE = 3


class Reason(IntEnum):
    """Why a frame got that effort and no more."""

    NO_BUDGET = 0
    IN_TIME = 1  # the selected decoder fitted
    CRC_PASSED = 2  # time was short, and less was enough
    OUT_OF_TIME = 3  # no longer list fitted
    OVERLOAD = 4  # not even the cheapest pass fitted


# kernels/row.pxd mirrors this layout, and the numbers above.
ROW = np.dtype(
    [
        ("frame", "<i8"),  # counts the run's rows from 0
        ("sample_index", "<i8"),  # of the frame's first sample in the source's stream
        ("time_ns", "<i8"),  # when its last sample arrived, since 1970 UTC
        ("samples_lost", "<i8"),  # since the row before
        *((name, COUNTERS[name].newbyteorder("<")) for name in COUNTERS.names or ()),
        ("esn0_db", "<f4"),  # NaN where unknown, like the next two
        ("offset_hz", "<f4"),
        ("sync_quality", "<f4"),  # from 0 to 1
        ("latency_us", "<f4"),  # the sum of the next three
        ("waiting_us", "<f4"),
        ("decoding_us", "<f4"),
        ("publishing_us", "<f4"),
        ("sequence", "<i4"),  # the link's own frame number; -1 where unknown, like the next
        ("bit_errors", "<i4"),  # against what was sent
        ("list_size", "<i4"),  # of the frame's last pass
        ("status", "u1"),
        ("crc_ok", "?"),
        ("late", "?"),
        ("effort", "u1"),
        ("reason", "u1"),
        ("message_flags", "u1"),  # on a radio link: 1 on a message's first frame, 2 on its last
    ],
    align=True,
)
# The columns whose numbers stand for names.
NAMED_COLUMNS: dict[str, type[IntEnum]] = {"status": Status, "effort": Effort, "reason": Reason}

_BLANK = np.zeros(1, ROW)
_BLANK[["esn0_db", "offset_hz", "sync_quality"]] = (np.nan, np.nan, np.nan)
_BLANK[["sequence", "bit_errors"]] = (-1, -1)
_BLANK_BYTES = bytearray(_BLANK.tobytes())


# numpy copies structured rows field by field, which is many times slower than copying bytes.
def blank_rows(count: int) -> NDArray[np.void]:
    """Rows in which all is zero or unknown."""
    return np.ndarray(count, ROW, _BLANK_BYTES * count)


def copy_rows(rows: NDArray[np.void], which: slice | NDArray = slice(None)) -> NDArray[np.void]:
    if isinstance(which, slice):
        chosen = rows[which]
        return np.ndarray(len(chosen), ROW, bytearray(chosen.tobytes()))
    return rows.take(np.arange(len(rows))[which])
