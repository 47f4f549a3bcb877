# Decodes with lists that are mostly full: each frame keeps its lanes from the root to the last bit.

cdef inline void begin_job(const KernelSetup* setup, Job* job, const TreeSegment* segment) noexcept nogil:
    job.ops, job.feeds = setup.ops + segment.op, setup.feeds
    job.decisions = setup.decisions + segment.decision if segment.decisions else NULL
    job.size, job.columns = segment.size, segment.columns


cdef inline void fetch_next(
    Job* job, const Batch* batch, Py_ssize_t first, Py_ssize_t frames, Py_ssize_t visits
) noexcept nogil:
    """Have the walkers prefetch the next frames' input, spread over `visits` nodes."""
    cdef Py_ssize_t size = 0 if batch.rows else min(frames, batch.count - first) * batch.frame_bytes
    job.upcoming = batch.llrs + first * batch.frame_bytes
    job.upcoming_end, job.lines_per_node = job.upcoming + size, size // CACHE_LINE // visits + 1


cdef inline void add_work(Frame* frame, const Job* job, int first, int width) noexcept nogil:
    """Add the counts of the job's `width` lanes from `first` on to the frame's."""
    cdef uint32_t work[WORK_WORDS]
    cdef int place
    memcpy(work, frame.work, sizeof(work))
    for place in range(first, first + width):
        add_eight(work, job.work[place])
    memcpy(frame.work, work, sizeof(work))
    frame.peak = max(frame.peak, job.outcomes[first].peak)
    frame.cycles += job.outcomes[first].cycles


cdef void load_whole(
    const KernelSetup* setup, Workspace* space, Batch* batch, Frame* frames, int count
) noexcept nogil:
    """Load the frames into the walker, which quantises them unless one needs clipping."""
    cdef const Walker* walker = setup.many[0]
    cdef int slot, form = FLOATS if batch.floats else BYTES
    cdef bint ordinary = not batch.needs_clipping
    cdef Job* job = space.job
    cdef Frame* frame
    for slot in range(walker.slots):
        frame = frames + (slot if slot < count else 0)
        job.llrs[slot], job.factors[slot] = frame.source, frame.factor
        ordinary &= frame.source != NULL
    if ordinary:
        if walker.load(job, form):
            return
        batch.needs_clipping = True
    for slot in range(walker.slots):
        frame = frames + (slot if slot < count else 0)
        if frame.source:
            quantise_frame(&setup.settings, space, batch, frame)
        job.llrs[slot] = frame.channel
    walker.load(job, INTEGERS)


cdef inline void assign_whole(
    const Settings* settings, const Walker* walker, Job* job, Frame* frames, int count
) noexcept nogil:
    """Point each lane at its initial state: one live path for each frame."""
    cdef int slot, place, width = walker.width
    cdef Frame* frame
    for slot in range(walker.slots):
        frame = frames + (slot if slot < count else 0)
        for place in range(slot * width, slot * width + width):
            job.states[place], job.thresholds[place] = &frame.paths.state, frame.thresholds
            if settings.masked and place > slot * width:
                job.states[place] = &frame.dead_state
    if settings.trim == TRIM_WITHIN_BUDGET:
        memset(job.pruned_shares, 0, walker.slots * settings.list_size * sizeof(float))


cdef inline void collect_whole(
    const KernelSetup* setup, const Job* job, Frame* frame, int first, int width
) noexcept nogil:
    """List the live paths in `frame.paths`, each with the lane of its codeword."""
    cdef int place, count = 0
    cdef Path* paths = frame.paths
    cdef bint masked = setup.settings.masked
    add_work(frame, job, first, width)
    for place in range(width if masked else job.distinct):
        paths[count].state.metric, paths[count].word = job.states_out[first + place].metric, place
        count += not masked or paths[count].state.metric != DEAD  # branch-free compaction
    frame.count, frame.early_updates = count, setup.segments.early_updates


cdef void decode_whole(
    const KernelSetup* setup, Workspace* space, Batch* batch, Py_ssize_t first
) noexcept nogil:
    """Decode a group of frames from `first` on, and write their results."""
    cdef const Settings* settings = &setup.settings
    cdef const Walker* walker = setup.many[0]
    cdef int total = min(space.group, batch.count - first), done = 0, count, slot
    cdef size_t row_words = row_words_in(settings.n)
    cdef Job* job = space.job
    cdef Frame* frames
    begin_job(setup, job, setup.segments)
    while done < total:
        frames, count = space.frames + done, min(walker.slots, total - done)
        job.words, job.distinct = space.words + done * walker.width * row_words, 1
        for slot in range(count):
            load_frame(setup, space, batch, first, done + slot, True)
            frames[slot].words = <char*>(job.words + slot * walker.width * row_words)
            frames[slot].paths.word = 0
        load_whole(setup, space, batch, frames, count)
        if settings.masked or settings.exact:
            assign_whole(settings, walker, job, frames, count)
        done += count
        fetch_next(job, batch, first + done, count, setup.nodes)
        walker.whole(job)
        if walker.width > 1:
            for slot in range(count):
                collect_whole(setup, job, frames + slot, slot * walker.width, walker.width)
    read_out(setup, space, batch, total, 2 * row_words)
