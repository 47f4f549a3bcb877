# Extracts each frame's payload and counters from its final list.

cdef enum:
    READ_ALONE = 4  # so few frames' payloads are quicker one by one
    COMPRESS_STAGES = 6


cdef inline vec untransform_words(vec word) noexcept nogil:
    """Apply the polar transform within each 16-bit word."""
    word = Xor(word, And(ShiftRight(word, 1), Set(0x5555)))
    word = Xor(word, And(ShiftRight(word, 2), Set(0x3333)))
    word = Xor(word, And(ShiftRight(word, 4), Set(0x0F0F)))
    return Xor(word, ShiftRight(word, 8))


cdef void untransform(vec* sums, int words) noexcept nogil:
    """Apply the polar transform, its own inverse, to the codeword in each lane. That gives u."""
    cdef Py_ssize_t span = 1, group, i
    cdef vec b, c, d
    for i in range(words):
        sums[i] = untransform_words(sums[i])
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


cdef void gather(const Readout* readout, const vec* sums, vec* payload) noexcept nogil:
    """Pack the payload bits of u together, in all lanes at once."""
    cdef const BitRun* bit_run = readout.bit_runs
    cdef vec word, moved
    cdef Py_ssize_t w, i
    for w in range(readout.words):
        word = Set(0)
        for i in range(readout.run_counts[w]):
            moved = ShiftLeft(ShiftRight(sums[bit_run.word], bit_run.down), bit_run.up)
            word = Or(word, And(moved, SetPair(bit_run.mask)))
            bit_run += 1
        payload[w] = word


cdef inline void write_payload(const vec* payload, int path, size_t k, uint8_t* bits) noexcept nogil:
    """Unpack one lane's k payload bits into bytes."""
    cdef uint8_t last[SPREAD_BITS]
    cdef size_t i
    for i in range(k // SPREAD_BITS):
        spread_bits(payload, path, bits)
        payload, bits = payload + SPREAD_BITS // 16, bits + SPREAD_BITS
    if k % SPREAD_BITS:
        spread_bits(payload, path, last)
        memcpy(bits, last, k % SPREAD_BITS)


cdef void write_in_lanes(
    const KernelSetup* setup, Batch* batch, Frame* frames, const void** codewords, int count, vec* scratch
) noexcept nogil:
    """Write the payloads of up to WIDTH frames, a frame in each lane. `codewords` has WIDTH places.
    """
    cdef int words = setup.settings.n // 16, k = setup.settings.k, place
    cdef vec* payload = scratch + row_words_in(setup.settings.n)
    for place in range(count, <int>WIDTH):
        codewords[place] = codewords[0]
    for place in range((words + 7) >> 3):
        rows_to_lanes(scratch + 8 * place, codewords, 8 * place)
    if not setup.settings.systematic:
        untransform(scratch, words)
    gather(&setup.readout, scratch, payload)
    for place in range(count):
        write_payload(payload, place, k, batch.bits + frames[place].row * k)


cdef inline void untransform_row(vec* row, size_t words) noexcept nogil:
    """Apply the polar transform to one packed codeword of `words` 16-bit words."""
    cdef size_t count = max(words // WIDTH, 1), span = 1, pair, i
    cdef int stage
    cdef vec word
    for i in range(count):
        word = untransform_words(row[i])
        for stage in range(5):
            if 1 << stage < WIDTH and <size_t>1 << stage < words:
                word = by_lane_bit(Xor(word, partner(word, 1 << stage)), word, 1 << stage)
        row[i] = word
    while span < count:
        for pair in range(count >> 1):
            i = pair + (pair & -span)
            row[i] = Xor(row[i], row[i + span])
        span *= 2


cdef void plan_compress(Readout* readout, uint64_t* masks, size_t words) noexcept:
    """Build the masks for a bit compress (PEXT) in six shifts.

    For each 64 bits of u, they mark the payload, and then the bits that move by 1, 2, 4, ... 32.
    """
    cdef const BitRun* bit_run = readout.bit_runs
    cdef int bit, place, gaps, stage
    cdef size_t w, i
    for w in range(<size_t>readout.words):
        for i in range(readout.run_counts[w]):
            (<uint16_t*>masks)[bit_run.word] |= (bit_run.mask & 0xFFFF) >> bit_run.up << bit_run.down
            bit_run += 1
    for w in range(words):
        gaps = 0
        for bit in range(64):
            place = bit
            if not masks[w] >> bit & 1:
                gaps += 1
                continue
            for stage in range(COMPRESS_STAGES):
                if gaps >> stage & 1:
                    masks[(1 + stage) * words + w] |= 1ULL << place
                    place -= 1 << stage
    readout.compress = masks


cdef void write_one_payload(const KernelSetup* setup, const void* codeword, uint8_t* bits, vec* scratch) noexcept nogil:
    """Write one frame's payload, from its packed codeword."""
    cdef size_t n = setup.settings.n, words = n // 64, w, filled = 0
    cdef const uint64_t* masks = setup.readout.compress
    cdef uint64_t* row = <uint64_t*>memcpy(scratch, codeword, n // 8)
    cdef vec* payload = scratch + row_words_in(n)
    cdef uint64_t word, moving, pending = 0
    cdef int stage, count
    if not setup.settings.systematic:
        untransform_row(scratch, n // 16)
    for w in range(words):
        word = row[w] & masks[w]
        for stage in range(COMPRESS_STAGES):
            moving = word & masks[(1 + stage) * words + w]
            word = word ^ moving | moving >> (1 << stage)
        (<uint64_t*>payload)[w] = word
    for w in range(words):
        word, count = (<uint64_t*>payload)[w], count_bits(masks[w]) + count_bits(masks[w] >> 32)
        row[filled >> 6] = pending = pending | word << (filled & 63)
        if (filled & 63) + count >= 64:
            pending = word >> 1 >> 63 - (filled & 63)
        filled += count
    row[filled >> 6] = pending
    for w in range((setup.settings.k + 15) >> 4):
        (<uint16_t*>(payload + w))[0] = (<uint16_t*>row)[w]
    write_payload(payload, 0, setup.settings.k, bits)


cdef inline void add_counters(
    const KernelSetup* setup, Counters* total, const Frame* frame
) noexcept nogil:
    """Add the frame's counts, and those that follow from the tree alone, to `total`."""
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


cdef void copy_list(const KernelSetup* setup, Batch* batch, Frame* frame, size_t stride) noexcept nogil:
    """Copy the codewords of the frame's live paths to `batch.lists`."""
    cdef size_t size = setup.settings.n // 8
    cdef int path
    batch.list_counts[frame.row] = frame.count
    for path in range(frame.count):
        memcpy(
            batch.lists + (frame.row * setup.settings.list_size + path) * size,
            frame.words + frame.paths[path].word * stride, size,
        )


cdef void read_out(
    const KernelSetup* setup, Workspace* space, Batch* batch, int count, size_t stride
) noexcept nogil:
    """Choose the path of each of `count` frames, and write the results.

    A frame's codewords lie `stride` bytes apart.
    """
    cdef const void* codewords[WIDTH]
    cdef int group, place, part
    cdef Frame* frames
    for group in range((count + WIDTH - 1) // WIDTH):
        frames, part = space.frames + group * WIDTH, min(count - group * WIDTH, <int>WIDTH)
        for place in range(part):
            add_counters(setup, batch.counters + frames[place].row, frames + place)
            batch.path_bits += frames[place].work[PATH_BITS]
            if batch.lists:
                copy_list(setup, batch, frames + place, stride)
            codewords[place] = choose_path(setup, space, batch, frames + place, stride)
        if part > READ_ALONE:
            write_in_lanes(setup, batch, frames, codewords, part, space.payload)
            continue
        for place in range(part):
            write_one_payload(setup, codewords[place], batch.bits + frames[place].row * setup.settings.k, space.payload)
