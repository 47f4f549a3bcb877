# The tree walk and its terminal nodes.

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


cdef inline void frozen_node(Walk *w, const float *rows, int size) noexcept nogil:
    cdef float zeros, ones
    cdef int j
    for j in range(w.count):
        row_costs(rows + j * size, size, &zeros, &ones)
        w.metrics[j] += zeros
    memset(w.current.bits, 0, 8 * w.count * word_count(size))


cdef void parity_node(Walk *w, const float *llrs) noexcept nogil:
    cdef int j
    for j in range(w.count):
        w.current.bits[j] = w.parities[j] >> w.parity_index & 1
        w.metrics[j] += max(0, llrs[j] if w.current.bits[j] else -llrs[j])
    w.parity_index += 1


cdef inline void repetition_node(Walk *w, const float *rows, int size) noexcept nogil:
    cdef uint64_t *bits = w.current.bits
    cdef uint64_t word, all_ones = ~0ULL >> 64 - min(size, 64)
    cdef float *metrics = w.metrics
    cdef float *gaps = w.gaps
    cdef float zeros, ones
    cdef int j, i, last = w.start + size - 1, words = word_count(size)
    for j in range(w.count):
        row_costs(rows + j * size, size, &zeros, &ones)
        metrics[j] += min(zeros, ones)
        gaps[j] = fabsf(ones - zeros)
        bits[j] = all_ones * (ones < zeros)
    w.words = 1
    if w.setup.list_size > 1 and decide(w, last, last):
        for j in range(w.count):
            bits[j] ^= all_ones * w.flipped[j]
    if words > 1:
        for j in reversed(range(w.count)):
            word = bits[j]
            for i in range(words):
                bits[j * words + i] = word
    w.path_bits += w.count


cdef inline void find_next_weakest(Walk *w, float *rows, int size, int step) noexcept nogil:
    """Set `gaps` for a later step. Each row's earlier weakest bits are struck out as infinite."""
    cdef float *row
    cdef int j, origin
    for j in range(w.count):
        origin = w.current.origins[j]
        if w.weakest_steps[origin] < step:
            row = rows + origin * size
            row[row_find(row, size, w.weakest[origin])] = INFINITY
            w.weakest[origin] = row_least(row, size)
            w.weakest_steps[origin] = step
        w.gaps[j] = w.weakest[origin]


cdef inline void rate1_node(Walk *w, float *rows, int size) noexcept nogil:
    cdef uint64_t *bits = w.current.bits
    cdef const int32_t *origins = w.current.origins
    cdef int j, bit, words = word_count(size), step = 0, steps = min(size, w.setup.flip_limit)
    cdef bint in_order = w.setup.flips_in_order
    w.words = words
    for j in range(w.count):
        row_signs(rows + j * size, size, bits + j * words)
    while step < steps:
        if in_order:
            for j in range(w.count):
                w.gaps[j] = fabsf(rows[origins[j] * size + step])
        elif step:
            find_next_weakest(w, rows, size, step)
        else:
            for j in range(w.count):
                w.gaps[j] = w.weakest[j] = row_least(rows + j * size, size)
                w.weakest_steps[j] = 0
        step += 1
        if decide(w, w.start + step - 1, w.start):
            for j in range(w.count):
                if w.flipped[j]:
                    bit = step - 1
                    if not in_order:
                        bit = row_find(rows + origins[j] * size, size, w.weakest[origins[j]])
                    bits[j * words + (bit >> 6)] ^= 1ULL << (bit & 63)
        elif w.setup.early_exit:
            break
    if w.setup.filter == FILTER_LONG_RUNS:
        for j in range(w.count):
            w.tallies[j] += size - step
    w.path_bits += <int64_t>w.count * size


cdef void terminal_node(Walk *w, int level, Decided out) noexcept nogil:
    cdef float *rows = w.llrs[level]
    cdef int j, kind = w.node.kind, size = 1 << level
    cdef int64_t split_steps = -w.counters.split_steps
    w.current = out
    for j in range(w.count):
        out.origins[j] = j
    if w.setup.exact:
        for j in range(w.count):
            w.metrics[j] += row_doubt(rows + j * size, size)
    if not w.setup.fast_nodes:  # the subtree that this node stands for
        w.counters.llr_updates += <int64_t>w.count * size * level
        w.counters.time_steps += 2 * (size - 1)

    if kind == REP:
        repetition_node(w, rows, size)
    elif kind == RATE1:
        rate1_node(w, rows, size)
    elif kind == RATE0:
        frozen_node(w, rows, size)
    else:
        parity_node(w, rows)

    split_steps += w.counters.split_steps
    w.counters.time_steps += 1 if w.setup.fast_nodes and size > 1 and kind != RATE1 else split_steps
    if w.setup.flips_take_cycles:
        w.counters.pss_cycles += max(split_steps - 1, 0)
    if w.setup.has_parity and kind != RATE0:
        update_parities(w, size)
    w.start += size
    w.node += 1


cdef void descend(Walk *w, int level, Decided out) noexcept nogil:
    """Decode the node whose LLRs are at this level."""
    if w.node.size == 1 << level:
        terminal_node(w, level, out)
        return
    cdef int j, i, parent, half = 1 << level - 1, words = word_count(half), updates = w.count
    cdef Decided left = w.left[level - 1], right = w.right[level - 1]

    if w.setup.exact:
        f_rows(w.llrs[level - 1], w.llrs[level], half, w.count, True)
    else:
        f_rows(w.llrs[level - 1], w.llrs[level], half, w.count, False)
    descend(w, level - 1, left)
    g_rows(w.llrs[level - 1], w.llrs[level], left.origins, left.bits, half, w.count)
    w.counters.llr_updates += <int64_t>(updates + w.count) * half
    w.counters.time_steps += 2
    descend(w, level - 1, right)

    for j in range(w.count):
        parent = right.origins[j]
        out.origins[j] = left.origins[parent]
        if half < 64:
            out.bits[j] = left.bits[parent] ^ right.bits[j] | right.bits[j] << half
        else:
            for i in range(words):
                out.bits[2 * j * words + i] = left.bits[parent * words + i] ^ right.bits[j * words + i]
                out.bits[(2 * j + 1) * words + i] = right.bits[j * words + i]
