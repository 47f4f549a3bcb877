"""The arithmetic of rows.h, and packed bits."""
from libc.stdint cimport int64_t, uint64_t

cdef extern from "rows.h" nogil:
    ctypedef double llr_t  # or float
    enum: BLOCK
    enum: LINE
    llr_t saturated(llr_t x, llr_t largest)
    void f_minsum(llr_t* child, const llr_t* parent, int64_t half)
    void f_exact(llr_t* child, const llr_t* parent, int64_t half)
    void g(llr_t* child, const llr_t* parent, int64_t half, const uint64_t* left, llr_t largest)
    llr_t cost_of_repeating(int bit, const llr_t* llrs, int64_t size)
    llr_t cost_of_likeliest(const llr_t* llrs, int64_t size)
    void hard_decisions(uint64_t* word, const llr_t* llrs, int64_t size)
    int64_t weakest(const llr_t* llrs, int64_t size)
    int lowest_one "__builtin_ctzll"(uint64_t word)
    void rank(int64_t* ranks, const double* metrics, int64_t count)
    int64_t count_below(const double* metrics, int64_t count, double limit)


cdef inline int64_t words_for(int64_t bits) noexcept nogil:
    return (bits + 63) >> 6


cdef inline bint bit_at(const uint64_t* word, int64_t i) noexcept nogil:
    return word[i >> 6] >> (i & 63) & 1


cdef inline void fill_word(uint64_t* word, bint bit, int64_t size) noexcept nogil:
    """Set all `size` bits of a packed codeword to `bit`."""
    cdef uint64_t ones = -<uint64_t>bit
    cdef int64_t i
    word[0] = ones >> max(64 - size, 0)
    for i in range(1, size >> 6):
        word[i] = ones


cdef inline void copy_word(uint64_t* target, const uint64_t* source, int64_t size) noexcept nogil:
    """Copy a packed codeword of `size` bits."""
    cdef int64_t i
    target[0] = source[0]
    for i in range(1, size >> 6):
        target[i] = source[i]


cdef inline void combine(uint64_t* word, const uint64_t* left, int64_t half) noexcept nogil:
    """Turn the right child's codeword into the parent's: (left ⊕ right, right)."""
    cdef int64_t i
    if half < 64:
        word[0] = (left[0] ^ word[0]) | word[0] << half
        return
    for i in range(half >> 6):
        word[(half >> 6) + i] = word[i]
        word[i] ^= left[i]
