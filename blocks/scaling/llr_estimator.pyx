"""Soft BPSK samples of unknown gain and noise to true LLRs, by the M2M4 estimator.

With signal power S and noise power N, E[y²] = S + N and E[y⁴] = S² + 6SN + 3N².
So S / E[y²] = sqrt(3/2 − E[y⁴] / (2 E[y²]²)), the LLR is 2 sqrt(S) y / N, and Es/N0 = S / 2N.
"""
from libc.math cimport fmax, fmin, log10, log10f, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from polarsdr.base.array_stock cimport ArrayStock
from polarsdr.base.arrays cimport floats_of, readable, writable
from polarsdr.stream.row_layout cimport Row
from polarsdr.stream.unchecked cimport unchecked

from numpy import arange, ascontiguousarray, dtype, empty

from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.rows import ROW, blank_rows

cdef extern from "moments.h" nogil:
    ctypedef struct Moments:
        double count, second, fourth
    Moments sum_powers(const float *samples, Py_ssize_t n)
    void scale_samples(const float *samples, Py_ssize_t n, float factor, float *scaled)

# The share of the power that is signal: Es/N0 from -20 dB to 50 dB.
cdef double MIN_SHARE = 0.0196, MAX_SHARE = 0.999995
# A frame is an outlier if its power differs by so many standard deviations, plus this share.
cdef double JUMP_SIGMAS = 6, MIN_JUMP = 0.02
cdef object FLOATS = dtype("f4"), TIMES = dtype("f8")
cdef Row BLANK
cdef object blank = blank_rows(1)
memcpy(&BLANK, readable(blank, sizeof(Row)), sizeof(Row))


cdef class Estimator:
    """Averages over about `window` samples, frame by frame, so that batching changes nothing.

    A frame whose power is an outlier stays out of the window: it holds a spike or a jump in gain.
    A second one in a row shows that the level has moved, and the window starts again from it.
    """
    cdef double window, count, second, fourth
    cdef bint last_was_outlier

    def __init__(self, double window):
        self.window = window

    def scale(self, samples, starts, llrs, array):
        cdef Py_ssize_t frames = len(samples), n = samples.shape[1], frame
        cdef const float *received = <const float *>readable(samples, frames * n * sizeof(float))
        cdef const int64_t *firsts = <const int64_t *>readable(starts, frames * sizeof(int64_t))
        cdef float *scaled = <float *>writable(llrs, frames * n * sizeof(float))
        cdef Row *rows = <Row *>writable(array, frames * sizeof(Row))
        with nogil:
            for frame in range(frames):
                self.scale_frame(received + frame * n, n, scaled + frame * n, rows + frame)
                rows[frame].sample_index = firsts[frame]

    cdef void scale_frame(self, const float *samples, Py_ssize_t n, float *llrs, Row *row) noexcept nogil:
        cdef Moments sums = sum_powers(samples, n)
        cdef double power, share, factor = 1
        if sums.second > 0:
            power = self.update(sums)
            share = sqrt(fmax(1.5 - 0.5 * self.fourth / (self.second * self.second), 0))
            share = fmin(fmax(share, MIN_SHARE), MAX_SHARE)
            factor = fmin(2 * sqrt(share / power) / (1 - share), 1e38)
            row.esn0_db = 10 * log10f(share / (2 * (1 - share)))
            row.level_dbfs = 10 * log10(share * power)
        scale_samples(samples, n, <float>factor, llrs)

    cdef double update(self, Moments sums) noexcept nogil:
        """Take in a frame, and return the power to scale it by."""
        cdef double power = sums.second / sums.count, spread, limit, weight
        if self.count:
            spread = fmin(fmax(self.fourth / (self.second * self.second) - 1, 0), 2)
            limit = 1 + MIN_JUMP + JUMP_SIGMAS * sqrt(spread * (1 / sums.count + 1 / self.count))
            if power > self.second * limit or power * limit < self.second:
                if not self.last_was_outlier:
                    self.last_was_outlier = True
                    return power
                self.count = self.second = self.fourth = 0
        self.last_was_outlier = False
        self.count = fmin(self.count + sums.count, fmax(self.window, sums.count))
        weight = sums.count / self.count
        self.second += weight * (power - self.second)
        self.fourth += weight * (sums.fourth / sums.count - self.fourth)
        return self.second


include "cutter.pxi"
