"""One decision of a list decoder: gate, filter, select and trim."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from polarsdr.decoders.reference.recording cimport follow_sent_path, record_loss
from polarsdr.decoders.reference.rows cimport (
    BLOCK, copy_word, count_below, lowest_one, rank, words_for,
)
from polarsdr.decoders.reference.state cimport Path, Rule, Slot, Stage, Walk

cdef enum:
    MOST_RANKED = 32  # up to here, comparing all pairs is quicker, since it has no branches


cdef inline int decide(Walk* w, int64_t node_size) except -1 nogil:
    """Make one decision, and return how many of the new paths took their less likely choice.

    Each path's metric includes its likelier choice, and the other choice adds `gap`.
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
    return clone_split_paths(w, node_size)


cdef inline int64_t make_candidates(Walk* w) noexcept nogil:
    """List each path's likelier child and then, if it splits, its other child. Returns the count.
    """
    cdef const Path* paths = w.paths
    cdef Path* candidates = w.candidates
    cdef int64_t count = w.count
    cdef int64_t j, run, split_count, made = 0, splits = 0
    cdef const Path* path
    cdef Path* kept
    cdef Path* flip
    cdef double flipped_metric
    # Unless a filter is to see it, a flip that cannot beat any path of a full list is not made.
    cdef double worst_metric = INFINITY
    if count == w.list_size and not w.filter.function:
        worst_metric = paths[0].metric
        for j in range(count):
            worst_metric = max(paths[j].metric, worst_metric)
    for j in range(count):  # branch-free on purpose, since splits are unpredictable
        path, kept, flip = &paths[j], &candidates[made], &candidates[made + 1]
        run, split_count = (path.run + 1) * (not path.splits), path.split_count + path.splits
        flipped_metric = min(path.metric + path.gap, w.largest_metric)
        kept[0], flip[0] = path[0], path[0]
        kept.run, kept.split_count, kept.flipped = run, split_count, False
        flip.run, flip.split_count, flip.flipped = run, split_count, True
        flip.metric = flipped_metric
        if path.right:
            follow_sent_path(w, path.right, path.splits, kept)
        made += 1 + (path.splits & (flipped_metric <= worst_metric))
        splits += path.splits
    record_loss(w, candidates, made, Stage.SELECTION)

    w.record.counters.splits += splits
    w.record.counters.split_steps += splits > 0
    if w.record.splits:
        w.record.splits[w.step.position] += splits
    # Flips that were not made count as sorted out.
    w.record.counters.dropped += count + splits - made
    w.record.counters.sorts += (count + splits > made) & (made == w.list_size)
    return made


cdef inline int64_t keep_cheapest(Walk* w, int64_t count) noexcept nogil:
    """Keep `list_size` of the candidates, in their order. Of equals, the earlier ones stay."""
    cdef Path* candidates = w.candidates
    cdef int64_t* ranks = w.numbers
    cdef int64_t list_size = w.list_size
    cdef int64_t j, kept = 0
    for j in range(count):
        w.metrics[j] = candidates[j].metric
    if count <= MOST_RANKED:
        rank(ranks, w.metrics, count)
    else:
        rank_partially(ranks, w.metrics, count, list_size)
    for j in range(count):  # branch-free compaction
        candidates[kept] = candidates[j]
        kept += ranks[j] < list_size
    w.record.counters.sorts += 1
    w.record.counters.dropped += count - list_size
    record_loss(w, candidates, kept, Stage.SELECTION)
    return kept


cdef inline void rank_partially(
    int64_t* ranks, double* metrics, int64_t count, int64_t wanted
) noexcept nogil:
    """As `rank`, but exact only in which ranks are below `wanted`."""
    cdef int64_t j, below, next_rank = 0
    cdef double limit = -INFINITY, too_high = INFINITY
    for j in range(BLOCK):
        metrics[count + j] = INFINITY
    for j in range(count):  # `limit` ends as the highest metric that stays
        if (limit < metrics[j]) & (metrics[j] < too_high):
            below = count_below(metrics, count, metrics[j])
            if below < wanted:
                limit, next_rank = metrics[j], below
            else:
                too_high = metrics[j]
    for j in range(count):  # branch-free on purpose
        ranks[j] = (metrics[j] > limit) * wanted + (metrics[j] == limit) * next_rank
        next_rank += metrics[j] == limit


cdef inline int64_t prune(Walk* w, Rule* rule, int64_t count, Stage stage) except -1 nogil:
    """Run a filter or a trim, and keep the candidates that it leaves alive."""
    cdef int64_t j, kept = 0
    cdef bint lives
    run_rule(w, rule, w.candidates, count)
    for j in range(count):  # branch-free compaction
        lives = w.candidates[j].alive != 0
        w.candidates[kept] = w.candidates[j]
        kept += lives
    if not kept:
        raise ValueError("a rule of this variant removed every path")
    w.record.counters.pruned += count - kept
    record_loss(w, w.candidates, kept, stage)
    return kept


cdef inline int run_rule(Walk* w, Rule* rule, Path* paths, int64_t count) except -1 nogil:
    """Call a rule. If it fails, remember its paths, so that Python can repeat the call."""
    if rule.function(paths, count, &w.step.position, w.step.table, w.step.memory, rule.value):
        rule.failed_on, rule.failed_count = paths, count
        raise RuntimeError("a rule of this variant failed")
    return 0


cdef inline int64_t clone_split_paths(Walk* w, int64_t node_size) noexcept nogil:
    """Clone each path whose two children both survive. Returns how many paths flipped."""
    cdef Path* paths = w.paths
    cdef Slot* slots = w.slots
    cdef int64_t count = w.count
    cdef int64_t j, flips = paths[0].flipped, clones = 0, free, word = 0
    cdef uint64_t* unused = w.marks  # a bit for each slot
    cdef Path* clone
    cdef Slot* parent
    cdef Slot* child
    for j in range(1, count):  # branch-free on purpose
        flips += paths[j].flipped
        w.numbers[clones] = j
        clones += paths[j].slot == paths[j - 1].slot
    if not clones:
        return flips
    for j in range(words_for(w.list_size)):
        unused[j] = ~<uint64_t>0
    for j in range(count):
        unused[paths[j].slot >> 6] &= ~(<uint64_t>1 << (paths[j].slot & 63))
    for j in range(clones):
        while not unused[word]:
            word += 1
        free = 64 * word + lowest_one(unused[word])
        unused[word] &= unused[word] - 1
        clone = &paths[w.numbers[j]]
        parent, child = &slots[clone.slot], &slots[free]
        clone.slot, child.bit, child.place = free, parent.bit, parent.place
        memcpy(child.owners, parent.owners, sizeof(child.owners))
        copy_word(child.word, parent.word, node_size)
        if w.parity_count:
            copy_word(child.parities, parent.parities, w.parity_count + 63)
    w.record.counters.copies += clones
    return flips
