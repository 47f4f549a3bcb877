# The trims, which go by each candidate's surprise: −ln of its share of the list's probability.

cdef enum:
    LOG_ROOM = 0x400  # keeps a log-sum of metrics above zero


cdef inline vec log_sum(const Curve* curve, vec a, vec b) noexcept nogil:
    """−ln(e^−a + e^−b)"""
    cdef vec low = least(a, b)
    return minus(low, times_fraction(doubt_share(curve, minus(most(a, b), low)), curve.height))


cdef inline vec log_total(const Curve* curve, const Candidates* pair) noexcept nogil:
    """ln of each list's probability over its best path's."""
    cdef vec room = splat(LOG_ROOM)
    cdef vec total = log_sum(curve, plus_capped(pair.stay, room), plus_capped(pair.flip, room))
    cdef int stage
    for stage in range(7):
        if 1 << stage < LIST_SIZE:
            total = log_sum(curve, total, partner(total, 1 << stage))
    return minus_floored(room, total)


cdef inline void trim(List* paths, Candidates* pair, int step) noexcept nogil:
    cdef vec bar = paths.trim_bar, total, near, far
    cdef int halvings
    if paths.settings.filter:  # which may have removed the best
        total = frame_least(pair.stay)
        pair.stay = either(minus(pair.stay, total), is_dead(pair.stay))
        pair.flip = either(minus(pair.flip, total), is_dead(pair.flip))
    total = log_total(&paths.curve, pair)
    if paths.settings.trim == TRIM_SMALL_SHARES:
        bar = plus_capped(bar, paths.bars[paths.decision.column + step])
    # As metrics. The best path has the metric zero, and stays.
    bar = either(most(minus_floored(bar, total), splat(1)), differ(paths.active, splat(-1)))
    if paths.settings.trim == TRIM_WITHIN_BUDGET:
        # A share far below the budget leaves no record. More records let the budget fall further.
        halvings = max(10, 2 + 3 * paths.settings.list_size // 4)
        far = plus_capped(bar, times(paths.curve.height, splat(halvings)))
        near = either(between(pair.stay, bar, far), between(pair.flip, bar, far))
        if any_set(near):
            spend_budgets(paths, pair, &total, &near, &bar, &far)
        bar = far
    pair.stay = either(pair.stay, at_least(pair.stay, bar))
    pair.flip = either(pair.flip, at_least(pair.flip, bar))


cdef inline vec between(vec metrics, vec low, vec high) noexcept nogil:
    return below(minus(metrics, low), minus(high, low))


cdef void spend_budgets(
    List* paths, Candidates* pair, const vec* total, const vec* near, const vec* bar, const vec* far
) noexcept nogil:
    """In each frame with a candidate `near`, remove the costliest while the budget lasts."""
    cdef uint64_t bits[2]
    cdef int slot, first, i, size = paths.settings.list_size, highest, low, high
    cdef uint16_t* worst
    cdef uint16_t* metric
    cdef float* records
    cdef float budget, share, scale
    lane_bits(frame_most(near[0]), bits)
    for slot in range(SLOTS):
        first = slot * LIST_SIZE
        if not bits[0] >> first & 1:
            continue
        records, budget = paths.records + slot * size, paths.settings.trim_value
        scale = max(lane(&paths.curve.height, first), 1) * <float>1.442695
        low, high = lane(bar, first), lane(far, first)
        for i in range(size):
            budget -= records[i]
        while True:
            worst, highest = NULL, low - 1
            for i in range(2 * LIST_SIZE):  # flips first, since they lose ties
                metric = <uint16_t*>(&pair.flip if i < LIST_SIZE else &pair.stay)
                metric += first + (i & LIST_SIZE - 1)
                if highest < metric[0] < high:
                    worst, highest = metric, metric[0]
            share = expf(-(highest + lane(total, first)) / scale)
            if not worst or share > budget:
                break
            worst[0], budget = DEAD, budget - share
            for i in range(size):
                records[i], share = max(records[i], share), min(records[i], share)
        budget = paths.settings.trim_value
        for i in range(size):
            budget -= records[i]
        high = bar_above(-logf(budget) * scale) if budget > 0 else DEAD
        for i in range(LIST_SIZE):
            (<uint16_t*>&paths.trim_bar)[first + i] = high
