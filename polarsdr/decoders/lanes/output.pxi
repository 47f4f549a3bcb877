# From the paths' codewords to each frame's payload, verdict and counters.

cdef struct Readout:
    int words  # the payload and then the other checked bits fill this many
    int checks  # a multiple of CHECKS_AT_ONCE
    const uint8_t* piece_counts  # [words]
    const Piece* pieces
    const uint32_t* check_masks  # [checks / 8][words][8], each in both halves of its entry
    const uint16_t* check_values  # [checks]


cdef inline uint16_t lane(const vec* v, int number) noexcept nogil:
    return (<const uint16_t*>v)[number]


cdef void untransform(vec* sums, int words) noexcept nogil:
    """Codewords to u."""
    cdef Py_ssize_t span = 1, pair, i
    cdef vec word
    for i in range(words):
        word = sums[i]
        word = differ(word, both(shift_down(word, 1), splat(0x5555)))
        word = differ(word, both(shift_down(word, 2), splat(0x3333)))
        word = differ(word, both(shift_down(word, 4), splat(0x0F0F)))
        sums[i] = differ(word, shift_down(word, 8))
    while span < words:
        for pair in range(words >> 1):
            i = pair + (pair & -span)
            sums[i] = differ(sums[i], sums[i + span])
        span *= 2


cdef void gather(const Readout* readout, const vec* sums, vec* message) noexcept nogil:
    """Close the gaps that frozen bits leave, in all paths at once."""
    cdef const Piece* piece = readout.pieces
    cdef vec word, moved
    cdef Py_ssize_t w, i
    for w in range(readout.words):
        word = splat(0)
        for i in range(readout.piece_counts[w]):
            moved = shift_up(shift_down(sums[piece.word], piece.down), piece.up)
            word = either(word, both(moved, splat_pair(piece.mask)))
            piece += 1
        message[w] = word


cdef vec failing(const Readout* readout, const vec* message) noexcept nogil:
    """The top bit of each lane says whether that path fails a parity check."""
    cdef const uint32_t* masks = readout.check_masks
    cdef vec parities[CHECKS_AT_ONCE]
    cdef vec failed = splat(0), word
    cdef int group, w, i, fold
    for group in range(readout.checks // CHECKS_AT_ONCE):
        for i in range(CHECKS_AT_ONCE):
            parities[i] = splat(readout.check_values[CHECKS_AT_ONCE * group + i])
        for w in range(readout.words):
            word = message[w]
            for i in range(CHECKS_AT_ONCE):
                parities[i] = differ(parities[i], both(word, splat_pair(masks[i])))
            masks += CHECKS_AT_ONCE
        for i in range(CHECKS_AT_ONCE):
            word = parities[i]
            for fold in range(4):
                word = differ(word, shift_up(word, 1 << fold))
            failed = either(failed, word)
    return both(failed, splat(0x8000))


cdef inline vec winners(const List* paths, vec failed) noexcept nogil:
    """Each frame's cheapest valid path, else its cheapest: `failed`, then the path in 5 bits."""
    cdef vec metric = relative(paths.metric, frame_least(paths.metric))
    return frame_least(either(either(failed, shift_up(metric, 5)), path_numbers()))


cdef inline void write_payload(const vec* message, int path, size_t k, uint8_t* bits) noexcept nogil:
    cdef uint8_t last[SPREAD_BITS]
    cdef size_t i
    for i in range(k // SPREAD_BITS):
        spread_bits(message, path, bits)
        message, bits = message + SPREAD_BITS // 16, bits + SPREAD_BITS
    if k % SPREAD_BITS:
        spread_bits(message, path, last)
        memcpy(bits, last, k % SPREAD_BITS)


cdef inline void add_counters(
    Counters* total, const Counters* fixed, const List* paths, int slot, bint early_exit
) noexcept nogil:
    cdef int64_t steps = lane(&paths.extra_steps, slot * LIST_SIZE) if early_exit else 0
    cdef int64_t copies = fixed.copies
    cdef int path
    for path in range(LIST_SIZE):
        copies += lane(&paths.copies, slot * LIST_SIZE + path)
    total.llr_updates += fixed.llr_updates
    total.splits += fixed.splits + steps * LIST_SIZE
    total.split_steps += fixed.split_steps + steps
    total.sorts += fixed.sorts + steps
    total.copies += copies
    total.dropped += fixed.dropped + steps * LIST_SIZE
    total.mean_paths += fixed.mean_paths
    total.peak_paths = max(total.peak_paths, fixed.peak_paths)
    total.time_steps += fixed.time_steps + steps
