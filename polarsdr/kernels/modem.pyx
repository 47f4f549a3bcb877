"""The modem's kernels: mixing, filtering, the search for frames, and their demodulation.

Samples come as float32 views of complex64 arrays. polarsdr.modem designs the tables.
"""

from libc.math cimport M_PI, atan2f, ceil, fabs, fabsf, floor, log, log10, sqrt, sqrtf
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint32_t
from libc.string cimport memcmp, memset

import numpy as np


cdef extern from "modem_vectors.h" nogil:
    void modem_mix(float *, const float *, ptrdiff_t, float, float, float, uint32_t, uint32_t)
    void modem_filter(
        float *, const float *, ptrdiff_t, const float *, ptrdiff_t, int, int64_t, int64_t
    )
    void modem_filter_by_two(
        float *, const float *, ptrdiff_t, const float *, ptrdiff_t, int, int64_t, int64_t
    )
    void modem_turn_blocks(float *, ptrdiff_t, const uint32_t *)
    void modem_correlate(float *, const float *, ptrdiff_t, const float *, ptrdiff_t, ptrdiff_t)
    float modem_moments(float *, const float *, ptrdiff_t)
    float modem_dot(const float *, const float *, ptrdiff_t)
    void modem_square(float *, ptrdiff_t)
    float modem_square_blocks(float *, const float *, ptrdiff_t)
    ptrdiff_t modem_largest(const float *, ptrdiff_t)
    ptrdiff_t modem_copy_finite(float *, const float *, ptrdiff_t)
    float *modem_fft(float *, float *, ptrdiff_t, const float *)


cdef struct Filter:
    const float *table
    ptrdiff_t taps
    int phase_bits


cdef inline int64_t fixed(double value) noexcept nogil:
    return <int64_t>(value * 4294967296.0)


cdef inline void filter_at(
    Filter *fir, float *out, const float *samples, ptrdiff_t count, double first, double step
) noexcept nogil:
    """The filter's output at samples[first + i·step]. It reads taps/2 samples to either side."""
    cdef int64_t position = fixed(first - (fir.taps // 2 - 1)), stride = fixed(step)
    cdef ptrdiff_t done = count // 16 * 16 if fabs(step - 2) < 0.005 else 0
    modem_filter_by_two(out, samples, done, fir.table, fir.taps, fir.phase_bits, position, stride)
    modem_filter(
        out + 2 * done, samples, count - done, fir.table, fir.taps, fir.phase_bits,
        position + done * stride, stride,
    )


cdef inline bint tune(
    float *out, const float *samples, ptrdiff_t count, double frequency
) noexcept nogil:
    """Remove the mean, scale to unit power and shift `frequency` to 0. False if all are equal."""
    cdef float total[2]
    cdef float power = modem_moments(total, samples, count) / count
    if power < 1e-30 or memcmp(samples, samples + 2, 8 * (count - 1)) == 0:
        return False
    modem_mix(
        out, samples, count, total[0] / count, total[1] / count, 1 / sqrtf(power),
        0, <uint32_t>fixed(-frequency),
    )
    return True


cdef inline void power_of(float *out, const float *values, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] = values[2 * i] * values[2 * i] + values[2 * i + 1] * values[2 * i + 1]


cdef inline double vertex(double before, double peak, double after) noexcept nogil:
    """Where the parabola through three points peaks, from -0.5 to 0.5."""
    cdef double bend = 2 * peak - before - after
    return max(-0.5, min(0.5, 0.5 * (after - before) / bend)) if bend > 0 else 0


cdef class Workspace:
    """Owns the arrays that a kernel points into."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef float *zeros(self, ptrdiff_t floats) except NULL:
        # Aligned to a cache line, with room for loops that round their length up.
        cdef float[::1] array = np.zeros(floats + 80, np.float32)
        self.arrays.append(array)
        return <float *>((<size_t>&array[0] + 63) & ~<size_t>63)

    cdef float *copy(self, values) except NULL:
        cdef const float[::1] source = np.ascontiguousarray(values, np.float32).reshape(-1)
        cdef float *out = self.zeros(source.shape[0])
        cdef ptrdiff_t i
        for i in range(source.shape[0]):
            out[i] = source[i]
        return out

    cdef Filter filter(self, table) except *:
        return Filter(self.copy(table), table.shape[1] // 2, len(table).bit_length() - 1)

    cdef float *twiddles(self, ptrdiff_t size) except NULL:
        angles = -2 * M_PI / size * np.outer([1, 2, 3], np.arange(size // 4))
        return self.copy(np.stack([np.cos(angles), np.sin(angles)], axis=2))


def mix(float[::1] out, const float[::1] samples, uint32_t phase, uint32_t step):
    if out.shape[0] != samples.shape[0]:
        raise ValueError("the output must be as long as the samples")
    with nogil:
        modem_mix(&out[0], &samples[0], samples.shape[0] // 2, 0, 0, 1, phase, step)


def copy_finite(float[::1] out, const float[::1] samples):
    cdef ptrdiff_t replaced
    if out.shape[0] != samples.shape[0]:
        raise ValueError("the output must be as long as the samples")
    with nogil:
        replaced = modem_copy_finite(&out[0], &samples[0], samples.shape[0])
    return replaced


cdef class Polyphase(Workspace):
    cdef Filter fir

    def __init__(self, table):
        self.fir = self.filter(table)

    def apply(self, float[::1] out, const float[::1] samples, int64_t position, int64_t step):
        cdef ptrdiff_t count = out.shape[0] // 2
        cdef int64_t last = position + (count - 1) * step + (1LL << (31 - self.fir.phase_bits))
        if position < 0 or step < 0 or (last >> 32) + self.fir.taps > samples.shape[0] // 2:
            raise ValueError("the filter would read past the samples")
        with nogil:
            modem_filter(
                &out[0], &samples[0], count, self.fir.table, self.fir.taps, self.fir.phase_bits,
                position, step,
            )


include "modem_search.pxi"
include "modem_frame.pxi"
