# From frames of LLRs to the packed integers that the walk starts from.

cdef enum:
    TILE = 256  # positions loaded from each frame in turn, so that their vectors stay in the cache
    TYPICAL_LLR = 16  # what a frame's typical magnitude is scaled to
    SAMPLE_RUNS = 8  # runs of 16 LLRs that show the typical magnitude
    INFINITE = 0x7F800000  # the bits of a float
    OCTAVE = 128  # in the top 16 of those bits, which serve as a logarithm

cdef struct Frame:
    Py_ssize_t row
    const char* llrs
    float scale  # 0 if it holds nothing but erasures

cdef union FloatBits:
    float value
    uint32_t bits


cdef inline float sampled_magnitude(const uint32_t* frame, int n) noexcept nogil:
    """The geometric mean of a sample, or 0 if outliers or erasures make it unfit."""
    cdef int runs = min(n >> 4, SAMPLE_RUNS), run, i
    cdef int total = 0, count = 0, peak = 0, level, usable
    cdef uint32_t sample[16 * SAMPLE_RUNS]
    cdef FloatBits mean
    for run in range(runs):
        memcpy(sample + 16 * run, frame + run * (n // runs), 64)
    for i in range(16 * runs):
        level = sample[i] >> 16 & 0x7FFF
        usable = (level > 0) & (level < INFINITE >> 16)
        level &= -usable
        total, count, peak = total + level, count + usable, max(peak, level)
    if count < 4 * runs or peak - total // count > 5 * OCTAVE or total // count < 8 * OCTAVE:
        return 0
    mean.bits = total // count << 16
    return mean.value


cdef double median_magnitude(const float* frame, int n) noexcept nogil:
    """The median finite magnitude, to an octave. It is 0 if all LLRs are zero or NaN."""
    cdef int counts[300]
    cdef int count = 0, exponent, i
    cdef bint certain = False
    memset(counts, 0, sizeof(counts))
    for i in range(n):
        if isinf(frame[i]):
            certain = True
        elif fabs(frame[i]) > 0:
            counts[ilogb(frame[i]) + 150] += 1
            count += 1
    if count == 0:
        return certain
    count = (count + 1) >> 1
    for exponent in range(300):
        count -= counts[exponent]
        if count <= 0:
            break
    return ldexp(1.5, exponent - 150)


cdef void scale_floats(Frame* frame, int n, float* spare) noexcept nogil:
    cdef const float* llrs = <const float*>frame.llrs
    cdef double typical = sampled_magnitude(<const uint32_t*>llrs, n)
    cdef int i
    if typical == 0:
        typical = median_magnitude(llrs, n)
    if 0 < typical < 1e-36:  # the scale itself would overflow
        for i in range(n):
            spare[i] = llrs[i] * <float>1e20
        frame.llrs, typical = <const char*>spare, typical * 1e20
    frame.scale = TYPICAL_LLR / typical if typical else 0


cdef inline void scale_bytes(Frame* frame, int n) noexcept nogil:
    cdef int i
    frame.scale = 0
    for i in range(n):
        if frame.llrs[i]:
            frame.scale = 1
            return


cdef inline vec load(const Frame* frame, Py_ssize_t start, bint floats) noexcept nogil:
    if floats:
        return quantise(<const float*>frame.llrs + start, frame.scale)
    return widen(<const int8_t*>frame.llrs + start)


cdef inline void load_tile(
    vec* tile, const Frame* frames, int count, size_t start, size_t length, bint floats
) noexcept nogil:
    """Take one frame for each block. Short lists share blocks, and then need `interleave`."""
    cdef int sharing = SLOTS // BLOCKS, block
    cdef size_t run
    cdef vec rows[BLOCKS]
    for run in range(length // WIDTH):
        for block in range(BLOCKS):
            rows[block] = splat(0)
            if block * sharing < count:
                rows[block] = load(frames + block * sharing, start + run * WIDTH, floats)
        transpose_blocks(rows)
        for block in range(BLOCKS):
            tile[run * SLOTS + block * sharing] = rows[block]


cdef inline void interleave(vec* runs) noexcept nogil:
    """Transpose the runs of the frames that share 128 bits, by repeated perfect shuffles."""
    cdef int sharing = 8 // LIST_SIZE, stage, i
    cdef vec old[8]
    for stage in range(3):
        if LIST_SIZE << stage < 8:
            for i in range(sharing):
                old[i] = runs[i]
            for i in range(sharing // 2):
                runs[2 * i] = zip_low(old[i], old[i + sharing // 2])
                runs[2 * i + 1] = zip_high(old[i], old[i + sharing // 2])


cdef inline void load_channel(
    vec* channel, const Frame* frames, int count, Py_ssize_t n, bint floats
) noexcept nogil:
    """Vector j gets positions jL to jL + L - 1 of every frame."""
    cdef size_t length = min(n, TILE), tile, run
    cdef int slot
    for tile in range(n // length):
        for slot in range(SLOTS // BLOCKS):
            load_tile(channel + slot, frames + slot, count - slot, tile * length, length, floats)
        if LIST_SIZE < 8:
            for run in range(length // 8):
                interleave(channel + run * (8 // LIST_SIZE))
        channel += length // LIST_SIZE
