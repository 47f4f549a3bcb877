# What the path kernel knows of the code and plan, and its working memory.

from libc.math cimport INFINITY, fabsf
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from polarsdr.base.arrays cimport indices, readable, writable
from polarsdr.decoders.counter_layout cimport Counters

cdef extern from "paths.h" nogil:
    # Cython has no word to force inlining, which folds the sizes of small nodes.
    ctypedef void inlined_void "__attribute__((always_inline)) void"

    uint32_t float_bits(float x)
    float bits_float(uint32_t x)
    void f_rows(float *out, const float *rows, size_t half, size_t count, bint exact)
    void exact_f_rows(float *out, const float *rows, size_t half, size_t count)
    void g_rows(float *out, const float *rows, const int32_t *origins, const uint64_t *bits,
                size_t half, size_t count)
    void charge_doubts(float *metrics, const float *rows, size_t size, int count)
    void charge_zeros(float *metrics, const float *rows, size_t size, int count)
    void decide_repetitions(float *metrics, float *gaps, uint64_t *bits, uint64_t ones,
                            const float *rows, size_t size, int count)
    void find_two_weakest(float *first, float *second, const float *rows, size_t size, int count)
    void decide_signs(uint64_t *words, const float *rows, size_t size, size_t count)
    uint64_t cheap_flips(const float *row, size_t span, float metric, float bar)
    float mean_square(const float *row, size_t size, float limit)
    float row_least(const float *row, size_t size)
    float least(const float *values, int count)
    float greatest(const float *values, int count)
    int index_of(const float *values, int count, float magnitude)
    int gate_paths(float *flip_metrics, const float *metrics, const float *gaps, int count,
                   float gap_limit, float metric_limit)
    float weigh_paths(float *weights, const float *metrics, int count, float best)
    float log_one_plus(float z)
    void number_paths(int32_t *origins, int count)
    int weight "__builtin_popcountll" (uint64_t word)
    int lowest_bit "__builtin_ctzll" (uint64_t word)
    int odd_weight "__builtin_parityll" (uint64_t word)

cdef enum:
    MAX_LEVELS = 32

cdef enum:  # as polarsdr.code.tree.Kind
    RATE0, REP, RATE1, PARITY

# The rules of polarsdr.decoders.rules, as polarsdr.decoders.paths.path_engine numbers them.
cdef enum:
    NO_GATE, GATE_BY_TABLE, GATE_ALL_OR_NONE, GATE_NEAR_BEST
cdef enum:
    NO_FILTER, FILTER_NEAR_BEST, FILTER_LONG_RUNS, FILTER_FEW_SPLITS
cdef enum:
    NO_TRIM, TRIM_SMALL_SHARES, TRIM_WITHIN_BUDGET

cdef struct Node:
    int32_t kind, start, size

cdef struct Setup:
    int n, levels, unfrozen, list_size, flip_limit, check_count, payload_count
    bint exact, fast_nodes, early_exit, flips_in_order, flips_take_cycles, any_scale, systematic
    bint has_parity, no_rule
    int gate, filter, trim
    float gate_value, filter_value
    double trim_value
    const Node *nodes
    const uint8_t *may_split
    const uint64_t *parity_feeds
    const uint64_t *checks
    const uint8_t *check_values
    const int32_t *payload_positions

# What a decided node hands to its parent. Paths are never copied: each only notes the row that
# it had when the node began, and the parent reads its own LLRs and bits through that.
cdef struct Decided:
    uint64_t *bits  # the node's codeword for each path, in whole words
    int32_t *origins

# One step of one path during calibration, linked to the step before it.
cdef struct Footprint:
    float surprise
    int32_t position, previous

cdef struct Walk:
    Setup setup
    Counters *counters
    const float *table  # the frame's row
    float table_fraction  # of the way to the next row
    const Node *node  # the next terminal node
    int start, parity_index
    int64_t path_bits  # live paths, summed over the unfrozen bits so far

    float *llrs[MAX_LEVELS]  # a row of 2^level for each path; the root has only one
    Decided left[MAX_LEVELS]
    Decided right[MAX_LEVELS]

    # The list, in no order: a new path takes the place of one that died.
    int count
    float *metrics
    float *gaps
    float *flip_metrics  # infinite where the path does not split
    int32_t *tallies  # the run, or the count of splits, for the filter that needs one
    int32_t *newborn  # the paths that took their other choice in this step
    uint8_t *flipped  # the same, as marks, while a trim moves paths
    Decided current  # the terminal node in hand
    int words  # in each path's row of `current.bits`

    # By the row that a path had as the terminal node began.
    float *weakest  # the least magnitude, once `struck` weaker ones are set to infinity
    float *second_weakest
    int32_t *struck
    uint64_t *parities  # what each dynamic frozen bit sums to so far

    uint64_t *scratch  # room for a codeword, and a value for each path
    float *shares
    double *records  # the largest shares pruned so far, falling
    double least_key  # of a pruned path: its metric less the table's floor
    Footprint *footprints  # null unless calibrating
    int32_t *last_footprints
    int footprint_count


cdef inline int word_count(int bits) noexcept nogil:
    return (bits + 63) >> 6


cdef inline void *claim(size_t *cursor, size_t size) noexcept nogil:
    cdef size_t start = (cursor[0] + 63) & ~<size_t>63
    cursor[0] = start + size
    return <void *>start


cdef size_t lay_out(Walk *w, size_t cursor, bint calibrating) noexcept nogil:
    """Point the arrays into memory from address `cursor` on, and return where they end."""
    cdef size_t paths = w.setup.list_size + 3  # whole vectors may be read and written
    cdef size_t words, rows
    cdef int level
    w.metrics = <float *>claim(&cursor, 4 * paths)
    w.gaps = <float *>claim(&cursor, 4 * paths)
    w.flip_metrics = <float *>claim(&cursor, 4 * paths)
    w.tallies = <int32_t *>claim(&cursor, 4 * paths)
    w.flipped = <uint8_t *>claim(&cursor, paths)
    w.weakest = <float *>claim(&cursor, 4 * paths)
    w.second_weakest = <float *>claim(&cursor, 4 * paths)
    w.newborn = <int32_t *>claim(&cursor, 4 * paths)
    w.struck = <int32_t *>claim(&cursor, 4 * paths)
    w.parities = <uint64_t *>claim(&cursor, 8 * paths)
    w.shares = <float *>claim(&cursor, 4 * paths)
    w.records = <double *>claim(&cursor, 8 * paths)
    w.last_footprints = <int32_t *>claim(&cursor, 4 * paths)
    w.scratch = <uint64_t *>claim(&cursor, 8 * (paths + word_count(w.setup.n)))
    for level in range(w.setup.levels + 1):
        words = word_count(1 << level)
        w.left[level].bits = <uint64_t *>claim(&cursor, 8 * paths * words)
        w.left[level].origins = <int32_t *>claim(&cursor, 4 * paths)
        w.right[level].bits = <uint64_t *>claim(&cursor, 8 * paths * words)
        w.right[level].origins = <int32_t *>claim(&cursor, 4 * paths)
        rows = w.setup.list_size if level < w.setup.levels else 1
        w.llrs[level] = <float *>claim(&cursor, (4 * rows << level) + 32)
    w.footprints = NULL
    if calibrating:
        w.footprints = <Footprint *>claim(&cursor, sizeof(Footprint) * paths * w.setup.unfrozen)
    return cursor


cdef inline inlined_void copy_path(Walk *w, int target, int source) noexcept nogil:
    cdef uint64_t *bits = w.current.bits
    cdef int words = w.words
    w.metrics[target] = w.metrics[source]
    w.tallies[target] = w.tallies[source]
    w.last_footprints[target] = w.last_footprints[source]
    w.current.origins[target] = w.current.origins[source]
    if words == 1:
        bits[target] = bits[source]
    elif target != source:
        memcpy(bits + target * words, bits + source * words, 8 * words)


cdef inline void remove_path(Walk *w, int path) noexcept nogil:
    """Prune a path, and its flipped child if it has one. The last path takes its place."""
    cdef int last = w.count - 1
    w.counters.pruned += 1 + (w.flip_metrics[path] < INFINITY)
    copy_path(w, path, last)
    w.flip_metrics[path] = w.flip_metrics[last]
    w.flipped[path] = w.flipped[last]
    w.shares[path] = w.shares[last]
    w.count = last


cdef inline float table_at(Walk *w, int position) noexcept nogil:
    cdef float entry = w.table[position]
    if w.table_fraction:
        entry += w.table_fraction * (w.table[w.setup.n + position] - entry)
    return entry
