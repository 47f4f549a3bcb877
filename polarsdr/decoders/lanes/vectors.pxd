"""The vector operations of isa/vectors.h, with their contracts.

A `vec` has WIDTH lanes of 16 bits: LIST_SIZE for each of SLOTS frames. Lanes are unsigned, and
wrap, unless a contract says otherwise. A mask is all ones or all zeros in each lane. In a row of
bits, the first lane's is the lowest.

Operations that Google's Highway has carry its names. The others are in lower case.
"""
from libc.stdint cimport int8_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef extern from "polarsdr/decoders/lanes/isa/vectors.h" nogil:
    enum: LIST_SIZE, REG_LANES, WIDTH, SLOTS, BLOCKS, SPREAD_BITS, WHOLE_FRAMES
    ctypedef struct vec:
        pass

    vec Set(int x)  # x in every lane
    vec SetPair(uint32_t x)  # its low half in the even lanes, and its high half in the odd
    vec path_numbers()  # each lane's number within its frame
    vec frame_numbers()  # each lane's frame

    vec And(vec a, vec b)  # a & b
    vec AndNot(vec a, vec b)  # ~a & b
    vec Or(vec a, vec b)  # a | b
    vec Xor(vec a, vec b)  # a ^ b
    vec ShiftLeft(vec a, int count)  # a << count, for a count under 16
    vec ShiftRight(vec a, int count)  # a >> count, likewise
    vec one_hot(vec a)  # 1 << (a & 15)

    vec Add(vec a, vec b)  # a + b
    vec Sub(vec a, vec b)  # a − b
    vec Mul(vec a, vec b)  # a × b
    vec SaturatedAdd(vec a, vec b)  # min(a + b, 65535)
    vec SaturatedSub(vec a, vec b)  # max(a − b, 0)
    vec Min(vec a, vec b)  # the lesser
    vec Max(vec a, vec b)  # the greater

    vec SignedMin(vec a, vec b)  # the lesser, as signed
    vec SignedMax(vec a, vec b)  # the greater, as signed
    vec Abs(vec a)  # of signed; −32768 gives 32768
    vec halved(vec a)  # signed, rounded down
    vec MulFixedPoint15(vec a, vec b)  # signed a × b / 32768, rounded half up; not both −32768
    vec never_zero(vec a, vec b)  # a, which is 0 or has the sign of b; but that sign, ±1, for a 0
    vec g_update(vec a, vec b, vec word, int bit)  # b + a, or b − a where that bit of word is set
    vec g_along(vec a, vec b, const void* bits)  # the same, by a row of bits

    vec IsNegative(vec a)  # the mask of the top bit
    vec Eq(vec a, vec b)  # the mask of a = b
    vec Lt(vec a, vec b)  # the mask of a < b
    vec Ge(vec a, vec b)  # the mask of a ≥ b
    vec SignedGt(vec a, vec b)  # the mask of a > b, as signed
    vec IfThenElse(vec mask, vec a, vec b)  # a where the mask is set, and b elsewhere
    bint AnyTrue(vec a)  # whether any lane is not zero; it need not be a mask
    uint64_t BitsFromMask(vec mask)  # as a row of bits
    void StoreMaskBits(vec mask, void* bits)  # the same, to WIDTH / 8 bytes
    vec LoadMaskBits(const void* bits)  # the reverse
    vec count_zeros(vec counts, vec a)  # counts, plus 1 where a is zero

    uint16_t ExtractLane(const vec* v, int lane)  # counting on through the vectors that follow
    int ReduceMin(vec a)  # the least lane
    int ReduceMax(vec a)  # the greatest lane
    vec IndicesFromVec(vec paths)  # for each lane a path of its frame, as the next takes them
    vec TableLookupLanes(vec a, vec indices)  # each lane takes that path's
    vec partner(vec a, int pattern)  # lane i takes lane i ^ pattern
    vec by_lane_bit(vec a, vec b, int bit)  # b in the lanes whose number has this one bit, else a
    # For frames of under 8 lanes, and within each 8 lanes:
    vec InterleaveLower(vec a, vec b)  # the frames of the lower halves of a and b, by turns
    vec InterleaveUpper(vec a, vec b)  # those of the upper halves

    vec LoadQuantised(const float* llrs, float scale)  # rounded to even; NaN and ±1e4 exceed ±255
    vec LoadPromoted(const int8_t* llrs)  # as they are
    # A block is 8 lanes, or a frame's if those are more. This one needs WHOLE_FRAMES.
    void transpose_blocks(vec* rows)  # block j of vector i swaps with block i of vector j
    void spread_bits(const vec* words, int lane, uint8_t* to)  # its first SPREAD_BITS, as bytes
    void rows_to_lanes(vec* lanes, const void** rows, size_t first)  # 8 words of each lane's row
    void strided_rows_to_lanes(vec* lanes, const uint16_t* rows, size_t stride)  # rows so far apart
    void lanes_to_rows(uint16_t* rows, const vec* lanes, size_t stride)  # the reverse

    # These need a WIDTH of 32.
    uint32_t bits_below(vec a, int limit)  # the row of bits of a < limit
    vec ConcatLowerLower(vec a, vec b)  # the lower half of b, and then that of a
    vec ConcatUpperUpper(vec a, vec b)  # the upper half of b, and then that of a
    void short_rows_to_lanes(vec* lanes, const vec* rows)  # 32 adjacent rows of 16 words

    # These take no vector.
    uint32_t first_set_bits(uint32_t bits, int count)  # the lowest `count` of them, from 0 to 32
    # It may write 32 entries, however few the bits are.
    int store_bit_places(uint32_t bits, uint32_t first, uint32_t* to)  # first + each; their count
    void add_eight(uint32_t* sums, const uint16_t* words)  # each word to its sum
    void xor_bytes(void* to, const void* a, const void* b, size_t count)  # of up to 16 bytes

    int count_bits "__builtin_popcount" (uint32_t)
    int lowest_bit "__builtin_ctzll" (uint64_t)
    bint __builtin_expect(bint, bint)
    void __builtin_unreachable()
    void __builtin_prefetch(const void*, int, int)
