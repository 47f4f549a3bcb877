# The gates, filters and trims. polarsdr/decoders/rules.py states each one plainly.

cdef inline int gate(Walk *w, int node_start) noexcept nogil:
    """Set `flip_metrics`, and return how many paths split."""
    cdef float gap_limit = INFINITY, metric_limit = INFINITY
    if not w.setup.may_split[node_start]:
        gap_limit = -1
    elif w.setup.gate == GATE_BY_TABLE:
        gap_limit = table_at(w, node_start)
    elif w.setup.gate == GATE_ALL_OR_NONE and greatest(w.gaps, w.count) > w.setup.gate_value:
        gap_limit = -1
    elif w.setup.gate == GATE_NEAR_BEST:
        metric_limit = least(w.metrics, w.count) + w.setup.gate_value
    return gate_paths(w.flip_metrics, w.metrics, w.gaps, w.count, gap_limit, metric_limit)


cdef inline void filter_near_best(Walk *w) noexcept nogil:
    cdef float limit = least(w.metrics, w.count) + w.setup.filter_value
    cdef int j
    for j in reversed(range(w.count)):
        if w.metrics[j] > limit:
            remove_path(w, j)
        elif (w.flip_metrics[j] > limit) & (w.flip_metrics[j] < INFINITY):
            w.flip_metrics[j] = INFINITY
            w.counters.pruned += 1


cdef inline void filter_long_runs(Walk *w, int splits) noexcept nogil:
    cdef int32_t *runs = w.tallies
    cdef int j, longest = 0
    for j in range(w.count):
        runs[j] = (runs[j] + 1) * (w.flip_metrics[j] == INFINITY)
        longest = max(longest, runs[j])
    if w.count + splits > w.setup.list_size and longest >= w.setup.filter_value:
        for j in reversed(range(w.count)):
            if runs[j] < w.setup.filter_value:
                remove_path(w, j)


cdef inline void filter_few_splits(Walk *w) noexcept nogil:
    cdef int32_t *split_counts = w.tallies
    cdef int j, fewest = w.setup.n
    for j in range(w.count):
        split_counts[j] += w.flip_metrics[j] < INFINITY
        fewest = min(fewest, split_counts[j])
    for j in reversed(range(w.count)):
        if split_counts[j] - fewest > w.setup.filter_value:
            remove_path(w, j)


cdef inline float log_total(Walk *w, float best) noexcept nogil:
    """ln of the list's probability over the best path's."""
    return log_one_plus(weigh_paths(w.shares, w.metrics, w.count, best) - 1)


cdef void trim_small_shares(Walk *w, int position) noexcept nogil:
    cdef float best = least(w.metrics, w.count)
    cdef float limit = table_at(w, position) + w.setup.trim_value - log_total(w, best)
    cdef int j, kept = index_of(w.metrics, w.count, best)
    for j in reversed(range(w.count)):
        if w.metrics[j] - best > limit and j != kept:
            remove_path(w, j)


cdef inline bint is_hopeless_twin(Walk *w, int position) noexcept nogil:
    """Would `trim_small_shares` remove a lone path's flipped child? It usually would."""
    if w.setup.trim != TRIM_SMALL_SHARES or w.count > 1:
        return False
    return w.flip_metrics[0] - w.metrics[0] > table_at(w, position) + w.setup.trim_value


cdef void trim_within_budget(Walk *w, int position) noexcept nogil:
    cdef double *records = w.records
    cdef double budget = w.setup.trim_value, floor = table_at(w, position), share
    cdef double total = weigh_paths(w.shares, w.metrics, w.count, least(w.metrics, w.count))
    cdef int j, worst, counted = w.setup.list_size
    if floor > 0 and records[0] > 0:
        for j in range(w.count):
            counted -= w.metrics[j] <= w.least_key + floor
    for j in range(counted):
        budget -= records[j]
    while w.count > 1:
        worst = index_of(w.metrics, w.count, greatest(w.metrics, w.count))
        share = w.shares[worst] / total
        if share > budget:
            return
        budget -= share
        w.least_key = min(w.least_key, w.metrics[worst] - floor)
        remove_path(w, worst)
        if share > records[w.setup.list_size - 1]:
            for j in range(w.setup.list_size):
                records[j], share = max(records[j], share), min(records[j], share)


cdef void leave_footprints(Walk *w, int position) noexcept nogil:
    """Note what `trim_small_shares` would compare with its table, for each path."""
    cdef float best = least(w.metrics, w.count)
    cdef float best_surprise = log_total(w, best)
    cdef int j
    for j in range(w.count):
        w.footprints[w.footprint_count] = Footprint(
            w.metrics[j] - best + best_surprise, position, w.last_footprints[j]
        )
        w.last_footprints[j] = w.footprint_count
        w.footprint_count += 1
