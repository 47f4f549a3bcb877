# The nodes at which the walk stops descending.

cdef void polar_transform(uint64_t *words, int size) noexcept nogil:
    """From a packed codeword of `size` bits to its u, in place."""
    cdef int j, span = 1, count = word_count(size)
    cdef uint64_t word
    for j in range(count):
        word = words[j]
        word ^= word >> 1 & 0x5555555555555555ULL
        word ^= word >> 2 & 0x3333333333333333ULL
        word ^= word >> 4 & 0x0F0F0F0F0F0F0F0FULL
        word ^= word >> 8 & 0x00FF00FF00FF00FFULL
        word ^= word >> 16 & 0x0000FFFF0000FFFFULL
        words[j] = word ^ word >> 32
    while span < count:
        for j in range(count):
            if not j & span:
                words[j] ^= words[j + span]
        span *= 2


cdef void update_parities(Walk *w, int size) noexcept nogil:
    """Add each path's new bits of u to the dynamic frozen bits that sum them."""
    cdef int path, j, words = word_count(size)
    cdef uint64_t *updated = w.scratch
    cdef uint64_t *u = w.scratch + w.count
    for path in range(w.count):
        updated[path] = w.parities[w.current.origins[path]]
        memcpy(u, w.current.bits + path * words, 8 * words)
        polar_transform(u, size)
        for j in range(0 if w.node.kind == RATE1 else size - 1, size):
            updated[path] ^= w.setup.parity_feeds[w.start + j] & -(u[j >> 6] >> (j & 63) & 1)
    memcpy(w.parities, updated, 8 * w.count)


cdef void parity_node(Walk *w, const float *llrs) noexcept nogil:
    cdef int j
    for j in range(w.count):
        w.current.bits[j] = w.parities[j] >> w.parity_index & 1
        w.metrics[j] += max(0, llrs[j] if w.current.bits[j] else -llrs[j])
    w.parity_index += 1


cdef inline inlined_void repetition_node(Walk *w, const float *rows, int size) noexcept nogil:
    cdef uint64_t *bits = w.current.bits
    cdef uint64_t word, ones = ~0ULL >> 64 - min(size, 64)
    cdef int j, i, last = w.start + size - 1, words = word_count(size)
    decide_repetitions(w.metrics, w.gaps, bits, ones, rows, size, w.count)
    w.words = 1
    if w.setup.list_size > 1:
        for j in range(decide(w, last, last)):
            bits[w.newborn[j]] ^= ones
    if words > 1:
        for j in reversed(range(w.count)):
            word = bits[j]
            for i in range(words):
                bits[j * words + i] = word
    w.path_bits += w.count


cdef inline inlined_void flip(Walk *w, int path, int bit) noexcept nogil:
    w.current.bits[path * w.words + (bit >> 6)] ^= 1ULL << (bit & 63)


cdef inline float *strike(Walk *w, float *rows, int size, int path, int step) noexcept nogil:
    """The path's row, with the bits of the steps before this one struck out."""
    cdef int origin = w.current.origins[path]
    cdef float *row = rows + origin * size
    while w.struck[origin] < step:
        row[index_of(row, size, w.weakest[origin])] = INFINITY
        w.weakest[origin] = row_least(row, size)
        w.struck[origin] += 1
    return row


cdef inline inlined_void flip_weakest(Walk *w, float *rows, int size, int *steps) noexcept nogil:
    """Try each path's weakest bits in turn. An early exit lowers `steps`."""
    cdef const int32_t *origins = w.current.origins
    cdef float *row
    cdef int step, j, path, flips, rows_count = w.count
    find_two_weakest(w.weakest, w.second_weakest, rows, size, w.count)
    cdef float *gaps = w.gaps
    w.gaps = w.weakest  # no path has moved yet
    for step in range(steps[0]):
        if step == 1:
            for j in range(w.count):
                gaps[j] = w.second_weakest[origins[j]]
            memset(w.struck, 0, 4 * rows_count)
        elif step:
            for j in range(w.count):
                strike(w, rows, size, j, step)
                gaps[j] = w.weakest[origins[j]]
        flips = decide(w, w.start + step, w.start)
        w.gaps = gaps
        for j in range(flips):
            path = w.newborn[j]
            row = strike(w, rows, size, path, step) if step else rows + origins[path] * size
            flip(w, path, index_of(row, size, w.weakest[origins[path]]))
        if w.setup.early_exit and not flips:
            steps[0] = step + 1
            return


cdef void flip_in_order(Walk *w, const float *rows, int size) noexcept nogil:
    """Try every bit. A full list with no rule only counts the steps that can change nothing."""
    cdef const int32_t *origins = w.current.origins
    cdef int j, step, first = 0, span = min(size, 64)
    cdef uint64_t promising
    cdef float bar
    while first < size:
        promising = ~0ULL
        if w.setup.no_rule and w.count == w.setup.list_size:
            # The bar only falls, and a path's descendants cost no less than it.
            promising, bar = 0, greatest(w.metrics, w.count)
            for j in range(w.count):
                promising |= cheap_flips(rows + origins[j] * size + first, span, w.metrics[j], bar)
        promising &= ~0ULL >> 64 - span
        count_futile_steps(w, span - weight(promising))
        while promising:
            step = first + lowest_bit(promising)
            promising &= promising - 1
            for j in range(w.count):
                w.gaps[j] = fabsf(rows[origins[j] * size + step])
            for j in range(decide(w, w.start + step, w.start)):
                flip(w, w.newborn[j], step)
        first += span


cdef inline inlined_void rate1_node(Walk *w, float *rows, int size) noexcept nogil:
    cdef int j, steps = min(size, w.setup.flip_limit) if w.setup.fast_nodes else 0
    w.words = word_count(size)
    decide_signs(w.current.bits, rows, size, w.count)
    if steps and w.setup.flips_in_order:
        flip_in_order(w, rows, size)
    elif steps:
        flip_weakest(w, rows, size, &steps)
    elif w.setup.no_rule and w.setup.list_size > 1:  # at bit level, and no flip can survive
        count_futile_steps(w, size)
    if w.setup.filter == FILTER_LONG_RUNS:
        for j in range(w.count):
            w.tallies[j] += size - steps
    w.path_bits += <int64_t>w.count * size
