"""A tally's running totals, for Python and for the kernel."""

from ctypes import Structure, c_double, c_int64
from enum import IntEnum

BINS_PER_OCTAVE = 64  # a percentile is at most 1.1% too high
BINS = 36 * BINS_PER_OCTAVE  # from 1 µs to 19 hours


class Averaged(IntEnum):
    """The columns whose means are kept. Only the first three include shed frames."""

    ESN0_DB = 0
    OFFSET_HZ = 1
    SYNC_QUALITY = 2
    LIST_SIZE = 3
    LLR_UPDATES = 4
    MEAN_PATHS = 5
    SORTS = 6


class Totals(Structure):
    """Counts of frames, the sums and counts of `Averaged` values, and the latency histogram."""

    _fields_ = (
        *((name, c_int64) for name in ("ok", "failed", "shed", "late", "reduced")),
        ("compared", c_int64),  # frames whose sent payload is known
        ("wrong", c_int64),  # those of them with bit errors
        ("rescued", c_int64),  # by a long list
        ("long_list_us", c_double),
        ("sums", c_double * len(Averaged)),
        ("known", c_int64 * len(Averaged)),
        ("latencies", c_int64 * BINS),
    )
