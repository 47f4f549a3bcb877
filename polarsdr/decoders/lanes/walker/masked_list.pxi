# A decision under the papers' rules, each of which is a mask. rules.py states them plainly.
#
# Paths keep their order unless a flip survives, and are then sorted. So a frame's result depends
# neither on its neighbours nor on how many dead lanes follow its paths. Every decision normalises
# the metrics, even a quiet one, or a neighbour's splits would decide whether they saturate.
#
# A "stay" is the child that takes the likelier choice, and a "flip" is the other.

cdef inline vec count_candidates(const Candidates* pair) noexcept nogil:
    """Count each frame's live candidates: its stays, plus 256 times its flips."""
    cdef vec stays = AndNot(is_dead(pair.stay), Set(1))
    return frame_sum(Or(stays, AndNot(is_dead(pair.flip), Set(256))))


cdef inline vec candidates_in(vec counted) noexcept nogil:
    return Add(And(counted, Set(255)), ShiftRight(counted, 8))


cdef inline vec gate(List* paths, vec gap, vec flip, vec live) noexcept nogil:
    """Return the mask of the paths that the plan's gate lets split."""
    cdef int kind = paths.settings.gate
    if not paths.decision.may_split:
        return Set(0)
    if kind == GATE_BY_TABLE:
        return Lt(gap, paths.thresholds[paths.decision.column])
    if kind == GATE_NEAR_BEST:
        return Lt(flip, paths.gate_threshold)
    if kind == GATE_ALL_OR_NONE:
        return Lt(frame_max(And(gap, live)), paths.gate_threshold)
    return Set(-1)


cdef inline vec filter_by_tallies(List* paths, vec splits, vec overflows, int step) noexcept nogil:
    """Update the tallies, and return the mask of the paths whose children the filter removes."""
    cdef vec now, trusted
    if paths.settings.filter == FILTER_FEW_SPLITS:
        paths.tally = Sub(paths.tally, splits)
        now = frame_min(Or(paths.tally, paths.dead))
        return Ge(Sub(paths.tally, now), paths.filter_threshold)
    now = Set(paths.decision.ordinal + step)
    paths.tally = IfThenElse(splits, now, paths.tally)
    if LIST_SIZE < paths.settings.list_size:  # a narrower list never overflows
        return Set(0)
    trusted = AndNot(paths.dead, Ge(Sub(now, paths.tally), paths.filter_threshold))
    return AndNot(trusted, And(overflows, frame_max(trusted)))


cdef inline void count_pruned(List* paths, const Candidates* pair, int sign) noexcept nogil:
    """Count the candidates that a rule removes: call it with -1 before, and with 1 after."""
    cdef vec dead = Add(is_dead(pair.stay), is_dead(pair.flip))
    paths.work[PRUNED] = Sub(paths.work[PRUNED], dead) if sign > 0 else Add(paths.work[PRUNED], dead)


cdef inline vec key_of(vec metric, int tag) noexcept nogil:
    return Or(tagged(Min(metric, Set(COST_CAP - 1)), tag), is_dead(metric))


cdef inline vec ranked(const Candidates* pair) noexcept nogil:
    """Return the sort keys of each frame's best candidates, rising."""
    cdef vec keys = Min(
        sort_keys(key_of(pair.stay, 0), True), sort_keys(key_of(pair.flip, FLIP_TAG), False)
    )
    return sort_bitonic(keys)


cdef int decide(List* paths, const vec* cost, int step, SplitResult* out) noexcept nogil:
    """Gate, filter, select and trim, in the frames that are `active`."""
    if LIST_SIZE > 2 and paths.is_full:
        return rank_when_full(paths, cost[0], step, out)
    return decide_by_rules(paths, cost, step, out)


cdef inline void count_splits(List* paths, vec splits, vec split, int step) noexcept nogil:
    """Count a decision, from the masks of the paths that split and of their frames."""
    paths.work[SPLITS] = Sub(paths.work[SPLITS], splits)
    paths.work[SPLIT_STEPS] = Sub(paths.work[SPLIT_STEPS], split)
    if paths.decision.timed:
        paths.work[TIMED_STEPS] = Sub(paths.work[TIMED_STEPS], split)
    if paths.settings.flips_take_cycles:
        paths.has_split = paths.has_split if step else Set(0)
        paths.cycles = Sub(paths.cycles, And(split, paths.has_split))
        paths.has_split = Or(paths.has_split, split)


cdef inline int rank_when_full(List* paths, vec cost, int step, SplitResult* out) noexcept nogil:
    """Decide for a full list, in which all paths split or none does. Spare lanes stay dead."""
    cdef vec split = paths.active, metric = paths.metric, best = frame_min(metric)
    cdef vec stay = Or(Min(Sub(metric, best), Set(HIGHEST_METRIC)), paths.dead)
    paths.metric = stay
    if not paths.decision.may_split:
        return QUIET
    if paths.settings.gate:
        split = And(split, gate(paths, Min(cost, Set(COST_CAP)), cost, AndNot(paths.dead, split)))
        if not AnyTrue(split):
            return QUIET
    cdef vec live = AndNot(paths.dead, split)
    cdef vec worst = frame_max(AndNot(paths.dead, metric)), flip = SaturatedAdd(metric, cost)
    cdef vec beats = And(live, Lt(flip, Min(worst, SaturatedAdd(best, Set(COST_CAP - 1)))))
    count_splits(paths, live, split, step)
    paths.work[SORTS] = Sub(paths.work[SORTS], split)
    if not AnyTrue(beats):
        return SAME_ORDER
    cdef Candidates pair
    pair.stay, pair.flip = stay, Or(Sub(flip, best), Xor(beats, Set(-1)))
    out.changed = frame_max(beats)
    assign_ranked(paths, ranked(&pair), Set(paths.settings.list_size), out.changed, out)
    paths.work[COPIES] = Sub(paths.work[COPIES], out.flipped)
    return REORDERED


cdef inline int decide_by_rules(List* paths, const vec* cost, int step, SplitResult* out) noexcept nogil:
    """Decide for any list. Returns QUIET, SAME_ORDER or REORDERED, and for the last fills `out`."""
    cdef const Settings* settings = paths.settings
    cdef vec gap = Min(cost[0], Set(COST_CAP)), size = Set(settings.list_size)
    cdef vec stay = Min(Sub(paths.metric, frame_min(paths.metric)), Set(HIGHEST_METRIC))
    cdef vec flip = Min(Add(stay, gap), Set(HIGHEST_METRIC))
    cdef vec live = AndNot(paths.dead, paths.active), gone = Set(0)
    cdef vec splits = And(live, gate(paths, gap, flip, live))
    if settings.filter == FILTER_NEAR_BEST:
        gone = And(live, Ge(stay, paths.filter_threshold))
    if not AnyTrue(Or(splits, gone)) and not settings.trim:
        paths.metric = Or(stay, paths.dead)
        return QUIET

    cdef Candidates pair
    pair.stay, pair.flip = Or(stay, paths.dead), Or(flip, Xor(splits, Set(-1)))
    cdef vec counted = count_candidates(&pair)
    count_splits(paths, splits, SignedGt(ShiftRight(counted, 8), Set(0)), step)

    if settings.filter:
        count_pruned(paths, &pair, -1)
        if settings.filter == FILTER_NEAR_BEST:
            pair.flip = Or(pair.flip, Ge(pair.flip, paths.filter_threshold))
        else:
            gone = filter_by_tallies(paths, splits, SignedGt(candidates_in(counted), size), step)
            gone = And(gone, live)
        pair.stay, pair.flip = Or(pair.stay, gone), Or(pair.flip, gone)
        count_pruned(paths, &pair, 1)
        counted = count_candidates(&pair)

    cdef vec count = candidates_in(counted), overflows = Set(0), worst = Set(0), keys, last
    cdef vec changed = SignedGt(ShiftRight(counted, 8), Set(0))
    cdef bint is_ranked = False
    if LIST_SIZE >= settings.list_size:
        overflows, count = SignedGt(count, size), Min(count, size)
        paths.work[SORTS] = Sub(paths.work[SORTS], overflows)
    cdef vec first = Eq(path_numbers(), Set(0)), selected = count
    if settings.trim and not settings.filter:
        if spares_all_stays(paths, &pair, step):
            count = And(counted, Set(255))
            paths.work[PRUNED] = Add(paths.work[PRUNED], And(first, Sub(selected, count)))
            paths.metric, paths.peak = pair.stay, Max(paths.peak, count)
            return SAME_ORDER
        if LIST_SIZE >= settings.list_size:
            overflows = SignedGt(candidates_in(count_candidates(&pair)), size)
    if LIST_SIZE >= settings.list_size:
        # Where the stays alone fill the list, a flip must beat the worst of them.
        worst = frame_max(AndNot(is_dead(pair.stay), pair.stay))
        worst = Min(worst, Set(COST_CAP - 1))
        worst = Or(worst, SignedGt(size, And(counted, Set(255))))
        pair.flip = Or(pair.flip, Ge(pair.flip, worst))
        changed = Xor(is_dead(frame_min(pair.flip)), Set(-1))
        overflows = And(overflows, changed)

    if settings.trim and AnyTrue(overflows):
        keys, is_ranked = ranked(&pair), True
        last = Or(frame_max(And(keys, SignedGt(count, path_numbers()))), Xor(overflows, Set(-1)))
        pair.stay = Or(pair.stay, Lt(last, key_of(pair.stay, 0)))
        pair.flip = Or(pair.flip, Lt(last, key_of(pair.flip, FLIP_TAG)))

    cdef Candidates untrimmed = pair
    if settings.trim:
        trim(paths, &pair, step)
        counted = count_candidates(&pair)
        count, changed = candidates_in(counted), SignedGt(ShiftRight(counted, 8), Set(0))
        paths.work[PRUNED] = Add(paths.work[PRUNED], And(first, Sub(selected, count)))

    paths.peak = Max(paths.peak, count)
    paths.metric = pair.stay
    cdef bint reordered = LIST_SIZE > 1 and AnyTrue(changed)
    if reordered:
        assign_ranked(paths, keys if is_ranked else ranked(&untrimmed), count, changed, out)
        out.changed = changed
        paths.tally = TableLookupLanes(paths.tally, out.order)
        paths.work[COPIES] = Sub(paths.work[COPIES], out.flipped)
    update_dead_lanes(paths, is_dead(paths.metric))
    return REORDERED if reordered else SAME_ORDER


cdef inline void assign_ranked(
    List* paths, vec keys, vec count, vec changed, SplitResult* out
) noexcept nogil:
    """In the `changed` frames, give the first `count` sorted candidates a lane each."""
    cdef vec assigned = SignedGt(count, path_numbers())
    cdef vec metric = Or(ShiftRight(keys, TAG_BITS), Xor(assigned, Set(-1)))
    paths.metric = IfThenElse(changed, metric, paths.metric)
    out.order = IndicesFromVec(IfThenElse(changed, And(keys, Set(LIST_SIZE - 1)), path_numbers()))
    out.flipped = And(And(changed, assigned), IsNegative(ShiftLeft(keys, 16 - TAG_BITS)))


cdef inline void update_dead_lanes(List* paths, vec dead) noexcept nogil:
    """Set the dead lanes.

    A new path adds the work ahead to the counters, and a dead one removes it.
    """
    cdef vec born = Sub(dead, paths.dead)
    paths.work[UPDATES] = Add(paths.work[UPDATES], Mul(born, Set(paths.decision.updates_ahead)))
    paths.work[PATH_BITS] = Add(paths.work[PATH_BITS], Mul(born, Set(paths.decision.bits_ahead)))
    paths.dead = dead
    paths.is_full = is_full(paths)


cdef inline bint is_full(const List* paths) noexcept nogil:
    if LIST_SIZE <= 2 or not paths.settings.stays_full:
        return False
    return not AnyTrue(And(paths.dead, SignedGt(Set(paths.settings.list_size), path_numbers())))
