# The gates, filters and trims. polarsdr/decoders/rules.py states each one plainly.

cdef inline int gate(Walk *w, int node_start) noexcept nogil:
    """Set `flip_metrics`, and return how many paths split."""
    cdef const float *metrics = w.metrics
    cdef const float *gaps = w.gaps
    cdef float *flip_metrics = w.flip_metrics
    cdef float gap_limit = INFINITY, metric_limit = INFINITY, metric
    cdef int j, count = w.count, splits = 0
    cdef bint splitting
    if not w.setup.may_split[node_start]:
        gap_limit = -1
    elif w.setup.gate == GATE_BY_TABLE:
        gap_limit = w.table[node_start]
    elif w.setup.gate == GATE_ALL_OR_NONE and greatest(gaps, count) > w.setup.gate_value:
        gap_limit = -1
    elif w.setup.gate == GATE_NEAR_BEST:
        metric_limit = least(metrics, count) + w.setup.gate_value
    for j in range(count):
        metric = metrics[j] + gaps[j]
        splitting = (gaps[j] <= gap_limit) & (metric <= metric_limit)
        flip_metrics[j] = bits_float(max(float_bits(metric), float_bits(INFINITY) * (not splitting)))
        splits += splitting
    return splits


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


cdef inline float weigh_paths(Walk *w, float best) noexcept nogil:
    """Set `shares` to each path's probability over the best one's, and return their sum."""
    cdef float total = 0
    cdef int j
    likelihoods(w.shares, w.metrics, best, w.count)
    for j in range(w.count):
        total += w.shares[j]
    return total


cdef void trim_small_shares(Walk *w, int position) noexcept nogil:
    cdef float best = least(w.metrics, w.count)
    cdef float limit = w.table[position] + w.setup.trim_value - log_one_plus(weigh_paths(w, best) - 1)
    cdef int j, kept = index_of(w.metrics, best)
    for j in reversed(range(w.count)):
        if w.metrics[j] - best > limit and j != kept:
            remove_path(w, j)


cdef void trim_within_budget(Walk *w, int position) noexcept nogil:
    cdef double *records = w.records
    cdef double budget = w.setup.trim_value, floor = w.table[position], share
    cdef double total = weigh_paths(w, least(w.metrics, w.count))
    cdef int j, worst, counted = w.setup.list_size
    if floor > 0 and records[0] > 0:
        for j in range(w.count):
            counted -= w.metrics[j] <= w.least_key + floor
    for j in range(counted):
        budget -= records[j]
    while w.count > 1:
        worst = index_of(w.metrics, greatest(w.metrics, w.count))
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
    cdef float log_total = log_one_plus(weigh_paths(w, best) - 1)
    cdef int j
    for j in range(w.count):
        w.footprints[w.footprint_count] = Footprint(
            w.metrics[j] - best + log_total, position, w.last_footprints[j]
        )
        w.last_footprints[j] = w.footprint_count
        w.footprint_count += 1
