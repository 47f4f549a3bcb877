# The long walker's job, and its working memory.

cdef size_t lay_out(const Settings* settings, List* paths, size_t cursor) noexcept nogil:
    """Point the list's arrays into memory from this address on, and return where they end."""
    cdef size_t lanes = WIDTH * blocks_for(settings.list_size)
    paths.blocks = <Block*>claim(&cursor, lanes // WIDTH * sizeof(Block))
    # Each of a leaf's decisions may move every path. Lists of places are written a block too far.
    paths.sources = <uint32_t*>claim(&cursor, (LEAF * lanes + WIDTH) * sizeof(uint32_t))
    paths.targets = <uint32_t*>claim(&cursor, (LEAF * lanes + WIDTH) * sizeof(uint32_t))
    paths.scratch = <uint32_t*>claim(&cursor, (2 * lanes + WIDTH) * sizeof(uint32_t))
    paths.records = <uint32_t*>claim(&cursor, lanes * sizeof(uint32_t))
    paths.weights = <float*>claim(&cursor, (COST_CAP + 1) * sizeof(float))
    return <size_t>claim(&cursor, 0)


cdef size_t memory_needed(const Settings* settings) noexcept nogil:
    """Each level of the tree has a row of LLRs and two results for each path."""
    cdef List paths
    cdef size_t n = settings.n, words = n + n // 8 + 2 * lowest_bit(n)
    return lay_out(settings, &paths, 0) + 2 * words * WIDTH * blocks_for(settings.list_size)


cdef void run_frame(LongJob* job) noexcept nogil:
    cdef const Settings* settings = job.settings
    cdef List paths
    cdef char* spare = <char*>lay_out(settings, &paths, <size_t>job.memory)
    cdef Result out
    cdef int i
    paths.settings, paths.head, paths.thresholds = settings, job.head, job.thresholds
    paths.program, paths.decision, paths.feeds = job.ops, job.decisions, job.feeds
    paths.curve = curve_of(&job.head)
    memset(&paths.totals, 0, sizeof(Totals))
    paths.count, paths.is_charged, paths.has_split = 0, False, False
    resize(&paths, 1)
    paths.blocks.metric = paths.blocks.tally = Set(0)
    for i in range(settings.parity_words):
        paths.blocks.parities[i] = Set(0)
    if settings.trim:
        prepare_trims(&paths)
    out = Result(claim_result(&paths, 0, &spare).origins, job.words)
    branch_of_any_size(&paths, settings.n, <vec*>job.channel, EXACT_F if settings.exact else BRANCH, out, spare)
    normalise(&paths)
    store_lanes(&paths, &paths.blocks.metric, out.origins)
    job.metrics, job.count, job.totals = out.origins, paths.count, paths.totals
