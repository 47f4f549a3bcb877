# The list: path metrics, and the step that keeps the L best of 2L candidates.

cdef enum:
    # A sort key is a metric, a flag for a flipped child, and the parent's number.
    TAG_BITS = 6
    FLIP_TAG = 32
    HIGHEST_METRIC = 0x7000  # of a masked list

cdef struct List:
    vec metric, tally, gate_bar, filter_bar, trim_bar  # with `curve`, a `Head` in each lane
    Curve curve
    vec work[WORK_WORDS]
    vec dead, peak, cycles
    vec active  # the frames that have not left the Rate-1 node in hand
    vec has_split  # and those that have split in it
    vec parities[MOST_PARITY_WORDS]
    const Settings* settings
    const uint8_t* program
    const Decision* decision
    const uint16_t* feeds
    const vec* bars
    float* records
    const char* upcoming
    int lines_per_node
    int distinct  # paths so far; until there are L, each fills several lanes
    bint masked
    bint is_full  # of a masked list without rules, which then stays so

cdef enum:  # the outcome of a masked list's decision
    QUIET  # nothing split, and nothing will at a higher cost
    SAME_ORDER
    REORDERED

cdef struct Candidates:  # metrics, or DEAD
    vec stay, flip

cdef struct Step:
    vec order  # each lane's parent
    vec flipped  # mask of the lanes that took the less likely choice
    vec changed  # mask of the frames in which any did


# These go from the widest step down, which leaves a frame's registers equal for the rest.

cdef inline vec frame_least(vec v) noexcept nogil:
    cdef int stage
    for stage in reversed(range(7)):
        if 1 << stage < LIST_SIZE:
            v = least(v, partner(v, 1 << stage))
    return v


cdef inline vec frame_most(vec v) noexcept nogil:
    cdef int stage
    for stage in reversed(range(7)):
        if 1 << stage < LIST_SIZE:
            v = most(v, partner(v, 1 << stage))
    return v


cdef inline vec frame_sum(vec v) noexcept nogil:
    cdef int stage
    for stage in reversed(range(7)):
        if 1 << stage < LIST_SIZE:
            v = plus(v, partner(v, 1 << stage))
    return v


cdef inline vec is_dead(vec metric) noexcept nogil:
    return equal(metric, splat(DEAD))


cdef inline vec unchanged() noexcept nogil:
    return order_of(path_numbers())


cdef inline vec relative(vec metric, vec best) noexcept nogil:
    return least(minus(metric, best), splat(COST_CAP))


cdef inline vec exchange(vec keys, int pattern, int bit, bint rising) noexcept nogil:
    cdef vec other = partner(keys, pattern)
    if rising:
        return by_lane_bit(least(keys, other), most(keys, other), bit)
    return by_lane_bit(most(keys, other), least(keys, other), bit)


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
    cdef int stage
    for stage in reversed(range(5)):
        if 1 << stage < LIST_SIZE:
            keys = exchange(keys, 1 << stage, 1 << stage, True)
    return keys


cdef inline vec tagged(vec metric, int tag) noexcept nogil:
    return either(shift_up(metric, TAG_BITS), either(path_numbers(), splat(tag)))


cdef inline vec sort_keys(vec keys, bint rising) noexcept nogil:
    keys = merge_runs(merge_runs(merge_runs(keys, 1, rising), 2, rising), 4, rising)
    return merge_runs(merge_runs(keys, 8, rising), 16, rising)


cdef inline bint contested(List* paths, vec cost) noexcept nogil:
    """Whether a flip at this cost beats the worst path of any frame. Most do not."""
    if paths.distinct < LIST_SIZE:
        return True
    return any_set(minus_floored(frame_most(paths.metric), plus_capped(paths.metric, cost)))


cdef inline Step split(List* paths, vec cost) noexcept nogil:
    """Give each path a second child that costs this much more, and keep the L best."""
    cdef Step step
    cdef vec metric = paths.metric, best = frame_least(metric), keys, idle
    cdef vec flipped = plus_capped(metric, cost)
    if paths.distinct < LIST_SIZE:
        # All children fit: half the lanes of each path take the flip.
        step.order, step.changed = unchanged(), splat(0)
        step.flipped = greater(both(path_numbers(), splat(paths.distinct)), splat(0))
        paths.metric = relative(pick(step.flipped, flipped, metric), best)
        paths.distinct *= 2
        return step
    keys = least(
        sort_keys(tagged(relative(metric, best), 0), True),
        sort_keys(tagged(relative(flipped, best), FLIP_TAG), False),
    )
    # A frame that needed no sort stays as it was, or its ties would depend on its neighbours.
    idle = equal(frame_most(minus_floored(frame_most(metric), flipped)), splat(0))
    paths.metric = pick(idle, metric, shift_down(keys, TAG_BITS))
    step.order = order_of(pick(idle, path_numbers(), both(keys, splat(FLIP_TAG - 1))))
    step.flipped = negative(shift_up(keys, 16 - TAG_BITS))
    step.changed = differ(idle, splat(-1))
    paths.work[COPIES] = minus(paths.work[COPIES], step.flipped)
    return step
