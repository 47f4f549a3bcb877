# The walk of the decoding tree. `List.program` names its nodes in pre-order.

cdef enum:
    SMALLEST_FUSED = 128  # smaller nodes stay in the first-level cache: see `fuses`


cdef inline int next_op(List* paths) noexcept nogil:
    cdef int op = paths.program[0]
    paths.program += 1
    return op


cdef inline void fetch_ahead(List* paths) noexcept nogil:
    """Prefetch a few cache lines of the next frames' input."""
    cdef Py_ssize_t line
    for line in range(paths.lines_per_node):
        __builtin_prefetch(paths.upcoming + CACHE_LINE * line, 0, 3)
    paths.upcoming += CACHE_LINE * paths.lines_per_node


cdef inline void combine(Py_ssize_t half, vec* sums, vec right) noexcept nogil:
    """Join the children's partial sums, of which the left child's are still in the old order."""
    cdef Py_ssize_t words = words_in(half), i
    if half < 16:
        sums[0] = Or(Xor(TableLookupLanes(sums[0], right), sums[1]), ShiftLeft(sums[1], half))
    else:
        for i in range(words):
            sums[i] = Xor(TableLookupLanes(sums[i], right), sums[words + i])


cdef inline bint fuses(const List* paths, Py_ssize_t size) noexcept nogil:
    """Whether the pass that makes the next node makes its left child too. That saves a trip to
    the second-level cache, which only the widest registers wait for."""
    return WHOLE_FRAMES and REG_LANES == 32 and size >= SMALLEST_FUSED and paths.program[0] == BRANCH


cdef inline vec branch(
    List* paths, Py_ssize_t half, vec* llr, vec* sums, bint has_left
) noexcept nogil:
    """Decode a node of 2 × `half` bits through its children, and return the paths' order."""
    cdef bint fused = not has_left and fuses(paths, half)
    cdef vec left, right
    if not has_left:
        f_pass(half, llr, fused)
    left = descend(paths, half, llr + 2 * half, sums, fused)
    fused = fuses(paths, half)
    g_pass(half, llr, sums, left, fused)
    right = descend(paths, half, llr, sums + words_in(half), fused)
    combine(half, sums, right)
    return TableLookupLanes(left, right)


cdef inline vec frozen_left(List* paths, Py_ssize_t half, vec* llr, vec* sums) noexcept nogil:
    """Decode a branch whose left child is Rate-0. One pass adds its penalty and computes g."""
    cdef vec cost, a, b, right
    cdef Py_ssize_t words = words_in(half), w, i
    for w in range(words):
        cost = Set(0)
        for i in range(min(half, 16)):
            a, b = llr[16 * w + i], llr[half + 16 * w + i]
            llr[16 * w + i] = Add(a, b)
            cost = SaturatedAdd(cost, cost_of_zero(f_update(a, b)))
        if LIST_SIZE > 1:
            add_penalty(paths, cost, half)
    right = descend(paths, half, llr, sums, False)
    if half < 16:
        sums[0] = Or(sums[0], ShiftLeft(sums[0], half))
    else:
        for w in range(words):
            sums[words + w] = sums[w]
    return right


cdef bint prepare(List* paths, int op, Py_ssize_t size, vec* llr) noexcept nogil:
    """Apply the ops that come before a node. Returns whether they made its left child's LLRs."""
    cdef Py_ssize_t i
    if op == CLAMP:
        for i in range(size):
            llr[i] = clamped(llr[i])
        if paths.program[0] < CORRECT:
            return False
        op = next_op(paths)
    if op == CORRECT:
        add_corrections(paths, size, llr)
        return False
    exact_f_pass(paths, size >> 1, llr)
    return True


cdef vec dynamic_node(List* paths, int op, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    if op == PARITY:
        return parity_node(paths, llr, sums)
    cdef vec order = descend(paths, size, llr, sums, False)
    feed_parities(paths, sums, &order)
    return order


cdef inline vec visit(
    List* paths, Py_ssize_t size, vec* llr, vec* sums, bint has_left
) noexcept nogil:
    """Decode the next node of the program, and return the paths' order.

    `has_left` says that a fused pass has made the left child's LLRs.
    """
    cdef int op = next_op(paths)
    fetch_ahead(paths)
    if size > 2 and LIST_SIZE > 1 and op == SHORTCUT:
        paths.program += 2
        if no_flip_survives(paths, size, llr, sums):
            paths.program += (paths.program - 2)[0] | (paths.program - 1)[0] << 8
            return unchanged()
        op = next_op(paths)
    if __builtin_expect(op >= PARITY, False):
        if op <= FEED:
            return dynamic_node(paths, op, size, llr, sums)
        has_left = prepare(paths, op, size, llr)
        op = next_op(paths)
        if size == 1 and op == PARITY:
            return parity_node(paths, llr, sums)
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


cdef vec visit_shared(
    List* paths, size_t size, vec* packed, vec* llr, vec* sums, int op
) noexcept nogil:
    """Decode a branch that no split precedes. Its children's packed LLRs follow its own."""
    cdef size_t half = size >> 1, count = half // LIST_SIZE, i
    cdef vec* child = packed + 2 * count
    for i in range(count):
        if op == EXACT_F:
            child[i] = exact_f_update(&paths.correction, packed[i], packed[count + i])
        elif op == BRANCH:
            child[i] = f_update(packed[i], packed[count + i])
        else:  # with one path, what the frozen bits cost does not matter
            child[i] = Add(packed[i], packed[count + i])

    cdef vec first, right
    cdef int child_op = paths.program[0]
    if half >= 64 and (child_op <= FROZEN_LEFT or child_op == EXACT_F):
        paths.program += 2 if child_op == EXACT_F else 1
        first = visit_shared(paths, half, child, llr, sums, child_op)
    else:
        unpack(half, child, llr)
        first = visit_large(paths, half, llr, sums, False)
    if op == FROZEN_LEFT:
        for i in range(half >> 4):
            sums[(half >> 4) + i] = sums[i]
        return first

    cdef bint fused = fuses(paths, half)
    shared_g_pass(half, packed, llr, sums, fused)
    right = visit_large(paths, half, llr, sums + (half >> 4), fused)
    combine(half, sums, right)
    return TableLookupLanes(first, right)


cdef void walk(List* paths, Py_ssize_t n, vec* channel, vec* llr, vec* sums) noexcept nogil:
    """Decode the whole tree, from the channel's LLRs to each path's codeword in `sums`."""
    if LIST_SIZE > 1:
        visit_shared(paths, n, channel, llr, sums, EXACT_F if paths.settings.exact else BRANCH)
        return
    # With a frame in each lane, the root is a node like any other.
    if paths.settings.exact:
        exact_f_pass(paths, n >> 1, channel)
    branch(paths, n >> 1, channel, sums, paths.settings.exact)
