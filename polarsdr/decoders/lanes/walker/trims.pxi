# The trims, which go by each candidate's surprise: −ln of its share of the list's probability.

cdef enum:
    LOG_ROOM = 0x400  # keeps a log-sum of metrics above zero
    NEGLIGIBLE = 8  # halvings below the best path, at which a candidate adds nothing to the sum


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


cdef inline vec surprise_limit(const List* paths, int step) noexcept nogil:
    """The least surprise at which a candidate may go."""
    if paths.settings.trim == TRIM_SMALL_SHARES:
        return SaturatedAdd(paths.trim_threshold, paths.thresholds[paths.decision.column + step])
    return paths.trim_threshold


cdef inline vec as_metric(const List* paths, vec surprise, vec total) noexcept nogil:
    """The best path has the metric zero, and stays. So do all in a frame that is not active."""
    return Or(Max(SaturatedSub(surprise, total), Set(1)), Xor(paths.active, Set(-1)))


cdef inline bint spares_all_stays(const List* paths, Candidates* pair, int step) noexcept nogil:
    """Remove the flips that go whatever the list's probability is. Returns whether that is all
    that the trim would do, as it is at most decisions."""
    cdef vec limit = surprise_limit(paths, step), height = paths.curve.height
    cdef vec hopeless = Max(Max(limit, paths.free_threshold), Mul(height, Set(NEGLIGIBLE)))
    pair.flip = Or(pair.flip, Ge(pair.flip, hopeless))
    limit = as_metric(paths, limit, Mul(height, Set(lowest_bit(2 * LIST_SIZE))))
    return not AnyTrue(Or(Xor(pair.flip, Set(DEAD)), AndNot(paths.dead, Ge(pair.stay, limit))))


cdef inline void trim(List* paths, Candidates* pair, int step) noexcept nogil:
    cdef vec total, limit, near, free
    if paths.settings.filter:  # which may have removed the best
        total = frame_min(pair.stay)
        pair.stay = Or(Sub(pair.stay, total), is_dead(pair.stay))
        pair.flip = Or(Sub(pair.flip, total), is_dead(pair.flip))
    total = log_total(&paths.curve, pair)
    limit = as_metric(paths, surprise_limit(paths, step), total)
    if paths.settings.trim == TRIM_WITHIN_BUDGET:
        free = Max(limit, as_metric(paths, paths.free_threshold, total))
        near = Or(between(pair.stay, limit, free), between(pair.flip, limit, free))
        if AnyTrue(near):
            spend_budgets(paths, pair, total, limit, free)
        limit = free
    pair.stay = Or(pair.stay, Ge(pair.stay, limit))
    pair.flip = Or(pair.flip, Ge(pair.flip, limit))


cdef inline vec between(vec metrics, vec low, vec high) noexcept nogil:
    return Lt(Sub(metrics, low), Sub(high, low))


cdef inline void set_frame(vec* v, int slot, int value) noexcept nogil:
    v[0] = IfThenElse(Eq(frame_numbers(), Set(slot)), Set(value), v[0])


cdef inline int free_threshold(const float* records, int size, int threshold, int height) noexcept nogil:
    """The surprise from which a pruned share needs no account: it is far less than the budget, or
    less than every record and too small to add up to much in one step. More records let the budget
    fall further."""
    cdef int far = threshold + height * max(10, 2 + 3 * size // 4)
    cdef int small = threshold + <int>((rough_log2(size) - <float>0.5) * height)
    return min(far, max(small, <int>(-rough_log2(records[size - 1]) * height) + 1), <int>DEAD)


cdef inline int threshold_for(float budget, int height) noexcept nogil:
    return threshold_above(-rough_log2(budget) * height) if budget > 0 else DEAD


cdef void find_free_thresholds(List* paths) noexcept nogil:
    cdef int size = paths.settings.list_size, slot, first, found, i
    for slot in range(SLOTS):
        first = slot * LIST_SIZE
        found = free_threshold(
            paths.records + slot * size, size, ExtractLane(&paths.trim_threshold, first),
            ExtractLane(&paths.curve.height, first),
        )
        for i in range(LIST_SIZE):
            (<uint16_t*>&paths.free_threshold)[first + i] = found


cdef inline void spend_budgets(
    List* paths, Candidates* pair, vec total, vec low, vec high
) noexcept nogil:
    """In each frame, remove the costliest candidates between two metrics while the budget lasts."""
    cdef int size = paths.settings.list_size, slot, first, height, limit, i
    cdef vec stays, flips, worst, surprises, limits = paths.trim_threshold
    cdef uint64_t frames, started = 0
    cdef float left[SLOTS]  # within a step every share counts, even one that leaves no record
    cdef float* records
    cdef float budget, share
    while True:
        # Keys, of which flips lose ties. Every frame's costliest is tried at once.
        stays = And(between(pair.stay, low, high), tagged(Min(pair.stay, Set(COST_CAP)), 0))
        flips = And(between(pair.flip, low, high), tagged(Min(pair.flip, Set(COST_CAP)), FLIP_TAG))
        worst = frame_max(Max(stays, flips))
        frames = BitsFromMask(AndNot(Eq(worst, Set(0)), Eq(path_numbers(), Set(0))))
        if not frames:
            return
        surprises = Add(ShiftRight(worst, TAG_BITS), total)
        pair.stay = Or(pair.stay, AndNot(Eq(worst, Set(0)), Eq(stays, worst)))
        pair.flip = Or(pair.flip, AndNot(Eq(worst, Set(0)), Eq(flips, worst)))
        while frames:
            first, frames = lowest_bit(frames), frames & frames - 1
            slot, height = first // LIST_SIZE, max(ExtractLane(&paths.curve.height, first), 1)
            records, budget = paths.records + slot * size, paths.settings.trim_value
            share = rough_exp2(-<float>ExtractLane(&surprises, first) / height)
            if not started >> first & 1:
                left[slot], started = budget, started | <uint64_t>1 << first
                for i in range(size):
                    left[slot] -= records[i]
            left[slot] -= share
            set_frame(&limits, slot, threshold_for(left[slot], height))
            for i in range(size):
                records[i], share = max(records[i], share), min(records[i], share)
                budget -= records[i]
            limit = threshold_for(budget, height)
            set_frame(&paths.trim_threshold, slot, limit)
            set_frame(&paths.free_threshold, slot, free_threshold(records, size, limit, height))
        low = Min(as_metric(paths, limits, total), high)
