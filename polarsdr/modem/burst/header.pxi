# Reads the header of a mode's frame: one of 16 Walsh functions, repeated four times under a mask.

cdef enum:
    WORD = 64  # symbols of the sync word, and of the header after it
    PREAMBLE = 128
    HEADERS = 16


cdef inline void correlate_headers(
    float *sums, const float *mask, const float *symbols, ptrdiff_t count, ptrdiff_t stride
) noexcept nogil:
    """Write each header's complex correlation with `count` symbols, `stride` floats apart."""
    cdef ptrdiff_t i, _
    cdef float folded[2 * HEADERS]
    cdef float mixed[2 * HEADERS]
    memset(folded, 0, sizeof(folded))
    for _ in range(count // HEADERS):
        for i in range(HEADERS):
            folded[2 * i] += mask[i] * symbols[stride * i]
            folded[2 * i + 1] += mask[i] * symbols[stride * i + 1]
        mask, symbols = mask + HEADERS, symbols + stride * HEADERS
    for _ in range(4):  # the Walsh-Hadamard transform, in stages that are all alike
        for i in range(HEADERS):
            mixed[i + (i & ~1)] = folded[i] + folded[i + HEADERS]
            mixed[i + (i & ~1) + 2] = folded[i] - folded[i + HEADERS]
        memcpy(folded, mixed, sizeof(folded))
    memcpy(sums, folded, sizeof(folded))


cdef inline int best_header(
    float *total, const float *preamble, const float *symbols, ptrdiff_t stride
) noexcept nogil:
    """The number of the header that adds up best with the sync word's correlation `total`.

    `total` becomes the correlation of the whole preamble.
    """
    cdef float sums[2 * HEADERS]
    cdef float powers[HEADERS]
    cdef int i
    correlate_headers(sums, preamble + WORD, symbols + stride * WORD, WORD, stride)
    for i in range(HEADERS):
        sums[2 * i], sums[2 * i + 1] = sums[2 * i] + total[0], sums[2 * i + 1] + total[1]
    power_of(powers, sums, HEADERS)
    i = modem_largest(powers, HEADERS)
    total[0], total[1] = sums[2 * i], sums[2 * i + 1]
    return i


cdef inline void correlate_word(
    float *total, const float *word, const float *symbols, ptrdiff_t count, ptrdiff_t stride
) noexcept nogil:
    """Write the complex correlation of a ±1 word with an even `count` of symbols."""
    cdef float re = 0, im = 0, other_re = 0, other_im = 0
    cdef ptrdiff_t i
    for i in range(0, count, 2):
        re, im = re + word[i] * symbols[stride * i], im + word[i] * symbols[stride * i + 1]
        other_re += word[i + 1] * symbols[stride * (i + 1)]
        other_im += word[i + 1] * symbols[stride * (i + 1) + 1]
    total[0], total[1] = re + other_re, im + other_im
