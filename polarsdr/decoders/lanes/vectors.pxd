"""The vector primitives of isa/vectors.h. Lanes are unsigned unless a name says otherwise."""
from libc.stdint cimport int8_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef extern from "polarsdr/decoders/lanes/isa/vectors.h" nogil:
    enum: LIST_SIZE, REG_LANES, WIDTH, SLOTS, BLOCKS, SPREAD_BITS, WHOLE_FRAMES, MOVES_LANES
    ctypedef struct vec:
        pass

    vec splat(int)
    vec splat_pair(uint32_t)
    vec path_numbers()

    vec both(vec, vec)
    vec clear(vec, vec)
    vec either(vec, vec)
    vec differ(vec, vec)
    vec shift_up(vec, int)
    vec shift_down(vec, int)
    vec one_hot(vec)

    vec plus(vec, vec)
    vec minus(vec, vec)
    vec plus_capped(vec, vec)
    vec minus_floored(vec, vec)
    vec times(vec, vec)
    vec times_fraction(vec, vec)
    vec halved(vec)
    vec never_zero(vec, vec)
    vec magnitude(vec)
    vec least(vec, vec)
    vec most(vec, vec)
    vec signed_min(vec, vec)
    vec signed_max(vec, vec)
    vec g_update(vec, vec, vec, int)
    vec g_along(vec, vec, const void*)

    # Masks are all ones or all zeros in each lane. `negative` and `greater` are signed.
    vec negative(vec)
    vec equal(vec, vec)
    vec greater(vec, vec)
    vec below(vec, vec)
    vec at_least(vec, vec)
    vec pick(vec, vec, vec)
    bint any_set(vec)
    void lane_bits(vec, uint64_t*)
    int count_below(vec, int)
    void store_lane_bits(vec, void*)
    uint16_t lane(const vec*, int)

    vec order_of(vec)
    vec reorder(vec, vec)
    vec partner(vec, int)
    vec by_lane_bit(vec, vec, int)
    vec zip_low(vec, vec)
    vec zip_high(vec, vec)

    vec quantise(const float*, float)
    vec count_zeros(vec, vec)
    vec widen(const int8_t*)
    void transpose_blocks(vec*)
    void spread_bits(const vec*, int, uint8_t*)
    void rows_to_lanes(vec*, const void**, size_t)
    void lanes_to_rows(uint16_t*, const vec*, size_t)
    void add_eight(uint32_t*, const uint16_t*)
    void xor_bytes(void*, const void*, const void*, size_t)

    int lowest_bit "__builtin_ctzll" (uint64_t)
    bint __builtin_expect(bint, bint)
    void __builtin_unreachable()
    void __builtin_prefetch(const void*, int, int)
