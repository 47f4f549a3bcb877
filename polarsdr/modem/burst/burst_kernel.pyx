"""The search for the link's frames, and their demodulation.

Samples come as float32 views of complex64 arrays.
"""

from libc.math cimport atan2f, ceil, fabs, fabsf, floor, log, log10, sqrt, sqrtf
from libc.string cimport memcmp, memset

from polarsdr.modem.burst.detection_layout cimport Detection

include "../dsp/workspace.pxi"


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


cdef inline float tune(
    float *out, const float *samples, ptrdiff_t count, double frequency
) noexcept nogil:
    """Remove the mean, scale to unit power and shift `frequency` to 0.

    Returns the power that they had, or 0 if all are equal.
    """
    cdef float total[2]
    cdef float power = modem_moments(total, samples, count) / count
    if power < 1e-30 or memcmp(samples, samples + 2, 8 * (count - 1)) == 0:
        return 0
    modem_mix(
        out, samples, count, total[0] / count, total[1] / count, 1 / sqrtf(power),
        0, <uint32_t>fixed(-frequency),
    )
    return power


cdef inline void power_of(float *out, const float *values, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] = values[2 * i] * values[2 * i] + values[2 * i + 1] * values[2 * i + 1]


cdef inline double vertex(double before, double peak, double after) noexcept nogil:
    """Where the parabola through three points peaks, from -0.5 to 0.5."""
    cdef double bend = 2 * peak - before - after
    return max(-0.5, min(0.5, 0.5 * (after - before) / bend)) if bend > 0 else 0


include "interference.pxi"
include "search.pxi"
include "frame.pxi"
