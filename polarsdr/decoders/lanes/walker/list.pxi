# The list: path metrics, and the step that keeps the L best of 2L candidates.

cdef enum:
    # A sort key is a metric, a flag for a flipped child, and the parent's number.
    TAG_BITS = 6
    FLIP_TAG = 32

cdef struct List:
    # These and `correction` are a `PathState` in each lane.
    vec metric, tally, gate_threshold, filter_threshold, trim_threshold
    Correction correction
    vec work[WORK_WORDS]
    vec free_threshold  # the surprisal from which pruning costs no budget
    vec dead, peak, cycles
    vec active  # the frames that have not left the current Rate-1 node
    vec has_split  # and those that have split in it
    vec parities[MOST_PARITY_WORDS]
    const Settings* settings
    const uint8_t* program
    const Decision* decision
    const uint16_t* feeds
    const vec* thresholds
    float* pruned_shares
    const char* upcoming
    int lines_per_node
    int distinct  # paths so far; until there are L, each fills several lanes
    bint masked
    bint is_full  # of a masked list that then stays so

cdef enum:  # the outcome of a masked list's decision
    QUIET  # nothing split, and nothing will at a higher cost
    SAME_ORDER
    REORDERED

cdef struct Candidates:  # metrics, or DEAD
    vec stay, flip

cdef struct SplitResult:
    vec order  # each lane's parent
    vec flipped  # mask of the lanes that took the less likely choice
    vec changed  # mask of the frames in which any did


# Reductions over each frame's lanes. The widest step comes first, so that a frame's registers are
# equal from then on, and the compiler keeps only one.

cdef inline vec frame_min(vec v) noexcept nogil:
    cdef int stage
    for stage in reversed(range(5)):
        if 1 << stage < LIST_SIZE:
            v = Min(v, partner(v, 1 << stage))
    return v


cdef inline vec frame_max(vec v) noexcept nogil:
    cdef int stage
    for stage in reversed(range(5)):
        if 1 << stage < LIST_SIZE:
            v = Max(v, partner(v, 1 << stage))
    return v


cdef inline vec frame_sum(vec v) noexcept nogil:
    cdef int stage
    for stage in reversed(range(5)):
        if 1 << stage < LIST_SIZE:
            v = Add(v, partner(v, 1 << stage))
    return v


cdef inline vec is_dead(vec metric) noexcept nogil:
    return Eq(metric, Set(DEAD))


cdef inline vec unchanged() noexcept nogil:
    """The identity permutation of the paths."""
    return IndicesFromVec(path_numbers())


cdef inline vec relative(vec metric, vec best) noexcept nogil:
    return Min(Sub(metric, best), Set(COST_CAP))


cdef inline vec exchange(vec keys, int pattern, int bit, bint rising) noexcept nogil:
    """One compare-exchange stage of a sorting network: lane i against lane i ^ pattern."""
    cdef vec other = partner(keys, pattern)
    if rising:
        return by_lane_bit(Min(keys, other), Max(keys, other), bit)
    return by_lane_bit(Max(keys, other), Min(keys, other), bit)


cdef inline vec merge_runs(vec keys, int run, bint rising) noexcept nogil:
    """Bitonic merge of each two adjacent sorted runs."""
    if run >= LIST_SIZE:
        return keys
    keys = exchange(keys, 2 * run - 1, run, rising)
    if run > 8:
        keys = exchange(keys, 8, 8, rising)
    if run > 4:
        keys = exchange(keys, 4, 4, rising)
    if run > 2:
        keys = exchange(keys, 2, 2, rising)
    if run > 1:
        keys = exchange(keys, 1, 1, rising)
    return keys


cdef inline vec sort_bitonic(vec keys) noexcept nogil:
    """Sort each frame's bitonic sequence of keys, rising."""
    cdef int stage
    for stage in reversed(range(5)):
        if 1 << stage < LIST_SIZE:
            keys = exchange(keys, 1 << stage, 1 << stage, True)
    return keys


cdef inline vec tagged(vec metric, int tag) noexcept nogil:
    """Return sort keys: the metric, then `tag`, then the path's number."""
    return Or(ShiftLeft(metric, TAG_BITS), Or(path_numbers(), Set(tag)))


cdef inline vec sort_keys(vec keys, bint rising) noexcept nogil:
    """Sort each frame's keys with a bitonic network."""
    keys = merge_runs(merge_runs(merge_runs(keys, 1, rising), 2, rising), 4, rising)
    return merge_runs(merge_runs(keys, 8, rising), 16, rising)


cdef inline bint flip_can_survive(List* paths, vec cost) noexcept nogil:
    """Whether a flip at this cost beats the worst path of any frame. Most do not."""
    if paths.distinct < LIST_SIZE:
        return True
    return AnyTrue(SaturatedSub(frame_max(paths.metric), SaturatedAdd(paths.metric, cost)))


cdef inline SplitResult split(List* paths, vec cost) noexcept nogil:
    """Give each path a second child that costs this much more, and keep the L best."""
    cdef SplitResult step
    cdef vec metric = paths.metric, best = frame_min(metric), keys, idle
    cdef vec flipped = SaturatedAdd(metric, cost)
    if paths.distinct < LIST_SIZE:
        # All children fit: half the lanes of each path take the flip.
        step.order, step.changed = unchanged(), Set(0)
        step.flipped = SignedGt(And(path_numbers(), Set(paths.distinct)), Set(0))
        paths.metric = relative(IfThenElse(step.flipped, flipped, metric), best)
        paths.distinct *= 2
        return step
    keys = Min(
        sort_keys(tagged(relative(metric, best), 0), True),
        sort_keys(tagged(relative(flipped, best), FLIP_TAG), False),
    )
    # A frame that needed no sort stays as it was, or its ties would depend on its neighbours.
    idle = Eq(frame_max(SaturatedSub(frame_max(metric), flipped)), Set(0))
    paths.metric = IfThenElse(idle, metric, ShiftRight(keys, TAG_BITS))
    step.order = IndicesFromVec(IfThenElse(idle, path_numbers(), And(keys, Set(FLIP_TAG - 1))))
    step.flipped = IsNegative(ShiftLeft(keys, 16 - TAG_BITS))
    step.changed = Xor(idle, Set(-1))
    paths.work[COPIES] = Sub(paths.work[COPIES], step.flipped)
    return step
