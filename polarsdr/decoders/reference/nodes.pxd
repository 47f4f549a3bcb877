"""The walk through the tree, and its terminal nodes, as in Hashemi, Condo and Gross's Fast-SSCL."""
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t

from polarsdr.decoders.reference cimport rows
from polarsdr.decoders.reference.decision cimport decide
from polarsdr.decoders.reference.recording cimport record_choices, record_survivors, record_untried_bits
from polarsdr.decoders.reference.rows cimport llr_t
from polarsdr.decoders.reference.state cimport NodeKind, Node, Path, Slot, Walk, left_word_at, llrs_at


cdef inline int visit(Walk* w, int64_t level) except -1 nogil:
    """Decode a subtree: from each path's 2^level LLRs at this level to its codeword."""
    cdef int64_t j
    cdef Slot* slot
    if w.nodes[w.next_node].size == <int64_t>1 << level:
        return decode_node(w, &w.nodes[w.next_node], level)
    descend(w, level - 1, False)
    visit(w, level - 1)
    descend(w, level - 1, True)
    visit(w, level - 1)
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        rows.combine(
            slot.word,
            w.slots[slot.owners[level - 1]].left_words + left_word_at(level - 1),
            <int64_t>1 << level - 1,
        )
    return 0


cdef inline void descend(Walk* w, int64_t level, bint to_the_right) noexcept nogil:
    """Compute each path's LLRs of the left child with f, or of the right child with g."""
    cdef int64_t j, half = <int64_t>1 << level
    cdef Slot* slot
    cdef const llr_t* parent
    cdef llr_t* child
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        parent = w.slots[slot.owners[level + 1]].llrs + llrs_at(level + 1)
        child, slot.owners[level] = slot.llrs + llrs_at(level), w.paths[j].slot
        if to_the_right:
            rows.copy_word(slot.left_words + left_word_at(level), slot.word, half)
            rows.g(child, parent, half, slot.word, w.largest_llr)
        elif w.exact:
            rows.f_exact(child, parent, half)
        else:
            rows.f_minsum(child, parent, half)
    w.record.counters.llr_updates += w.count * half
    w.record.counters.time_steps += 1


cdef inline int decode_node(Walk* w, const Node* node, int64_t level) except -1 nogil:
    """Decode a terminal node, and move on to the next."""
    cdef int64_t j
    if w.exact:
        for j in range(w.count):
            w.paths[j].metric += rows.cost_of_likeliest(own_llrs(w, j, level), node.size)
    if node.kind == NodeKind.RATE1:
        rate1_node(w, node, level)
    elif node.kind == NodeKind.REP:
        repetition_node(w, node, level)
    else:
        frozen_node(w, node, level)
    if w.parity_count:
        feed_parities(w, node)
    if w.record.live_paths:
        for j in range(node.size):
            w.record.live_paths[node.start + j] = w.count
    w.next_node += 1
    return 0


cdef inline void frozen_node(Walk* w, const Node* node, int64_t level) noexcept nogil:
    """Decode a Rate-0 node, or one dynamic frozen bit."""
    cdef int64_t j
    cdef Slot* slot
    cdef bint bit
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        bit = node.kind == NodeKind.PARITY and rows.bit_at(slot.parities, w.next_parity)
        rows.fill_word(slot.word, bit, node.size)
        add_penalty(w, &w.paths[j], rows.cost_of_repeating(bit, own_llrs(w, j, level), node.size))
    normalise(w)
    if node.kind == NodeKind.PARITY:
        w.next_parity += 1
    if node.size > 1:
        w.record.counters.time_steps += 1


cdef inline int repetition_node(Walk* w, const Node* node, int64_t level) except -1 nogil:
    """Decode a Rep node: one decision, between all zeros and all ones."""
    cdef int64_t j, steps_before = w.record.counters.split_steps
    cdef double for_zeros, for_ones
    cdef Slot* slot
    for j in range(w.count):
        for_zeros = rows.cost_of_repeating(0, own_llrs(w, j, level), node.size)
        for_ones = rows.cost_of_repeating(1, own_llrs(w, j, level), node.size)
        slot = &w.slots[w.paths[j].slot]
        rows.fill_word(slot.word, for_ones < for_zeros, node.size)
        add_penalty(w, &w.paths[j], min(for_zeros, for_ones))
        slot.bit, w.paths[j].gap = 0, w.unit * fabs(for_ones - for_zeros)
    w.step.position = w.step.node_start = node.start + node.size - 1
    take_decision(w, node)
    if node.size > 1 or w.record.counters.split_steps > steps_before:
        w.record.counters.time_steps += 1
    leave_node(w, node, 1, 1)
    return 0


cdef inline int rate1_node(Walk* w, const Node* node, int64_t level) except -1 nogil:
    """Decode a Rate-1 node: hard decisions, and then a split on each of the weakest bits."""
    cdef int64_t j, taken = 0, steps = -w.record.counters.split_steps
    cdef Slot* slot
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        if w.fixed_point and w.list_size == 1:
            decide_as_sc(slot, level)
        else:
            rows.hard_decisions(slot.word, own_llrs(w, j, level), node.size)
    w.step.node_start = node.start
    while taken < min(node.size, w.flip_limit):
        next_flips(w, level, taken)
        w.step.position = node.start + taken
        taken += 1
        if not take_decision(w, node) and w.early_exit:
            break
    steps += w.record.counters.split_steps
    w.record.counters.time_steps += steps
    if w.flips_take_cycles:
        w.record.counters.pss_cycles += max(steps - 1, 0)
    leave_node(w, node, node.size, taken)
    return 0


cdef inline void next_flips(Walk* w, int64_t level, int64_t taken) noexcept nogil:
    """Give each path its next bit to decide, and that bit's gap."""
    cdef Slot* slots = w.slots
    cdef Path* paths = w.paths
    cdef int64_t j, bit, owner, owners = 0, count = w.count
    cdef int64_t* in_use = w.numbers
    cdef llr_t* llrs
    for j in range(count):  # paths that split in this node share their LLRs, and stay neighbours
        in_use[owners] = slots[paths[j].slot].owners[level]
        # Branch-free on purpose.
        owners += j == 0 or in_use[owners] != slots[paths[j - 1].slot].owners[level]
    for j in range(owners):
        owner = in_use[j]
        llrs = slots[owner].llrs + llrs_at(level)
        bit = taken if w.flips_in_order else rows.weakest(llrs, <int64_t>1 << level)
        slots[owner].weakest_bit, slots[owner].weakest_size = bit, w.unit * fabs(llrs[bit])
        llrs[bit] = INFINITY  # so that the next search passes it over
    for j in range(count):
        owner = slots[paths[j].slot].owners[level]
        slots[paths[j].slot].bit, paths[j].gap = slots[owner].weakest_bit, slots[owner].weakest_size


cdef inline int64_t take_decision(Walk* w, const Node* node) except -1 nogil:
    """Split the list, and apply the flips. Returns how many of the new paths flipped."""
    cdef int64_t j, flips
    cdef Slot* slot
    if w.record.truth or w.record.entries:
        record_choices(w, node)
    flips = decide(w, node.size)
    if flips:
        for j in range(w.count):
            slot = &w.slots[w.paths[j].slot]
            if node.kind == NodeKind.REP:
                rows.fill_word(slot.word, rows.bit_at(slot.word, 0) ^ w.paths[j].flipped, node.size)
            else:
                slot.word[slot.bit >> 6] ^= <uint64_t>w.paths[j].flipped << (slot.bit & 63)
    normalise(w)
    if w.record.entries:
        record_survivors(w)
    return flips


cdef inline void leave_node(Walk* w, const Node* node, int64_t bits, int64_t taken) noexcept nogil:
    """Of the node's unfrozen `bits`, those that had no decision count as bits without a split."""
    cdef int64_t j
    for j in range(w.count):
        w.paths[j].run += bits - taken
    w.unfrozen_bits += bits
    w.path_bits += bits * w.count
    if w.record.truth:
        record_untried_bits(w, node)


cdef inline void decide_as_sc(Slot* slot, int64_t level) noexcept nogil:
    """A Rate-1 node as SC decides it bit by bit: hard decisions, unless an LLR is zero."""
    cdef int64_t i, half = <int64_t>1 << level >> 1, zeros = 0
    cdef llr_t* llrs = slot.llrs + llrs_at(level)
    for i in range(2 * half):
        zeros += llrs[i] == 0
    if not zeros:
        rows.hard_decisions(slot.word, llrs, <int64_t>1 << level)
        return
    cdef llr_t* child = slot.llrs + llrs_at(level - 1)
    cdef uint64_t* left = slot.left_words + left_word_at(level - 1)
    rows.f_minsum(child, llrs, half)
    decide_as_sc(slot, level - 1)
    rows.copy_word(left, slot.word, half)
    rows.g(child, llrs, half, left, INFINITY)  # saturation would change no sign here
    decide_as_sc(slot, level - 1)
    rows.combine(slot.word, left, half)


cdef inline void feed_parities(Walk* w, const Node* node) noexcept nogil:
    """Add the node's codeword to each path's sums for the dynamic frozen bits."""
    cdef int64_t j, bit, i, words = rows.words_for(w.parity_count)
    cdef Slot* slot
    cdef uint64_t ones
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        for bit in range(node.size):
            ones = -<uint64_t>rows.bit_at(slot.word, bit)
            for i in range(words):
                slot.parities[i] ^= ones & w.parity_feeds[(node.start + bit) * words + i]


cdef inline llr_t* own_llrs(Walk* w, int64_t place, int64_t level) noexcept nogil:
    """Return a path's LLRs at the start of a node, when they are in its own slot."""
    return w.slots[w.paths[place].slot].llrs + llrs_at(level)


cdef inline void add_penalty(Walk* w, Path* path, double cost) noexcept nogil:
    """Add a penalty, in units, to the path metric, and saturate it."""
    path.metric = min(path.metric + w.unit * cost, w.largest_metric)


cdef inline void normalise(Walk* w) noexcept nogil:
    """In fixed point, the best path's metric becomes zero."""
    cdef int64_t j
    cdef double least = INFINITY
    if w.fixed_point and w.paths[0].metric:
        for j in range(w.count):
            least = min(w.paths[j].metric, least)
        if least:
            for j in range(w.count):
                w.paths[j].metric -= least
