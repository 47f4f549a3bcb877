# The tree walk.

cdef inline inlined_void terminal_node(Walk *w, int level, Decided out) noexcept nogil:
    cdef float *rows = w.llrs[level]
    cdef int size = 1 << level, kind = w.node.kind
    cdef int64_t split_steps = -w.counters.split_steps
    w.current = out
    number_paths(out.origins, w.count)
    if w.setup.exact:
        charge_doubts(w.metrics, rows, size, w.count)
    if not w.setup.fast_nodes:  # the subtree that this node stands for
        w.counters.llr_updates += <int64_t>w.count * size * level
        w.counters.time_steps += 2 * (size - 1)

    if kind == RATE0:
        charge_zeros(w.metrics, rows, size, w.count)
        memset(out.bits, 0, 8 * w.count * word_count(size))
    elif kind == RATE1 and size > 1:
        rate1_node(w, rows, size)
    elif kind == PARITY:
        parity_node(w, rows)
    else:
        repetition_node(w, rows, size)

    split_steps += w.counters.split_steps
    w.counters.time_steps += 1 if w.setup.fast_nodes and size > 1 and kind != RATE1 else split_steps
    if w.setup.flips_take_cycles:
        w.counters.pss_cycles += max(split_steps - 1, 0)
    if w.setup.has_parity and kind != RATE0:
        update_parities(w, size)
    w.start += size
    w.node += w.start == w.node.start + w.node.size


cdef bint stays_unchanged(Walk *w, int level) noexcept nogil:
    """Is it certain that the list stays as it is through all these unfrozen bits?

    Then bit-level decoding takes the hard decisions. Under min-sum, no LLR at a bit is weaker
    than the weakest here.
    """
    cdef int position, size = 1 << level
    cdef float limit = -1
    if w.setup.exact or w.setup.trim or w.setup.filter == FILTER_NEAR_BEST or w.footprints:
        return False
    if w.setup.no_rule and w.setup.list_size > 1:
        if w.count < w.setup.list_size:
            return False
        find_two_weakest(w.weakest, w.second_weakest, w.llrs[level], size, w.count)
        gate_paths(w.flip_metrics, w.metrics, w.weakest, w.count, INFINITY, INFINITY)
        return least(w.flip_metrics, w.count) > greatest(w.metrics, w.count)
    if w.setup.list_size > 1:
        for position in range(w.start, w.start + size):
            if w.setup.may_split[position]:
                if w.setup.gate != GATE_BY_TABLE:
                    return False
                limit = max(limit, table_at(w, position))
    find_two_weakest(w.weakest, w.second_weakest, w.llrs[level], size, w.count)
    return least(w.weakest, w.count) > max(limit, 0)


cdef inline inlined_void internal_node(Walk *w, int level, Decided out) noexcept nogil:
    cdef int j, i, parent, half = 1 << level - 1, words = word_count(half), count = w.count
    cdef Decided left = w.left[level - 1], right = w.right[level - 1]
    cdef uint64_t *bits = out.bits

    if w.setup.exact:
        exact_f_rows(w.llrs[level - 1], w.llrs[level], half, count)
    else:
        f_rows(w.llrs[level - 1], w.llrs[level], half, count, False)
    descend(w, level - 1, left)
    g_rows(w.llrs[level - 1], w.llrs[level], left.origins, left.bits, half, w.count)
    w.counters.llr_updates += <int64_t>(count + w.count) * half
    w.counters.time_steps += 2
    descend(w, level - 1, right)

    for j in range(w.count):
        parent = right.origins[j]
        out.origins[j] = left.origins[parent]
        if half < 64:
            bits[j] = left.bits[parent] ^ right.bits[j] | right.bits[j] << half
        else:
            for i in range(words):
                bits[i] = left.bits[parent * words + i] ^ right.bits[j * words + i]
                bits[words + i] = right.bits[j * words + i]
            bits += 2 * words


cdef inline inlined_void any_node(Walk *w, int level, Decided out) noexcept nogil:
    if level and (
        w.node.size < 1 << level
        or not (w.setup.fast_nodes or w.node.kind != RATE1 or stays_unchanged(w, level))
    ):
        internal_node(w, level, out)
    else:
        terminal_node(w, level, out)


# Most nodes are tiny, and a copy of the code for each small size has no loops along the rows.
cdef void node_of_1(Walk *w, Decided out) noexcept nogil:
    any_node(w, 0, out)


cdef void node_of_2(Walk *w, Decided out) noexcept nogil:
    any_node(w, 1, out)


cdef void node_of_4(Walk *w, Decided out) noexcept nogil:
    any_node(w, 2, out)


cdef void node_of_8(Walk *w, Decided out) noexcept nogil:
    any_node(w, 3, out)


cdef void larger_node(Walk *w, int level, Decided out) noexcept nogil:
    any_node(w, level, out)


cdef inline inlined_void descend(Walk *w, int level, Decided out) noexcept nogil:
    """Decode the node whose LLRs are at this level."""
    if level == 0:
        node_of_1(w, out)
    elif level == 1:
        node_of_2(w, out)
    elif level == 2:
        node_of_4(w, out)
    elif level == 3:
        node_of_8(w, out)
    else:
        larger_node(w, level, out)
