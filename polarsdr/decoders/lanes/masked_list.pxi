# A decision under the papers' rules, each of which is a mask. rules.py states them plainly.
#
# Paths keep their order unless a flip survives, and are then sorted. So a frame's result depends
# neither on its neighbours nor on how many dead lanes follow its paths.

cdef inline vec census(const Candidates* pair) noexcept nogil:
    """Each frame's stays, plus 256 times its flips."""
    cdef vec stays = clear(splat(1), is_dead(pair.stay))
    return frame_sum(either(stays, clear(splat(256), is_dead(pair.flip))))


cdef inline vec candidates_in(vec counted) noexcept nogil:
    return plus(both(counted, splat(255)), shift_down(counted, 8))


cdef inline vec gate(List* paths, vec gap, vec flip, vec live) noexcept nogil:
    cdef int kind = paths.settings.gate
    if not paths.decision.may_split:
        return splat(0)
    if kind == GATE_BY_TABLE:
        return below(gap, paths.bars[paths.decision.column])
    if kind == GATE_NEAR_BEST:
        return below(flip, paths.gate_bar)
    if kind == GATE_ALL_OR_NONE:
        return below(frame_most(both(gap, live)), paths.gate_bar)
    return splat(-1)


cdef inline vec unwanted(List* paths, vec splits, vec overflows, int step) noexcept nogil:
    """The paths that lose both children to a filter on their tallies."""
    cdef vec now, trusted
    if paths.settings.filter == FILTER_FEW_SPLITS:
        paths.tally = minus(paths.tally, splits)
        now = frame_least(either(paths.tally, paths.dead))
        return at_least(minus(paths.tally, now), paths.filter_bar)
    now = splat(paths.decision.ordinal + step)
    paths.tally = pick(splits, now, paths.tally)
    if LIST_SIZE < paths.settings.list_size:  # a narrower list never overflows
        return splat(0)
    trusted = clear(at_least(minus(now, paths.tally), paths.filter_bar), paths.dead)
    return clear(both(overflows, frame_most(trusted)), trusted)


cdef inline void count_pruned(List* paths, const Candidates* pair, int sign) noexcept nogil:
    """Before a rule acts with -1, and after it with 1."""
    cdef vec dead = plus(is_dead(pair.stay), is_dead(pair.flip))
    paths.work[PRUNED] = minus(paths.work[PRUNED], dead) if sign > 0 else plus(paths.work[PRUNED], dead)


cdef inline vec key_of(vec metric, int tag) noexcept nogil:
    return either(tagged(least(metric, splat(COST_CAP - 1)), tag), is_dead(metric))


cdef inline vec ranked(const Candidates* pair) noexcept nogil:
    """The keys of the cheapest candidates, rising."""
    cdef vec keys = least(
        sort_keys(key_of(pair.stay, 0), True), sort_keys(key_of(pair.flip, FLIP_TAG), False)
    )
    return sort_bitonic(keys)


cdef int decide(List* paths, const vec* cost, int step, Step* out) noexcept nogil:
    """Gate, filter, select and trim, in the frames that are `active`."""
    if LIST_SIZE > 2 and paths.is_full:
        if LIST_SIZE > WIDEST_SORTED:
            return decide_when_full(paths, cost, out)
        return rank_when_full(paths, cost[0], out)
    return decide_by_rules(paths, cost, step, out)


cdef inline int rank_when_full(List* paths, vec cost, Step* out) noexcept nogil:
    """For a list without rules that has all its paths. The lanes beyond those stay dead."""
    cdef vec live = clear(paths.active, paths.dead)
    cdef vec worst = frame_most(clear(paths.metric, paths.dead)), best = frame_least(paths.metric)
    cdef vec flip = plus_capped(paths.metric, cost)
    cdef vec beats = both(live, below(flip, least(worst, plus_capped(best, splat(COST_CAP - 1)))))
    paths.work[SPLITS] = minus(paths.work[SPLITS], live)
    paths.work[SPLIT_STEPS] = minus(paths.work[SPLIT_STEPS], paths.active)
    paths.work[SORTS] = minus(paths.work[SORTS], paths.active)
    if paths.decision.timed:
        paths.work[TIMED_STEPS] = minus(paths.work[TIMED_STEPS], paths.active)
    cdef vec stay = either(least(minus(paths.metric, best), splat(HIGHEST_METRIC)), paths.dead)
    paths.metric = stay
    if not any_set(beats):
        return SAME_ORDER
    cdef Candidates pair
    pair.stay, pair.flip = stay, either(minus(flip, best), differ(beats, splat(-1)))
    out.changed = frame_most(beats)
    seat_ranked(paths, ranked(&pair), splat(paths.settings.list_size), out.changed, out)
    paths.work[COPIES] = minus(paths.work[COPIES], out.flipped)
    return REORDERED


cdef inline int decide_by_rules(List* paths, const vec* cost, int step, Step* out) noexcept nogil:
    cdef const Settings* settings = paths.settings
    cdef vec gap = least(cost[0], splat(COST_CAP)), size = splat(settings.list_size)
    cdef vec stay = least(minus(paths.metric, frame_least(paths.metric)), splat(HIGHEST_METRIC))
    cdef vec flip = least(plus(stay, gap), splat(HIGHEST_METRIC))
    cdef vec live = clear(paths.active, paths.dead), gone = splat(0)
    cdef vec splits = both(live, gate(paths, gap, flip, live))
    if settings.filter == FILTER_NEAR_BEST:
        gone = both(live, at_least(stay, paths.filter_bar))
    if not any_set(either(splits, gone)) and not settings.trim:
        return QUIET

    cdef Candidates pair
    pair.stay, pair.flip = either(stay, paths.dead), either(flip, differ(splits, splat(-1)))
    cdef vec counted = census(&pair), split = greater(shift_down(counted, 8), splat(0))
    paths.work[SPLITS] = minus(paths.work[SPLITS], splits)
    paths.work[SPLIT_STEPS] = minus(paths.work[SPLIT_STEPS], split)
    if paths.decision.timed:
        paths.work[TIMED_STEPS] = minus(paths.work[TIMED_STEPS], split)
    if settings.flips_take_cycles:
        paths.has_split = paths.has_split if step else splat(0)
        paths.cycles = minus(paths.cycles, both(split, paths.has_split))
        paths.has_split = either(paths.has_split, split)

    if settings.filter:
        count_pruned(paths, &pair, -1)
        if settings.filter == FILTER_NEAR_BEST:
            pair.flip = either(pair.flip, at_least(pair.flip, paths.filter_bar))
        else:
            gone = unwanted(paths, splits, greater(candidates_in(counted), size), step)
            gone = both(gone, live)
        pair.stay, pair.flip = either(pair.stay, gone), either(pair.flip, gone)
        count_pruned(paths, &pair, 1)
        counted = census(&pair)

    cdef vec count = candidates_in(counted), overflows = splat(0), worst = splat(0), keys, last
    cdef vec changed = greater(shift_down(counted, 8), splat(0))
    cdef bint is_ranked = False
    if LIST_SIZE >= settings.list_size:
        overflows, count = greater(count, size), least(count, size)
        paths.work[SORTS] = minus(paths.work[SORTS], overflows)
        # Where the stays alone fill the list, a flip must beat the worst of them.
        worst = frame_most(clear(pair.stay, is_dead(pair.stay)))
        if LIST_SIZE <= WIDEST_SORTED:
            worst = least(worst, splat(COST_CAP - 1))
        worst = either(worst, greater(size, both(counted, splat(255))))
        pair.flip = either(pair.flip, at_least(pair.flip, worst))
        changed = differ(is_dead(frame_least(pair.flip)), splat(-1))
        overflows = both(overflows, changed)

    if LIST_SIZE > WIDEST_SORTED:
        if any_set(overflows):
            keep_cheapest_by_search(&pair, settings.list_size, min(lane(&worst, 0), HIGHEST_METRIC) + 1)
    elif settings.trim and any_set(overflows):
        keys, is_ranked = ranked(&pair), True
        last = frame_most(both(keys, greater(count, path_numbers())))
        pair.stay = either(pair.stay, below(last, key_of(pair.stay, 0)))
        pair.flip = either(pair.flip, below(last, key_of(pair.flip, FLIP_TAG)))

    cdef Candidates untrimmed = pair
    if settings.trim:
        count_pruned(paths, &pair, -1)
        trim(paths, &pair, step)
        count_pruned(paths, &pair, 1)
        counted = census(&pair)
        count, changed = candidates_in(counted), greater(shift_down(counted, 8), splat(0))

    paths.peak = most(paths.peak, count)
    paths.metric = pair.stay
    cdef bint reordered = LIST_SIZE > 1 and any_set(changed)
    if reordered:
        if LIST_SIZE > WIDEST_SORTED:
            seat_flips(paths, &pair, out)
        else:
            seat_ranked(paths, keys if is_ranked else ranked(&untrimmed), count, changed, out)
        out.changed = changed
        paths.tally = reorder(paths.tally, out.order)
        paths.work[COPIES] = minus(paths.work[COPIES], out.flipped)
    note_deaths(paths, is_dead(paths.metric))
    return REORDERED if reordered else SAME_ORDER


cdef inline void seat_ranked(
    List* paths, vec keys, vec count, vec changed, Step* out
) noexcept nogil:
    cdef vec seated = greater(count, path_numbers())
    cdef vec metric = either(shift_down(keys, TAG_BITS), differ(seated, splat(-1)))
    paths.metric = pick(changed, metric, paths.metric)
    out.order = order_of(pick(changed, both(keys, splat(LIST_SIZE - 1)), path_numbers()))
    out.flipped = both(both(changed, seated), negative(shift_up(keys, 16 - TAG_BITS)))


cdef inline void note_deaths(List* paths, vec dead) noexcept nogil:
    """A lane that comes to life adds all that lies ahead to the counters, until it dies."""
    cdef vec born = minus(dead, paths.dead)
    paths.work[UPDATES] = plus(paths.work[UPDATES], times(born, splat(paths.decision.updates_ahead)))
    paths.work[PATH_BITS] = plus(paths.work[PATH_BITS], times(born, splat(paths.decision.bits_ahead)))
    paths.dead = dead
    paths.is_full = is_full(paths)


cdef inline bint is_full(const List* paths) noexcept nogil:
    if LIST_SIZE <= 2 or not paths.settings.ruleless:
        return False
    if LIST_SIZE > WIDEST_SORTED:
        return not any_set(paths.dead)
    return not any_set(both(paths.dead, greater(splat(paths.settings.list_size), path_numbers())))
