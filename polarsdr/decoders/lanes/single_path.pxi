# Successive cancellation of one path, with adjacent LLRs in a vector (intra-frame SIMD).
#
# A node smaller than a register repeats its LLRs across it, and likewise its partial sums, which
# are masks. The results equal the walkers', for as long as no rule would let the path split.

cdef struct Shortcut:  # skips a node that fits a register, if its hard decisions are a codeword
    uint32_t frozen  # the mask of its frozen bits
    uint32_t after  # the op that follows it, or 0 if it is not worth trying

cdef struct SinglePath:
    const uint8_t* ops
    size_t next  # of the ops
    const Shortcut* shortcuts  # one for each op; NULL if a rule must see every decision
    const Decision* decision  # NULL if the path may never split
    const uint16_t* thresholds  # NULL unless the rule has a table
    vec threshold
    vec would_split  # not zero once a decision's gap was below its threshold


cdef inline vec threshold_now(SinglePath* single) noexcept nogil:
    """Return the gap below which the path splits at the next decision, and move past that."""
    cdef const Decision* decision = single.decision
    single.decision += 1
    if not decision.may_split:
        return Set(0)
    return SaturatedAdd(single.threshold, Set(single.thresholds[decision.column])) if single.thresholds else single.threshold


cdef inline void test_split(SinglePath* single, vec gap) noexcept nogil:
    """Record whether a rule would split the path at a decision with this gap."""
    if single.decision:
        gap = Min(gap, Set(COST_CAP))
        single.would_split = Or(single.would_split, SaturatedSub(threshold_now(single), gap))


cdef inline int sc_next_op(SinglePath* single) noexcept nogil:
    single.next += 1
    return single.ops[single.next - 1]


cdef inline bint is_codeword(vec llr, int size, uint32_t frozen) noexcept nogil:
    """Whether the hard decisions are a codeword of the node, which SC would then find."""
    cdef uint32_t bits = 0, stage
    StoreMaskBits(IsNegative(llr), &bits)
    for stage in range(5):
        if 1 << stage < size:
            bits ^= bits >> (1 << stage) & 0xFFFFFFFFU // ((1U << (1 << stage)) + 1)
    return not bits & frozen and not AnyTrue(Eq(llr, Set(0)))


cdef inline vec sc_small_node(SinglePath* single, int size, vec llr) noexcept nogil:
    """Decode a node that fits a register, and return its partial sums."""
    cdef int op = sc_next_op(single), half = size >> 1, stage
    cdef const Shortcut* shortcut
    cdef vec left, right
    if __builtin_expect(op == CLAMP, False):
        llr, op = clamped(llr), sc_next_op(single)
    if size > 2 and single.shortcuts:
        shortcut = single.shortcuts + single.next - 1
        # The branch is predicted, so nothing that follows waits for the test.
        if shortcut.after and is_codeword(llr, size, shortcut.frozen):
            single.next = shortcut.after
            return IsNegative(llr)
    if size > 1 and op == BRANCH:
        left = sc_descend(single, half, f_update(llr, partner(llr, half)))
        llr = by_lane_bit(Sub(Xor(llr, left), left), llr, half)
        right = sc_descend(single, half, Add(llr, partner(llr, half)))
        return by_lane_bit(Xor(left, right), right, half)
    if size > 1 and op == FROZEN_LEFT:
        return sc_descend(single, half, Add(llr, partner(llr, half)))
    if op == RATE0:
        return Set(0)
    if op == REP:
        for stage in range(5):
            if 1 << stage < size:
                llr = Add(llr, partner(llr, 1 << stage))
    test_split(single, Abs(llr))
    return IsNegative(llr)


cdef vec sc_node_2(SinglePath* single, vec llr) noexcept nogil:
    return sc_small_node(single, 2, llr)


cdef vec sc_node_1(SinglePath* single, vec llr) noexcept nogil:
    return sc_small_node(single, 1, llr)


cdef vec sc_node_4(SinglePath* single, vec llr) noexcept nogil:
    return sc_small_node(single, 4, llr)


cdef vec sc_node_8(SinglePath* single, vec llr) noexcept nogil:
    return sc_small_node(single, 8, llr)


cdef vec sc_node_16(SinglePath* single, vec llr) noexcept nogil:
    return sc_small_node(single, min(16, WIDTH), llr)


cdef vec sc_node_32(SinglePath* single, vec llr) noexcept nogil:
    return sc_small_node(single, WIDTH, llr)


cdef inline vec sc_descend(SinglePath* single, int size, vec llr) noexcept nogil:
    if size == 32:
        return sc_node_32(single, llr)
    if size == 16:
        return sc_node_16(single, llr)
    if size == 8:
        return sc_node_8(single, llr)
    if size == 4:
        return sc_node_4(single, llr)
    return sc_node_2(single, llr) if size == 2 else sc_node_1(single, llr)


cdef inline void sc_node(
    SinglePath* single, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    """Decode a node of `count` registers, with code that is specialised for the small counts."""
    if count == 1:
        sums[0] = sc_descend(single, WIDTH, llr[0])
    elif count == 2:
        two_registers(single, llr, spare, sums)
    elif count == 4:
        four_registers(single, llr, spare, sums)
    else:
        many_registers(single, count, llr, spare, sums)


cdef void two_registers(SinglePath* single, const vec* llr, vec* spare, vec* sums) noexcept nogil:
    cdef vec own[3]
    sc_large_node(single, 2, llr, own, sums)


cdef void four_registers(SinglePath* single, const vec* llr, vec* spare, vec* sums) noexcept nogil:
    sc_large_node(single, 4, llr, spare, sums)


cdef void many_registers(
    SinglePath* single, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    if count & 7:
        __builtin_unreachable()
    sc_large_node(single, count, llr, spare, sums)


cdef inline void sc_large_node(
    SinglePath* single, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    """Decode a node of two or more registers. Its descendants' LLRs go to `spare`."""
    cdef int op = sc_next_op(single)
    cdef Py_ssize_t half = count >> 1, i
    cdef vec value, weakest = Set(-1)
    if __builtin_expect(op == CLAMP, False):
        for i in range(count):
            spare[i] = clamped(llr[i])
        llr, spare, op = spare, spare + count, sc_next_op(single)
    if op == RATE0 or op == RATE1:
        for i in range(count):
            sums[i] = IsNegative(llr[i]) if op == RATE1 else Set(0)
            weakest = Min(weakest, Abs(llr[i]))
        if op == RATE1:
            test_split(single, weakest)
        return
    if op == BRANCH:
        for i in range(half):
            spare[i] = f_update(llr[i], llr[half + i])
        sc_node(single, half, spare, spare + half, sums)
        for i in range(half):
            spare[i] = Add(llr[half + i], Sub(Xor(llr[i], sums[i]), sums[i]))
    else:
        if op == REP:  # its right half is a Rep node too, so read the op again
            single.next -= 1
        for i in range(half):
            spare[i], sums[i] = Add(llr[half + i], llr[i]), Set(0)
    sc_node(single, half, spare, spare + half, sums + half)
    for i in range(half):
        sums[i] = Xor(sums[i], sums[half + i])


cdef inline bint allows_single_path(const Settings* settings) noexcept nogil:
    """Whether a path that does not split leaves no trace but in the counters."""
    if settings.exact or settings.trim == TRIM_WITHIN_BUDGET:
        return False
    if settings.trim:
        return settings.early_exit and not settings.gate and not settings.filter
    return settings.list_size == 1 or settings.gate != NO_RULE
