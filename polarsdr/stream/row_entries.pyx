"""Fills in telemetry rows. With numpy, this costs a small batch far more than decoding it."""
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from polarsdr.base.arrays cimport indices, readable, writable
from polarsdr.decoders.counter_layout cimport Counters
from polarsdr.stream.row_layout cimport *

from numpy import dtype, empty

cdef object BYTES = dtype("u1"), LENGTHS = dtype("i4")
cdef uint64_t FIRST_BIT_HIGHEST = 0x8040201008040201ULL  # gathers a bit from each byte, by product


cdef inline Row *rows_of(array) except? NULL:
    return <Row *>writable(array, len(array) * sizeof(Row))


cdef inline const double *times_of(arrival, Py_ssize_t frames) except? NULL:
    return <const double *>readable(arrival, frames * sizeof(double))


cdef inline void add(Row *total, const Counters *more) noexcept nogil:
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
    array, which, out, last_sizes, int longest, bint as_selected, bint budgeted, bint has_crc
):
    cdef Row *rows = rows_of(array)
    cdef Py_ssize_t count = len(array if which is None else which), i, failed = 0
    cdef const Py_ssize_t *frames = indices(which, len(array))
    cdef const uint8_t *crc_ok = <const uint8_t *>readable(out.crc_ok, count)
    cdef const Counters *counters = <Counters *>readable(out.counters, count * sizeof(Counters))
    cdef const int64_t *sizes = <const int64_t *>readable(last_sizes, count * sizeof(int64_t))
    cdef Row *row
    for i in range(count):
        row = rows + (frames[i] if frames else i)
        add(row, counters + i)
        row.list_size, row.crc_ok, row.status = sizes[i], crc_ok[i], OK if crc_ok[i] else FAILED
        failed += not crc_ok[i]
        if not budgeted or sizes[i] == longest or (as_selected and crc_ok[i]):
            row.effort, row.reason = FULL, IN_TIME if budgeted else NO_BUDGET
        else:
            row.effort = CHEAP if sizes[i] == 1 else REDUCED
            row.reason = CRC_PASSED if has_crc and crc_ok[i] else OUT_OF_TIME
    return failed


def note_decoded(array, arrival, double started, double ended, Py_ssize_t shed):
    cdef Row *rows = rows_of(array)
    cdef Py_ssize_t frames = len(array), frame
    cdef const double *times = times_of(arrival, frames)
    for frame in range(frames):
        rows[frame].waiting_us = (started - times[frame]) * 1e6
        rows[frame].decoding_us = (ended - started) * 1e6
        if frame < shed:
            rows[frame].status, rows[frame].effort, rows[frame].reason = SHED, NONE, OVERLOAD


def note_errors(array, bits, sent, Py_ssize_t k):
    cdef Row *rows = rows_of(array)
    cdef Py_ssize_t frames = len(array), frame, bit
    cdef const uint8_t *found = <const uint8_t *>readable(bits, frames * k)
    cdef const uint8_t *truth = <const uint8_t *>readable(sent, frames * k)
    cdef int32_t errors
    for frame in range(frames):
        errors = 0
        for bit in range(frame * k, frame * k + k):
            errors += found[bit] != truth[bit]
        rows[frame].bit_errors = k if rows[frame].status == SHED else errors


def number(array, arrival, int64_t first, int64_t epoch_ns):
    cdef Row *rows = rows_of(array)
    cdef Py_ssize_t frames = len(array), frame
    cdef const double *times = times_of(arrival, frames)
    for frame in range(frames):
        rows[frame].frame = first + frame
        rows[frame].time_ns = epoch_ns + <int64_t>(times[frame] * 1e9)


def note_published(array, arrival, double now, double budget_s):
    cdef Row *rows = rows_of(array)
    cdef Py_ssize_t frames = len(array), frame
    cdef const double *times = times_of(arrival, frames)
    cdef Row *row
    for frame in range(frames):
        row = rows + frame
        row.latency_us = (now - times[frame]) * 1e6
        row.publishing_us = row.latency_us - row.waiting_us - row.decoding_us
        row.late = row.latency_us > budget_s * 1e6 and row.status != SHED


def packed(bits):
    cdef Py_ssize_t frames = len(bits), k = bits.shape[1], width = (k + 7) >> 3, frame, i
    payloads, lengths = empty((frames, width), BYTES), empty(frames, LENGTHS)
    cdef const uint8_t *source = <const uint8_t *>readable(bits, frames * k)
    cdef uint8_t *octets = <uint8_t *>writable(payloads, frames * width)
    cdef int32_t *counts = <int32_t *>writable(lengths, frames * sizeof(int32_t))
    cdef uint64_t eight
    for frame in range(frames):
        for i in range(k >> 3):
            memcpy(&eight, source + 8 * i, 8)
            octets[i] = eight * FIRST_BIT_HIGHEST >> 56
        if k & 7:
            eight = 0
            memcpy(&eight, source + (k & -8), k & 7)
            octets[width - 1] = eight * FIRST_BIT_HIGHEST >> 56
        counts[frame], source, octets = width, source + k, octets + width
    return payloads, lengths
