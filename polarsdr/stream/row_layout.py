"""A frame's telemetry row and its entry in a `frames` message, for Python and for the kernels."""

from ctypes import Structure, c_bool, c_double, c_float, c_int32, c_int64, c_uint8
from enum import IntEnum

from polarsdr.decoders.counter_layout import Counters


class Status(IntEnum):
    """Whether a frame passed its CRC, failed it, or was not decoded."""

    OK = 0
    FAILED = 1
    SHED = 2  # not decoded, for lack of time


class Effort(IntEnum):
    """How much decoding a frame got."""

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
    HOPELESS = 5  # too weak for a long list, or too strong to be a codeword that failed


class Row(Structure):
    """A frame's telemetry. Each stage fills in its own columns."""

    _fields_ = (
        ("frame", c_int64),  # counts the run's rows from 0
        ("sample_index", c_int64),  # of the frame's first sample in the source's stream
        ("time_ns", c_int64),  # when its last sample arrived, since 1970 UTC
        ("samples_lost", c_int64),  # since the row before
        *Counters._fields_,
        ("esn0_db", c_float),  # NaN where unknown, like the next two
        ("offset_hz", c_float),
        ("sync_quality", c_float),  # from 0 to 1
        ("latency_us", c_float),  # the sum of the next three
        ("waiting_us", c_float),
        ("decoding_us", c_float),
        ("publishing_us", c_float),
        ("sequence", c_int32),  # the link's own frame number; -1 where unknown, like the next
        ("bit_errors", c_int32),  # against what was sent
        ("list_size", c_int32),  # of the frame's last pass
        ("status", c_uint8),
        ("crc_ok", c_bool),
        ("late", c_bool),
        ("effort", c_uint8),
        ("reason", c_uint8),
        ("message_flags", c_uint8),  # on a radio link: 1 on a message's first frame, 2 on its last
        ("mode", c_uint8),
        ("beam", c_uint8),  # in 5G the SS/PBCH block's index, where `sequence` is the PCI
        ("level_dbfs", c_float),  # the signal's own power, without the noise; NaN where unknown
        ("confidence", c_float),  # that the payload is right; NaN unless asked for
        ("long_list_us", c_float),  # spent on this frame's long lists, if it got any
        # The rest are the settings in force. NaN stands for one that does not apply.
        ("frequency_hz", c_double),
        ("gain_db", c_float),  # NaN if it is automatic
        ("ppm", c_float),
        ("search_offset_hz", c_float),  # `offset`
        ("budget_us", c_float),
        ("max_list_size", c_int32),  # `list_size`
        ("changes", c_int32),  # of the settings, before this frame
        ("decoder", c_uint8 * 16),  # the start of the variant's name, in UTF-8
    )


class FrameHead(Structure):
    """The start of a frame's entry in a `frames` ZeroMQ message. Its payload follows."""

    _pack_, _layout_ = 1, "ms"
    _fields_ = (
        ("frame", c_int64),
        ("sample_index", c_int64),
        ("length", c_int32),
        ("crc_ok", c_bool),
    )
