"""Numbers, times and adds up telemetry rows, for a run's accounts."""
from libc.math cimport isfinite, log2f
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from polarsdr.base.arrays cimport readable, writable
from polarsdr.stream.accounts.totals_layout cimport *
from polarsdr.stream.row_layout cimport FAILED, FULL, OK, SHED, Row


cdef inline void add_to_mean(Totals *totals, int column, double value) noexcept nogil:
    if isfinite(value):
        totals.sums[column] += value
        totals.known[column] += 1


def add_rows(record, array):
    cdef Totals *totals = <Totals *>writable(record, sizeof(Totals))
    cdef Py_ssize_t frames = len(array), frame
    cdef const Row *rows = <const Row *>readable(array, frames * sizeof(Row))
    cdef const Row *row
    cdef float longest_us = 0, octaves
    for frame in range(frames):
        row = rows + frame
        # The counts are branch-free on purpose: this runs for every frame.
        totals.ok += row.status == OK
        totals.failed += row.status == FAILED
        totals.shed += row.status == SHED
        totals.late += row.late != 0
        totals.compared += row.bit_errors >= 0
        totals.wrong += row.bit_errors > 0
        add_to_mean(totals, ESN0_DB, row.esn0_db)
        add_to_mean(totals, OFFSET_HZ, row.offset_hz)
        add_to_mean(totals, SYNC_QUALITY, row.sync_quality)
        if row.status == SHED:
            continue
        totals.reduced += row.effort != FULL
        if row.long_list_us > 0 and isfinite(row.long_list_us):
            totals.rescued += row.status == OK
            totals.long_list_us += row.long_list_us
        add_to_mean(totals, LIST_SIZE, row.list_size)
        add_to_mean(totals, LLR_UPDATES, row.llr_updates)
        add_to_mean(totals, MEAN_PATHS, row.mean_paths)
        add_to_mean(totals, SORTS, row.sorts)
        if isfinite(row.latency_us):  # rows from the network may hold anything
            longest_us = max(longest_us, row.latency_us)
            octaves = log2f(max(row.latency_us, 1))
            totals.latencies[min(<int>(octaves * <int>BINS_PER_OCTAVE), BINS - 1)] += 1
    return longest_us


def number(array, arrival, int64_t first, int64_t epoch_ns, bytes stamp):
    cdef Py_ssize_t frames = len(array), frame
    cdef Row *rows = <Row *>writable(array, frames * sizeof(Row))
    cdef const double *times = <const double *>readable(arrival, frames * sizeof(double))
    cdef const char *settings = stamp
    cdef size_t size = min(<size_t>len(stamp), sizeof(Row))
    for frame in range(frames):
        memcpy(<char *>(rows + frame + 1) - size, settings, size)
        rows[frame].frame = first + frame
        rows[frame].time_ns = epoch_ns + <int64_t>(times[frame] * 1e9)


def note_published(array, arrival, double now, double budget_s):
    cdef Py_ssize_t frames = len(array), frame
    cdef Row *rows = <Row *>writable(array, frames * sizeof(Row))
    cdef const double *times = <const double *>readable(arrival, frames * sizeof(double))
    cdef Row *row
    for frame in range(frames):
        row = rows + frame
        row.latency_us = (now - times[frame]) * 1e6
        row.publishing_us = row.latency_us - row.waiting_us - row.decoding_us
        row.late = row.latency_us > budget_s * 1e6 and row.status != SHED
