# One decision: gate, filter, select and trim.

# A candidate's key orders it by metric, then likelier child first, then by its parent's place.
cdef enum:
    KEY_FLIPPED = 1 << 16
    KEY_PATH = KEY_FLIPPED - 1


cdef inline uint64_t key_of(float metric, int tag) noexcept nogil:
    return <uint64_t>float_bits(metric) << 32 | tag


cdef inline void move_largest_last(uint64_t *keys, int count, int excess) noexcept nogil:
    """Rearrange distinct keys so that the `excess` largest come last (quickselect)."""
    cdef int j, below, low = 0, high = count, boundary = count - excess
    cdef uint64_t pivot, key
    if excess == 1:  # the usual case, without a branch that depends on the data
        pivot = keys[0]
        for j in range(1, count):
            key = keys[j]
            keys[j - 1], pivot = min(key, pivot), max(key, pivot)
        keys[count - 1] = pivot
        return
    while low < boundary < high:
        j = (low + high) >> 1
        pivot, keys[j] = keys[j], keys[high - 1]
        below = low
        for j in range(low, high - 1):
            key = keys[j]
            keys[j] = keys[below]
            keys[below] = key
            below += key < pivot
        keys[high - 1] = keys[below]
        keys[below] = pivot
        if below < boundary:
            low = below + 1
        else:
            high = below


cdef inline int select(Walk *w, int splits) noexcept nogil:
    """Give a place to each flipped child among the cheapest candidates; return their number.

    A flipped child never beats its sibling, so its parent's place is never the one it takes.
    """
    cdef float *metrics = w.metrics
    cdef float *flip_metrics = w.flip_metrics
    cdef uint64_t *keys = w.scratch
    cdef int j, count = w.count, room = w.setup.list_size - count, contenders = 0
    cdef int size, excess, target, parent, placed = 0
    cdef float bar = INFINITY if room else greatest(metrics, count), cheapest = INFINITY
    if splits > room:
        w.counters.sorts += 1
        w.counters.dropped += splits - room
    for j in range(count):
        keys[contenders] = key_of(flip_metrics[j], KEY_FLIPPED | j)
        contenders += flip_metrics[j] < bar
        cheapest = min(cheapest, flip_metrics[j])
    if not contenders:
        return 0
    size, excess = contenders, max(contenders - room, 0)
    if excess:
        for j in range(count):
            keys[size] = key_of(metrics[j], j)
            size += metrics[j] > cheapest
        move_largest_last(keys, size, excess)
    memset(w.flipped, 0, count)
    cdef uint64_t *dropped = keys + size - excess
    for j in range(size - excess):
        if keys[j] & KEY_FLIPPED:
            if placed < room:
                target = w.count
                w.count += 1
            else:
                while dropped[0] & KEY_FLIPPED:
                    dropped += 1
                target = dropped[0] & KEY_PATH
                dropped += 1
            parent = keys[j] & KEY_PATH
            copy_path(w, target, parent)
            metrics[target] = bits_float(keys[j] >> 32)
            w.flipped[target] = True
            placed += 1
    return placed


cdef int decide(Walk *w, int position, int node_start) noexcept nogil:
    """Step the list by `gaps`. Returns how many paths took their other choice, as `flipped` marks.

    Where that is none, `flipped` is stale.
    """
    cdef int j, flips = 0, splits = gate(w, node_start)
    cdef int64_t candidates = w.count + splits + w.counters.pruned
    w.counters.splits += splits
    w.counters.split_steps += splits > 0
    if w.setup.filter == FILTER_NEAR_BEST:
        filter_near_best(w)
    elif w.setup.filter == FILTER_LONG_RUNS:
        filter_long_runs(w, splits)
    elif w.setup.filter == FILTER_FEW_SPLITS and splits:
        filter_few_splits(w)
    splits = candidates - w.counters.pruned - w.count
    if splits:
        flips = select(w, splits)
    if w.setup.trim and w.count > 1:
        for j in range(w.count):
            w.flip_metrics[j] = INFINITY
        if w.setup.trim == TRIM_SMALL_SHARES:
            trim_small_shares(w, position)
        else:
            trim_within_budget(w, position)
        if flips:
            flips = 0
            for j in range(w.count):
                flips += w.flipped[j]
    if w.footprints:
        leave_footprints(w, position)
    w.counters.copies += flips
    w.counters.peak_paths = max(w.counters.peak_paths, w.count)
    return flips
