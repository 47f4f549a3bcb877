# A list of more than 32 paths takes one frame at a time, through the long walker.

cdef void decode_long(const KernelSetup* setup, Workspace* space, Batch* batch) noexcept nogil:
    """Decode the workspace's first frame from its first bit, and write its results."""
    cdef const TreeSegment* tree = setup.whole_tree
    cdef Frame* frame = space.frames
    cdef LongJob job
    cdef int path
    job.settings, job.memory, job.words = &setup.settings, space.job.memory, space.words
    job.ops, job.decisions, job.feeds = setup.ops + tree.op, setup.decisions + tree.decision, setup.feeds
    job.channel, job.state, job.thresholds = frame.channel, frame.dead_state, frame.thresholds
    setup.long_walker.run(&job)
    for path in range(job.count):
        frame.paths[path].state.metric, frame.paths[path].word = job.metrics[path], path
    memcpy(frame.work, job.totals.work, sizeof(frame.work))
    frame.count, frame.peak, frame.cycles = job.count, job.totals.peak, job.totals.cycles
    frame.words, frame.early_updates = <char*>job.words, tree.early_updates
    read_out(setup, space, batch, 1, setup.settings.n // 8)
