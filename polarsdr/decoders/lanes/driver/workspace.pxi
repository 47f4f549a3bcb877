# What the kernel knows of a program and of a batch, and its working memory.

cdef enum:
    MOST_WIDTHS = 8
    MOST_GROUP = 128  # frames that are regrouped together
    GROUP_BITS = 64 << 10  # so that their rows stay in the second-level cache
    BRIEF_PATH_BITS = 4096  # so little work is done before another thread could take the GIL
    MOST_KEPT_BYTES = 32 << 20
    LEARNED_SEGMENTS = 32  # later ones share their scores with earlier ones
    SMALLEST_LEVEL = 5

cdef struct Readout:
    int words  # the payload fills this many
    const uint8_t* piece_counts  # [words]
    const Piece* pieces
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

cdef struct Setup:
    Settings settings
    Counters fixed
    Readout readout
    const ErasureCode* erasures
    bint doubts_all  # even frames with so few zeros that they get no second look
    const uint8_t* ops
    Shortcut* shortcuts  # for successive cancellation alone
    const uint16_t* feeds
    const Decision* decisions
    const Segment* segments
    Py_ssize_t unfrozen, nodes, segment_count, columns, widths
    const Walker* few[MOST_WIDTHS]
    const Walker* many[MOST_WIDTHS]
    const LongWalker* long_walker  # in place of those, for a long list
    Py_ssize_t group, slot_bytes, largest_segment, walker_bytes
    # By segment and by a frame's width on entry: positive where most frames outgrow a width.
    # It affects only the time, so threads may race for it.
    int8_t too_narrow[LEARNED_SEGMENTS][MOST_WIDTHS][MOST_WIDTHS]

cdef struct Batch:
    uint8_t* lists  # each frame's codewords as packed bits, if they are asked for
    int32_t* list_counts
    const char* llrs
    bint floats
    bint needs_care  # as some frames did, so probably more will
    const Py_ssize_t* rows  # NULL for all
    Py_ssize_t count, frame_bytes, table_rows, uneven_count
    double path_bits
    const float* entries
    const double* places
    const double* levels
    uint8_t* bits
    uint8_t* crc_ok  # with `masks`, the number of the one that fits, from 1
    const uint64_t* masks  # the syndromes that count as valid; NULL for zero alone
    int mask_count
    Counters* counters

cdef struct Path:
    Head head
    uint8_t slots[14]  # for each level of the tree, where its LLRs and its left sibling's sums are
    uint16_t word  # at the end, which of its frame's codewords is its own

cdef struct Frame:
    Py_ssize_t row
    int16_t* channel
    const char* source  # unless it is in `channel` already
    float factor
    uint16_t* thresholds
    float* records
    char* store  # its first slot
    const char* words  # its first path's codeword, at the end
    Path* paths
    Path* next_paths
    Head vacant  # for lanes without a path
    uint32_t work[WORK_WORDS]
    int64_t early_updates
    int count, entry_width, peak, cycles
    bint doubtful  # it may have too many erasures

cdef struct Workspace:
    Py_ssize_t group, slot_stride
    Job* job
    Frame* frames
    float* floats  # one frame's
    vec* message
    Py_ssize_t* uneven
    char* channels
    uint16_t* thresholds
    float* records
    Path* paths
    char* stores
    uint16_t* words


cdef void measure(Setup* setup) noexcept:
    cdef Py_ssize_t n = setup.settings.n, index, vector_bytes = sizeof(vec), columns = 0
    if setup.long_walker:
        setup.group, setup.largest_segment = 1, n
        setup.walker_bytes = setup.long_walker.memory_needed(&setup.settings)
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


cdef inline Py_ssize_t channel_bytes(const Setup* setup) noexcept nogil:
    return 2 * setup.settings.n + CACHE_LINE


cdef size_t lay_out(const Setup* setup, Workspace* space, size_t cursor, size_t count) noexcept:
    """Point the arrays into memory from address `cursor` on, and return where they end."""
    cdef size_t n = setup.settings.n, paths = setup.settings.list_size, group = space.group
    cdef bint real = cursor != 0
    space.job = <Job*>claim(&cursor, sizeof(Job))
    cdef void* memory = claim(&cursor, setup.walker_bytes)
    cdef size_t lanes = MOST_LANES
    if setup.segment_count == 1:
        lanes += paths if setup.long_walker else group * setup.many[0].width
    space.words = <uint16_t*>claim(&cursor, 2 * lanes * row_words_in(setup.largest_segment))
    cdef void* records = claim(&cursor, sizeof(float) * MOST_LANES * min(paths, <size_t>WIDEST))
    if real:
        space.job.memory, space.job.words = memory, space.words
        space.job.records, space.job.settings = <float*>records, &setup.settings
    space.frames = <Frame*>claim(&cursor, group * sizeof(Frame))
    space.floats = <float*>claim(&cursor, n * sizeof(float))
    space.message = <vec*>claim(&cursor, (2 * row_words_in(n) + SPARE_SUMS) * sizeof(vec))
    space.channels = <char*>claim(&cursor, group * channel_bytes(setup))
    space.thresholds = <uint16_t*>claim(&cursor, group * setup.columns * sizeof(uint16_t))
    space.records = <float*>claim(&cursor, group * paths * sizeof(float))
    space.paths = <Path*>claim(&cursor, 2 * group * paths * sizeof(Path))
    # Slot by slot, so that the few slots that most frames need lie together.
    space.slot_stride = (group | 1) * setup.slot_bytes
    space.stores = <char*>claim(&cursor, paths * space.slot_stride)
    space.uneven = <Py_ssize_t*>claim(&cursor, count * sizeof(Py_ssize_t))
    return cursor
