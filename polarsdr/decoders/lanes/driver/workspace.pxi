# The lane kernel's data structures, and the layout of its working memory.

cdef enum:
    MOST_WIDTHS = 8
    MOST_GROUP = 128  # frames that are regrouped together
    GROUP_BITS = 64 << 10  # so that their rows stay in the second-level cache
    BRIEF_PATH_BITS = 4096  # paths times bits up to which releasing the GIL is not worth its cost
    MOST_KEPT_BYTES = 32 << 20  # of working memory that stays allocated between calls
    LEARNED_SEGMENTS = 32  # later ones share their scores with earlier ones
    SMALLEST_LEVEL = 5  # of the tree that can have rows: nodes of 32 bits

cdef struct Readout:
    int words  # the payload fills this many
    const uint8_t* run_counts  # [words]
    const BitRun* bit_runs
    const uint64_t* compress  # the same for a frame alone: see `plan_compress`
    # For each 32 bits of the codeword, a mask of 32 bits for each check. Then the checks' values.
    const vec* checks
    size_t check_vectors  # in each of those rows

cdef struct ErasureCode:
    Py_ssize_t n, tolerated, check_count
    bint systematic
    const uint8_t* roles  # of each bit of u
    const uint64_t* unfrozen
    const uint8_t* parity_terms  # a row of n for each dynamic frozen bit, like `checks`
    const uint8_t* checks

cdef struct KernelSetup:
    Settings settings
    Counters fixed
    Readout readout
    const ErasureCode* erasures
    bint always_tests_erasures  # even on frames with too few zeros to be quantised again
    const uint8_t* ops
    Shortcut* shortcuts  # for successive cancellation alone
    const uint16_t* feeds
    const Decision* decisions
    const TreeSegment* segments
    Py_ssize_t unfrozen, nodes, segment_count, columns, widths
    const Walker* few[MOST_WIDTHS]
    const Walker* many[MOST_WIDTHS]
    const LongWalker* long_walker  # for a list that outgrows those
    const TreeSegment* whole_tree  # the long walker's, which `segment_count` leaves out
    Py_ssize_t group, slot_bytes, largest_segment, walker_bytes
    # By segment and by a frame's width on entry: positive where most frames outgrow a width.
    # It affects only the time, so threads may race for it.
    int8_t too_narrow[LEARNED_SEGMENTS][MOST_WIDTHS][MOST_WIDTHS]

cdef struct Batch:
    uint8_t* lists  # each frame's codewords as packed bits, if they are asked for
    int32_t* list_counts
    const char* llrs
    bint floats
    bint needs_clipping  # earlier frames did, so later ones probably will
    const Py_ssize_t* rows  # NULL for all
    Py_ssize_t count, frame_bytes, table_rows, wide_range_count
    double path_bits
    const float* entries  # the rules' table
    const double* places  # each frame's fractional row of it
    const double* levels  # each frame's typical |LLR|, if it is given
    uint8_t* bits
    uint8_t* crc_ok  # with `masks`, the number of the one that fits, from 1
    const uint64_t* masks  # the syndromes that count as valid; NULL for zero alone
    int mask_count
    Counters* counters

cdef struct Path:
    PathState state
    uint8_t slots[14]  # for each level of the tree, where its LLRs and its left sibling's sums are
    uint16_t word  # at the end, which of its frame's codewords is its own

cdef struct Frame:
    Py_ssize_t row
    int16_t* channel
    const char* source  # unless it is in `channel` already
    float factor
    uint16_t* thresholds
    float* pruned_shares
    char* store  # its first slot
    const char* words  # its first path's codeword, at the end
    Path* paths
    Path* next_paths
    PathState dead_state  # for lanes without a path
    uint32_t work[WORK_WORDS]
    int64_t early_updates
    int count  # of live paths, or 0 once they have outgrown every width
    int entry_width, peak, cycles
    bint needs_erasure_test  # it may have too many erasures

cdef struct Workspace:
    Py_ssize_t group, slot_stride
    Job* job
    Frame* frames
    float* floats  # one frame's
    vec* payload
    Py_ssize_t* wide_range
    char* channels
    uint16_t* thresholds
    float* pruned_shares
    Path* paths
    char* stores
    uint16_t* words


cdef void size_buffers(KernelSetup* setup) noexcept:
    """Set how many frames are decoded together, and the sizes of their buffers."""
    cdef Py_ssize_t n = setup.settings.n, index, vector_bytes = sizeof(vec), columns = 0
    cdef Py_ssize_t long_bytes = setup.long_walker.memory_needed(&setup.settings) if setup.long_walker else 0
    if setup.segment_count == 0:
        setup.group, setup.walker_bytes = 1, long_bytes
        return
    for index in range(setup.widths):
        vector_bytes = max(vector_bytes, setup.many[index].vector_bytes)
    for index in range(setup.segment_count):
        setup.largest_segment = max(setup.largest_segment, setup.segments[index].size)
        columns = max(columns, setup.segments[index].columns)
    # A readout takes a frame in each lane.
    setup.group, setup.walker_bytes = max(setup.many[0].slots, WIDTH), n + 2 * n // max(setup.many[0].width, 2)
    if setup.segment_count > 1:
        # LLRs for every level below the root, and sums for all. An odd size spreads the cache's sets.
        setup.slot_bytes = (2 * n + n // 4 + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE | CACHE_LINE
        setup.group = setup.many[0].slots if setup.widths == 1 else max(1, min(GROUP_BITS // n, MOST_GROUP))
        setup.walker_bytes = 2 * setup.largest_segment
    setup.walker_bytes = vector_bytes * (setup.walker_bytes + n // 16 + SPARE_SUMS + columns + 8)
    setup.walker_bytes = max(setup.walker_bytes, long_bytes)


cdef inline Py_ssize_t channel_bytes(const KernelSetup* setup) noexcept nogil:
    return 2 * setup.settings.n + CACHE_LINE


cdef size_t lay_out(const KernelSetup* setup, Workspace* space, size_t cursor, size_t count) noexcept:
    """Point the arrays into memory from address `cursor` on, and return where they end."""
    cdef size_t n = setup.settings.n, paths = setup.settings.list_size, group = space.group
    cdef bint real = cursor != 0
    space.job = <Job*>reserve(&cursor, sizeof(Job))
    cdef void* memory = reserve(&cursor, setup.walker_bytes)
    cdef size_t lanes = MOST_LANES, word_bits = setup.largest_segment
    if setup.long_walker:
        lanes, word_bits = lanes + paths, n
    elif setup.segment_count == 1:
        lanes += group * setup.many[0].width
    space.words = <uint16_t*>reserve(&cursor, 2 * lanes * row_words_in(word_bits))
    cdef void* pruned_shares = reserve(&cursor, sizeof(float) * MOST_LANES * paths if setup.widths else 0)
    if real:
        space.job.memory, space.job.words = memory, space.words
        space.job.pruned_shares, space.job.settings = <float*>pruned_shares, &setup.settings
    space.frames = <Frame*>reserve(&cursor, group * sizeof(Frame))
    space.floats = <float*>reserve(&cursor, n * sizeof(float))
    space.payload = <vec*>reserve(&cursor, (2 * row_words_in(n) + SPARE_SUMS) * sizeof(vec))
    space.channels = <char*>reserve(&cursor, group * channel_bytes(setup))
    space.thresholds = <uint16_t*>reserve(&cursor, group * setup.columns * sizeof(uint16_t))
    space.pruned_shares = <float*>reserve(&cursor, group * paths * sizeof(float))
    space.paths = <Path*>reserve(&cursor, 2 * group * paths * sizeof(Path))
    # Slot by slot, so that the few slots that most frames need lie together.
    space.slot_stride = (group | 1) * setup.slot_bytes
    space.stores = <char*>reserve(&cursor, min(paths, <size_t>WIDEST) * space.slot_stride)
    space.wide_range = <Py_ssize_t*>reserve(&cursor, count * sizeof(Py_ssize_t))
    return cursor
