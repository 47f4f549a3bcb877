"""What the kernel finds out about a frame, for Python and for the kernel."""

from ctypes import Structure, c_double, c_float, c_uint8
from enum import IntEnum

FORMAT_0_LAYOUT = 16  # follows those of format 1, which have their headers' numbers
CONSTELLATION_POINTS = 128


class Trouble(IntEnum):
    """What the equaliser found in a frame, as bits."""

    FADE = 1
    JUMP = 2  # of the carrier's frequency or phase
    ECHO = 4


class Event(IntEnum):
    """Why the queue of candidates stopped."""

    NEEDS_SAMPLES = 0
    OUTPUT_FULL = 1
    FOUND_CARRIER = 2


class Detection(Structure):
    """Positions are in working samples, and frequencies per sample."""

    _fields_ = (
        ("start", c_double),
        ("end", c_double),
        ("frequency", c_double),
        ("drift", c_float),  # cycles per symbol²
        ("esn0_db", c_float),
        ("sync_quality", c_float),
        ("level_dbfs", c_float),
        ("evidence", c_float),  # the log odds of the known symbols against random data
        ("layout", c_uint8),
        ("troubles", c_uint8),
    )
