# The trims, which test each candidate's surprisal: −ln of its share of the list's probability.

cdef enum:
    LOG_ROOM = 0x400  # keeps a log-sum of metrics above zero
    NEGLIGIBLE = 8  # halvings below the best path, at which a candidate adds nothing to the sum


cdef inline vec log_sum(const Correction* correction, vec a, vec b) noexcept nogil:
    """−ln(e^−a + e^−b)"""
    cdef vec low = Min(a, b)
    return Sub(low, MulFixedPoint15(correction_share(correction, Sub(Max(a, b), low)), correction.ln2))


cdef inline vec log_total(const Correction* correction, const Candidates* pair) noexcept nogil:
    """ln of each list's probability over its best path's."""
    cdef vec room = Set(LOG_ROOM)
    cdef vec total = log_sum(correction, SaturatedAdd(pair.stay, room), SaturatedAdd(pair.flip, room))
    cdef int stage
    for stage in range(5):
        if 1 << stage < LIST_SIZE:
            total = log_sum(correction, total, partner(total, 1 << stage))
    return SaturatedSub(room, total)


cdef inline vec surprisal_limit(const List* paths, int step) noexcept nogil:
    """Return the least surprisal at which a candidate may be pruned."""
    if paths.settings.trim == TRIM_SMALL_SHARES:
        return SaturatedAdd(paths.trim_threshold, paths.thresholds[paths.decision.column + step])
    return paths.trim_threshold


cdef inline vec as_metric(const List* paths, vec surprisal, vec total) noexcept nogil:
    """Convert a limit on surprisal to one on metrics. It spares the best path and inactive frames.
    """
    return Or(Max(SaturatedSub(surprisal, total), Set(1)), Xor(paths.active, Set(-1)))


cdef inline bint spares_all_stays(const List* paths, Candidates* pair, int step) noexcept nogil:
    """Remove the flips that go whatever the list's probability is. Returns whether that is all
    that the trim would do, as it is at most decisions."""
    cdef vec limit = surprisal_limit(paths, step), ln2 = paths.correction.ln2
    cdef vec negligible = Max(Max(limit, paths.free_threshold), Mul(ln2, Set(NEGLIGIBLE)))
    pair.flip = Or(pair.flip, Ge(pair.flip, negligible))
    limit = as_metric(paths, limit, Mul(ln2, Set(lowest_bit(2 * LIST_SIZE))))
    return not AnyTrue(Or(Xor(pair.flip, Set(DEAD)), AndNot(paths.dead, Ge(pair.stay, limit))))


cdef inline void trim(List* paths, Candidates* pair, int step) noexcept nogil:
    """Apply the plan's trim to the selected candidates."""
    cdef vec total, limit, near, free
    if paths.settings.filter:  # which may have removed the best
        total = frame_min(pair.stay)
        pair.stay = Or(Sub(pair.stay, total), is_dead(pair.stay))
        pair.flip = Or(Sub(pair.flip, total), is_dead(pair.flip))
    total = log_total(&paths.correction, pair)
    limit = as_metric(paths, surprisal_limit(paths, step), total)
    if paths.settings.trim == TRIM_WITHIN_BUDGET:
        free = Max(limit, as_metric(paths, paths.free_threshold, total))
        near = Or(between(pair.stay, limit, free), between(pair.flip, limit, free))
        if AnyTrue(near):
            spend_budgets(paths, pair, total, limit, free)
        limit = free
    pair.stay = Or(pair.stay, Ge(pair.stay, limit))
    pair.flip = Or(pair.flip, Ge(pair.flip, limit))


cdef inline vec between(vec metrics, vec low, vec high) noexcept nogil:
    """The mask of low ≤ metric < high."""
    return Lt(Sub(metrics, low), Sub(high, low))


cdef inline void set_frame(vec* v, int slot, int value) noexcept nogil:
    v[0] = IfThenElse(Eq(frame_numbers(), Set(slot)), Set(value), v[0])


cdef inline int free_threshold(const float* pruned_shares, int size, int threshold, int ln2) noexcept nogil:
    """Return the surprisal from which a pruned share is not deducted from the budget.

    Such a share is far below the budget, or below all L recorded shares and too small to add up to
    much in one step. A longer list records more shares, so its budget can fall further.
    """
    cdef int far = threshold + ln2 * max(10, 2 + 3 * size // 4)
    cdef int small = threshold + <int>((fast_log2(size) - <float>0.5) * ln2)
    return min(far, max(small, <int>(-fast_log2(pruned_shares[size - 1]) * ln2) + 1), <int>DEAD)


cdef inline int threshold_for(float budget, int ln2) noexcept nogil:
    """Return the least surprisal whose share fits the `budget`."""
    return threshold_above(-fast_log2(budget) * ln2) if budget > 0 else DEAD


cdef void find_free_thresholds(List* paths) noexcept nogil:
    cdef int size = paths.settings.list_size, slot, first, found, i
    for slot in range(SLOTS):
        first = slot * LIST_SIZE
        found = free_threshold(
            paths.pruned_shares + slot * size, size, ExtractLane(&paths.trim_threshold, first),
            ExtractLane(&paths.correction.ln2, first),
        )
        for i in range(LIST_SIZE):
            (<uint16_t*>&paths.free_threshold)[first + i] = found


cdef inline void spend_budgets(
    List* paths, Candidates* pair, vec total, vec low, vec high
) noexcept nogil:
    """In each frame, remove the costliest candidates between two metrics while the budget lasts."""
    cdef int size = paths.settings.list_size, slot, first, ln2, limit, i
    cdef vec stays, flips, worst, surprisals, limits = paths.trim_threshold
    cdef uint64_t frames, started = 0
    cdef float left[SLOTS]  # within a step every share counts, even one that leaves no record
    cdef float* pruned_shares
    cdef float budget, share
    while True:
        # Keys, of which flips lose ties. Every frame's costliest is tried at once.
        stays = And(between(pair.stay, low, high), tagged(Min(pair.stay, Set(COST_CAP)), 0))
        flips = And(between(pair.flip, low, high), tagged(Min(pair.flip, Set(COST_CAP)), FLIP_TAG))
        worst = frame_max(Max(stays, flips))
        frames = BitsFromMask(AndNot(Eq(worst, Set(0)), Eq(path_numbers(), Set(0))))
        if not frames:
            return
        surprisals = Add(ShiftRight(worst, TAG_BITS), total)
        pair.stay = Or(pair.stay, AndNot(Eq(worst, Set(0)), Eq(stays, worst)))
        pair.flip = Or(pair.flip, AndNot(Eq(worst, Set(0)), Eq(flips, worst)))
        while frames:
            first, frames = lowest_bit(frames), frames & frames - 1
            slot, ln2 = first // LIST_SIZE, max(ExtractLane(&paths.correction.ln2, first), 1)
            pruned_shares, budget = paths.pruned_shares + slot * size, paths.settings.trim_value
            share = fast_exp2(-<float>ExtractLane(&surprisals, first) / ln2)
            if not started >> first & 1:
                left[slot], started = budget, started | <uint64_t>1 << first
                for i in range(size):
                    left[slot] -= pruned_shares[i]
            left[slot] -= share
            set_frame(&limits, slot, threshold_for(left[slot], ln2))
            for i in range(size):
                pruned_shares[i], share = max(pruned_shares[i], share), min(pruned_shares[i], share)
                budget -= pruned_shares[i]
            limit = threshold_for(budget, ln2)
            set_frame(&paths.trim_threshold, slot, limit)
            set_frame(&paths.free_threshold, slot, free_threshold(pruned_shares, size, limit, ln2))
        low = Min(as_metric(paths, limits, total), high)
