"""What the kernel finds out about a frame, for Python and for the kernel."""

from ctypes import Structure, c_bool, c_double, c_float


class Detection(Structure):
    """Positions are in working samples, and frequencies per sample."""

    _fields_ = (
        ("start", c_double),
        ("end", c_double),
        ("frequency", c_double),
        ("esn0_db", c_float),
        ("sync_quality", c_float),
        ("level_dbfs", c_float),
        ("troubled", c_bool),  # by an echo, a fade or a jump, which the kernel cannot follow
        ("evidence", c_float),
    )
