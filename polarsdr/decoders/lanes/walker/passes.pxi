# The passes that make a child's LLRs from its parent's.
#
# A left child's LLRs follow its parent's in memory. A right child's replace them. A pass that is
# `fused` also makes the child's own left child, while the values are still in registers.

cdef inline void store_pair(vec* llr, Py_ssize_t half, vec a, vec b, bint fused) noexcept nogil:
    llr[0], llr[half] = a, b
    if fused:
        llr[2 * half] = f_update(a, b)


cdef inline void f_pass(Py_ssize_t half, vec* llr, bint fused) noexcept nogil:
    """Compute the left child's `half` LLRs in min-sum."""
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


cdef void exact_f_pass(const List* paths, Py_ssize_t half, vec* llr) noexcept nogil:
    cdef Correction correction = paths.correction
    cdef Py_ssize_t i
    for i in range(half):
        llr[2 * half + i] = exact_f_update(&correction, llr[i], llr[half + i])


cdef inline vec g_at(const vec* llr, Py_ssize_t half, vec order, vec word, int bit) noexcept nogil:
    return g_update(TableLookupLanes(llr[0], order), TableLookupLanes(llr[half], order), word, bit)


cdef inline void g_pass(
    Py_ssize_t half, vec* llr, const vec* sums, vec order, bint fused
) noexcept nogil:
    """Compute the right child's `half` LLRs, from the left child's `sums` and `order`."""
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


# All paths share the LLRs of the tree's left edge, so there a frame's lanes hold L of them.

cdef inline vec for_all_paths(const vec* packed, size_t path) noexcept nogil:
    """Broadcast each frame's lane number `path` to all its lanes."""
    if SLOTS == 1:
        return Set(ExtractLane(packed, path))
    return TableLookupLanes(packed[0], IndicesFromVec(Set(path)))


cdef inline void unpack(size_t size, const vec* packed, vec* llr) noexcept nogil:
    """Expand `size` shared LLRs to a vector each."""
    cdef size_t w, i
    for w in range(size // LIST_SIZE):
        for i in range(<size_t>LIST_SIZE):
            llr[LIST_SIZE * w + i] = for_all_paths(packed + w, i)


cdef inline vec shared_g_at(vec a, vec b, size_t first, vec word, int i) noexcept nogil:
    cdef size_t path = (first % LIST_SIZE if LIST_SIZE > 8 else 0) + i
    return g_update(for_all_paths(&a, path), for_all_paths(&b, path), word, i)


cdef inline void shared_g_pass(
    size_t half, const vec* packed, vec* llr, const vec* sums, bint fused
) noexcept nogil:
    """As `g_pass`, from a parent whose LLRs all paths share."""
    cdef size_t quarter = half >> 1, run = min(LIST_SIZE, 8), w, j, first
    cdef vec word, later, a, b
    cdef vec pairs[4]
    cdef int i
    if SLOTS == 1 and not fused:  # one frame's LLRs lie in order, and spread straight from memory
        for w in range(half >> 4):
            word = sums[w]
            for i in range(16):
                first = 16 * w + i
                a, b = Set((<uint16_t*>packed)[first]), Set((<uint16_t*>packed)[half + first])
                llr[first] = g_update(a, b, word, i)
        return
    for w in range(quarter >> 4):
        word, later = sums[w], sums[(quarter >> 4) + w]
        for j in range(16 // run):
            first = 16 * w + run * j
            # Copies, which the stores below cannot touch.
            for i in range(4):
                pairs[i] = packed[(first + i * quarter) // LIST_SIZE]
            for i in range(<int>run):
                a = shared_g_at(pairs[0], pairs[2], first, word, i)
                b = shared_g_at(pairs[1], pairs[3], first + quarter, later, i)
                store_pair(llr + first + i, quarter, a, b, fused)
            word, later = ShiftRight(word, run), ShiftRight(later, run)
