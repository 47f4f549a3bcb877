"""The vector primitives of isa/vectors.h. Lanes are unsigned unless a name says otherwise."""
from libc.stdint cimport int8_t, uint8_t, uint32_t

cdef extern from "isa/vectors.h" nogil:
    enum: LIST_SIZE, REG_LANES, WIDTH, SLOTS, BLOCKS, SPREAD_BITS
    ctypedef struct vec:
        pass

    vec splat(int)
    vec splat_pair(uint32_t)
    vec path_numbers()

    vec both(vec, vec)
    vec either(vec, vec)
    vec differ(vec, vec)
    vec shift_up(vec, int)
    vec shift_down(vec, int)
    vec one_hot(vec)

    vec plus(vec, vec)
    vec minus(vec, vec)
    vec plus_capped(vec, vec)
    vec minus_floored(vec, vec)
    vec magnitude(vec)
    vec least(vec, vec)
    vec most(vec, vec)
    vec signed_min(vec, vec)
    vec signed_max(vec, vec)
    vec g_update(vec, vec, vec, int)

    # Masks are all ones or all zeros in each lane. `negative` and `greater` are signed.
    vec negative(vec)
    vec equal(vec, vec)
    vec greater(vec, vec)
    vec pick(vec, vec, vec)
    bint any_set(vec)

    vec order_of(vec)
    vec reorder(vec, vec)
    vec partner(vec, int)
    vec by_lane_bit(vec, vec, int)
    vec zip_low(vec, vec)
    vec zip_high(vec, vec)

    vec quantise(const float*, float)
    vec widen(const int8_t*)
    void transpose_blocks(vec*)
    void spread_bits(const vec*, int, uint8_t*)
