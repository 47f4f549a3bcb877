"""Fills in telemetry rows. With numpy, this costs a small batch far more than decoding it."""
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy

from polarsdr.kernels.counters cimport Counters

# These mirror polarsdr.stream.rows.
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


cdef Row *rows_of(object array, Py_ssize_t count) except NULL:
    """The array's own memory. A typed memoryview would parse its format at every call."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    cdef Row *rows = <Row *>view.buf
    cdef Py_ssize_t size = view.len
    PyBuffer_Release(&view)
    if size != count * <Py_ssize_t>sizeof(Row):
        raise ValueError(f"a batch of {count} frames must have as many telemetry rows")
    return rows


cdef inline void add(Counters *total, const Counters *more) noexcept nogil:
    total.llr_updates += more.llr_updates
    total.splits += more.splits
    total.split_steps += more.split_steps
    total.sorts += more.sorts
    total.copies += more.copies
    total.pruned += more.pruned
    total.dropped += more.dropped
    total.mean_paths += more.mean_paths
    total.peak_paths = max(total.peak_paths, more.peak_paths)
    total.time_steps += more.time_steps
    total.pss_cycles += more.pss_cycles


def note_pass(
    array,
    uint8_t[:, ::1] bits,
    const Py_ssize_t[::1] which,
    result,
    int longest,
    bint as_selected,
    bint budgeted,
    bint has_crc,
):
    """Enter a `DecodeResult` for the frames `which` (None: all). Returns how many failed."""
    cdef Row *rows = rows_of(array, bits.shape[0])
    cdef const uint8_t[:, :] found = result.bits
    cdef const uint8_t[:] crc_ok = result.crc_ok
    cdef const int64_t[:] sizes = result.list_size
    cdef const int64_t[:] counters = result.stats["llr_updates"]  # each record's first field
    cdef Py_ssize_t i, frame, bit, failed = 0
    cdef Row *row
    if found.shape[0] != (bits.shape[0] if which is None else which.shape[0]):
        raise ValueError("a batch must have a telemetry row for each frame of LLRs")
    if counters.shape[0] > 1 and counters.strides[0] != sizeof(Counters):
        raise ValueError("the decoder's counters are not one record for each frame")
    for i in range(found.shape[0]):
        frame = i if which is None else which[i]
        if found.strides[1] == 1:
            memcpy(&bits[frame, 0], &found[i, 0], bits.shape[1])
        else:
            for bit in range(bits.shape[1]):
                bits[frame, bit] = found[i, bit]
        row = &rows[frame]
        add(&row.counters, <const Counters *>&counters[i])
        row.list_size, row.crc_ok, row.status = sizes[i], crc_ok[i], OK if crc_ok[i] else FAILED
        failed += not crc_ok[i]
        if not budgeted or sizes[i] == longest or (as_selected and crc_ok[i]):
            row.effort, row.reason = FULL, IN_TIME if budgeted else NO_BUDGET
        else:
            row.effort = CHEAP if sizes[i] == 1 else REDUCED
            row.reason = CRC_PASSED if has_crc and crc_ok[i] else OUT_OF_TIME
    return failed


def note_decoded(
    array,
    const double[:] arrival,
    double started,
    double ended,
    Py_ssize_t shed,
    const uint8_t[:, ::1] bits,
    const uint8_t[:, ::1] sent,
):
    """The first `shed` frames got no pass. `sent` may be None."""
    cdef Row *rows = rows_of(array, arrival.shape[0])
    cdef Py_ssize_t frame, bit
    cdef int32_t errors
    if sent is not None and (sent.shape[0], sent.shape[1]) != (bits.shape[0], bits.shape[1]):
        raise ValueError("sent must hold k bits for each frame")
    for frame in range(arrival.shape[0]):
        rows[frame].waiting_us = (started - arrival[frame]) * 1e6
        rows[frame].decoding_us = (ended - started) * 1e6
        if frame < shed:
            rows[frame].status, rows[frame].effort, rows[frame].reason = SHED, NONE, OVERLOAD
        if sent is not None:
            errors = 0
            for bit in range(bits.shape[1]):
                errors += bits[frame, bit] ^ sent[frame, bit]
            rows[frame].bit_errors = bits.shape[1] if frame < shed else errors


def number(array, const double[:] arrival, int64_t first, int64_t epoch_ns):
    """`epoch_ns` is the wall time at which the clock of `arrival` was zero."""
    cdef Row *rows = rows_of(array, arrival.shape[0])
    cdef Py_ssize_t frame
    for frame in range(arrival.shape[0]):
        rows[frame].frame = first + frame
        rows[frame].time_ns = epoch_ns + <int64_t>(arrival[frame] * 1e9)


def note_published(array, const double[:] arrival, double now, double budget_s):
    cdef Row *rows = rows_of(array, arrival.shape[0])
    cdef Row *row
    cdef Py_ssize_t frame
    for frame in range(arrival.shape[0]):
        row = &rows[frame]
        row.latency_us = (now - arrival[frame]) * 1e6
        row.publishing_us = row.latency_us - row.waiting_us - row.decoding_us
        row.late = row.latency_us > budget_s * 1e6 and row.status != SHED
