# A subtree of 16 bits, in passes over the blocks. `at` is the place of a node's first bit in it.

cdef inline void penalise_zeros(LongList* paths, int size) noexcept nogil:
    """Add the penalty of a Rate-0 node of `size` bits to every metric."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec cost
    cdef int i
    paths.needs_normalising = True
    while block < end:
        cost = block.metric
        for i in range(size):
            cost = SaturatedAdd(cost, cost_of_zero(block.llr[size + i]))
        block.metric, block = cost, block + 1


cdef void add_corrections(LongList* paths, int size) noexcept nogil:
    """Add exact arithmetic's Σ ln(1 + e^−|LLR|) over a node to every metric."""
    cdef Block* block = paths.blocks
    paths.needs_normalising = True
    while block < paths.end:
        block.metric = SaturatedAdd(block.metric, corrections(&paths.correction, size, block.llr + size))
        block += 1


cdef inline void rep_node(LongList* paths, int size, int at) noexcept nogil:
    """Decode a Rep node: one decision, between all zeros and all ones."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef uint32_t ones = (1 << size) - 1 << at
    cdef vec total, abs_sum
    cdef int i
    paths.needs_normalising |= size > 1
    while block < end:
        total, abs_sum = block.llr[size], Abs(block.llr[size])
        for i in range(size + 1, 2 * size):
            total, abs_sum = Add(total, block.llr[i]), Add(abs_sum, Abs(block.llr[i]))
        # The LLRs that disagree with their sum come to (Σ|α| - |Σα|) / 2.
        block.metric = SaturatedAdd(block.metric, ShiftRight(Sub(abs_sum, Abs(total)), 1))
        block.sums = Or(block.sums, And(IsNegative(total), Set(ones)))
        block.llr[size], block = reliability_key(total, 0), block + 1
    decide(paths, paths.blocks.llr + size, 0, ones)
    paths.decision += 1


cdef inline void bring_weakest_first(vec* keys, int count) noexcept nogil:
    cdef vec weakest = keys[0], key
    cdef int i
    for i in range(1, count):
        key = keys[i]
        keys[i], weakest = Max(weakest, key), Min(weakest, key)
    keys[0] = weakest


cdef inline void rate1_node(LongList* paths, int size, int at) noexcept nogil:
    """Decode a Rate-1 node, splitting on its weakest bits, or for SSCL on each in turn.

    Reliability keys replace the LLRs.
    """
    cdef bint in_order = paths.settings.flips_in_order
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec* keys = block.llr + size
    cdef size_t since = paths.moves
    cdef int step, i
    cdef vec signs
    while block < end:
        signs = signs_of(block.llr + size, size)
        for i in range(size):
            block.llr[size + i] = reliability_key(block.llr[size + i], i)
        if not in_order:
            bring_weakest_first(block.llr + size, size)
        block.sums, block = Or(block.sums, ShiftLeft(signs, at)), block + 1
    for step in range(min(size, paths.settings.max_flips)):
        if step:
            replay(paths, since, keys + step, size - step)
            block, end, since = paths.blocks, paths.end, paths.moves
            if not in_order:
                while block < end:
                    bring_weakest_first(block.llr + size + step, size - step)
                    block += 1
        if not decide(paths, keys + step, step, 1 << at) and not in_order:
            break
    paths.decision += 1


cdef void parity_node(LongList* paths, int at) noexcept nogil:
    """A dynamic frozen bit."""
    cdef Block* block = paths.blocks
    cdef vec one
    while block < paths.end:
        one = IsNegative(ShiftLeft(block.parities[paths.feeds[0]], 15 - paths.feeds[1]))
        block.metric = SaturatedAdd(block.metric, cost_of_zero(Sub(Xor(block.llr[1], one), one)))
        block.sums = Or(block.sums, And(one, Set(1 << at)))
        block += 1
    paths.feeds, paths.needs_normalising = paths.feeds + 2, True


cdef void feed_parity(LongList* paths, const uint16_t* feed, int bit) noexcept nogil:
    """Add this bit of the sums to the dynamic frozen bits that one of a node's feeds names."""
    cdef Block* block = paths.blocks
    cdef vec one
    while block < paths.end:
        one = IsNegative(ShiftLeft(block.sums, 15 - bit))
        block.parities[feed[1]] = Xor(block.parities[feed[1]], And(one, Set(feed[2])))
        block += 1


cdef inline void branch(LongList* paths, int half, int at, int op) noexcept nogil:
    """Decode a node of 2 × `half` bits through its two children."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef size_t since = paths.moves
    cdef vec a, b, word
    cdef int i
    if op == FROZEN_LEFT:  # one pass adds the left child's penalty and computes g
        paths.needs_normalising = True
        while block < end:
            word = block.metric
            for i in range(half):
                a, b = block.llr[2 * half + i], block.llr[3 * half + i]
                block.llr[half + i], word = Add(a, b), SaturatedAdd(word, cost_of_zero(f_update(a, b)))
            block.metric, block = word, block + 1
    else:
        if op == BRANCH:  # for EXACT_F, `prepare` has made the left child's LLRs
            while block < end:
                for i in range(half):
                    block.llr[half + i] = f_update(block.llr[2 * half + i], block.llr[3 * half + i])
                block += 1
        descend(paths, half, at)
        replay(paths, since, paths.blocks.llr + 2 * half, 2 * half)
        block, end = paths.blocks, paths.end
        while block < end:
            word = ShiftRight(block.sums, at)
            for i in range(half):
                block.llr[half + i] = g_update(block.llr[2 * half + i], block.llr[3 * half + i], word, i)
            block += 1
    finish_branch(paths, half, at)


cdef inline void finish_branch(LongList* paths, int half, int at) noexcept nogil:
    """Decode the right child, and combine the partial sums."""
    descend(paths, half, at + half)
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec left = Set((1 << half) - 1 << at)
    while block < end:
        block.sums = Xor(block.sums, And(ShiftRight(block.sums, half), left))
        block += 1


cdef int prepare(LongList* paths, int op, int size) noexcept nogil:
    """Apply the ops that come before a node. Returns its own, or EXACT_F for a branch whose left
    child's LLRs are made."""
    cdef Block* block
    cdef int i
    if op == CLAMP:
        block, op = paths.blocks, next_op(paths)
        while block < paths.end:
            for i in range(size, 2 * size):
                block.llr[i] = clamped(block.llr[i])
            block += 1
    if op == CORRECT:
        add_corrections(paths, size)
        return next_op(paths)
    if op == EXACT_F:
        block, paths.program = paths.blocks, paths.program + 1
        while block < paths.end:
            for i in range(size >> 1, size):
                block.llr[i] = exact_f_update(&paths.correction, block.llr[i + (size >> 1)], block.llr[i + size])
            block += 1
    return op


cdef void fed_node(LongList* paths, int size, int at) noexcept nogil:
    """Decode a node, and add its bits to the dynamic frozen bits that depend on them."""
    descend(paths, size, at)
    cdef const uint16_t* feeds = paths.feeds + 1
    cdef int count = paths.feeds[0], i
    for i in range(count):
        feed_parity(paths, feeds + 3 * i, at + feeds[3 * i])
    paths.feeds = feeds + 3 * count


cdef inline void visit(LongList* paths, int size, int at) noexcept nogil:
    cdef int op = next_op(paths)
    if op == FEED:
        fed_node(paths, size, at)
        return
    if op > FEED:
        op = prepare(paths, op, size)
    if op == REP:
        rep_node(paths, size, at)
    elif op == RATE0:
        penalise_zeros(paths, size)
    elif size == 1 and op == PARITY:
        parity_node(paths, at)
    elif size == 1 or op == RATE1:
        rate1_node(paths, size, at)
    else:
        branch(paths, size >> 1, at, op)


# A function for each size has no loops left in it but those over the blocks.
cdef void visit_1(LongList* paths, int at) noexcept nogil:
    visit(paths, 1, at)


cdef void visit_2(LongList* paths, int at) noexcept nogil:
    visit(paths, 2, at)


cdef void visit_4(LongList* paths, int at) noexcept nogil:
    visit(paths, 4, at)


cdef void visit_8(LongList* paths, int at) noexcept nogil:
    visit(paths, 8, at)


cdef void visit_16(LongList* paths) noexcept nogil:
    visit(paths, 16, 0)


cdef inline void descend(LongList* paths, int size, int at) noexcept nogil:
    if size == 16:
        visit_16(paths)
    elif size == 8:
        visit_8(paths, at)
    elif size == 4:
        visit_4(paths, at)
    elif size == 2:
        visit_2(paths, at)
    else:
        visit_1(paths, at)


cdef void transpose_leaf(LongList* paths) noexcept nogil:
    """Transpose the leaf's LLRs from a row for each path to a lane for each."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec lanes[LEAF]
    cdef int i
    while block < end:
        short_rows_to_lanes(lanes, block.llr + LEAF)
        for i in range(LEAF):
            block.llr[LEAF + i] = lanes[i]
        block += 1


cdef inline void halve_leaf(LongList* paths, bint is_right) noexcept nogil:
    """Compute a child's LLRs in lanes, from the leaf's rows."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec lanes[LEAF]
    cdef int i
    while block < end:
        short_rows_to_lanes(lanes, block.llr + LEAF)
        for i in range(8):
            if is_right:
                block.llr[8 + i] = g_update(lanes[i], lanes[8 + i], block.sums, i)
            else:
                block.llr[8 + i] = f_update(lanes[i], lanes[8 + i])
        block += 1


cdef void visit_leaf(LongList* paths) noexcept nogil:
    """Decode a leaf whose LLRs are rows. A plain branch keeps them so, for cheaper moves."""
    cdef uint16_t* rows = <uint16_t*>(paths.blocks.llr + LEAF)
    cdef size_t since = paths.moves, move, source, target
    if paths.program[0] != BRANCH:
        transpose_leaf(paths)
        visit_16(paths)
        return
    paths.program += 1
    halve_leaf(paths, False)
    descend(paths, 8, 0)
    for move in range(since, paths.moves):
        source, target = paths.sources[move], paths.targets[move]
        source, target = source + source % WIDTH * (LEAF - 1), target + target % WIDTH * (LEAF - 1)
        memcpy(rows + target, rows + source, 2 * LEAF)
    halve_leaf(paths, True)
    finish_branch(paths, 8, 0)
