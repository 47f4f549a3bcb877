# Successive cancellation along one path's own LLRs, for when too few frames would share a vector.
#
# A node smaller than a register repeats its LLRs across it, and so do its partial sums, which are
# masks. It decides as the walkers do, for as long as no rule would let the path split.

cdef struct Lone:
    const uint8_t* program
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
    cdef int op = lone.program[0]
    lone.program += 1
    return op


cdef inline vec within_register(Lone* lone, int size, vec llr) noexcept nogil:
    cdef int op = lone_op(lone), half = size >> 1, stage
    cdef vec left, right
    if op == CLAMP:
        llr, op = clamped(llr), lone_op(lone)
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


cdef void across_registers(
    Lone* lone, Py_ssize_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    """A node of `count` registers. Its descendants' LLRs go to `spare`."""
    if count == 1:
        sums[0] = smaller(lone, WIDTH, llr[0])
        return
    cdef int op = lone_op(lone)
    cdef Py_ssize_t half = count >> 1, i
    cdef vec value, weakest = Set(-1)
    if op == CLAMP:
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
        across_registers(lone, half, spare, spare + half, sums)
        for i in range(half):
            spare[i] = Add(llr[half + i], Sub(Xor(llr[i], sums[i]), sums[i]))
    else:
        lone.program -= op == REP  # whose half is one too
        for i in range(half):
            spare[i], sums[i] = Add(llr[half + i], llr[i]), Set(0)
    across_registers(lone, half, spare, spare + half, sums + half)
    for i in range(half):
        sums[i] = Xor(sums[i], sums[half + i])


cdef inline bint walks_alone(const Settings* settings) noexcept nogil:
    """Whether a path that does not split leaves no trace but in the counters."""
    if settings.exact or settings.trim == TRIM_WITHIN_BUDGET:
        return False
    if settings.trim:
        return settings.early_exit and not settings.gate and not settings.filter
    return settings.list_size == 1 or settings.gate != NO_RULE


cdef bint walk_alone(
    const Setup* setup, Job* job, Frame* frame, const Segment* segment, const vec* llr
) noexcept nogil:
    """Leave the segment's codeword in `job.words`. False if the path would split."""
    cdef const Settings* settings = &setup.settings
    cdef Py_ssize_t count = segment.size // WIDTH, i
    cdef vec* sums = <vec*>job.memory
    cdef Lone lone
    lone.program, lone.would_split, lone.thresholds = job.ops, Set(0), NULL
    lone.decision = job.decisions if settings.masked else NULL
    if settings.masked:
        lone.threshold = Set(frame.vacant.gate_threshold)
        if settings.trim or settings.gate == GATE_BY_TABLE:
            lone.thresholds = frame.thresholds + segment.column
            lone.threshold = Set(frame.vacant.trim_threshold if settings.trim else 0)
    across_registers(&lone, count, llr, sums + count, sums)
    if AnyTrue(lone.would_split):
        return False
    for i in range(count):
        StoreMaskBits(sums[i], <char*>job.words + i * (WIDTH // 8))
    if lone.decision:
        frame.work[UPDATES] += job.decisions.updates_ahead
        frame.work[PATH_BITS] += job.decisions.bits_ahead
    for i in range(segment.decisions if settings.trim else 0):  # each split, and was pruned
        frame.work[SPLITS] += job.decisions[i].may_split
        frame.work[SPLIT_STEPS] += job.decisions[i].may_split
        frame.work[PRUNED] += job.decisions[i].may_split
        frame.work[TIMED_STEPS] += job.decisions[i].may_split & job.decisions[i].timed
    return True
