"""The path kernel: list decoding in float32, one frame at a time, vectorised along each path."""

include "paths_state.pxi"
include "paths_input.pxi"
include "paths_rules.pxi"
include "paths_step.pxi"
include "paths_nodes.pxi"
include "paths_walk.pxi"


cdef bint read_word(Walk *w, int path) noexcept nogil:
    """Put the path's word in `scratch`. Does it pass the checks?"""
    cdef int row, j, words = word_count(w.setup.n)
    cdef uint64_t *word = w.scratch
    cdef uint64_t overlap
    memcpy(word, w.left[w.setup.levels].bits + path * words, 8 * words)
    if not w.setup.systematic:
        polar_transform(word, w.setup.n)
    for row in range(w.setup.check_count):
        overlap = 0
        for j in range(words):
            overlap ^= w.setup.checks[row * words + j] & word[j]
        if odd_weight(overlap) != w.setup.check_values[row]:
            return False
    return True


cdef bint decode_frame(Walk *w, uint8_t *payload, float *surprises) noexcept nogil:
    """Decode the LLRs at the root. Did a path pass the checks?"""
    w.node, w.start, w.parity_index, w.path_bits = w.setup.nodes, 0, 0, 0
    w.count, w.metrics[0], w.tallies[0], w.parities[0] = 1, 0, 0, 0
    w.least_key, w.footprint_count, w.last_footprints[0] = INFINITY, 0, -1
    memset(w.records, 0, 8 * w.setup.list_size)
    descend(w, w.setup.levels, w.left[w.setup.levels])
    w.counters.mean_paths += <double>w.path_bits / w.setup.unfrozen
    w.counters.peak_paths = max(w.counters.peak_paths, 1)

    cdef int j, path, cheapest = index_of(w.metrics, w.count, least(w.metrics, w.count))
    cdef bint valid = False
    for j in range(w.count):
        path = index_of(w.metrics, w.count, least(w.metrics, w.count))
        valid = read_word(w, path)
        if valid:
            break
        w.metrics[path] = INFINITY
    else:
        path = cheapest
        read_word(w, path)

    cdef const uint64_t *word = w.scratch
    cdef const int32_t *positions = w.setup.payload_positions
    for j in range(w.setup.payload_count):
        payload[j] = word[positions[j] >> 6] >> (positions[j] & 63) & 1
    j = w.last_footprints[path]
    while j >= 0:
        surprises[w.footprints[j].position] = w.footprints[j].surprise
        j = w.footprints[j].previous
    return valid


cdef class Kernel:
    """A code and a plan. It changes no state of its own, so threads may share it."""

    cdef Setup setup
    cdef list arrays  # keeps alive what `setup` points to

    def __init__(
        self, *, plan, rules, nodes, may_split, parity_feeds, checks, check_values,
        payload_positions,
    ):
        cdef Setup *setup = &self.setup
        mother = plan.mother
        setup.n, setup.levels = mother.n, mother.n.bit_length() - 1
        setup.unfrozen, setup.systematic = len(mother.unfrozen), mother.systematic
        setup.has_parity = len(mother.parity_bits) > 0
        setup.check_count, setup.payload_count = len(checks), len(payload_positions)
        setup.list_size, setup.flip_limit = plan.list_size, plan.flip_limit
        setup.exact, setup.any_scale = plan.exact, plan.any_scale
        setup.fast_nodes, setup.early_exit = plan.fast_nodes, plan.early_exit
        setup.flips_in_order, setup.flips_take_cycles = plan.flips_in_order, plan.flips_take_cycles
        setup.gate, setup.gate_value = rules[0]
        setup.filter, setup.filter_value = rules[1]
        setup.trim, setup.trim_value = rules[2]
        setup.no_rule = not any(plan.rules) and plan.may_split is None
        self.arrays = []
        setup.nodes = <Node *>self.hold(nodes)
        setup.may_split = <uint8_t *>self.hold(may_split)
        setup.parity_feeds = <uint64_t *>self.hold(parity_feeds)
        setup.checks = <uint64_t *>self.hold(checks)
        setup.check_values = <uint8_t *>self.hold(check_values)
        setup.payload_positions = <int32_t *>self.hold(payload_positions)

    cdef void *hold(self, array) except? NULL:
        self.arrays.append(array)
        return <void *>readable(array, array.nbytes)

    def decode(self, array, rows, table, table_rows, bits, crc_ok, counters, surprises):
        cdef Llrs llrs = llrs_of(array, self.setup.n)
        cdef Py_ssize_t j, row, n = llrs.n, frames = llrs.frames, width = self.setup.payload_count
        cdef Py_ssize_t count = frames if rows is None else len(rows)
        cdef const Py_ssize_t *chosen = indices(rows, frames)
        cdef const float *entries = <const float *>readable(table, len(table) * n * 4)
        cdef const double *places = <const double *>readable(table_rows, frames * 8)
        cdef uint8_t *payloads = <uint8_t *>writable(bits, frames * width)
        cdef uint8_t *verdicts = <uint8_t *>writable(crc_ok, frames)
        cdef Counters *tallies = <Counters *>writable(counters, frames * sizeof(Counters))
        cdef float *found = <float *>writable(surprises, frames * n * 4)
        cdef bint received, calibrating = surprises is not None
        cdef double place, last_place = len(table) - 1
        cdef Walk w
        w.setup = self.setup
        cdef void *workspace = allocate(lay_out(&w, 0, calibrating) + 64)
        lay_out(&w, <size_t>workspace, calibrating)
        with nogil:
            # Spare lanes of short rows are computed on, and denormal litter there would be slow.
            memset(workspace, 0, <char *>w.llrs[min(w.setup.levels, 3)] - <char *>workspace)
            for j in range(count):
                row = chosen[j] if chosen else j
                received = load(&llrs, w.llrs[w.setup.levels], row, w.setup.any_scale)
                place = places[row] if places else 0
                place = min(place, last_place) if place > 0 else 0
                w.table = <float *>entries + <Py_ssize_t>place * n
                w.table_fraction = place - <Py_ssize_t>place
                w.counters = tallies + row
                verdicts[row] = received & decode_frame(
                    &w, payloads + row * width, found + row * n if calibrating else NULL
                )
            free(workspace)


def mean_squares(array, float limit, out):
    cdef Llrs llrs = llrs_of(array, array.shape[1])
    cdef double *means = <double *>writable(out, llrs.frames * 8)
    cdef float *frame = <float *>allocate(4 * llrs.n + 8)
    cdef Py_ssize_t row
    with nogil:
        frame[2] = frame[3] = 0  # the rest of the vector, where n is 2
        for row in range(llrs.frames):
            load(&llrs, frame, row, False)
            means[row] = mean_square(frame, llrs.n, limit)
        free(frame)


def wrong_decisions(array, codewords, bint exact, out):
    cdef Llrs llrs = llrs_of(array, array.shape[1])
    cdef Py_ssize_t row, j, span, n = llrs.n, half = n // 2
    cdef const uint8_t *sent = <const uint8_t *>readable(codewords, llrs.frames * n)
    cdef uint8_t *marks = <uint8_t *>writable(out, llrs.frames * n)
    cdef float *workspace = <float *>allocate(4 * (3 * n + 8))
    cdef float *level = workspace
    cdef float *below = workspace + n
    cdef float *checks = workspace + 2 * n
    with nogil:
        for row in range(llrs.frames):
            # With the sent signs taken out, every partial sum is zero: a level is one operation.
            load(&llrs, level, row, not exact)
            for j in range(n):
                level[j] = bits_float(float_bits(level[j]) ^ <uint32_t>sent[row * n + j] << 31)
            span = 1
            while span < n:  # interleaving keeps each pair half a frame apart
                if exact:
                    exact_f_rows(checks, level, half, 1)
                else:
                    f_rows(checks, level, half, 1, False)
                for j in range(half):
                    below[2 * j], below[2 * j + 1] = checks[j], level[j] + level[half + j]
                level, below, span = below, level, 2 * span
            for j in range(n):
                marks[row * n + j] = level[j] <= 0
        free(workspace)
