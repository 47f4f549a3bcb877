# The updates of LLRs, in min-sum and in exact arithmetic.

cdef struct Curve:  # ln(1 + e^−x) ≈ ln 2 · (1 − x/5.7)⁴ up to 5.7, to within 0.015
    vec reach, gain, height


cdef inline vec f_update(vec a, vec b) noexcept nogil:
    """sign(a) sign(b) min(|a|, |b|), in four operations."""
    return signed_max(signed_min(a, b), minus(splat(0), signed_max(a, b)))


cdef inline vec clamped(vec llr) noexcept nogil:
    return signed_max(signed_min(llr, splat(CLAMPED)), splat(-CLAMPED))


cdef inline vec doubt_share(const Curve* curve, vec size) noexcept nogil:
    """ln(1 + e^−size) as a fraction of ln 2."""
    cdef vec share = times(minus_floored(curve.reach, size), curve.gain)
    share = times_fraction(share, share)
    return times_fraction(share, share)


cdef inline vec exact_f_update(const Curve* curve, vec a, vec b) noexcept nogil:
    cdef vec total = magnitude(plus(a, b)), gap = magnitude(minus(a, b))
    cdef vec rough = halved(minus(total, gap))
    cdef vec shares = minus(doubt_share(curve, total), doubt_share(curve, gap))
    # However weak, the result keeps its sign: a code without redundancy has nothing else.
    return never_zero(plus(rough, times_fraction(shares, curve.height)), rough)
