"""Adds up telemetry rows, for `polarsdr.stream.tally`."""
from libc.math cimport isfinite, log2f
from libc.stdint cimport int64_t

from polarsdr.kernels.arrays cimport readable, writable
from polarsdr.kernels.row cimport FAILED, FULL, OK, SHED, Row

# These mirror polarsdr.stream.tally.
cdef enum:
    BINS_PER_OCTAVE = 64
    BINS = 36 * BINS_PER_OCTAVE
    AVERAGED = 7

cdef struct Totals:
    int64_t ok, failed, shed, late, reduced, compared, wrong
    double sums[AVERAGED]
    int64_t known[AVERAGED]
    int64_t latencies[BINS]


cdef inline void average(Totals *totals, int column, double value) noexcept nogil:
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
        totals.ok += row.status == OK
        totals.failed += row.status == FAILED
        totals.shed += row.status == SHED
        totals.late += row.late != 0
        totals.compared += row.bit_errors >= 0
        totals.wrong += row.bit_errors > 0
        average(totals, 0, row.esn0_db)
        average(totals, 1, row.offset_hz)
        average(totals, 2, row.sync_quality)
        if row.status == SHED:
            continue
        totals.reduced += row.effort != FULL
        average(totals, 3, row.list_size)
        average(totals, 4, row.counters.llr_updates)
        average(totals, 5, row.counters.mean_paths)
        average(totals, 6, row.counters.sorts)
        if isfinite(row.latency_us):  # rows from the network may hold anything
            longest_us = max(longest_us, row.latency_us)
            octaves = log2f(max(row.latency_us, 1))
            totals.latencies[min(<int>(octaves * <int>BINS_PER_OCTAVE), BINS - 1)] += 1
    return longest_us
