# A long list's decision: gate, filter, select and trim. rules.py states the rules plainly.

cdef struct CandidateSummary:  # of the candidates
    int splits
    int worst_stay, best_flip


cdef inline const vec* same_in(const Block* block, const LongList* paths, const vec* first) noexcept nogil:
    """Return the vector of `block` that corresponds to `first` in the first block."""
    return <const vec*>block + (first - <const vec*>paths.blocks)


cdef inline int gap_limit(const LongList* paths, const vec* keys) noexcept nogil:
    """Return the least gap at which the gate keeps a path from splitting."""
    cdef const Block* block = paths.end - 1
    cdef vec largest_gap
    if not paths.decision.may_split:
        return 0
    if paths.settings.gate == GATE_BY_TABLE:
        return paths.thresholds[paths.decision.column]
    if paths.settings.gate == GATE_ALL_OR_NONE:
        largest_gap = AndNot(unused_lanes(paths), same_in(block, paths, keys)[0])
        while block > paths.blocks:
            block -= 1
            largest_gap = Max(largest_gap, same_in(block, paths, keys)[0])
        if ReduceMax(largest_gap) >> CHUNK_BITS >= paths.state.gate_threshold:
            return 0
    return DEAD


cdef inline CandidateSummary make_candidates(LongList* paths, const vec* keys, bint is_gated) noexcept nogil:
    """Normalise the metrics, and set each path's `flip` metric, or DEAD if it does not split.

    It goes from the last block down, since only that has unused lanes.
    """
    cdef Block* first = paths.blocks
    cdef Block* block = paths.end
    cdef vec best = Set(best_metric(paths) if paths.needs_normalising else 0), unused = unused_lanes(paths)
    cdef vec worst = Set(0), cheapest = Set(DEAD), stay, gap, flip, widest, highest
    cdef size_t column = keys - <vec*>first
    cdef CandidateSummary found
    found.splits = 0 if is_gated else paths.count
    if is_gated:
        widest = Set(gap_limit(paths, keys))
        highest = Set(paths.state.gate_threshold if paths.settings.gate == GATE_NEAR_BEST else DEAD)
    while block > first:
        block -= 1
        stay = Min(Sub(block.metric, best), Set(HIGHEST_METRIC))
        gap = ShiftRight((<vec*>block)[column], CHUNK_BITS)
        flip = Or(Add(stay, gap), unused)
        if is_gated:
            flip = Or(flip, Or(Ge(gap, widest), Ge(flip, highest)))
            found.splits += count_bits(bits_below(flip, DEAD))
        worst, cheapest = Max(worst, AndNot(unused, stay)), Min(cheapest, flip)
        block.metric, block.flip, unused = Or(stay, unused), flip, Set(0)
    paths.needs_normalising = False
    found.worst_stay, found.best_flip = ReduceMax(worst), ReduceMin(cheapest)
    return found


cdef void filter_by_tallies(LongList* paths, bint overflows, int step) noexcept nogil:
    """A path whose tally is too far from the best loses both children."""
    cdef bint counts = paths.settings.filter == FILTER_FEW_SPLITS
    cdef vec now = Set(paths.decision.ordinal + step), threshold = Set(paths.state.filter_threshold)
    cdef vec fewest = Set(DEAD), longest = Set(0), splits, unused, gone
    cdef Block* block = paths.blocks
    while block < paths.end:
        splits, unused = Lt(block.flip, Set(DEAD)), Eq(block.metric, Set(DEAD))
        block.tally = Sub(block.tally, splits) if counts else IfThenElse(splits, now, block.tally)
        fewest = Min(fewest, Or(block.tally, unused))
        longest = Max(longest, AndNot(unused, Sub(now, block.tally)))
        block += 1
    if not counts and not (overflows and ReduceMax(longest) >= paths.state.filter_threshold):
        return
    block, fewest, paths.needs_normalising = paths.blocks, Set(ReduceMin(fewest)), True
    while block < paths.end:
        gone = Ge(Sub(block.tally, fewest), threshold) if counts else Lt(Sub(now, block.tally), threshold)
        block.metric, block.flip = Or(block.metric, gone), Or(block.flip, gone)
        block += 1


cdef inline void count_splits(LongList* paths, int splits, int step) noexcept nogil:
    """Count a decision at which `splits` paths split. It is branch-free on purpose."""
    cdef bint any_split = splits > 0
    paths.totals.work[SPLITS] += splits
    paths.totals.work[SPLIT_STEPS] += any_split
    paths.totals.work[TIMED_STEPS] += any_split & paths.decision.timed
    if paths.settings.flips_take_cycles:
        paths.has_split &= step > 0
        paths.totals.cycles += any_split & paths.has_split
        paths.has_split |= any_split


cdef bint decide(LongList* paths, const vec* keys, int step, uint32_t pattern) noexcept nogil:
    """Split each path at the cost in its key. Returns whether a costlier flip is worth trying."""
    cdef const Settings* settings = paths.settings
    cdef int count = paths.count, size = settings.list_size, limit = HIGHEST_METRIC + COST_CAP + 1
    cdef CandidateSummary found
    cdef Survivors kept
    if settings.has_no_rules:
        found = make_candidates(paths, keys, False)
    else:
        found = make_candidates(paths, keys, True)
    if settings.filter == FILTER_NEAR_BEST:
        limit = min(limit, paths.state.filter_threshold)
    if not found.splits and found.worst_stay < limit and not settings.trim:
        return False
    count_splits(paths, found.splits, step)

    kept.stay_limit = kept.flip_limit = min(limit, found.worst_stay + COST_CAP + 1)
    kept.stays, kept.flips = count, found.splits
    if settings.filter:
        if has_tallies(settings):
            filter_by_tallies(paths, count + found.splits > size, step)
        count_candidates(paths, &kept)
        paths.totals.work[PRUNED] += count + found.splits - kept.stays - kept.flips

    if kept.stays + kept.flips > size:
        paths.totals.work[SORTS] += 1
        select_cheapest(paths, &kept, found.worst_stay, found.best_flip)
    if settings.trim:
        trim(paths, &kept, step)

    if kept.flips or kept.stays < count:
        move_paths(paths, &kept, keys, pattern)
    return kept.flips or not settings.early_exit
