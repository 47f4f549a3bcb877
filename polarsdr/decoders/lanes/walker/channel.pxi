# From whole frames to lanes: vector j gets positions jL to jL + L - 1 of every frame.

cdef enum:
    TILE = 256  # positions loaded from each frame in turn, so that they stay in the cache


cdef inline void interleave(vec* runs) noexcept nogil:
    """Transpose the runs of the frames that share 128 bits, by repeated perfect shuffles."""
    cdef int sharing = 8 // LIST_SIZE, stage, i
    cdef vec old[8]
    for stage in range(3):
        if LIST_SIZE << stage < 8:
            for i in range(sharing):
                old[i] = runs[i]
            for i in range(sharing // 2):
                runs[2 * i] = InterleaveLower(old[i], old[i + sharing // 2])
                runs[2 * i + 1] = InterleaveUpper(old[i], old[i + sharing // 2])


cdef inline void load_tile(
    vec* channel, const Job* job, int slot, size_t start, size_t count, int form
) noexcept nogil:
    """Load `count` positions from `start` on, of one frame for each block of the vector."""
    cdef vec rows[BLOCKS]
    cdef const char* sources[BLOCKS]
    cdef float factors[BLOCKS]
    cdef int sharing = SLOTS // BLOCKS, block
    cdef size_t first = start
    for block in range(BLOCKS):
        sources[block] = <const char*>job.llrs[block * sharing + slot]
        factors[block] = job.factors[block * sharing + slot]
    while first < start + count:
        for block in range(BLOCKS):
            if form == FLOATS:
                rows[block] = LoadQuantised(<const float*>sources[block] + first, factors[block])
            elif form == BYTES:
                rows[block] = LoadPromoted(<const int8_t*>sources[block] + first)
            else:
                rows[block] = (<const vec*>(sources[block] + 2 * first))[0]
        transpose_blocks(rows)
        for block in range(BLOCKS):
            channel[block * sharing + slot] = rows[block]
        channel, first = channel + SLOTS, first + WIDTH


cdef bint load_channel(Job* job, int form) noexcept nogil:
    """Load and quantise the job's frames. False if one has too large an LLR, or too many zeros."""
    cdef size_t length = min(<size_t>job.size, <size_t>TILE), tile, run, i
    cdef vec* channel = <vec*>job.memory + words_in(job.size) + SPARE_SUMS
    cdef vec zeros = Set(0), largest = Set(0)
    cdef int slot
    for tile in range(<size_t>job.size // length):
        for slot in range(SLOTS // BLOCKS):
            if form == FLOATS:
                load_tile(channel, job, slot, tile * length, length, FLOATS)
            elif form == BYTES:
                load_tile(channel, job, slot, tile * length, length, BYTES)
            else:
                load_tile(channel, job, slot, tile * length, length, INTEGERS)
        for run in range(length // <size_t>max(LIST_SIZE, 8)):
            interleave(channel)
            if form == FLOATS:
                for i in range(<size_t>max(8 // LIST_SIZE, 1)):
                    zeros = count_zeros(zeros, channel[i])
                    largest = Max(largest, Abs(channel[i]))
            channel += max(8 // LIST_SIZE, 1)
    zeros = SaturatedSub(frame_sum(zeros), Set(job.settings.tolerated_zeros))
    return not AnyTrue(Or(zeros, SaturatedSub(largest, Set(LLR_CLIP))))
