# Quantises each frame at a scale of its own, and converts the rules' thresholds to that scale.

cdef enum:
    SAMPLE_RUNS = 8  # runs of 16 LLRs that show the typical magnitude
    INFINITE = 0x7F800000  # the bits of a float
    OCTAVE = 128  # in the top 16 of those bits, which serve as a logarithm
    # The most units in ln 2. A frame that would need more is too weak to be true LLRs that could
    # decode, and is treated as amplified.
    MOST_LN2_UNITS = 16

cdef float LN2 = 0.6931472
cdef float CORRECTION_CUTOFF = 5.7  # in true LLRs: see `Correction`

cdef union FloatBits:
    float value
    uint32_t bits


cdef inline float sampled_magnitude(const uint32_t* frame, int n) noexcept nogil:
    """Estimate the typical |LLR| from a sample: 2^(mean + mean deviation of log2 |LLR|).

    Returns 0 if outliers or erasures make the sample unreliable.
    """
    cdef int runs = min(n >> 4, SAMPLE_RUNS), run, i
    cdef int total = 0, count = 0, excess = 0, level, usable
    cdef int32_t levels[16 * SAMPLE_RUNS]
    cdef FloatBits found
    for run in range(runs):
        memcpy(levels + 16 * run, frame + run * max(n // SAMPLE_RUNS, 16), 64)
    for i in range(16 * runs):  # branch-free, so that it vectorises
        level = levels[i] >> 16 & 0x7FFF
        usable = (level > 0) & (level < INFINITE >> 16)
        levels[i] = level & -usable
        total, count = total + levels[i], count + usable
    if count < 4 * runs:
        return 0
    level = total >> 7 if count == 128 else total // count  # a division takes long
    for i in range(16 * runs):
        excess += max(levels[i] - level, 0)
    excess = excess >> 6 if count == 128 else 2 * excess // count
    if excess > 2 * OCTAVE or not 8 * OCTAVE <= level < 250 * OCTAVE:
        return 0
    found.bits = level + excess << 16
    return found.value


cdef double upper_magnitude(const float* frame, int n, int k) noexcept nogil:
    """To an octave, the finite magnitude that enough LLRs reach to carry much of the payload.

    It is 0 if all LLRs are zero or NaN.
    """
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
    count = max(min(k, count // 2), count // 4, 1)
    for exponent in reversed(range(300)):
        count -= counts[exponent]
        if count <= 0:
            break
    return ldexp(2, exponent - 150)


cdef inline double typical_magnitude(const float* frame, int n, int k) noexcept nogil:
    """Return the |LLR| that sets the frame's scale."""
    return sampled_magnitude(<const uint32_t*>frame, n) or upper_magnitude(frame, n, k) or 1


cdef inline int lane_total(vec counts) noexcept nogil:
    cdef int total = 0, i
    for i in range(<int>WIDTH):
        total += ExtractLane(&counts, i)
    return total


cdef void quantise_with_clipping(
    const Settings* settings, Workspace* space, Batch* batch, Frame* frame
) noexcept nogil:
    """Quantise with clipping: NaN becomes 0, and an LLR that would round to 0 becomes ±1.

    A frame with many LLRs at either limit is listed for decoding at other scales.
    """
    cdef const int32_t* llrs = <const int32_t*>frame.source
    cdef int16_t* out = frame.channel
    cdef float factor = frame.factor
    cdef int32_t size, level, at_limits = 0
    cdef FloatBits scaled, clip
    cdef size_t i
    clip.value = LLR_CLIP
    for i in range(<size_t>settings.n):  # branch-free, so that it vectorises
        scaled.bits = size = llrs[i] & 0x7FFFFFFF
        scaled.value *= factor
        scaled.bits = min(<int32_t>scaled.bits, <int32_t>clip.bits)
        level = <int32_t>(scaled.value + <float>0.5)
        at_limits += (size > 0) & (size < INFINITE) & ((level == 0) | (level == LLR_CLIP))
        level = max(level, 1) & -((size > 0) & (size <= INFINITE))
        out[i] = (level ^ llrs[i] >> 31) - (llrs[i] >> 31)
    frame.source, frame.needs_erasure_test = NULL, True
    if at_limits > 4 + settings.n / settings.typical:
        space.wide_range[batch.wide_range_count] = frame.row
        batch.wide_range_count += 1


cdef inline int sampled_bytes(const int8_t* llrs, int n) noexcept nogil:
    """Estimate Σ|LLR| of int8 input from a sample. It is 0 only if every LLR is."""
    cdef int runs = min(n >> 6, 4), stride = max(n >> 2, 64), run, total
    cdef vec sizes = Set(0)
    cdef size_t i
    for run in range(runs):
        for i in range(<size_t>32 // <size_t>WIDTH):
            sizes = Add(sizes, Abs(LoadPromoted(llrs + run * stride + i * WIDTH)))
    total = lane_total(sizes) * (stride >> 5)
    if not total:
        for run in range(n):
            total += abs(llrs[run])
    return total


cdef inline bint uses_logarithms(const Settings* settings) noexcept nogil:
    """Whether the walk evaluates ln(1 + e^−x), and so depends on the true scale."""
    return settings.exact or settings.trim


cdef void quantise_frame(
    const Settings* settings, Workspace* space, Batch* batch, Frame* frame
) noexcept nogil:
    """Quantise the frame's floats into `frame.channel`, or widen its bytes if its factor is 0."""
    cdef const char* source = frame.source
    cdef float factor = frame.factor
    cdef vec* out = <vec*>frame.channel
    cdef vec zeros = Set(0), largest = Set(0), value
    cdef size_t count = <size_t>settings.n // WIDTH, i
    if factor:
        for i in range(count):
            out[i] = value = LoadQuantised(<const float*>source + i * WIDTH, factor)
            zeros, largest = count_zeros(zeros, value), Max(largest, Abs(value))
        largest = SaturatedSub(largest, Set(LLR_CLIP))
        if AnyTrue(largest) or lane_total(zeros) > settings.tolerated_zeros:
            quantise_with_clipping(settings, space, batch, frame)
    else:
        for i in range(count):
            out[i] = LoadPromoted(<const int8_t*>source + i * WIDTH)
    frame.source = NULL


cdef inline float choose_scale(
    const Settings* settings, Workspace* space, const Batch* batch, Frame* frame
) noexcept nogil:
    """Set the frame's source and factor, and return the integer units in a true LLR of 1."""
    cdef const char* source = batch.llrs + frame.row * batch.frame_bytes
    cdef const float* llrs = <const float*>source
    cdef int i, n = settings.n
    if not batch.floats:
        i = sampled_bytes(<const int8_t*>source, n)
        if i < settings.typical * n and not uses_logarithms(settings) and not batch.levels:
            frame.source, frame.factor = source, 0
            return 1
        for i in range(n):
            space.floats[i] = (<const int8_t*>source)[i]
        llrs = space.floats

    cdef double level = batch.levels[frame.row] if batch.levels else 0
    level = level or typical_magnitude(llrs, n, settings.k)
    cdef double scale = settings.typical / level, factor = scale
    if uses_logarithms(settings) and 2 <= scale * LN2 <= MOST_LN2_UNITS:
        scale = factor = rintf(scale * LN2) / LN2  # so that ln 2 is a whole number of units
    if factor > 1e36:  # it would overflow as a float
        for i in range(n):
            space.floats[i] = llrs[i] * <float>1e20
        llrs, factor = space.floats, factor * 1e-20
    frame.source, frame.factor = <const char*>llrs, factor
    return min(scale, MOST_LN2_UNITS / LN2 if uses_logarithms(settings) else 1e30)


cdef inline uint16_t count_threshold(float count) noexcept nogil:
    return <uint16_t>min(count, <float>DEAD)


cdef inline void init_state(const Settings* settings, PathState* state, float scale) noexcept nogil:
    """Set a dead path's state, with the frame's thresholds at `scale` units to a true LLR."""
    state.metric, state.tally = DEAD, 0
    state.gate_threshold = threshold_above(settings.gate_value * scale)
    state.filter_threshold = threshold_above(settings.filter_value * scale)
    if settings.filter == FILTER_FEW_SPLITS:
        state.filter_threshold = count_threshold(settings.filter_value + 1)
    elif settings.filter == FILTER_LONG_RUNS:
        state.filter_threshold = count_threshold(settings.filter_value + <float>0.99)
    state.trim_threshold = count_threshold(settings.trim_value * scale + <float>0.5)
    if settings.trim == TRIM_WITHIN_BUDGET:
        state.trim_threshold = threshold_above(-logf(min(settings.trim_value, 1)) * scale)
    if uses_logarithms(settings):
        state.ln2 = <uint16_t>(scale * LN2 + <float>0.5)
        state.cutoff = <uint16_t>(scale * CORRECTION_CUTOFF) + 1
        state.gain = 32767 // state.cutoff


cdef inline void load_thresholds(
    const KernelSetup* setup, const Batch* batch, Frame* frame, float scale
) noexcept nogil:
    """Interpolate the frame's row of the table, and quantise it.

    A threshold above COST_CAP counts as COST_CAP, unless no LLR could reach it.
    """
    cdef double place = batch.places[frame.row] if batch.places else 0
    place = min(place, batch.table_rows - 1) if place > 0 else 0
    cdef Py_ssize_t i, columns = setup.columns
    cdef const float* entries = batch.entries + <Py_ssize_t>place * columns
    cdef float fraction = place - <Py_ssize_t>place, value
    cdef float unreachable = <float>LLR_CLIP * setup.settings.n
    cdef const float* later = entries + (columns if fraction else 0)
    cdef uint16_t* thresholds = frame.thresholds
    cdef int32_t threshold
    for i in range(columns):
        value = (entries[i] + fraction * (later[i] - entries[i])) * scale
        threshold = <int32_t>(max(min(value, <float>(COST_CAP - 1)), <float>-1) + 1)
        thresholds[i] = threshold | -(value > unreachable)


cdef void load_frame(
    const KernelSetup* setup, Workspace* space, Batch* batch, Py_ssize_t first, Py_ssize_t slot,
    bint may_defer,
) noexcept nogil:
    """Set up a workspace slot for frame `first + slot` of the batch, with one path.

    With `may_defer`, quantising is left to the walker where possible.
    """
    cdef const Settings* settings = &setup.settings
    cdef Frame* frame = space.frames + slot
    frame.row = batch.rows[first + slot] if batch.rows else first + slot
    frame.channel = <int16_t*>(space.channels + slot * channel_bytes(setup))
    frame.thresholds = space.thresholds + slot * setup.columns
    frame.paths = space.paths + 2 * slot * settings.list_size
    frame.next_paths = frame.paths + settings.list_size
    frame.pruned_shares = space.pruned_shares + slot * settings.list_size
    memset(frame.work, 0, sizeof(frame.work))
    frame.early_updates, frame.count, frame.peak, frame.cycles = 0, 1, 1, 0
    frame.needs_erasure_test = setup.always_tests_erasures or not batch.floats
    cdef float scale = choose_scale(settings, space, batch, frame)
    if settings.is_punctured_or_shortened and frame.factor:
        quantise_with_clipping(settings, space, batch, frame)
    elif not may_defer or frame.source == <char*>space.floats:
        quantise_frame(settings, space, batch, frame)
    if settings.masked or settings.exact:
        init_state(settings, &frame.dead_state, scale)
        frame.paths.state = frame.dead_state
    frame.paths.state.metric = 0
    if batch.table_rows:
        load_thresholds(setup, batch, frame, scale)
    elif setup.columns:
        memset(frame.thresholds, 0, setup.columns * sizeof(uint16_t))
    if settings.trim == TRIM_WITHIN_BUDGET:
        memset(frame.pruned_shares, 0, settings.list_size * sizeof(float))


def normalise(llrs, double magnitude, out):
    cdef size_t frames = len(llrs), n = llrs.shape[1], row, i
    cdef const float* frame = <const float*>readable(llrs, frames * n * sizeof(float))
    cdef float* scaled = <float*>writable(out, frames * n * sizeof(float))
    cdef double totals[16]
    cdef double factor, total
    cdef size_t run = min(n, <size_t>16), first
    cdef FloatBits size
    cdef int count, usable
    for row in range(frames):
        memset(totals, 0, sizeof(totals))
        count, total = 0, 0
        for first in range(n // run):
            for i in range(run):  # branch-free, so that it vectorises
                size.value = fabsf(frame[first * run + i])
                usable = size.bits - <uint32_t>1 < <uint32_t>(INFINITE - 1)
                size.bits &= -usable
                totals[i] += size.value
                count += usable
        for i in range(run):
            total += totals[i]
        factor = magnitude * count / total if count else 1
        for i in range(n):
            scaled[i] = frame[i] * factor
        frame, scaled = frame + n, scaled + n
