# Decodes with lists that are mostly short, at a cost that follows the live paths.
#
# Above the segments (subtrees of 128 bits), each live path has a row of LLRs. For each segment, the
# frames are grouped by the list width that they need. A frame that outgrows its width repeats the
# segment in a wider one. If the list is longer than the last width, a frame that outgrows that
# starts again in the long walker.

cdef enum:
    SCORE_LIMIT = 12  # of `KernelSetup.too_narrow`: a higher one is steadier, but slower to adapt
    FRAMES_ALONE = WIDTH // 8 + 1  # so few single paths are quicker one by one


cdef struct SegmentInfo:  # passed by value, so that stores through pointers do not reload it
    size_t n, start, size, clamps, slot_stride, column, row_words
    int list_size
    bint masked, exact, has_pruned_shares


cdef inline vec* row_at(char* slot, size_t size) noexcept nogil:
    """Return a path's LLRs of the node of `size` bits."""
    return <vec*>(slot + 2 * size)


cdef inline char* sums_at(char* slot, size_t size, size_t n) noexcept nogil:
    """Return a path's packed partial sums of the left node of `size` bits."""
    return slot + 2 * n + size // 8


cdef inline uint8_t* slot_of(Path* path, size_t size) noexcept nogil:
    """Point to the number of the slot that holds the path's node of `size` bits."""
    return path.slots + lowest_bit(size) - SMALLEST_LEVEL


cdef void exact_f_row(vec* child, const vec* parent, size_t count, const PathState* state) noexcept nogil:
    cdef Correction correction = correction_of(state)
    cdef size_t i
    for i in range(count):
        child[i] = exact_f_update(&correction, parent[i], parent[count + i])


cdef inline void make_child(
    SegmentInfo info, vec* child, const vec* parent, size_t size, const char* bits, const PathState* state,
    size_t run,
) noexcept nogil:
    """Compute the LLRs of the segment's ancestor of `size` bits, `run` vectors at a time."""
    cdef const vec* later = parent + size // WIDTH
    cdef vec* end = child + size // WIDTH
    cdef size_t i
    if info.start & size:
        while child < end:
            for i in range(run):
                child[i] = g_along(parent[i], later[i], bits + i * (WIDTH // 8))
            child, parent, later, bits = child + run, parent + run, later + run, bits + run * WIDTH // 8
    elif info.exact:
        exact_f_row(child, parent, size // WIDTH, state)
    else:
        while child < end:
            for i in range(run):
                child[i] = f_update(parent[i], later[i])
            child, parent, later = child + run, parent + run, later + run
    if __builtin_expect(info.clamps & size, False):
        clamp_row(end - size // WIDTH, size // WIDTH)


cdef void clamp_row(vec* row, size_t count) noexcept nogil:
    cdef size_t i
    for i in range(count):
        row[i] = clamped(row[i])


cdef inline void descend_rows(SegmentInfo info, Frame* frame, size_t run) noexcept nogil:
    """Bring each path's LLRs from the last segment's common ancestor down to this one."""
    cdef size_t top = info.start & -info.start or info.n >> 1, size
    cdef int slot, paths = frame.count
    cdef Path* path = frame.paths
    cdef char* store = frame.store
    cdef char* own = store
    cdef const vec* channel = <vec*>frame.channel
    cdef const vec* parent
    for slot in range(paths):
        size, parent = top, channel
        if 2 * size < info.n:
            parent = row_at(store + slot_of(path, 2 * size)[0] * info.slot_stride, 2 * size)
        while size >= info.size:
            make_child(info, row_at(own, size), parent, size, sums_at(own, size, info.n), &path.state, run)
            slot_of(path, size)[0] = slot
            parent, size = row_at(own, size), size >> 1
        path, own = path + 1, own + info.slot_stride


cdef inline void join_sums(
    SegmentInfo info, char* store, Path* path, size_t slot, const void* words, size_t chunk
) noexcept nogil:
    """Write the codeword of the largest subtree that ends with this segment to the path's slot."""
    cdef size_t size = info.size, end = info.start + size, top = end & -end, i
    cdef char* done = sums_at(store + slot * info.slot_stride, top, info.n) + (top - size) // 8
    cdef const char* left
    cdef uint64_t zeros[2]
    zeros[0] = zeros[1] = 0
    for i in range(size // 8 // chunk):
        xor_bytes(done + i * chunk, <char*>words + i * chunk, zeros, chunk)
    while size < top:
        left = sums_at(store + slot_of(path, size)[0] * info.slot_stride, size, info.n)
        for i in range(size // 8 // chunk):
            xor_bytes(done - size // 8 + i * chunk, left + i * chunk, done + i * chunk, chunk)
        done, size = done - size // 8, 2 * size


cdef inline void assign_frame(SegmentInfo info, Job* job, Frame* frame, int slot, int width) noexcept nogil:
    """Point the `width` lanes of the job's `slot` at the frame's paths."""
    cdef int place, path, first = slot * width, count = frame.count
    cdef char* rows = <char*>row_at(frame.store, info.size)
    cdef Path* paths = frame.paths
    cdef const uint16_t* thresholds = frame.thresholds + info.column
    cdef PathState* state
    for place in range(width):
        # Branch-free on purpose. A spare lane takes path 0, or a copy of a path if none is masked.
        path = place & -(place < count) if info.masked else place & count - 1
        state = &paths[path].state
        job.llrs[first + place] = rows + path * info.slot_stride
        job.states[first + place] = &frame.dead_state if path != place and info.masked else state
        job.thresholds[first + place] = thresholds
    if info.has_pruned_shares:
        memcpy(job.pruned_shares + slot * info.list_size, frame.pruned_shares, info.list_size * sizeof(float))


cdef inline void collect_frame(
    SegmentInfo info, const Job* job, Frame* frame, int slot, int width, size_t chunk
) noexcept nogil:
    """Take the frame's surviving paths, partial sums and counts from the finished job."""
    cdef int place, number, count = 0, first = slot * width
    cdef int origin_mask = -1 if info.masked else frame.count - 1
    cdef uint8_t places[MOST_LANES + 1]
    cdef Path* before = frame.paths
    cdef Path* after = frame.next_paths
    cdef char* store = frame.store
    cdef const uint16_t* words = job.words
    for place in range(first, first + width):
        places[count] = place
        # Branch-free on purpose, since which paths survive is unpredictable.
        count += width == 1 or not info.masked or job.states_out[place].metric != DEAD
    count = count if info.masked else job.distinct
    for number in range(count):
        place = places[number]
        after[number] = before[job.outcomes[place].origin & origin_mask]
        after[number].state = job.states_out[place]
        join_sums(info, store, after + number, number, words + place * info.row_words, chunk)
    frame.paths, frame.next_paths, frame.count = after, before, count
    add_work(frame, job, first, width)
    if info.has_pruned_shares:
        frame.dead_state.trim_threshold = job.states_out[first].trim_threshold
        memcpy(frame.pruned_shares, job.pruned_shares + slot * info.list_size, info.list_size * sizeof(float))


cdef struct Queues:  # of frames, by the width that they are to try
    int lengths[MOST_WIDTHS]
    Frame* frames[MOST_WIDTHS][MOST_GROUP]
    int8_t (*too_narrow)[MOST_WIDTHS]


cdef inline void enqueue(const KernelSetup* setup, Queues* queues, Frame* frame, int index) noexcept nogil:
    """Queue the frame for width `index`, or for a wider one if most such frames outgrow that."""
    while index + 1 < setup.widths and queues.too_narrow[frame.entry_width][index] > 0:
        index += 1
    queues.frames[index][queues.lengths[index]] = frame
    queues.lengths[index] += 1


cdef inline void score_widths(const KernelSetup* setup, Queues* queues, Frame* frame, int peak) noexcept nogil:
    """Score each width by whether the frame's `peak` of paths outgrew it."""
    cdef int8_t* scores = queues.too_narrow[frame.entry_width]
    cdef int index
    for index in range(frame.entry_width, setup.widths - 1):
        if peak > setup.few[index].width:
            scores[index] = min(scores[index] + 1, SCORE_LIMIT)
        else:
            scores[index] = max(scores[index] - 1, -SCORE_LIMIT)


cdef void run_queue(
    const KernelSetup* setup, Workspace* space, Queues* queues, int index, SegmentInfo info
) noexcept nogil:
    """Decode the segment for the frames queued at one width, and requeue those that outgrow it."""
    cdef Frame** waiting = queues.frames[index]
    cdef int left = queues.lengths[index], width = setup.few[index].width, count, slot, peak
    cdef Job* job = space.job
    cdef const Walker* walker
    cdef Frame* frame
    cdef int spare = left % setup.many[index].slots, room = 0
    if index + 1 < setup.widths:
        room = queues.lengths[index + 1] % setup.many[index + 1].slots
        walker = setup.few[index + 1] if room <= setup.few[index + 1].slots else setup.many[index + 1]
        room = walker.slots - room if room else 0
    if 0 < spare <= room:  # these take lanes that the next width would leave idle
        left -= spare
        memcpy(queues.frames[index + 1] + queues.lengths[index + 1], waiting + left, spare * sizeof(Frame*))
        queues.lengths[index + 1] += spare
    while left:
        walker = setup.few[index] if left <= setup.few[index].slots else setup.many[index]
        count = min(left, walker.slots)
        for slot in range(walker.slots):
            frame = waiting[slot if slot < count else 0]
            if width == 1:
                assign_frame(info, job, frame, slot, 1)
            else:
                assign_frame(info, job, frame, slot, width)
        job.distinct = waiting[0].count
        walker.subtree(job)
        for slot in range(count):
            frame, peak = waiting[slot], job.outcomes[slot * width].peak
            if peak > width and index + 1 < setup.widths:
                enqueue(setup, queues, frame, index + 1)
                continue
            if (frame - space.frames) & 3 == 0:  # a sample is enough
                score_widths(setup, queues, frame, peak)
            if peak > width:
                frame.count = 0
            elif info.size < 128:
                collect_frame(info, job, frame, slot, width, 4)
            elif width == 1:
                collect_frame(info, job, frame, slot, 1, 16)
            else:
                collect_frame(info, job, frame, slot, width, 16)
        waiting, left = waiting + count, left - count


cdef void run_segment(KernelSetup* setup, Workspace* space, int count, int number) noexcept nogil:
    """Decode segment `number` for the workspace's `count` frames."""
    cdef const TreeSegment* segment = setup.segments + number
    cdef bint alone = count <= FRAMES_ALONE and allows_single_path(&setup.settings)
    cdef const Settings* settings = &setup.settings
    cdef SegmentInfo info = SegmentInfo(
        settings.n, segment.start, segment.size, segment.clamps, space.slot_stride, segment.column,
        row_words_in(segment.size), settings.list_size, settings.masked, settings.exact,
        settings.trim == TRIM_WITHIN_BUDGET,
    )
    cdef Queues queues
    cdef Frame* frame
    cdef int slot, index
    memset(queues.lengths, 0, sizeof(queues.lengths))
    queues.too_narrow = setup.too_narrow[number % LEARNED_SEGMENTS]
    begin_job(setup, space.job, segment)
    for slot in range(count):
        frame = space.frames + slot
        if not frame.count:
            continue
        if info.size < 128:
            descend_rows(info, frame, 32 // WIDTH)
        else:
            descend_rows(info, frame, min(128 // WIDTH, 8))
        frame.early_updates += frame.count * segment.early_updates
        index = 0
        if alone and frame.count == 1:
            if decode_single_path(setup, space.job, frame, segment, row_at(frame.store, info.size)):
                if info.size < 128:
                    join_sums(info, frame.store, frame.paths, 0, space.job.words, 4)
                else:
                    join_sums(info, frame.store, frame.paths, 0, space.job.words, 16)
                continue
        while setup.few[index].width < frame.count:
            index += 1
        frame.entry_width = index
        # A single frame takes about the same time in any width that fits a register.
        if count == 1:
            while index + 1 < setup.widths and setup.few[index + 1].width <= 8:
                index += 1
        enqueue(setup, &queues, frame, index)
    for index in range(setup.widths):
        run_queue(setup, space, &queues, index, info)


cdef void decode_regrouped(
    KernelSetup* setup, Workspace* space, Batch* batch, Py_ssize_t first
) noexcept nogil:
    """Decode a group of frames from `first` on, segment by segment, and write their results."""
    cdef int count = min(space.group, batch.count - first)
    cdef int slot, number, finished = 0
    cdef size_t n = setup.settings.n
    cdef Frame* frame
    for slot in range(count):
        load_frame(setup, space, batch, first, slot, False)
        space.frames[slot].store = space.stores + slot * setup.slot_bytes
    fetch_next(space.job, batch, first + count, count, setup.nodes * (count // WIDTH + 1))
    for number in range(setup.segment_count):
        run_segment(setup, space, count, number)
    for slot in range(count):
        frame = space.frames + slot
        if not frame.count:
            continue
        frame.words = sums_at(frame.store, n, n)
        for number in range(frame.count):
            frame.paths[number].word = number
        if finished < slot:  # the finished frames go first
            space.frames[finished], frame[0] = frame[0], space.frames[finished]
        finished += 1
    read_out(setup, space, batch, finished, space.slot_stride)
    for slot in range(finished, count):
        space.frames[0] = space.frames[slot]
        decode_long(setup, space, batch)
