# From frames of LLRs to the packed integers that the walk starts from.

cdef enum:
    TYPICAL_LLR = 16  # what a frame's typical magnitude is scaled to
    SAMPLE_RUNS = 8  # runs of 16 LLRs that show the typical magnitude
    INFINITE = 0x7F800000  # the bits of a float
    OCTAVE = 128  # in the top 16 of those bits, which serve as a logarithm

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


cdef inline void place(vec* channel, int slot, int start, const int16_t* values) noexcept nogil:
    """Store 32 values of a frame, in runs of 8. Short lists then need `interleave`."""
    cdef int sharing = max(8 // LIST_SIZE, 1), span = max(LIST_SIZE, 8), run
    cdef unsigned position
    cdef int16_t* lanes = <int16_t*>(channel + slot % sharing) + slot // sharing * span
    for run in range(4):
        position = start + 8 * run
        memcpy(lanes + position // LIST_SIZE * WIDTH + position % span, values + 8 * run, 16)


cdef bint load_floats(vec* channel, int slot, const float* frame, int n, float* spare) noexcept nogil:
    """Returns whether the frame holds anything but erasures."""
    cdef int16_t values[32]
    cdef double typical = sampled_magnitude(<const uint32_t*>frame, n)
    cdef float scale
    cdef int i
    if typical == 0:
        typical = median_magnitude(frame, n)
    if 0 < typical < 1e-36:  # the scale itself would overflow
        for i in range(n):
            spare[i] = frame[i] * <float>1e20
        frame, typical = spare, typical * 1e20
    scale = TYPICAL_LLR / typical if typical else 0
    for i in range(0, n, 32):
        quantise(frame + i, scale, values)
        place(channel, slot, i, values)
    return typical != 0


cdef bint load_bytes(vec* channel, int slot, const int8_t* frame, int n) noexcept nogil:
    cdef int16_t values[32]
    cdef int start, i
    for start in range(0, n, 32):
        for i in range(32):
            values[i] = frame[start + i]
        place(channel, slot, start, values)
    for i in range(n):
        if frame[i]:
            return True
    return False


cdef inline void interleave(vec* channel, int n) noexcept nogil:
    """Transpose the runs of the frames that share 128 bits, by repeated perfect shuffles."""
    cdef int sharing = 8 // LIST_SIZE, run, stage, i
    cdef vec old[8]
    cdef vec new[8]
    for run in range(n >> 3):
        for i in range(sharing):
            new[i] = channel[sharing * run + i]
        for stage in range(3):
            if LIST_SIZE << stage < 8:
                for i in range(sharing):
                    old[i] = new[i]
                for i in range(sharing // 2):
                    new[2 * i] = zip_low(old[i], old[i + sharing // 2])
                    new[2 * i + 1] = zip_high(old[i], old[i + sharing // 2])
        for i in range(sharing):
            channel[sharing * run + i] = new[i]
