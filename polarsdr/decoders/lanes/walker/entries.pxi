# A walker's two entry points: for a subtree whose paths come as rows, and for whole frames.

cdef void load_rows(vec* lanes, const void** rows, Py_ssize_t count) noexcept nogil:
    """Transpose `count` words of each lane's row into `count` vectors."""
    cdef Py_ssize_t block
    for block in range(count >> 3):
        rows_to_lanes(lanes + 8 * block, rows, 8 * block)


cdef void store_rows(void* rows, const vec* lanes, Py_ssize_t count) noexcept nogil:
    """Transpose `count` vectors into a row of `count` words for each lane."""
    cdef Py_ssize_t block
    for block in range(count >> 3):
        lanes_to_rows(<uint16_t*>rows + 8 * block, lanes + 8 * block, count)


cdef void begin(List* paths, Job* job, vec* thresholds, bint has_states) noexcept nogil:
    """Initialise the list from the job."""
    cdef int i
    paths.settings, paths.masked = job.settings, job.settings.masked
    paths.program, paths.decision, paths.feeds = job.ops, job.decisions, job.feeds
    paths.upcoming = job.upcoming
    paths.lines_per_node = job.lines_per_node if job.upcoming < job.upcoming_end else 0
    paths.distinct, paths.pruned_shares, paths.thresholds = job.distinct, job.pruned_shares, thresholds
    paths.metric = paths.dead = paths.peak = paths.cycles = Set(0)
    for i in range(WORK_WORDS):
        paths.work[i] = Set(0)
    for i in range(job.settings.parity_words):
        paths.parities[i] = Set(0)
    if has_states:
        load_rows(&paths.metric, job.states, 8)
    if paths.masked:
        load_rows(thresholds, job.thresholds, job.columns)
        paths.dead, paths.active = is_dead(paths.metric), Set(-1)
        paths.is_full, paths.free_threshold = is_full(paths), Set(0)
        if job.settings.trim == TRIM_WITHIN_BUDGET:
            find_free_thresholds(paths)
        if job.decisions:
            paths.work[UPDATES] = AndNot(paths.dead, Set(job.decisions.updates_ahead))
            paths.work[PATH_BITS] = AndNot(paths.dead, Set(job.decisions.bits_ahead))


cdef void finish(List* paths, Job* job, const vec* order) noexcept nogil:
    """Write the paths' states, origins and counts to the job."""
    cdef vec* outcome = <vec*>job.memory + words_in(job.size) + SPARE_SUMS
    cdef vec first = Eq(path_numbers(), Set(0))
    if paths.masked:
        paths.metric = Or(Min(paths.metric, Set(DEAD - 1)), paths.dead)
    elif job.settings.early_exit:  # it counted only the extra Rate-1 steps, in which all split
        paths.work[SPLITS] = paths.work[SORTS] = paths.work[TIMED_STEPS] = paths.work[SPLIT_STEPS]
    else:
        paths.work[SPLIT_STEPS] = Set(0)
    paths.work[SPLIT_STEPS] = And(paths.work[SPLIT_STEPS], first)
    paths.work[SORTS] = And(paths.work[SORTS], first)
    paths.work[TIMED_STEPS] = And(paths.work[TIMED_STEPS], first)
    outcome[0], outcome[1], outcome[2] = TableLookupLanes(path_numbers(), order[0]), paths.peak, paths.cycles
    store_rows(job.states_out, &paths.metric, 8)
    store_rows(job.work, paths.work, WORK_WORDS)
    store_rows(job.outcomes, outcome, 8)
    job.distinct, job.upcoming = paths.distinct, paths.upcoming


cdef void run_subtree(Job* job) noexcept nogil:
    """Decode one segment, from a row of LLRs for each lane to a row of partial sums."""
    cdef vec* sums = <vec*>job.memory
    cdef vec* tree = sums + words_in(job.size) + SPARE_SUMS
    cdef List paths
    begin(&paths, job, tree + 2 * job.size, True)
    load_rows(tree, job.llrs, job.size)
    cdef vec order = visit_large(&paths, job.size, tree, sums, False)
    finish(&paths, job, &order)
    store_rows(job.words, sums, row_words_in(job.size))


cdef void run_whole(Job* job) noexcept nogil:
    """Decode the frames that `load_channel` has loaded."""
    cdef Py_ssize_t n = job.size
    cdef vec* sums = <vec*>job.memory
    cdef vec* channel = sums + words_in(n) + SPARE_SUMS
    cdef vec* tree = channel + (2 * n // LIST_SIZE if LIST_SIZE > 1 else n)
    cdef vec order = unchanged()
    cdef List paths
    begin(&paths, job, tree + n, job.settings.masked or job.settings.exact)
    walk(&paths, n, channel, tree, sums)
    if LIST_SIZE > 1:
        finish(&paths, job, &order)
    store_rows(job.words, sums, row_words_in(n))
