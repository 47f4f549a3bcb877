# The trims, which go by each candidate's surprise: −ln of its share of the list's probability.

cdef enum:
    LOG_ROOM = 0x400  # keeps a log-sum of metrics above zero


cdef inline vec log_sum(const Curve* curve, vec a, vec b) noexcept nogil:
    """−ln(e^−a + e^−b)"""
    cdef vec low = Min(a, b)
    return Sub(low, MulFixedPoint15(correction_share(curve, Sub(Max(a, b), low)), curve.height))


cdef inline vec log_total(const Curve* curve, const Candidates* pair) noexcept nogil:
    """ln of each list's probability over its best path's."""
    cdef vec room = Set(LOG_ROOM)
    cdef vec total = log_sum(curve, SaturatedAdd(pair.stay, room), SaturatedAdd(pair.flip, room))
    cdef int stage
    for stage in range(5):
        if 1 << stage < LIST_SIZE:
            total = log_sum(curve, total, partner(total, 1 << stage))
    return SaturatedSub(room, total)


cdef inline void trim(List* paths, Candidates* pair, int step) noexcept nogil:
    cdef vec threshold = paths.trim_threshold, total, near, far
    cdef int halvings
    if paths.settings.filter:  # which may have removed the best
        total = frame_min(pair.stay)
        pair.stay = Or(Sub(pair.stay, total), is_dead(pair.stay))
        pair.flip = Or(Sub(pair.flip, total), is_dead(pair.flip))
    total = log_total(&paths.curve, pair)
    if paths.settings.trim == TRIM_SMALL_SHARES:
        threshold = SaturatedAdd(threshold, paths.thresholds[paths.decision.column + step])
    # As metrics. The best path has the metric zero, and stays.
    threshold = Or(Max(SaturatedSub(threshold, total), Set(1)), Xor(paths.active, Set(-1)))
    if paths.settings.trim == TRIM_WITHIN_BUDGET:
        # A share far below the budget leaves no record. More records let the budget fall further.
        halvings = max(10, 2 + 3 * paths.settings.list_size // 4)
        far = SaturatedAdd(threshold, Mul(paths.curve.height, Set(halvings)))
        near = Or(between(pair.stay, threshold, far), between(pair.flip, threshold, far))
        if AnyTrue(near):
            spend_budgets(paths, pair, &total, &near, &threshold, &far)
        threshold = far
    pair.stay = Or(pair.stay, Ge(pair.stay, threshold))
    pair.flip = Or(pair.flip, Ge(pair.flip, threshold))


cdef inline vec between(vec metrics, vec low, vec high) noexcept nogil:
    return Lt(Sub(metrics, low), Sub(high, low))


cdef void spend_budgets(
    List* paths, Candidates* pair, const vec* total, const vec* near, const vec* threshold, const vec* far
) noexcept nogil:
    """In each frame with a candidate `near`, remove the costliest while the budget lasts."""
    cdef uint64_t bits = BitsFromMask(frame_max(near[0]))
    cdef int slot, first, i, size = paths.settings.list_size, highest, low, high
    cdef uint16_t* worst
    cdef uint16_t* metric
    cdef float* records
    cdef float budget, share, scale
    for slot in range(SLOTS):
        first = slot * LIST_SIZE
        if not bits >> first & 1:
            continue
        records, budget = paths.records + slot * size, paths.settings.trim_value
        scale = max(ExtractLane(&paths.curve.height, first), 1) * <float>1.442695
        low, high = ExtractLane(threshold, first), ExtractLane(far, first)
        for i in range(size):
            budget -= records[i]
        while True:
            worst, highest = NULL, low - 1
            for i in range(2 * LIST_SIZE):  # flips first, since they lose ties
                metric = <uint16_t*>(&pair.flip if i < LIST_SIZE else &pair.stay)
                metric += first + (i & LIST_SIZE - 1)
                if highest < metric[0] < high:
                    worst, highest = metric, metric[0]
            share = expf(-(highest + ExtractLane(total, first)) / scale)
            if not worst or share > budget:
                break
            worst[0], budget = DEAD, budget - share
            for i in range(size):
                records[i], share = max(records[i], share), min(records[i], share)
        budget = paths.settings.trim_value
        for i in range(size):
            budget -= records[i]
        high = threshold_above(-logf(budget) * scale) if budget > 0 else DEAD
        for i in range(LIST_SIZE):
            (<uint16_t*>&paths.trim_threshold)[first + i] = high
