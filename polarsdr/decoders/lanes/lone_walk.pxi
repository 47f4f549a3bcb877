# Successive cancellation along one path's own LLRs, for when no other would share its vectors.
#
# A node smaller than a register repeats its LLRs across it, and so do its partial sums, which are
# masks. It decides as the walkers do, for as long as no rule would let the path split.

cdef struct Shortcut:  # of a node that fits a register
    uint32_t frozen
    uint32_t after  # the op that follows it, or 0 if it is not worth trying

cdef struct Lone:
    const uint8_t* ops
    size_t next  # of the ops
    const Shortcut* shortcuts  # one for each op; NULL if a rule must see every decision
    const Decision* decision  # NULL if the path may never split
    const uint16_t* thresholds  # NULL unless the rule has a table
    vec threshold
    vec would_split  # not zero once a decision's gap was below its threshold


cdef inline vec threshold_now(Lone* lone) noexcept nogil:
    cdef const Decision* decision = lone.decision
    lone.decision += 1
    if not decision.may_split:
        return Set(0)
    return SaturatedAdd(lone.threshold, Set(lone.thresholds[decision.column])) if lone.thresholds else lone.threshold


cdef inline void weigh(Lone* lone, vec gap) noexcept nogil:
    if lone.decision:
        gap = Min(gap, Set(COST_CAP))
        lone.would_split = Or(lone.would_split, SaturatedSub(threshold_now(lone), gap))


cdef inline int lone_op(Lone* lone) noexcept nogil:
    lone.next += 1
    return lone.ops[lone.next - 1]


cdef inline bint is_codeword(vec llr, int size, uint32_t frozen) noexcept nogil:
    """Whether the signs are a codeword of the node. If so, successive cancellation would find it."""
    cdef uint32_t bits = 0, stage
    StoreMaskBits(IsNegative(llr), &bits)
    for stage in range(5):
        if 1 << stage < size:
            bits ^= bits >> (1 << stage) & 0xFFFFFFFFU // ((1U << (1 << stage)) + 1)
    return not bits & frozen and not AnyTrue(Eq(llr, Set(0)))


cdef inline vec within_register(Lone* lone, int size, vec llr) noexcept nogil:
    cdef int op = lone_op(lone), half = size >> 1, stage
    cdef const Shortcut* shortcut
    cdef vec left, right
    if __builtin_expect(op == CLAMP, False):
        llr, op = clamped(llr), lone_op(lone)
    if size > 2 and lone.shortcuts:
        shortcut = lone.shortcuts + lone.next - 1
        # The branch is predicted, so nothing that follows waits for the test.
        if shortcut.after and is_codeword(llr, size, shortcut.frozen):
            lone.next = shortcut.after
            return IsNegative(llr)
    if size > 1 and op == BRANCH:
        left = smaller(lone, half, f_update(llr, partner(llr, half)))
        llr = by_lane_bit(Sub(Xor(llr, left), left), llr, half)
        right = smaller(lone, half, Add(llr, partner(llr, half)))
        return by_lane_bit(Xor(left, right), right, half)
    if size > 1 and op == FROZEN_LEFT:
        return smaller(lone, half, Add(llr, partner(llr, half)))
    if op == RATE0:
        return Set(0)
    if op == REP:
        for stage in range(5):
            if 1 << stage < size:
                llr = Add(llr, partner(llr, 1 << stage))
    weigh(lone, Abs(llr))
    return IsNegative(llr)


cdef vec lone_2(Lone* lone, vec llr) noexcept nogil:
    return within_register(lone, 2, llr)


cdef vec lone_1(Lone* lone, vec llr) noexcept nogil:
    return within_register(lone, 1, llr)


cdef vec lone_4(Lone* lone, vec llr) noexcept nogil:
    return within_register(lone, 4, llr)


cdef vec lone_8(Lone* lone, vec llr) noexcept nogil:
    return within_register(lone, 8, llr)


cdef vec lone_16(Lone* lone, vec llr) noexcept nogil:
    return within_register(lone, min(16, WIDTH), llr)


cdef vec lone_32(Lone* lone, vec llr) noexcept nogil:
    return within_register(lone, WIDTH, llr)


cdef inline vec smaller(Lone* lone, int size, vec llr) noexcept nogil:
    if size == 32:
        return lone_32(lone, llr)
    if size == 16:
        return lone_16(lone, llr)
    if size == 8:
        return lone_8(lone, llr)
    if size == 4:
        return lone_4(lone, llr)
    return lone_2(lone, llr) if size == 2 else lone_1(lone, llr)


cdef inline void child_of(
    Lone* lone, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    if count == 1:
        sums[0] = smaller(lone, WIDTH, llr[0])
    elif count == 2:
        two_registers(lone, llr, spare, sums)
    elif count == 4:
        four_registers(lone, llr, spare, sums)
    else:
        many_registers(lone, count, llr, spare, sums)


cdef void two_registers(Lone* lone, const vec* llr, vec* spare, vec* sums) noexcept nogil:
    cdef vec own[3]
    across_registers(lone, 2, llr, own, sums)


cdef void four_registers(Lone* lone, const vec* llr, vec* spare, vec* sums) noexcept nogil:
    across_registers(lone, 4, llr, spare, sums)


cdef void many_registers(
    Lone* lone, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    if count & 7:
        __builtin_unreachable()
    across_registers(lone, count, llr, spare, sums)


cdef inline void across_registers(
    Lone* lone, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    """A node of `count` registers. Its descendants' LLRs go to `spare`."""
    cdef int op = lone_op(lone)
    cdef Py_ssize_t half = count >> 1, i
    cdef vec value, weakest = Set(-1)
    if __builtin_expect(op == CLAMP, False):
        for i in range(count):
            spare[i] = clamped(llr[i])
        llr, spare, op = spare, spare + count, lone_op(lone)
    if op == RATE0 or op == RATE1:
        for i in range(count):
            sums[i] = IsNegative(llr[i]) if op == RATE1 else Set(0)
            weakest = Min(weakest, Abs(llr[i]))
        if op == RATE1:
            weigh(lone, weakest)
        return
    if op == BRANCH:
        for i in range(half):
            spare[i] = f_update(llr[i], llr[half + i])
        child_of(lone, half, spare, spare + half, sums)
        for i in range(half):
            spare[i] = Add(llr[half + i], Sub(Xor(llr[i], sums[i]), sums[i]))
    else:
        lone.next -= op == REP  # whose half is one too
        for i in range(half):
            spare[i], sums[i] = Add(llr[half + i], llr[i]), Set(0)
    child_of(lone, half, spare, spare + half, sums + half)
    for i in range(half):
        sums[i] = Xor(sums[i], sums[half + i])


cdef inline bint walks_alone(const Settings* settings) noexcept nogil:
    """Whether a path that does not split leaves no trace but in the counters."""
    if settings.exact or settings.trim == TRIM_WITHIN_BUDGET:
        return False
    if settings.trim:
        return settings.early_exit and not settings.gate and not settings.filter
    return settings.list_size == 1 or settings.gate != NO_RULE
