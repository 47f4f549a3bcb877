# The walk of the decoding tree. `List.program` names its nodes in pre-order.

cdef enum:
    CACHE_LINE = 64
    SMALLEST_FUSED = 128
    SPARE_SUMS = 4  # within a word, each level keeps its right child's sums in the next word


cdef inline int next_op(List* paths) noexcept nogil:
    cdef int op = paths.program[0]
    paths.program += 1
    return op


cdef inline void fetch_ahead(List* paths) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(paths.lines_per_node):
        __builtin_prefetch(paths.upcoming + CACHE_LINE * line, 0, 3)
    paths.upcoming += CACHE_LINE * paths.lines_per_node


cdef inline void combine(Py_ssize_t half, vec* sums, vec right) noexcept nogil:
    """Join the children's partial sums, of which the left child's are still in the old order."""
    cdef Py_ssize_t words = words_in(half), i
    if half < 16:
        sums[0] = either(differ(reorder(sums[0], right), sums[1]), shift_up(sums[1], half))
    else:
        for i in range(words):
            sums[i] = differ(reorder(sums[i], right), sums[words + i])


cdef inline bint fuses(const List* paths, Py_ssize_t size) noexcept nogil:
    """Whether the pass that makes the next node makes its left child too. That saves a trip to
    the second-level cache, which only the widest registers wait for."""
    return REG_LANES == 32 and size >= SMALLEST_FUSED and paths.program[0] == BRANCH


cdef inline vec branch(
    List* paths, Py_ssize_t half, vec* llr, vec* sums, bint has_left
) noexcept nogil:
    cdef bint fused = not has_left and fuses(paths, half)
    cdef vec left, right
    if not has_left:
        f_pass(half, llr, fused)
    left = descend(paths, half, llr + 2 * half, sums, fused)
    fused = fuses(paths, half)
    g_pass(half, llr, sums, left, fused)
    right = descend(paths, half, llr, sums + words_in(half), fused)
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
    right = descend(paths, half, llr, sums, False)
    if half < 16:
        sums[0] = either(sums[0], shift_up(sums[0], half))
    else:
        for w in range(words):
            sums[words + w] = sums[w]
    return right


cdef inline vec visit(
    List* paths, Py_ssize_t size, vec* llr, vec* sums, bint has_left
) noexcept nogil:
    """`has_left` says that a fused pass has made the left child's LLRs."""
    cdef int op = next_op(paths), i
    fetch_ahead(paths)
    if op == CLAMP:
        for i in range(size):
            llr[i] = signed_max(signed_min(llr[i], splat(CLAMPED)), splat(-CLAMPED))
        op = next_op(paths)
    if size > 1:
        if op == BRANCH:
            return branch(paths, size >> 1, llr, sums, has_left)
        if op == RATE1:
            return rate1_node(paths, size, llr, sums)
        if op == FROZEN_LEFT:
            return frozen_left(paths, size >> 1, llr, sums)
    if size <= LARGEST_REP and op == REP:
        return rep_node(paths, size, llr, sums)
    return rate0_node(paths, size, llr, sums)


# Most nodes are small. A function for each small size has no loops left in it.
cdef vec visit_1(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 1, llr, sums, False)


cdef vec visit_2(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 2, llr, sums, False)


cdef vec visit_4(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 4, llr, sums, False)


cdef vec visit_8(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 8, llr, sums, False)


cdef vec visit_16(List* paths, vec* llr, vec* sums) noexcept nogil:
    return visit(paths, 16, llr, sums, False)


cdef vec visit_large(
    List* paths, Py_ssize_t size, vec* llr, vec* sums, bint has_left
) noexcept nogil:
    if size < 32:
        __builtin_unreachable()
    return visit(paths, size, llr, sums, has_left)


cdef inline vec descend(
    List* paths, Py_ssize_t size, vec* llr, vec* sums, bint has_left
) noexcept nogil:
    if size > 16:
        return visit_large(paths, size, llr, sums, has_left)
    if size == 16:
        return visit_16(paths, llr, sums)
    if size == 8:
        return visit_8(paths, llr, sums)
    if size == 4:
        return visit_4(paths, llr, sums)
    if size == 2:
        return visit_2(paths, llr, sums)
    return visit_1(paths, llr, sums)


cdef void walk(List* paths, Py_ssize_t n, vec* channel, vec* llr, vec* sums) noexcept nogil:
    cdef Py_ssize_t half = n >> 1
    cdef bint fused
    if LIST_SIZE == 1:  # then the root is a node like any other, and `llr` follows it
        branch(paths, half, channel, sums, False)
        return
    root_f_pass(half, channel, llr)
    visit_large(paths, half, llr, sums, False)
    fused = fuses(paths, half)
    root_g_pass(half, channel, llr, sums, fused)
    combine(half, sums, visit_large(paths, half, llr, sums + (half >> 4), fused))
