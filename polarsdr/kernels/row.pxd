"""A frame's telemetry, laid out as `polarsdr.stream.rows.ROW`, and that module's numbers."""
from libc.stdint cimport int32_t, int64_t, uint8_t

from polarsdr.kernels.counters cimport Counters

cdef struct Row:
    int64_t frame, sample_index, time_ns, samples_lost
    Counters counters
    float esn0_db, offset_hz, sync_quality, latency_us, waiting_us, decoding_us, publishing_us
    int32_t sequence, bit_errors, list_size
    uint8_t status, crc_ok, late, effort, reason, message_flags

cdef enum:
    OK = 0, FAILED = 1, SHED = 2
    FULL = 0, REDUCED = 1, CHEAP = 2, NONE = 3
    NO_BUDGET = 0, IN_TIME = 1, CRC_PASSED = 2, OUT_OF_TIME = 3, OVERLOAD = 4
