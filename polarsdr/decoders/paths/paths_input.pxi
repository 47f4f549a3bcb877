# From arrays to a frame's LLRs.

cdef enum:
    SIGN = 0x80000000
    INFINITE = 0x7F800000
    CERTAIN = (127 + 90) << 23  # 2^90 stands for infinity: any sum of it stays finite


cdef bint load_floats(float *root, const uint32_t *llrs, int n, bint any_scale) noexcept nogil:
    """Copy a frame's LLRs, given as their bits, with NaN as zero. Was anything received?"""
    cdef int32_t j, size, finite = 0, exponents = 0, received = 0, counts
    cdef float scale = 1
    if any_scale:  # bring the mean exponent to zero, which one spike hardly moves
        for j in range(n):
            size = llrs[j] & ~SIGN
            counts = (size > 0) & (size < INFINITE)
            finite += counts
            exponents += size >> 23 & -counts
        if finite:
            scale = bits_float(max(254 - exponents // finite, 1) << 23)
    for j in range(n):
        size = llrs[j] & ~SIGN
        size &= -(size <= INFINITE)
        received |= size
        size = float_bits(bits_float(size) * scale)
        root[j] = bits_float(min(size, <int32_t>CERTAIN) | llrs[j] & SIGN)
    return received != 0


cdef bint load_bytes(float *root, const int8_t *llrs, int n) noexcept nogil:
    cdef int j, received = 0
    for j in range(n):
        root[j] = llrs[j]
        received |= llrs[j]
    return received != 0


cdef struct Llrs:  # (frames, n) float32 or int8
    const void *values
    Py_ssize_t frames, n
    bint floats


cdef Llrs llrs_of(array, Py_ssize_t n) except *:
    cdef Llrs llrs
    llrs.frames, llrs.n, llrs.floats = len(array), n, array.itemsize == 4
    llrs.values = readable(array, llrs.frames * n * (4 if llrs.floats else 1))
    return llrs


cdef bint load(const Llrs *llrs, float *root, Py_ssize_t row, bint any_scale) noexcept nogil:
    if llrs.floats:
        return load_floats(root, <uint32_t *>llrs.values + row * llrs.n, llrs.n, any_scale)
    return load_bytes(root, <int8_t *>llrs.values + row * llrs.n, llrs.n)


cdef void *allocate(size_t size) except NULL:
    cdef void *memory = malloc(size)
    if not memory:
        raise MemoryError(f"no room for {size} bytes of LLRs")
    return memory
