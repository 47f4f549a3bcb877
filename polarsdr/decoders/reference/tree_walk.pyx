"""Walks the frames of a batch, and chooses each one's path. nodes.pxd has the walk itself."""
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t, uintptr_t
from libc.string cimport memset

from polarsdr.base.arrays cimport readable, writable
from polarsdr.decoders.counter_layout cimport Counters
from polarsdr.decoders.reference cimport rows
from polarsdr.decoders.reference.nodes cimport visit
from polarsdr.decoders.reference.recording cimport record_surprisals
from polarsdr.decoders.reference.rows cimport llr_t
from polarsdr.decoders.reference.state cimport (
    Entry, Node, Path, Rule, RuleFunction, Slot, Stage, Walk, left_word_at, llrs_at,
)

import numpy as np

from polarsdr.decoders.plan import PATH, Step

ENTRY = np.dtype([("llr", "f8"), ("metric", "f8"), ("parent", "i4"), ("bit", "i4")])
assert PATH.itemsize == sizeof(Path) and ENTRY.itemsize == sizeof(Entry)

# Far above any float32, so that it stands for infinity, yet sums of it stay finite.
cdef double CERTAIN = 1e200
cdef enum:
    CACHE_LINE = 64


cdef class TreeWalker:
    """Decodes frames by a plan's tables. It holds the memory for one thread."""

    cdef Walk w
    cdef object setup
    cdef list arrays  # the memory that `w` points into

    def __init__(self, setup):
        cdef Walk* w = &self.w
        plan, fixed = setup.plan, setup.plan.fixed_point
        self.setup, self.arrays = setup, []
        w.n, w.root = plan.mother.n, plan.mother.n.bit_length() - 1
        w.check_count, w.parity_count = len(setup.checks), len(plan.mother.parity_bits)
        w.nodes = <const Node*>readable(setup.nodes, len(setup.nodes) * sizeof(Node))
        w.checks = <const uint64_t*>readable(setup.checks, 8 * w.check_count * rows.words_for(w.n))
        w.check_values = <const uint8_t*>readable(setup.check_values, w.check_count)
        w.parity_feeds = <const uint64_t*>readable(
            setup.parity_feeds, 8 * w.n * rows.words_for(w.parity_count)
        )
        w.may_split = <const uint8_t*>readable(setup.may_split, w.n)
        w.list_size, w.flip_limit, w.exact = plan.list_size, plan.flip_limit, plan.exact
        w.flips_in_order, w.flips_take_cycles = plan.flips_in_order, plan.flips_take_cycles
        w.early_exit = plan.early_exit and not plan.flips_in_order
        gate, filter_, trim = setup.rules
        w.gate, w.filter, w.trim = as_rule(gate), as_rule(filter_), as_rule(trim)
        w.fixed_point, w.unit, w.largest_llr, w.largest_metric = False, 1, INFINITY, INFINITY
        if fixed:
            w.fixed_point, w.unit, w.largest_llr = True, fixed.step, fixed.largest_llr
            w.largest_metric = fixed.step * fixed.largest_metric
        self.allocate()

    cdef allocate(self):
        """Allocate a slot for each path. Only the first slot's root LLRs are ever touched."""
        cdef Walk* w = &self.w
        cdef int64_t j, size = w.list_size, llrs = llrs_at(w.root + 1) + rows.LINE
        cdef int64_t left = left_word_at(w.root), word = rows.words_for(w.n)
        cdef int64_t words = left + word + rows.words_for(w.parity_count)
        cdef llr_t* all_llrs = <llr_t*>self.zeros(size * llrs * sizeof(llr_t))
        cdef uint64_t* all_words = <uint64_t*>self.zeros(size * words * sizeof(uint64_t))
        w.slots = <Slot*>self.zeros(size * sizeof(Slot))
        for j in range(size):
            w.slots[j].llrs, w.slots[j].left_words = all_llrs + j * llrs, all_words + j * words
            w.slots[j].word = w.slots[j].left_words + left
            w.slots[j].parities = w.slots[j].word + word
        w.paths = <Path*>self.zeros(2 * size * sizeof(Path))
        w.candidates = <Path*>self.zeros(2 * size * sizeof(Path))
        w.metrics = <double*>self.zeros((2 * size + rows.BLOCK) * sizeof(double))
        w.numbers = <int64_t*>self.zeros((2 * size + rows.BLOCK) * sizeof(int64_t))
        w.marks = <uint64_t*>self.zeros(rows.words_for(size) * sizeof(uint64_t))
        w.step.list_size, w.step.n = size, w.n
        w.step.memory = <double*>self.zeros((size + 1) * sizeof(double))

    cdef void* zeros(self, Py_ssize_t size) except NULL:
        array = np.zeros(size + CACHE_LINE, np.uint8)
        self.arrays.append(array)
        cdef uint8_t* start = <uint8_t*>writable(array, array.size)
        return start + (-<uintptr_t>start & CACHE_LINE - 1)

    def walk(self, llrs, tables, found):
        """Fill `found` for (frames, n) LLRs or words. `tables` has a row for each, or for all."""
        try:
            return self.walk_frames(llrs, tables, found)
        except RuntimeError as error:
            failure = error
        gate, filter_, trim = self.setup.rules
        self.repeat_if_failed(self.w.gate, gate)
        self.repeat_if_failed(self.w.filter, filter_)
        self.repeat_if_failed(self.w.trim, trim)
        raise failure

    cdef repeat_if_failed(self, Rule rule, compiled):
        """Call a failed rule again from Python, since its exception cannot pass through C."""
        cdef Walk* w = &self.w
        if rule.failed_on:
            paths = copied(rule.failed_on, rule.failed_count, PATH)
            table = copied(w.step.table, w.n, np.dtype(np.float32))
            memory = copied(w.step.memory, w.list_size + 1, np.dtype(np.float64))
            compiled.python_call(
                paths, Step(w.step.position, w.step.node_start, w.list_size, table, memory)
            )

    cdef walk_frames(self, llrs, tables, found):
        cdef Walk* w = &self.w
        cdef int64_t frames = len(llrs), n = w.n, words = rows.words_for(n), size = w.list_size
        cdef int64_t table_count = len(tables), frame, j, best, chosen
        cdef const float* channel = <const float*>readable(llrs, 4 * frames * n)
        cdef const float* table = <const float*>readable(tables, 4 * table_count * n)
        cdef Counters* counters = <Counters*>writable(found.counters, frames * sizeof(Counters))
        cdef uint64_t* codewords = <uint64_t*>writable(found.codewords, 8 * frames * words)
        cdef uint64_t* cheapest = <uint64_t*>writable(found.cheapest, 8 * frames * words)
        cdef uint8_t* valid = <uint8_t*>writable(found.valid, frames)
        cdef int64_t* counts = <int64_t*>writable(found.counts, 8 * frames)
        cdef uint64_t* lists = <uint64_t*>writable(found.lists, 8 * frames * size * words)
        cdef double* metrics = <double*>writable(found.metrics, 8 * frames * size)
        cdef int32_t* live_paths = <int32_t*>writable(found.live_paths, 4 * frames * n)
        cdef int32_t* splits = <int32_t*>writable(found.splits, 4 * frames * n)
        cdef const uint8_t* truths = <const uint8_t*>readable(found.truths, frames * n)
        cdef int64_t* lost = <int64_t*>writable(found.lost, 16 * frames)
        cdef float* surprisals = <float*>writable(found.surprisals, 4 * frames * n)
        w.record.entries = <Entry*>writable(found.entries, n * size * sizeof(Entry))
        w.record.entry_counts = <int32_t*>writable(found.entry_counts, 4 * n)
        with nogil:
            for frame in range(frames):
                w.step.table, w.record.counters = table + frame % table_count * n, counters + frame
                w.record.live_paths = live_paths + frame * n if live_paths else NULL
                w.record.splits = splits + frame * n if splits else NULL
                w.record.truth = truths + frame * n if truths else NULL
                start_frame(w, channel + frame * n)
                visit(w, w.root)
                w.record.counters.mean_paths += <double>w.path_bits / w.unfrozen_bits

                best, chosen = cheapest_path(w, False), cheapest_path(w, True)
                valid[frame], counts[frame] = chosen >= 0, w.count
                if chosen < 0:
                    chosen = best
                rows.copy_word(codewords + frame * words, word_of(w, chosen), n)
                rows.copy_word(cheapest + frame * words, word_of(w, best), n)
                for j in range(w.count):
                    if lists:
                        rows.copy_word(lists + (frame * size + j) * words, word_of(w, j), n)
                    if metrics:
                        metrics[frame * size + j] = w.paths[j].metric
                if truths:
                    lost[2 * frame], lost[2 * frame + 1] = w.record.lost_at, w.record.lost_by
                if surprisals:
                    record_surprisals(w, chosen, surprisals + frame * n)


cdef copied(const void* start, Py_ssize_t count, dtype):
    return np.frombuffer((<const char*>start)[: count * dtype.itemsize], dtype).copy()


cdef Rule as_rule(rule) except *:
    cdef Rule made
    memset(&made, 0, sizeof(made))
    if rule is not None:
        made.function, made.value = <RuleFunction><uintptr_t>rule.c_function.address, rule.value
    return made


cdef void start_frame(Walk* w, const float* channel) noexcept nogil:
    """Load a frame's LLRs, with NaN as 0, and reset the list to one path."""
    cdef llr_t* root = w.slots[0].llrs + llrs_at(w.root)
    cdef llr_t largest = CERTAIN
    cdef int64_t i
    for i in range(w.n):
        root[i] = rows.saturated(channel[i] if channel[i] == channel[i] else 0, largest)
    memset(w.paths, 0, sizeof(Path))
    memset(w.step.memory, 0, (w.list_size + 1) * sizeof(double))
    memset(w.slots[0].parities, 0, rows.words_for(w.parity_count) * sizeof(uint64_t))
    if w.record.entry_counts:
        memset(w.record.entry_counts, 0, w.n * sizeof(int32_t))
    w.slots[0].owners[w.root] = 0
    w.paths[0].alive, w.paths[0].right = True, w.record.truth != NULL
    w.count, w.next_node, w.next_parity, w.unfrozen_bits, w.path_bits = 1, 0, 0, 0, 0
    w.record.lost_at, w.record.lost_by = -1, Stage.NO_STAGE
    w.record.counters.peak_paths = max(w.record.counters.peak_paths, 1)


cdef int64_t cheapest_path(Walk* w, bint must_be_valid) noexcept nogil:
    """Return the index of the path with the lowest metric, the first of equals, or -1."""
    cdef int64_t j, found = -1
    for j in range(w.count):
        if found < 0 or w.paths[j].metric < w.paths[found].metric:
            if not must_be_valid or is_valid(w, word_of(w, j)):
                found = j
    return found


cdef bint is_valid(Walk* w, const uint64_t* codeword) noexcept nogil:
    """Whether a packed codeword passes the CRC."""
    cdef int64_t check, i, words = rows.words_for(w.n)
    cdef uint64_t terms
    for check in range(w.check_count):
        terms = 0
        for i in range(words):
            terms ^= w.checks[check * words + i] & codeword[i]
        for i in range(6):
            terms ^= terms >> (1 << i)
        if terms & 1 != w.check_values[check]:
            return False
    return True


cdef inline const uint64_t* word_of(Walk* w, int64_t place) noexcept nogil:
    return w.slots[w.paths[place].slot].word
