# The passes that make a child's LLRs from its parent's.
#
# A left child's LLRs follow its parent's in memory. A right child's replace them. A pass that is
# `fused` also makes the child's own left child, while the values are still in registers.

cdef inline void store_pair(vec* llr, Py_ssize_t half, vec a, vec b, bint fused) noexcept nogil:
    llr[0], llr[half] = a, b
    if fused:
        llr[2 * half] = f_update(a, b)


cdef inline void f_pass(Py_ssize_t half, vec* llr, bint fused) noexcept nogil:
    cdef vec* child = llr + 2 * half
    cdef Py_ssize_t quarter = half >> 1, w, i
    cdef vec a, b
    if fused:
        for i in range(quarter):
            a = f_update(llr[i], llr[half + i])
            b = f_update(llr[quarter + i], llr[half + quarter + i])
            store_pair(child + i, quarter, a, b, True)
        return
    for w in range(words_in(half)):
        for i in range(min(half, 16)):
            child[16 * w + i] = f_update(llr[16 * w + i], llr[half + 16 * w + i])


cdef inline vec g_at(const vec* llr, Py_ssize_t half, vec order, vec word, int bit) noexcept nogil:
    return g_update(reorder(llr[0], order), reorder(llr[half], order), word, bit)


cdef inline void g_pass(
    Py_ssize_t half, vec* llr, const vec* sums, vec order, bint fused
) noexcept nogil:
    cdef Py_ssize_t quarter = half >> 1, w, i
    cdef vec word, later, a, b
    if fused:
        for w in range(quarter >> 4):
            word, later = sums[w], sums[(quarter >> 4) + w]
            for i in range(16):
                a = g_at(llr + 16 * w + i, half, order, word, i)
                b = g_at(llr + quarter + 16 * w + i, half, order, later, i)
                store_pair(llr + 16 * w + i, quarter, a, b, True)
        return
    for w in range(words_in(half)):
        word = sums[w]
        for i in range(min(half, 16)):
            llr[16 * w + i] = g_at(llr + 16 * w + i, half, order, word, i)


# All paths share the root's LLRs, so a frame's lanes hold L of them.

cdef inline vec for_all_paths(const vec* packed, size_t path) noexcept nogil:
    if SLOTS == 1:
        return splat(lane(packed, path))
    return reorder(packed[0], order_of(splat(path)))


cdef inline void root_f_pass(size_t half, const vec* channel, vec* llr) noexcept nogil:
    cdef size_t w, i
    cdef vec packed
    for w in range(half // LIST_SIZE):
        packed = f_update(channel[w], channel[half // LIST_SIZE + w])
        for i in range(<size_t>LIST_SIZE):
            llr[LIST_SIZE * w + i] = for_all_paths(&packed, i)


cdef inline vec root_g_at(
    const vec* channel, size_t half, size_t first, vec word, int i
) noexcept nogil:
    cdef const vec* packed = channel + first // LIST_SIZE
    cdef size_t path = first % LIST_SIZE + i
    return g_update(
        for_all_paths(packed, path), for_all_paths(packed + half // LIST_SIZE, path), word, i
    )


cdef inline void root_g_pass(
    size_t half, const vec* channel, vec* llr, const vec* sums, bint fused
) noexcept nogil:
    cdef size_t quarter = half >> 1, run = min(LIST_SIZE, 8), w, j, first
    cdef vec word, later, a, b
    cdef int i
    for w in range(quarter >> 4):
        word, later = sums[w], sums[(quarter >> 4) + w]
        for j in range(16 // run):  # short enough for a compiler to unroll
            first = 16 * w + run * j
            for i in range(<int>run):
                a = root_g_at(channel, half, first, word, i)
                b = root_g_at(channel, half, quarter + first, later, i)
                store_pair(llr + first + i, quarter, a, b, fused)
            word, later = shift_down(word, run), shift_down(later, run)
