# What the kernels on IQ share: the loops of loops.h, and the memory that those work in.

from libc.math cimport M_PI
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcpy

from polarsdr.base.arrays cimport const_floats_of, floats_of, writable

import numpy as np


cdef extern from "polarsdr/modem/dsp/loops.h" nogil:
    void modem_mix(float *, const float *, ptrdiff_t, float, float, float, uint32_t, uint32_t)
    void modem_filter(
        float *, const float *, ptrdiff_t, const float *, ptrdiff_t, int, int64_t, int64_t
    )
    void modem_filter_by_two(
        float *, const float *, ptrdiff_t, const float *, ptrdiff_t, int, int64_t, int64_t
    )
    void modem_decimate(float *, const float *, ptrdiff_t, const float *, ptrdiff_t, ptrdiff_t)
    void modem_combine(float *, const float *, ptrdiff_t, const float *, ptrdiff_t, ptrdiff_t)
    float modem_moments(float *, const float *, ptrdiff_t)
    float modem_dot(const float *, const float *, ptrdiff_t)
    void modem_products(float *, const float *, const float *, ptrdiff_t)
    float modem_peak(const float *, ptrdiff_t)
    void modem_square(float *, ptrdiff_t)
    ptrdiff_t modem_largest(const float *, ptrdiff_t)
    ptrdiff_t modem_copy_finite(float *, const float *, ptrdiff_t)
    float *modem_fft(float *, float *, ptrdiff_t, const float *)


cdef struct Filter:
    const float *table
    ptrdiff_t taps
    int phase_bits


cdef class Workspace:
    """Owns the arrays that a kernel points into."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef float *zeros(self, ptrdiff_t floats) except NULL:
        # Aligned to a cache line, with room for loops that round their length up.
        array = np.zeros(floats + 288, np.float32)
        self.arrays.append(array)
        return <float *>((<size_t>floats_of(array) + 63) & ~<size_t>63)

    cdef float *copy(self, values) except NULL:
        source = np.ascontiguousarray(values, np.float32).reshape(-1)
        cdef float *out = self.zeros(source.size)
        memcpy(out, const_floats_of(source), source.nbytes)
        return out

    cdef Filter filter(self, table) except *:
        return Filter(self.copy(table), table.shape[1] // 2, len(table).bit_length() - 1)

    cdef float *twiddles(self, ptrdiff_t size) except NULL:
        angles = -2 * M_PI / size * np.outer([1, 2, 3], np.arange(size // 4))
        return self.copy(np.stack([np.cos(angles), np.sin(angles)], axis=2))
