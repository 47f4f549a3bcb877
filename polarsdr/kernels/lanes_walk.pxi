# The walk of the decoding tree. `List.program` names its nodes in pre-order.
#
# A left child's LLRs follow its parent's in memory. A right child's replace them.

cdef enum:  # as polarsdr.decoders.lanes_program.Op
    BRANCH, FROZEN_LEFT, RATE0, REP, RATE1, CLAMP

cdef enum:
    CLAMPED = 2047
    SPARE_SUMS = 4  # within a word, each level keeps its right child's sums in the next word


cdef inline int next_op(List* paths) noexcept nogil:
    cdef int op = paths.program[0]
    paths.program += 1
    return op


cdef inline void combine(Py_ssize_t half, vec* sums, vec right) noexcept nogil:
    """Join the children's partial sums, of which the left child's are still in the old order."""
    cdef Py_ssize_t words = words_in(half), i
    if half < 16:
        sums[0] = either(differ(reorder(sums[0], right), sums[1]), shift_up(sums[1], half))
    else:
        for i in range(words):
            sums[i] = differ(reorder(sums[i], right), sums[words + i])


cdef inline vec branch(List* paths, Py_ssize_t half, vec* llr, vec* sums) noexcept nogil:
    cdef vec* child = llr + 2 * half
    cdef vec left, right, word
    cdef Py_ssize_t words = words_in(half), w, i
    for w in range(words):
        for i in range(min(half, 16)):
            child[16 * w + i] = f_update(llr[16 * w + i], llr[half + 16 * w + i])
    left = descend(paths, half, child, sums)
    for w in range(words):
        word = sums[w]
        for i in range(min(half, 16)):
            llr[16 * w + i] = g_update(
                reorder(llr[16 * w + i], left), reorder(llr[half + 16 * w + i], left), word, i
            )
    right = descend(paths, half, llr, sums + words)
    combine(half, sums, right)
    return reorder(left, right)


cdef inline vec frozen_left(List* paths, Py_ssize_t half, vec* llr, vec* sums) noexcept nogil:
    """A branch whose left child is all frozen: one pass charges for it and makes g."""
    cdef vec cost, a, b, right
    cdef Py_ssize_t words = words_in(half), w, i
    for w in range(words):
        cost = splat(0)
        for i in range(min(half, 16)):
            a, b = llr[16 * w + i], llr[half + 16 * w + i]
            llr[16 * w + i] = plus(a, b)
            cost = plus_capped(cost, cost_of_zero(f_update(a, b)))
        if LIST_SIZE > 1:
            charge(paths, cost, half)
    right = descend(paths, half, llr, sums)
    if half < 16:
        sums[0] = either(sums[0], shift_up(sums[0], half))
    else:
        for w in range(words):
            sums[words + w] = sums[w]
    return right


cdef inline vec visit(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    cdef int op = next_op(paths), i
    for i in range(max(SLOTS // 2, 1)):
        __builtin_prefetch(paths.upcoming, 0, 2)
        paths.upcoming += paths.fetch_stride
    if op == CLAMP:
        for i in range(size):
            llr[i] = signed_max(signed_min(llr[i], splat(CLAMPED)), splat(-CLAMPED))
        op = next_op(paths)
    if size > 1:
        if op == BRANCH:
            return branch(paths, size >> 1, llr, sums)
        if op == RATE1:
            return rate1_node(paths, size, llr, sums)
        if op == FROZEN_LEFT:
            return frozen_left(paths, size >> 1, llr, sums)
    if size <= 16 and op == REP:
        return rep_node(paths, size, llr, sums)
    return rate0_node(paths, size, llr, sums)


# Most nodes are small. A function for each small size has no loops left in it.
cdef vec visit_1(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 1, llr, sums)


cdef vec visit_2(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 2, llr, sums)


cdef vec visit_4(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 4, llr, sums)


cdef vec visit_8(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 8, llr, sums)


cdef vec visit_16(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 16, llr, sums)


cdef vec visit_large(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    if size < 32:
        __builtin_unreachable()
    return visit(paths, size, llr, sums)


cdef inline vec descend(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    if size > 16:
        return visit_large(paths, size, llr, sums)
    if size == 16:
        return visit_16(paths, llr, sums)
    if size == 8:
        return visit_8(paths, llr, sums)
    if size == 4:
        return visit_4(paths, llr, sums)
    if size == 2:
        return visit_2(paths, llr, sums)
    return visit_1(paths, llr, sums)


cdef inline vec for_all_paths(const vec* packed, size_t path) noexcept nogil:
    if SLOTS == 1:
        return splat(lane(packed, path))
    return reorder(packed[0], order_of(splat(path)))


cdef void walk(List* paths, Py_ssize_t n, vec* channel, vec* llr, vec* sums) noexcept nogil:
    """Decode from the root, whose LLRs all paths share: a frame's lanes hold L of them."""
    cdef size_t half = n >> 1, run = min(LIST_SIZE, 8), w, j, first
    cdef Py_ssize_t i
    cdef const vec* second = channel + half // LIST_SIZE
    cdef vec packed, word, a, b
    if LIST_SIZE == 1:  # then the root is a node like any other, and `llr` follows it
        branch(paths, half, channel, sums)
        return
    for w in range(half // LIST_SIZE):
        packed = f_update(channel[w], second[w])
        for i in range(LIST_SIZE):
            llr[LIST_SIZE * w + i] = for_all_paths(&packed, i)
    visit_large(paths, half, llr, sums)
    for w in range(half >> 4):
        word = sums[w]
        for j in range(16 // run):  # short enough for a compiler to unroll
            first = 16 * w + run * j
            for i in range(<int>run):
                a = for_all_paths(channel + first // LIST_SIZE, first % LIST_SIZE + i)
                b = for_all_paths(second + first // LIST_SIZE, first % LIST_SIZE + i)
                llr[first + i] = g_update(a, b, word, i)
            word = shift_down(word, run)
    combine(half, sums, visit_large(paths, half, llr, sums + (half >> 4)))
