# The long walker's entry points, and its working memory.

cdef size_t lay_out(const Settings* settings, LongList* paths, size_t cursor) noexcept nogil:
    """Point the list's arrays into memory from this address on, and return where they end."""
    cdef size_t n = settings.n, lanes = WIDTH * blocks_for(settings.list_size)
    paths.blocks = <Block*>reserve(&cursor, lanes // WIDTH * sizeof(Block))
    # Each of a leaf's decisions may move every path. Lists of places are written a block too far.
    paths.sources = <uint32_t*>reserve(&cursor, (LEAF * lanes + WIDTH) * sizeof(uint32_t))
    paths.targets = <uint32_t*>reserve(&cursor, (LEAF * lanes + WIDTH) * sizeof(uint32_t))
    paths.scratch = <uint32_t*>reserve(&cursor, (2 * lanes + WIDTH) * sizeof(uint32_t))
    paths.pruned_shares = <uint32_t*>reserve(&cursor, lanes * sizeof(uint32_t))
    paths.weights = <float*>reserve(&cursor, (COST_CAP + 1) * sizeof(float))
    paths.origins = <vec*>reserve(&cursor, 2 * (lowest_bit(n) + 1) * lanes * sizeof(uint16_t))
    paths.sums = <vec*>reserve(&cursor, n // 8 * lanes * sizeof(uint16_t))
    paths.rows = <vec*>reserve(&cursor, (n + WIDTH) * lanes * sizeof(int16_t))
    return cursor


cdef size_t memory_needed(const Settings* settings) noexcept nogil:
    cdef LongList paths
    return lay_out(settings, &paths, 0)


cdef void run_frame(LongJob* job) noexcept nogil:
    """Decode the job's frame, and leave the final list's metrics and codewords in the job."""
    cdef const Settings* settings = job.settings
    cdef LongList paths
    cdef int i
    lay_out(settings, &paths, <size_t>job.memory)
    paths.settings, paths.state, paths.thresholds = settings, job.state, job.thresholds
    paths.program, paths.decision, paths.feeds = job.ops, job.decisions, job.feeds
    paths.correction = correction_of(&job.state)
    memset(&paths.totals, 0, sizeof(Totals))
    paths.count, paths.needs_normalising, paths.has_split = 0, False, False
    paths.may_use_single_path = allows_single_path(settings) and not settings.parity_words
    resize(&paths, 1)
    paths.blocks.metric = paths.blocks.tally = Set(0)
    for i in range(settings.parity_words):
        paths.blocks.parities[i] = Set(0)
    if settings.trim:
        prepare_trims(&paths)
    cdef NodeResult out = NodeResult(result_of(&paths, settings.n, 0).origins, job.words)
    visit_root(&paths, settings.n, <vec*>job.channel, out, paths.rows)
    normalise(&paths)
    store_lanes(&paths, &paths.blocks.metric, out.origins)
    job.metrics, job.count, job.totals = out.origins, paths.count, paths.totals
