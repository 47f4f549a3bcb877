# The updates of LLRs, in min-sum and in exact arithmetic.

cdef struct Curve:  # ln(1 + e^−x) ≈ ln 2 · (1 − x/5.7)⁴ up to 5.7, to within 0.015
    vec reach, gain, height


cdef inline vec f_update(vec a, vec b) noexcept nogil:
    """sign(a) sign(b) min(|a|, |b|), in four operations."""
    return SignedMax(SignedMin(a, b), Sub(Set(0), SignedMax(a, b)))


cdef inline vec cost_of_zero(vec llr) noexcept nogil:
    """What deciding for a zero adds to a path's metric."""
    return Sub(Set(0), SignedMin(llr, Set(0)))


cdef inline vec clamped(vec llr) noexcept nogil:
    return SignedMax(SignedMin(llr, Set(CLAMPED)), Set(-CLAMPED))


cdef inline Curve curve_of(const Head* head) noexcept nogil:
    cdef Curve curve
    curve.reach, curve.gain, curve.height = Set(head.reach), Set(head.gain), Set(head.height)
    return curve


cdef inline vec correction_share(const Curve* curve, vec size) noexcept nogil:
    """ln(1 + e^−size) as a fraction of ln 2."""
    cdef vec share = Mul(SaturatedSub(curve.reach, size), curve.gain)
    share = MulFixedPoint15(share, share)
    return MulFixedPoint15(share, share)


cdef inline vec corrections(const Curve* curve, int count, const vec* llr) noexcept nogil:
    """Σ ln(1 + e^−|LLR|) over at most 16 LLRs, rounded once."""
    cdef vec shares = Set(0)
    cdef int i
    for i in range(count):
        shares = Add(shares, ShiftRight(correction_share(curve, Abs(llr[i])), 4))
    return MulFixedPoint15(shares, ShiftLeft(curve.height, 4))


cdef inline vec exact_f_update(const Curve* curve, vec a, vec b) noexcept nogil:
    cdef vec total = Abs(Add(a, b)), gap = Abs(Sub(a, b))
    cdef vec rough = halved(Sub(total, gap))
    cdef vec shares = Sub(correction_share(curve, total), correction_share(curve, gap))
    # However weak, the result keeps its sign: a code without redundancy has nothing else.
    return never_zero(Add(rough, MulFixedPoint15(shares, curve.height)), rough)
