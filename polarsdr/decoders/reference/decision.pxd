"""One decision of a list decoder: gate, filter, select and trim."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from polarsdr.decoders.reference.recording cimport follow_sent_path, note_loss
from polarsdr.decoders.reference.rows cimport BLOCK, copy_word, count_below
from polarsdr.decoders.reference.state cimport Path, Rule, Slot, Stage, Walk


cdef inline int decide(Walk* w, int64_t node_size) except -1 nogil:
    """Each path has paid for its likelier choice, and its other choice costs `gap` more.

    Returns how many of the new paths took their other choice.
    """
    cdef int64_t j, count
    cdef bint may_split = w.list_size > 1 and w.may_split[w.step.node_start]
    for j in range(w.count):
        w.paths[j].splits = may_split
    if w.gate.function:
        run_rule(w, &w.gate, w.paths, w.count)

    count = make_candidates(w)
    if w.filter.function:
        count = prune(w, &w.filter, count, Stage.FILTER)
    if count > w.list_size:
        count = keep_cheapest(w, count)
    if w.trim.function:
        count = prune(w, &w.trim, count, Stage.TRIM)

    w.count, w.paths, w.candidates = count, w.candidates, w.paths
    w.record.counters.peak_paths = max(w.record.counters.peak_paths, count)
    return separate_twins(w, node_size)


cdef inline int64_t make_candidates(Walk* w) noexcept nogil:
    """In the list's order, each path's likelier choice and then, if it splits, its other one."""
    cdef int64_t j, made = 0, splits = 0
    cdef Path path
    cdef double flipped_metric
    # Unless a filter is to see it, a flip that cannot beat any path of a full list is not made.
    cdef double hopeless = INFINITY
    if w.count == w.list_size and not w.filter.function:
        hopeless = w.paths[0].metric
        for j in range(w.count):
            hopeless = max(w.paths[j].metric, hopeless)
    for j in range(w.count):
        path, flipped_metric = w.paths[j], min(w.paths[j].metric + w.paths[j].gap, w.largest_metric)
        path.run = (path.run + 1) * (not path.splits)
        path.split_count += path.splits
        w.candidates[made] = w.candidates[made + 1] = path
        w.candidates[made].flipped = False
        w.candidates[made + 1].flipped, w.candidates[made + 1].metric = True, flipped_metric
        if path.right:
            follow_sent_path(w, path.right, path.splits, &w.candidates[made])
        made += 1 + (path.splits & (flipped_metric <= hopeless))
        splits += path.splits
    note_loss(w, w.candidates, made, Stage.SELECTION)

    w.record.counters.splits += splits
    w.record.counters.split_steps += splits > 0
    if w.record.splits:
        w.record.splits[w.step.position] += splits
    # Flips that were not made count as sorted out.
    w.record.counters.dropped += w.count + splits - made
    w.record.counters.sorts += (w.count + splits > made) & (made == w.list_size)
    return made


cdef inline int64_t keep_cheapest(Walk* w, int64_t count) noexcept nogil:
    """Keep `list_size` of the candidates, in their order. Of equals, the earlier ones stay."""
    cdef int64_t j, room, ties = 0, kept = 0
    cdef double metric, limit = -INFINITY, too_high = INFINITY
    for j in range(count):
        w.metrics[j] = w.candidates[j].metric
    for j in range(BLOCK):
        w.metrics[count + j] = INFINITY
    for j in range(count):  # `limit` ends as the highest metric that stays, with room for `ties`
        metric = w.metrics[j]
        if (limit < metric) & (metric < too_high):
            room = w.list_size - count_below(w.metrics, count, metric)
            if room > 0:
                limit, ties = metric, room
            else:
                too_high = metric
    for j in range(count):
        ties -= w.metrics[j] == limit
        w.candidates[kept] = w.candidates[j]
        kept += (w.metrics[j] < limit) | ((w.metrics[j] == limit) & (ties >= 0))
    w.record.counters.sorts += 1
    w.record.counters.dropped += count - w.list_size
    note_loss(w, w.candidates, kept, Stage.SELECTION)
    return kept


cdef inline int64_t prune(Walk* w, Rule* rule, int64_t count, Stage stage) except -1 nogil:
    """Run a filter or a trim, and keep the candidates that it leaves alive."""
    cdef int64_t j, kept = 0
    cdef bint lives
    run_rule(w, rule, w.candidates, count)
    for j in range(count):
        lives = w.candidates[j].alive != 0
        w.candidates[kept] = w.candidates[j]
        kept += lives
    if not kept:
        raise ValueError("a rule of this variant removed every path")
    w.record.counters.pruned += count - kept
    note_loss(w, w.candidates, kept, stage)
    return kept


cdef inline int run_rule(Walk* w, Rule* rule, Path* paths, int64_t count) except -1 nogil:
    if rule.function(paths, count, &w.step.position, w.step.table, w.step.memory, rule.value):
        rule.failed_on, rule.failed_count = paths, count
        raise RuntimeError("a rule of this variant failed")
    return 0


cdef inline int64_t separate_twins(Walk* w, int64_t node_size) noexcept nogil:
    """Give a slot of its own to each second child that lives. Returns how many paths flipped."""
    cdef int64_t j, flips = w.paths[0].flipped, twins = 0, free = 0
    cdef Path* twin
    cdef Slot* parent
    cdef Slot* child
    for j in range(1, w.count):
        flips += w.paths[j].flipped
        w.twins[twins] = j
        twins += w.paths[j].slot == w.paths[j - 1].slot
    if not twins:
        return flips
    for j in range(w.list_size):
        w.slots[j].is_taken = False
    for j in range(w.count):
        w.slots[w.paths[j].slot].is_taken = True
    for j in range(w.list_size):
        w.free_slots[free] = j
        free += not w.slots[j].is_taken
    for j in range(twins):
        twin = &w.paths[w.twins[j]]
        parent, child = &w.slots[twin.slot], &w.slots[w.free_slots[j]]
        twin.slot, child.bit, child.place = w.free_slots[j], parent.bit, parent.place
        memcpy(child.owners, parent.owners, sizeof(child.owners))
        copy_word(child.word, parent.word, node_size)
        if w.parity_count:
            copy_word(child.parities, parent.parities, w.parity_count + 63)
    w.record.counters.copies += twins
    return flips
