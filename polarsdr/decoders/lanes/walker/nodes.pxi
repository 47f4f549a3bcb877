# The special nodes of Fast-SSCL (Hashemi, Condo and Gross, 2017), in min-sum.
#
# A node reads `size` vectors of LLRs and writes its partial sums, 16 to a lane. Paths are never
# copied: it returns the order in which its splits left them, for its ancestors to apply.

cdef inline void add_penalty(List* paths, vec cost, Py_ssize_t size) noexcept nogil:
    """Add the penalty of a node of `size` bits to the path metrics."""
    paths.metric = SaturatedAdd(paths.metric, cost)
    if size > 16:  # a long frozen stretch has no sort to bring the metrics back to zero
        paths.metric = Or(Sub(paths.metric, frame_min(paths.metric)), paths.dead)


cdef inline void freeze(List* paths, Py_ssize_t size, const vec* llr) noexcept nogil:
    """Add each path's penalty for `size` frozen bits."""
    cdef Py_ssize_t word, i
    cdef vec cost
    if LIST_SIZE == 1:
        return
    for word in range(words_in(size)):
        cost = Set(0)
        for i in range(min(size, 16)):
            cost = SaturatedAdd(cost, cost_of_zero(llr[16 * word + i]))
        add_penalty(paths, cost, size)


cdef inline vec rate0_node(List* paths, Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    cdef Py_ssize_t word
    freeze(paths, size, llr)
    for word in range(words_in(size)):
        sums[word] = Set(0)
    return unchanged()


cdef vec repeat_by_rules(List* paths, int size, vec gap, vec* sums) noexcept nogil:
    """Make a Rep node's decision in a masked list."""
    cdef SplitResult step
    cdef int outcome = decide(paths, &gap, 0, &step)
    paths.decision += 1
    if outcome != REORDERED:
        return unchanged()
    sums[0] = Xor(TableLookupLanes(sums[0], step.order), ShiftRight(step.flipped, 16 - size))
    return step.order


cdef inline vec rep_node(List* paths, Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    """Decode a Rep node of at most 16 bits, whose LLRs are small enough to add up."""
    cdef vec total = llr[0], abs_sum = Abs(llr[0]), order = unchanged(), ones
    cdef SplitResult step
    cdef Py_ssize_t i
    for i in range(1, size):
        total, abs_sum = Add(total, llr[i]), Add(abs_sum, Abs(llr[i]))
    ones = IsNegative(total)
    if LIST_SIZE > 1:
        # The LLRs that disagree with their sum come to (Σ|α| - |Σα|) / 2.
        add_penalty(paths, ShiftRight(Sub(abs_sum, Abs(total)), 1), size)
    total = Abs(total)
    if paths.masked:
        sums[0] = ShiftRight(ones, 16 - size)
        return repeat_by_rules(paths, size, total, sums)
    if LIST_SIZE > 1 and flip_can_survive(paths, total):
        step = split(paths, total)
        order = step.order
        ones = Xor(TableLookupLanes(ones, order), step.flipped)
    sums[0] = ShiftRight(ones, 16 - size)
    return order


cdef inline vec apply_flips(
    Py_ssize_t size, vec* sums, vec order, vec key, vec chunk, const SplitResult* step
) noexcept nogil:
    """Apply a step's permutation and flips to the partial sums, and return the node's new order.

    `key` is in the lanes before this step, and `chunk` in those on entry to the node.
    """
    cdef Py_ssize_t i
    order, key = TableLookupLanes(order, step.order), TableLookupLanes(key, step.order)
    cdef vec flip = And(one_hot(key), step.flipped), word
    if size <= 16:
        sums[0] = Xor(TableLookupLanes(sums[0], step.order), flip)
        return order
    word = Or(ShiftLeft(TableLookupLanes(chunk, order), 2), And(ShiftRight(key, 4), Set(3)))
    for i in range(words_in(size)):
        sums[i] = Xor(TableLookupLanes(sums[i], step.order), And(flip, Eq(word, Set(i))))
    return order


cdef inline vec flip_weakest(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    """Split on each path's weakest bits, until no flip survives. Overwrites the LLRs."""
    cdef int steps = min(size, paths.settings.max_flips), taken
    cdef vec order = unchanged(), key
    cdef WeakBit weak = make_keys(size, llr, llr)
    cdef SplitResult step
    for taken in range(steps):
        weak = next_weakest(llr, size, weak)  # in the lanes that the paths had on entry
        key = TableLookupLanes(weak.key, order)
        if taken and not flip_can_survive(paths, ShiftRight(key, CHUNK_BITS)):
            break  # exact: every later bit costs more
        step = split(paths, ShiftRight(key, CHUNK_BITS))
        if taken + 1 < steps:
            paths.work[SPLIT_STEPS] = Sub(paths.work[SPLIT_STEPS], step.changed)
        order = apply_flips(size, sums, order, key, weak.chunk, &step)
    return order


cdef vec flip_in_order(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    """Split on every bit of a Rate-1 node in turn, as SSCL does."""
    cdef vec order = unchanged(), cost
    cdef SplitResult step
    cdef int bit
    for bit in range(size):
        cost = TableLookupLanes(Abs(llr[bit]), order)
        if paths.masked:
            if decide(paths, &cost, bit, &step) != REORDERED:
                continue
        elif flip_can_survive(paths, cost):
            step = split(paths, cost)
        else:
            continue
        order = apply_flips(size, sums, order, Set(bit), Set(bit >> CHUNK_BITS), &step)
    if paths.masked:
        paths.decision += 1
    return order


cdef vec flip_by_rules(
    List* paths, Py_ssize_t size, vec* llr, vec* sums, vec* cost
) noexcept nogil:
    """As `flip_weakest`, from the first step's cost. Most nodes end there, and need no keys."""
    cdef int taken, outcome
    cdef bint early_exit = paths.settings.early_exit
    cdef vec order = unchanged(), key
    cdef WeakBit weak
    cdef SplitResult step
    for taken in range(min(size, paths.settings.max_flips)):
        if taken:
            weak = next_weakest(llr, size, weak)
            key = TableLookupLanes(weak.key, order)
            cost[0] = ShiftRight(key, CHUNK_BITS)
        outcome = decide(paths, cost, taken, &step)
        if outcome == QUIET or (outcome == SAME_ORDER and early_exit):
            break
        if not taken:
            weak = next_weakest(llr, size, make_keys(size, llr, llr))
            key = weak.key
        if outcome == REORDERED:
            order = apply_flips(size, sums, order, key, weak.chunk, &step)
            if early_exit:
                paths.active = step.changed
    paths.active = Set(-1)
    paths.decision += 1
    return order


cdef inline vec take_hard_decisions(Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    """Write the hard decisions to `sums`, and return the least |LLR|, capped."""
    cdef vec weakest = Set(COST_CAP)
    cdef Py_ssize_t word, i
    for word in range(words_in(size)):
        for i in range(min(size, 16)):
            weakest = Min(weakest, Abs(llr[16 * word + i]))
        sums[word] = signs_of(llr + 16 * word, min(size, 16))
    return weakest


cdef inline bint no_flip_survives(List* paths, Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    """Whether a walk bit by bit would only take this Rate-1 node's hard decisions. In min-sum, no
    bit of it costs less to flip than its weakest LLR."""
    cdef vec weakest = take_hard_decisions(size, llr, sums)
    return not flip_can_survive(paths, weakest) and not AnyTrue(Eq(weakest, Set(0)))


cdef inline vec rate1_node(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    """Decode a Rate-1 node: hard decisions, and then splits on its bits."""
    cdef vec weakest = take_hard_decisions(size, llr, sums), value
    if not paths.masked and (LIST_SIZE == 1 or not flip_can_survive(paths, weakest)):
        return unchanged()
    if paths.settings.flips_in_order:
        return flip_in_order(paths, size, llr, sums)
    if paths.masked:
        value = weakest
        return flip_by_rules(paths, size, llr, sums, &value)
    return flip_weakest(paths, size, llr, sums)


cdef void add_corrections(List* paths, Py_ssize_t size, const vec* llr) noexcept nogil:
    """Add exact arithmetic's Σ ln(1 + e^−|LLR|) over a node to the path metrics."""
    cdef Py_ssize_t word
    for word in range(words_in(size)):
        paths.metric = SaturatedAdd(paths.metric, corrections(&paths.correction, min(size, 16), llr + 16 * word))


cdef vec parity_node(List* paths, const vec* llr, vec* sums) noexcept nogil:
    """A dynamic frozen bit."""
    cdef vec one = IsNegative(ShiftLeft(paths.parities[paths.feeds[0]], 15 - paths.feeds[1]))
    paths.feeds += 2
    add_penalty(paths, cost_of_zero(Sub(Xor(llr[0], one), one)), 1)
    sums[0] = ShiftRight(one, 15)
    return unchanged()


cdef void feed_parities(List* paths, const vec* sums, const vec* order) noexcept nogil:
    """Add a decided node's bits to the dynamic frozen bits that sum them."""
    cdef const uint16_t* feed = paths.feeds + 1
    cdef vec one
    cdef int i
    for i in range(paths.settings.parity_words):
        paths.parities[i] = TableLookupLanes(paths.parities[i], order[0])
    for i in range(paths.feeds[0]):
        one = IsNegative(ShiftLeft(sums[feed[0] >> 4], 15 - (feed[0] & 15)))
        paths.parities[feed[1]] = Xor(paths.parities[feed[1]], And(one, Set(feed[2])))
        feed += 3
    paths.feeds = feed
