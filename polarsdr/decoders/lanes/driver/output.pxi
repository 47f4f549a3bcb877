# From the paths' codewords to each frame's payload, verdict and counters.

cdef struct Lanes:  # of a register of codewords; a frame's paths adjoin
    int count
    Frame* frames[WIDTH]
    const void* words[WIDTH]
    uint16_t metrics[WIDTH]


cdef void untransform(vec* sums, int words) noexcept nogil:
    """Codewords to u."""
    cdef Py_ssize_t span = 1, group, i
    cdef vec word, b, c, d
    for i in range(words):
        word = sums[i]
        word = Xor(word, And(ShiftRight(word, 1), Set(0x5555)))
        word = Xor(word, And(ShiftRight(word, 2), Set(0x3333)))
        word = Xor(word, And(ShiftRight(word, 4), Set(0x0F0F)))
        sums[i] = Xor(word, ShiftRight(word, 8))
    while 2 * span < words:  # two stages at a time
        for group in range(words >> 2):
            i = group + 3 * (group & -span)
            b, c, d = sums[i + span], sums[i + 2 * span], sums[i + 3 * span]
            c = Xor(c, d)
            sums[i] = Xor(Xor(sums[i], b), c)
            sums[i + span], sums[i + 2 * span] = Xor(b, d), c
        span *= 4
    for i in range(words - span):
        sums[i] = Xor(sums[i], sums[i + span])


cdef void gather(const Readout* readout, const vec* sums, vec* message) noexcept nogil:
    """Close the gaps that frozen bits leave, in all paths at once."""
    cdef const Piece* piece = readout.pieces
    cdef vec word, moved
    cdef Py_ssize_t w, i
    for w in range(readout.words):
        word = Set(0)
        for i in range(readout.piece_counts[w]):
            moved = ShiftLeft(ShiftRight(sums[piece.word], piece.down), piece.up)
            word = Or(word, And(moved, SetPair(piece.mask)))
            piece += 1
        message[w] = word


cdef vec failing(const Readout* readout, const vec* message) noexcept nogil:
    """The top bit of each lane says whether that path fails a parity check."""
    cdef const uint32_t* masks = readout.check_masks
    cdef vec parities[CHECKS_AT_ONCE]
    cdef vec failed = Set(0), word
    cdef int group, w, i, fold
    for group in range(readout.checks // CHECKS_AT_ONCE):
        for i in range(CHECKS_AT_ONCE):
            parities[i] = Set(readout.check_values[CHECKS_AT_ONCE * group + i])
        for w in range(readout.words):
            word = message[w]
            for i in range(CHECKS_AT_ONCE):
                parities[i] = Xor(parities[i], And(word, SetPair(masks[i])))
            masks += CHECKS_AT_ONCE
        for i in range(CHECKS_AT_ONCE):
            word = parities[i]
            for fold in range(4):
                word = Xor(word, ShiftLeft(word, 1 << fold))
            failed = Or(failed, word)
    return And(failed, Set(0x8000))


cdef inline void write_payload(const vec* message, int path, size_t k, uint8_t* bits) noexcept nogil:
    cdef uint8_t last[SPREAD_BITS]
    cdef size_t i
    for i in range(k // SPREAD_BITS):
        spread_bits(message, path, bits)
        message, bits = message + SPREAD_BITS // 16, bits + SPREAD_BITS
    if k % SPREAD_BITS:
        spread_bits(message, path, last)
        memcpy(bits, last, k % SPREAD_BITS)


cdef inline bint is_determined(const Setup* setup, const Batch* batch, Frame* frame) noexcept nogil:
    cdef Py_ssize_t code_bytes = setup.erasures.n * (sizeof(float) if batch.floats else 1)
    cdef const char* end = batch.llrs + (frame.row + 1) * batch.frame_bytes
    return not frame.doubtful or determines(setup.erasures, end - code_bytes, batch.floats)


cdef void check_lanes(const Setup* setup, Batch* batch, Lanes* lanes, vec* scratch) noexcept nogil:
    """Write each frame's cheapest valid path, else its cheapest, unless it had a better before."""
    cdef int words = setup.settings.n // 16, k = setup.settings.k, place, winner = -1
    cdef vec* message = scratch + row_words_in(setup.settings.n)
    cdef Frame* frame
    cdef uint32_t key
    for place in range(lanes.count, <int>WIDTH):
        lanes.words[place] = lanes.words[0]
    for place in range((words + 7) >> 3):
        rows_to_lanes(scratch + 8 * place, lanes.words, 8 * place)
    if not setup.settings.systematic:
        untransform(scratch, words)
    gather(&setup.readout, scratch, message)
    cdef vec failed = failing(&setup.readout, message)
    for place in range(lanes.count):
        frame, key = lanes.frames[place], ExtractLane(&failed, place) << 1 | lanes.metrics[place]
        winner, frame.best = place if key < frame.best else winner, min(key, frame.best)
        if winner >= 0 and (place + 1 == lanes.count or lanes.frames[place + 1] != frame):
            write_payload(message, winner, k, batch.bits + frame.row * k)
            batch.crc_ok[frame.row] = frame.best <= DEAD and is_determined(setup, batch, frame)
            winner = -1
    lanes.count = 0


cdef inline void add_lane(
    const Setup* setup, Workspace* space, Batch* batch, Lanes* lanes, Frame* frame, int path,
    size_t stride,
) noexcept nogil:
    lanes.frames[lanes.count], lanes.metrics[lanes.count] = frame, frame.paths[path].head.metric
    lanes.words[lanes.count] = frame.words + frame.paths[path].word * stride
    lanes.count += 1
    if lanes.count == WIDTH:
        check_lanes(setup, batch, lanes, space.message)


cdef inline void add_counters(
    const Setup* setup, Counters* total, const Frame* frame
) noexcept nogil:
    cdef const Counters* fixed = &setup.fixed
    if setup.settings.list_size == 1:
        total.llr_updates += fixed.llr_updates
        total.time_steps += fixed.time_steps
        total.mean_paths += 1
        total.peak_paths = max(total.peak_paths, 1)
        return
    total.llr_updates += fixed.llr_updates + frame.early_updates + frame.work[UPDATES]
    total.splits += fixed.splits + frame.work[SPLITS]
    total.split_steps += fixed.split_steps + frame.work[SPLIT_STEPS]
    total.sorts += fixed.sorts + frame.work[SORTS]
    total.copies += fixed.copies + frame.work[COPIES]
    total.pruned += frame.work[PRUNED]
    total.dropped += 1 + fixed.splits + frame.work[SPLITS] - frame.work[PRUNED] - frame.count
    total.mean_paths += (fixed.mean_paths + frame.work[PATH_BITS]) / setup.unfrozen
    total.peak_paths = max(total.peak_paths, fixed.peak_paths, frame.peak)
    total.time_steps += fixed.time_steps + frame.work[TIMED_STEPS]
    total.pss_cycles += frame.cycles


cdef void copy_list(const Setup* setup, Batch* batch, Frame* frame, size_t stride) noexcept nogil:
    cdef size_t size = setup.settings.n // 8
    cdef int path
    batch.list_counts[frame.row] = frame.count
    for path in range(frame.count):
        memcpy(
            batch.lists + (frame.row * setup.settings.list_size + path) * size,
            frame.words + frame.paths[path].word * stride, size,
        )


cdef void read_out(
    const Setup* setup, Workspace* space, Batch* batch, int count, size_t stride
) noexcept nogil:
    """A frame's codewords lie `stride` apart. Most frames' cheapest is valid, so that goes first."""
    cdef bint all_at_once = count * setup.settings.list_size <= WIDTH
    cdef int slot, path
    cdef uint32_t cheapest
    cdef Frame* frame
    cdef Lanes lanes
    lanes.count = 0
    for slot in range(count):
        frame, cheapest = space.frames + slot, -1
        add_counters(setup, batch.counters + frame.row, frame)
        batch.path_bits += frame.work[PATH_BITS]
        if batch.lists:
            copy_list(setup, batch, frame, stride)
        for path in range(frame.count):
            cheapest = min(cheapest, <uint32_t>frame.paths[path].head.metric << 16 | path)
        if not all_at_once:
            add_lane(setup, space, batch, &lanes, frame, cheapest & 0xFFFF, stride)
    if lanes.count:
        check_lanes(setup, batch, &lanes, space.message)
    for slot in range(count):
        frame = space.frames + slot
        if all_at_once or (frame.best > DEAD and frame.count > 1):
            for path in range(frame.count):
                add_lane(setup, space, batch, &lanes, frame, path, stride)
    if lanes.count:
        check_lanes(setup, batch, &lanes, space.message)
