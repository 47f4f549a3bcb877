"""The vector primitives of isa/vectors.h. Lanes are unsigned unless a name says otherwise."""
from libc.stdint cimport int8_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef extern from "polarsdr/decoders/lanes/isa/vectors.h" nogil:
    enum: LIST_SIZE, REG_LANES, WIDTH, SLOTS, BLOCKS, SPREAD_BITS, WHOLE_FRAMES
    ctypedef struct vec:
        pass

    vec Set(int)
    vec SetPair(uint32_t)
    vec path_numbers()

    vec And(vec, vec)
    vec AndNot(vec, vec)
    vec Or(vec, vec)
    vec Xor(vec, vec)
    vec ShiftLeft(vec, int)
    vec ShiftRight(vec, int)
    vec one_hot(vec)

    vec Add(vec, vec)
    vec Sub(vec, vec)
    vec SaturatedAdd(vec, vec)
    vec SaturatedSub(vec, vec)
    vec Mul(vec, vec)
    vec MulFixedPoint15(vec, vec)
    vec halved(vec)
    vec never_zero(vec, vec)
    vec Abs(vec)
    vec Min(vec, vec)
    vec Max(vec, vec)
    vec SignedMin(vec, vec)
    vec SignedMax(vec, vec)
    vec g_update(vec, vec, vec, int)
    vec g_along(vec, vec, const void*)

    # Masks are all ones or all zeros in each lane. `IsNegative` and `SignedGt` are signed.
    vec IsNegative(vec)
    vec Eq(vec, vec)
    vec SignedGt(vec, vec)
    vec Lt(vec, vec)
    vec Ge(vec, vec)
    vec IfThenElse(vec, vec, vec)
    bint AnyTrue(vec)
    uint64_t BitsFromMask(vec)
    uint32_t bits_below(vec, int)
    int store_bit_places(uint32_t, uint32_t, uint32_t*)
    int ReduceMin(vec)
    int ReduceMax(vec)
    vec ConcatLowerLower(vec, vec)
    vec ConcatUpperUpper(vec, vec)
    void strided_rows_to_lanes(vec*, const uint16_t*, size_t)
    void StoreMaskBits(vec, void*)
    uint16_t ExtractLane(const vec*, int)

    vec IndicesFromVec(vec)
    vec TableLookupLanes(vec, vec)
    vec partner(vec, int)
    vec by_lane_bit(vec, vec, int)
    vec InterleaveLower(vec, vec)
    vec InterleaveUpper(vec, vec)

    vec LoadQuantised(const float*, float)
    vec count_zeros(vec, vec)
    vec LoadPromoted(const int8_t*)
    void transpose_blocks(vec*)
    void spread_bits(const vec*, int, uint8_t*)
    void rows_to_lanes(vec*, const void**, size_t)
    void lanes_to_rows(uint16_t*, const vec*, size_t)
    void add_eight(uint32_t*, const uint16_t*)
    void xor_bytes(void*, const void*, const void*, size_t)

    int count_bits "__builtin_popcount" (uint32_t)
    int lowest_bit "__builtin_ctzll" (uint64_t)
    bint __builtin_expect(bint, bint)
    void __builtin_unreachable()
    void __builtin_prefetch(const void*, int, int)
