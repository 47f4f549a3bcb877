"""One frame's counters, for Python and for the kernels."""

from ctypes import Structure, c_double, c_int64


class Counters(Structure):
    """The operation counts of one decoded frame. docs/reference/columns.md defines each."""

    _fields_ = (
        ("llr_updates", c_int64),
        ("splits", c_int64),
        ("split_steps", c_int64),
        ("sorts", c_int64),
        ("copies", c_int64),
        ("pruned", c_int64),
        ("dropped", c_int64),
        ("mean_paths", c_double),
        ("peak_paths", c_int64),
        ("time_steps", c_int64),
        ("pss_cycles", c_int64),
    )
