# The f function and the path metric's penalties, in min-sum and in exact arithmetic.

# The Jacobian logarithm's correction: ln(1 + e^−x) ≈ ln 2 · (1 − x/5.7)⁴ up to 5.7, within 0.015.
cdef struct Correction:
    vec cutoff, gain, ln2  # 5.7 in the frame's units, 32767 over that, and ln 2 in those units


cdef inline vec f_update(vec a, vec b) noexcept nogil:
    """sign(a) sign(b) min(|a|, |b|), in four operations."""
    return SignedMax(SignedMin(a, b), Sub(Set(0), SignedMax(a, b)))


cdef inline vec cost_of_zero(vec llr) noexcept nogil:
    """The min-sum penalty for deciding 0: max(−LLR, 0)."""
    return Sub(Set(0), SignedMin(llr, Set(0)))


cdef inline vec clamped(vec llr) noexcept nogil:
    return SignedMax(SignedMin(llr, Set(CLAMPED)), Set(-CLAMPED))


cdef inline Correction correction_of(const PathState* state) noexcept nogil:
    cdef Correction correction
    correction.cutoff, correction.gain, correction.ln2 = Set(state.cutoff), Set(state.gain), Set(state.ln2)
    return correction


cdef inline vec correction_share(const Correction* correction, vec size) noexcept nogil:
    """ln(1 + e^−size) / ln 2, with 15 fractional bits."""
    cdef vec share = Mul(SaturatedSub(correction.cutoff, size), correction.gain)
    share = MulFixedPoint15(share, share)
    return MulFixedPoint15(share, share)


cdef inline vec corrections(const Correction* correction, int count, const vec* llr) noexcept nogil:
    """Σ ln(1 + e^−|LLR|) over at most 16 LLRs, rounded once."""
    cdef vec shares = Set(0)
    cdef int i
    for i in range(count):
        shares = Add(shares, ShiftRight(correction_share(correction, Abs(llr[i])), 4))
    return MulFixedPoint15(shares, ShiftLeft(correction.ln2, 4))


cdef inline vec exact_f_update(const Correction* correction, vec a, vec b) noexcept nogil:
    """Box-plus: min-sum with the two corrections of the Jacobian logarithm."""
    cdef vec total = Abs(Add(a, b)), gap = Abs(Sub(a, b))
    cdef vec minsum = halved(Sub(total, gap))
    cdef vec shares = Sub(correction_share(correction, total), correction_share(correction, gap))
    # The result never rounds to 0, since a code without redundancy depends on its sign.
    return never_zero(Add(minsum, MulFixedPoint15(shares, correction.ln2)), minsum)
