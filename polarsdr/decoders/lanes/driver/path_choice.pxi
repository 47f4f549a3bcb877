# Chooses a frame's result from its final list: by the CRC, the metric guard and the erasure test.

# A path's lag is its metric less the best path's, in true LLRs. The sent codeword lags by over
# LAG_LIMIT + ln L at most e^−LAG_LIMIT times as often as it is the best.
cdef float LAG_LIMIT = 11
# In true LLRs: about one wrong bit, so that a short frame with few does not count as noiseless.
# With half of it, codes of 64 to 128 bits lost about one right frame in 100,000.
cdef float DISCREPANCY_SLACK = 5
# The least scale to try, as the true LLR of a typical sample. A spike would otherwise take it to 0.
cdef float LEAST_SCALE = 0.5
cdef double CERTAIN = 1e200  # stands for infinity, far above any float

cdef enum:  # the bits of floats
    SURE_SIZE = 0x42800000  # 64: no larger LLR is ever wrong
    LARGEST_SIZE = 0x49800000  # 2^20


cdef inline vec add_checked(vec sums, const uint32_t* word, const vec* masks) noexcept nogil:
    return Xor(sums, And(SetPair(word[0]), masks[0]))


cdef inline uint64_t syndrome(const Readout* readout, const void* codeword, size_t n) noexcept nogil:
    """Return the CRC's syndrome: bits 2i and 2i + 1 are set if check i or check i + 32 fails."""
    cdef const uint32_t* words = <const uint32_t*>codeword
    cdef size_t stride = readout.check_vectors, group, w
    cdef const vec* masks
    cdef uint64_t failed = 0, bits
    cdef vec even, odd
    cdef int fold
    for group in range(stride):
        masks = readout.checks + group
        even, odd = masks[n // 32 * stride], Set(0)
        for w in range(n // 64):
            even = add_checked(even, words + 2 * w, masks)
            odd = add_checked(odd, words + 2 * w + 1, masks + stride)
            masks += 2 * stride
        even = Xor(even, odd)
        even = Xor(even, partner(even, 1))
        for fold in range(4):
            even = Xor(even, ShiftLeft(even, 1 << fold))
        bits = 0
        StoreMaskBits(IsNegative(even), &bits)
        failed |= bits << (group * WIDTH & 63)
    return failed


cdef inline int matching_mask(const KernelSetup* setup, const Batch* batch, const char* codeword) noexcept nogil:
    """Return the number, from 1, of the CRC mask with which the codeword is valid, or 0."""
    cdef uint64_t failed = syndrome(&setup.readout, codeword, setup.settings.n)
    cdef int number
    if not batch.masks:
        return not failed
    for number in range(batch.mask_count):
        if batch.masks[number] == failed:
            return number + 1
    return 0


cdef inline float error_probability(float size) noexcept nogil:
    """1 / (1 + e^size), to within 3% wherever it is over 1/3000."""
    cdef float x = size * <float>0.0625
    x = <float>1 + x * (<float>1 + x * (<float>0.5 + x * <float>0.1666667))
    x *= x
    x *= x
    x *= x
    return <float>1 / (<float>1 + x * x)


cdef bint is_far_behind(
    const float* llrs, const uint32_t* best, const uint32_t* chosen, size_t n, int list_size
) noexcept nogil:
    """Whether the `chosen` codeword lags the `best` one by over the limit.

    The LLRs may have any scale, so this tries the scale at which the lag would equal the limit.
    True LLRs of size x are wrong with probability 1 / (1 + e^x). If the best codeword goes against
    less than that predicts, the true scale is larger, and so is the lag.
    """
    cdef double lag = 0, llr
    cdef uint32_t apart, word
    cdef size_t w
    cdef int i
    for w in range(n // 32):
        apart = best[w] ^ chosen[w]
        while apart:
            i, apart = lowest_bit(apart), apart & apart - 1
            llr = llrs[32 * w + i]
            llr = max(min(llr, CERTAIN), -CERTAIN) if llr == llr else 0
            lag += -llr if best[w] >> i & 1 else llr
    if not lag > 0:
        return False
    cdef double typical = typical_magnitude(llrs, n, n // 2)
    # In two factors, since a float cannot hold every scale.
    cdef float root = sqrt(max((LAG_LIMIT + logf(list_size)) / lag, LEAST_SCALE / typical))
    cdef float excess[32]
    cdef const uint32_t* patterns = <const uint32_t*>llrs
    cdef int32_t size, against
    cdef FloatBits scaled, capped
    cdef int stage
    memset(excess, 0, sizeof(excess))
    for w in range(n // 32):
        word = best[w]
        for i in range(32):  # branch-free on the floats' bits, so that it vectorises
            size, against = patterns[i] & 0x7FFFFFFF, (patterns[i] >> 31 ^ word >> i) & 1
            scaled.bits = size & -(size <= INFINITE)
            scaled.value = scaled.value * root * root
            scaled.bits = min(<int32_t>scaled.bits, LARGEST_SIZE)
            capped.bits = min(<int32_t>scaled.bits, SURE_SIZE)
            excess[i] += scaled.value * (error_probability(capped.value) - <float>against)
        patterns += 32
    for stage in reversed(range(5)):
        for i in range(1 << stage):
            excess[i] += excess[i + (1 << stage)]
    return excess[0] > DISCREPANCY_SLACK


def far_behind(llrs, best, chosen, int list_size, out):
    cdef size_t frames = len(llrs), n = llrs.shape[1], row
    cdef const float* values = <const float*>readable(llrs, frames * n * sizeof(float))
    cdef const uint32_t* first = <const uint32_t*>readable(best, frames * n // 8)
    cdef const uint32_t* second = <const uint32_t*>readable(chosen, frames * n // 8)
    cdef uint8_t* far = <uint8_t*>writable(out, frames)
    for row in range(frames):
        far[row] = is_far_behind(
            values + row * n, first + row * n // 32, second + row * n // 32, n, list_size
        )


cdef bint lags_too_far(
    const KernelSetup* setup, Workspace* space, const Batch* batch, Frame* frame, const char* best,
    const char* chosen,
) noexcept nogil:
    """Apply `is_far_behind` to a frame of the batch."""
    cdef const char* source = batch.llrs + frame.row * batch.frame_bytes
    cdef const float* llrs = <const float*>source
    cdef float* floats = space.floats
    cdef int n = setup.settings.n, i
    if not batch.floats:
        for i in range(n):
            floats[i] = (<const int8_t*>source)[i]
        llrs = floats
    return is_far_behind(
        llrs, <const uint32_t*>best, <const uint32_t*>chosen, n, setup.settings.list_size
    )


cdef inline bint is_determined(const KernelSetup* setup, const Batch* batch, Frame* frame) noexcept nogil:
    """Whether the frame passes the erasure test, or needs none."""
    cdef Py_ssize_t code_bytes = setup.erasures.n * (sizeof(float) if batch.floats else 1)
    cdef const char* end = batch.llrs + (frame.row + 1) * batch.frame_bytes
    return not frame.needs_erasure_test or determines_payload(setup.erasures, end - code_bytes, batch.floats)


cdef inline const char* choose_path(
    const KernelSetup* setup, Workspace* space, Batch* batch, Frame* frame, size_t stride
) noexcept nogil:
    """Set `crc_ok`, and return the valid codeword with the lowest metric, or else the best one."""
    cdef const Path* paths = frame.paths
    cdef uint32_t cheapest = -1, winner = -1, key
    cdef int path, mask, found
    for path in range(frame.count):
        cheapest = min(cheapest, <uint32_t>paths[path].state.metric << 16 | path)
    cdef const char* best = frame.words + paths[cheapest & 0xFFFF].word * stride
    cdef const char* chosen = best
    mask = matching_mask(setup, batch, best)
    if not mask:
        for path in range(frame.count):
            key = <uint32_t>paths[path].state.metric << 16 | path
            if key < winner and key != cheapest:
                found = matching_mask(setup, batch, frame.words + paths[path].word * stride)
                if found:
                    winner, mask, chosen = key, found, frame.words + paths[path].word * stride
        if mask and lags_too_far(setup, space, batch, frame, best, chosen):
            mask, chosen = 0, best
    batch.crc_ok[frame.row] = mask if mask and is_determined(setup, batch, frame) else 0
    return chosen
