# One decision: gate, filter, select and trim.

cdef inline inlined_void give_place(Walk *w, int parent, int place) noexcept nogil:
    """Put the parent's flipped child in this place of the list."""
    copy_path(w, place, parent)
    w.metrics[place] = w.flip_metrics[parent]
    w.flip_metrics[parent] = w.flip_metrics[place] = INFINITY


cdef inline int select(Walk *w, int splits) noexcept nogil:
    """Let the cheapest flipped child replace the costliest path, while it is the cheaper.

    A flipped child never beats its sibling, so it never takes its parent's place. Returns how
    many found a place.
    """
    cdef int parent, place, parents = w.count, room = w.setup.list_size - w.count, placed = 0
    cdef float cheapest, costliest
    if splits <= room:
        for parent in range(parents):
            w.newborn[placed] = parent
            placed += w.flip_metrics[parent] < INFINITY
        for place in range(placed):
            give_place(w, w.newborn[place], parents + place)
            w.newborn[place] = parents + place
        w.count += placed
        return placed
    w.counters.sorts += 1
    w.counters.dropped += splits - room
    while True:
        cheapest = least(w.flip_metrics, parents)
        if placed < room:
            place = w.count
            w.count += 1
        else:
            costliest = greatest(w.metrics, w.count)
            if cheapest >= costliest:
                return placed
            place = index_of(w.metrics, w.count, costliest)
        give_place(w, index_of(w.flip_metrics, parents, cheapest), place)
        w.newborn[placed] = place
        placed += 1


cdef int trim(Walk *w, int position, int flips) noexcept nogil:
    """Apply the trim, and return how many of `newborn` remain."""
    cdef int j
    for j in range(w.count):
        w.flip_metrics[j], w.flipped[j] = INFINITY, False
    for j in range(flips):
        w.flipped[w.newborn[j]] = True
    if w.setup.trim == TRIM_SMALL_SHARES:
        trim_small_shares(w, position)
    else:
        trim_within_budget(w, position)
    flips = 0
    for j in range(w.count):
        w.newborn[flips] = j
        flips += w.flipped[j]
    return flips


cdef int decide(Walk *w, int position, int node_start) noexcept nogil:
    """Step the list by `gaps`. Returns the number of `newborn`, whose bits are yet to flip."""
    cdef int flips = 0, splits = gate(w, node_start)
    cdef int64_t candidates = w.count + splits + w.counters.pruned
    w.counters.splits += splits
    w.counters.split_steps += splits > 0
    if w.setup.filter:
        if w.setup.filter == FILTER_NEAR_BEST:
            filter_near_best(w)
        elif w.setup.filter == FILTER_LONG_RUNS:
            filter_long_runs(w, splits)
        elif splits:
            filter_few_splits(w)
        splits = candidates - w.counters.pruned - w.count
    if splits and is_hopeless_twin(w, position):
        w.counters.pruned += 1
    elif splits:
        flips = select(w, splits)
    if w.setup.trim and w.count > 1:
        flips = trim(w, position, flips)
    if w.footprints:
        leave_footprints(w, position)
    w.counters.copies += flips
    w.counters.peak_paths = max(w.counters.peak_paths, w.count)
    return flips


cdef inline void count_futile_steps(Walk *w, int64_t steps) noexcept nogil:
    """Count steps in which a full list splits and every flipped child is dropped."""
    w.counters.split_steps += steps
    w.counters.sorts += steps
    w.counters.splits += steps * w.count
    w.counters.dropped += steps * w.count
