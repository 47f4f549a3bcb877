"""The structures and constants that the receiver kernel shares with Python."""

from ctypes import Structure, c_double, c_float, c_uint8
from enum import IntEnum

FORMAT_0_LAYOUT = 16  # the index of its layout, after the 16 of the modes
CONSTELLATION_POINTS = 128  # data symbols of each frame that are kept for display


class Distortion(IntEnum):
    """Bit flags for the channel distortions that the equalisers found in a frame."""

    FADE = 1
    JUMP = 2  # of the carrier's frequency or phase
    ECHO = 4


class Event(IntEnum):
    """Why `CandidateQueue.advance` returned."""

    NEEDS_SAMPLES = 0
    OUTPUT_FULL = 1
    FOUND_CARRIER = 2


class Detection(Structure):
    """The measurements of one frame.

    Positions are in samples at the front end's output rate, and `frequency` in cycles per such
    sample.
    """

    _fields_ = (
        ("start", c_double),
        ("end", c_double),
        ("frequency", c_double),
        ("drift", c_float),  # cycles per symbol²
        ("esn0_db", c_float),
        ("sync_quality", c_float),
        ("level_dbfs", c_float),
        ("log_odds", c_float),  # of the known symbols against random data
        ("layout", c_uint8),
        ("distortions", c_uint8),
    )
