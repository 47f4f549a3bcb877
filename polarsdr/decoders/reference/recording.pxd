"""Records a walk for traces, calibration and test vectors. Nothing here changes a decision."""
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t, int64_t

from polarsdr.decoders.reference.rows cimport bit_at
from polarsdr.decoders.reference.state cimport Entry, Node, Path, Slot, Stage, Walk


cdef inline void record_loss(Walk* w, const Path* paths, int64_t count, Stage stage) noexcept nogil:
    """Record `stage` as the one that lost the sent path, if none of these paths is it."""
    cdef int64_t j
    if not w.record.truth or w.record.lost_by:
        return
    for j in range(count):
        if paths[j].right:
            return
    w.record.lost_at, w.record.lost_by = w.step.position, stage


cdef inline bint is_wrong(Walk* w, Slot* slot, const Node* node, int64_t bit) noexcept nogil:
    return bit_at(slot.word, bit) != w.record.truth[node.start + bit]


cdef inline void record_choices(Walk* w, const Node* node) noexcept nogil:
    """Before a decision, record each path's LLR, and whether the sent path must flip."""
    cdef int64_t j
    cdef Slot* slot
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        if w.paths[j].right and is_wrong(w, slot, node, slot.bit):
            w.paths[j].right = 2
        if w.record.entries:
            entries_at(w, w.step.position)[j].llr = (
                -w.paths[j].gap if bit_at(slot.word, slot.bit) else w.paths[j].gap
            )
            slot.place = j


cdef inline void follow_sent_path(Walk* w, int right, bint splits, Path* children) noexcept nogil:
    """Mark the child that continues the sent path."""
    children[0].right, children[1].right = right == 1, right == 2
    if right == 2 and not splits:
        record_loss(w, NULL, 0, Stage.GATE if w.list_size > 1 else Stage.SELECTION)


cdef inline void record_survivors(Walk* w) noexcept nogil:
    """After a decision, record each path's parent, bit and metric."""
    cdef int64_t j
    cdef Entry* entries = entries_at(w, w.step.position)
    cdef Slot* slot
    w.record.entry_counts[w.step.position] = w.count
    for j in range(w.count):
        slot = &w.slots[w.paths[j].slot]
        entries[j].metric, entries[j].bit = w.paths[j].metric, bit_at(slot.word, slot.bit)
        entries[j].parent = slot.place


cdef inline void record_untried_bits(Walk* w, const Node* node) noexcept nogil:
    """After a node: the sent path is lost if it is wrong in a bit that was never flipped."""
    cdef int64_t j, bit
    for j in range(w.count):
        if w.paths[j].right:
            for bit in range(node.size):
                if is_wrong(w, &w.slots[w.paths[j].slot], node, bit):
                    w.paths[j].right = 0
    w.step.position = w.step.node_start
    record_loss(w, w.paths, w.count, Stage.FLIPS if w.list_size > 1 else Stage.SELECTION)


cdef inline Entry* entries_at(Walk* w, int64_t position) noexcept nogil:
    return w.record.entries + position * w.list_size


cdef inline void record_surprisals(Walk* w, int64_t place, float* surprisals) noexcept nogil:
    """Store a path's surprisal at each decision: −ln of its share of the list's probability."""
    cdef int64_t position, j
    cdef Entry* entries
    cdef double best, total
    for position in range(w.n - 1, -1, -1):
        if not w.record.entry_counts[position]:
            continue
        entries, best, total = entries_at(w, position), INFINITY, 0
        for j in range(w.record.entry_counts[position]):
            best = min(best, entries[j].metric)
        if w.record.splits[position]:
            for j in range(w.record.entry_counts[position]):
                total += exp(best - entries[j].metric)
            surprisals[position] = entries[place].metric - best + log(total)
        place = entries[place].parent
