"""The link's receiver: a detector, a synchroniser, an equaliser, and the queue that joins them.

Samples come as float32 views of complex64 arrays.
"""

cimport cython
from libc.math cimport atan2f, ceil, fabs, fabsf, floor, log, log10, rintf, sqrt, sqrtf
from libc.stdint cimport int32_t
from libc.stdlib cimport labs
from libc.string cimport memcmp, memset

from polarsdr.modem.burst.detection_layout cimport (
    CONSTELLATION_POINTS, ECHO, FADE, FORMAT_0_LAYOUT, FOUND_CARRIER, JUMP, NEEDS_SAMPLES,
    OUTPUT_FULL, Detection,
)

from polarsdr.modem.dsp.pulse import raised_cosine, raised_cosine_spectrum

include "../dsp/workspace.pxi"


cdef extern from "polarsdr/modem/burst/symbols.h" nogil:
    ctypedef struct Planes:
        float *re
        float *im

    void symbols_split(Planes, const float *, ptrdiff_t)
    void symbols_join(float *, Planes, ptrdiff_t)
    void symbols_phasors(Planes, const float *, ptrdiff_t)
    void symbols_multiply(Planes, Planes, Planes, float, ptrdiff_t)
    void symbols_scale(float *, const float *, const float *, float, ptrdiff_t)
    void symbols_angles(float *, const float *, ptrdiff_t)
    void symbols_block_sums(float *, const float *, ptrdiff_t)
    void symbols_spread(float *, const float *, float *, ptrdiff_t)
    void symbols_decide(
        Planes, Planes, Planes, const float *, const float *, const float *, float, bint, ptrdiff_t
    )
    void symbols_add_lags(Planes, Planes, const float *, float, ptrdiff_t)
    double symbols_log_cosh(const float *, const float *, const float *, float, ptrdiff_t)
    double symbols_log_odds(const float *, float, ptrdiff_t)


cdef inline int64_t fixed(double value) noexcept nogil:
    return <int64_t>(value * 4294967296.0)


cdef inline double clamp(double value, double limit) noexcept nogil:
    return max(-limit, min(limit, value))


cdef inline float power_at(const float *sample) noexcept nogil:
    return sample[0] * sample[0] + sample[1] * sample[1]


cdef inline void power_of(float *out, const float *values, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] = power_at(values + 2 * i)


cdef inline double vertex(double before, double peak, double after) noexcept nogil:
    """Where the parabola through three points peaks, from -0.5 to 0.5."""
    cdef double bend = 2 * peak - before - after
    return clamp(0.5 * (after - before) / bend, 0.5) if bend > 0 else 0


include "interference.pxi"
include "tuner.pxi"
include "header.pxi"
include "detector.pxi"
include "layout.pxi"
include "fit.pxi"
include "equaliser.pxi"
include "echo.pxi"
include "synchroniser.pxi"
include "queue.pxi"
