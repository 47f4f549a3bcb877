# The list: path metrics, and the step that keeps the L best of 2L candidates.

cdef enum:
    # A sort key is a metric, a flag for a flipped child, and the parent's number.
    TAG_BITS = 6
    FLIP_TAG = 32
    # Costs beyond this count as equal. It is 64 times the typical channel LLR.
    COST_CAP = 1023

cdef struct List:
    vec metric
    vec copies  # a frame's count is the sum of its lanes
    vec extra_steps  # Rate-1 steps that an early exit would not have saved
    const uint8_t* program
    const char* upcoming  # the next frames' input, fetched a little at each node
    int lines_per_node
    int distinct  # paths so far; until there are L, each fills several lanes
    int max_flips

cdef struct Step:
    vec order  # each lane's parent
    vec flipped  # mask of the lanes that took the less likely choice
    vec changed  # mask of the frames in which any did


cdef inline vec frame_least(vec v) noexcept nogil:
    cdef int stage
    for stage in range(5):
        if 1 << stage < LIST_SIZE:
            v = least(v, partner(v, 1 << stage))
    return v


cdef inline vec frame_most(vec v) noexcept nogil:
    cdef int stage
    for stage in range(5):
        if 1 << stage < LIST_SIZE:
            v = most(v, partner(v, 1 << stage))
    return v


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


cdef inline vec sorted_keys(vec metric, int tag, bint rising) noexcept nogil:
    cdef vec keys = either(shift_up(metric, TAG_BITS), either(path_numbers(), splat(tag)))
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
        sorted_keys(relative(metric, best), 0, True),
        sorted_keys(relative(flipped, best), FLIP_TAG, False),
    )
    # A frame that needed no sort stays as it was, or its ties would depend on its neighbours.
    idle = equal(frame_most(minus_floored(frame_most(metric), flipped)), splat(0))
    paths.metric = pick(idle, metric, shift_down(keys, TAG_BITS))
    step.order = order_of(pick(idle, path_numbers(), both(keys, splat(FLIP_TAG - 1))))
    step.flipped = negative(shift_up(keys, 16 - TAG_BITS))
    step.changed = differ(idle, splat(-1))
    paths.copies = minus(paths.copies, step.flipped)
    return step
