"""What the kernel finds out about a frame, for Python and for the kernel."""

from ctypes import Structure, c_double, c_float


class Detection(Structure):
    """Positions are in working samples, and frequencies per sample."""

    _fields_ = (
        ("start", c_double),
        ("end", c_double),
        ("frequency", c_double),
        ("esn0_db", c_float),
        ("sync_quality", c_float),
        ("evidence", c_float),
    )
