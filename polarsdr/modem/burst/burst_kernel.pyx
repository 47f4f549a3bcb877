"""The link's receiver kernel: from IQ samples to each frame's LLRs.

One kernel serves every frame layout. `CandidateQueue` drives the rest: `Detector` finds sync words,
and `Synchroniser` demodulates each frame with the help of `CarrierEstimator`, `Equaliser` and
`EchoCanceller`. Samples come as float32 views of complex64 arrays. Instruction sets differ in
rounding only.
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
    ctypedef struct Planar:
        float *re
        float *im

    void symbols_split(Planar, const float *, ptrdiff_t)
    void symbols_join(float *, Planar, ptrdiff_t)
    void symbols_phasors(Planar, const float *, ptrdiff_t)
    void symbols_multiply(Planar, Planar, Planar, float, ptrdiff_t)
    void symbols_scale(float *, const float *, const float *, float, ptrdiff_t)
    void symbols_angles(float *, const float *, ptrdiff_t)
    void symbols_block_sums(float *, const float *, ptrdiff_t)
    void symbols_interpolate(float *, const float *, float *, ptrdiff_t)
    void symbols_decide(
        Planar, Planar, Planar, const float *, const float *, const float *, float, bint, ptrdiff_t
    )
    void symbols_add_lags(Planar, Planar, const float *, float, ptrdiff_t)
    double symbols_log_cosh(const float *, const float *, const float *, float, ptrdiff_t)
    double symbols_log_odds(const float *, float, ptrdiff_t)


cdef inline int64_t fixed(double value) noexcept nogil:
    """A number in fixed point with 32 fractional bits, as mixers and filters take it."""
    return <int64_t>(value * 4294967296.0)


cdef inline double clamp(double value, double limit) noexcept nogil:
    return max(-limit, min(limit, value))


cdef inline float power_at(const float *sample) noexcept nogil:
    """The squared magnitude of one complex value."""
    return sample[0] * sample[0] + sample[1] * sample[1]


cdef inline void power_of(float *out, const float *values, ptrdiff_t count) noexcept nogil:
    """The squared magnitudes of `count` interleaved complex values."""
    cdef ptrdiff_t i
    for i in range(count):
        out[i] = power_at(values + 2 * i)


cdef inline double parabolic_peak(double before, double peak, double after) noexcept nogil:
    """Where the parabola through three points peaks, from -0.5 to 0.5."""
    cdef double curvature = 2 * peak - before - after
    return clamp(0.5 * (after - before) / curvature, 0.5) if curvature > 0 else 0


include "interference.pxi"
include "downconverter.pxi"
include "header.pxi"
include "detector.pxi"
include "layout.pxi"
include "carrier.pxi"
include "equaliser.pxi"
include "echo.pxi"
include "synchroniser.pxi"
include "queue.pxi"
