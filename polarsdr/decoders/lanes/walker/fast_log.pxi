# Inline approximations of log2 and exp2, accurate to a small part of a metric's unit.

cdef union FloatBits:
    float value
    uint32_t bits


cdef inline float fast_log2(float x) noexcept nogil:
    """To within 0.002. Zero gives −127."""
    cdef FloatBits parts
    parts.value = x
    cdef int exponent = <int>(parts.bits >> 23) - 127
    cdef float m = <int>(parts.bits & 0x7FFFFF) * <float>(1.0 / 0x800000)
    return exponent + m + m * (<float>1 - m) * (<float>0.4228 - <float>0.1563 * m)


cdef inline float fast_exp2(float x) noexcept nogil:
    """To within 0.02%, from −126 to 0."""
    cdef FloatBits power
    x = max(x, <float>-126) + 127
    cdef float m = x - <int>x
    power.bits = <int>x << 23
    return power.value * (<float>1 + m - m * (<float>1 - m) * (<float>0.3045 + <float>0.0780 * m))
