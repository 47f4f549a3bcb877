# A list of more than 32 paths takes one frame at a time, through the long walker.

cdef void decode_long(
    const KernelSetup* setup, Workspace* space, Batch* batch, Py_ssize_t first
) noexcept nogil:
    """Decode frame `first` of the batch, and write its results."""
    cdef Frame* frame = space.frames
    cdef LongJob job
    cdef int path
    load_frame(setup, space, batch, first, 0, False)
    job.settings, job.memory, job.words = &setup.settings, space.job.memory, space.words
    job.ops, job.decisions, job.feeds = setup.ops, setup.decisions, setup.feeds
    job.channel, job.state, job.thresholds = frame.channel, frame.dead_state, frame.thresholds
    setup.long_walker.run(&job)
    for path in range(job.count):
        frame.paths[path].state.metric, frame.paths[path].word = job.metrics[path], path
    memcpy(frame.work, job.totals.work, sizeof(frame.work))
    frame.count, frame.peak, frame.cycles = job.count, job.totals.peak, job.totals.cycles
    frame.words, frame.early_updates = <char*>job.words, setup.segments.early_updates
    read_out(setup, space, batch, 1, setup.settings.n // 8)
