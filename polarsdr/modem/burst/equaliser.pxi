# For the frames that a steady carrier explains badly: it tries fades, fast drifts and jumps, and
# keeps the likeliest.

cdef enum:
    PARTS = 8  # of a frame, whose strengths are compared
    RAMP_DRIFTS = 12  # tried to either side at each length of a growing ramp
    # A jumping carrier's frequency is measured every HOP symbols, over SPAN, in BINS.
    HOP = 8
    SPAN = 40
    BINS = 128
    TAPER = 25  # symbols over which its phase is then smoothed

cdef double PARTS_CHI_SQUARE = 32  # noise passes it once in 25,000 frames
cdef double FADING_EVIDENCE = 20  # with less, the course is too far off to seek fades along it
cdef double WIDEST_JUMP = 0.11, WIDEST_RAMP = 0.012  # cycles per symbol


@cython.final
cdef class Equaliser(Workspace):
    cdef Carrier best
    cdef double best_score
    cdef float *padded
    cdef float *window
    cdef float *taper
    cdef float *tapered
    cdef float *spectra[2]
    cdef float *frequencies
    cdef float *twiddle_table

    def __init__(self, Fit fit, ptrdiff_t most_symbols):
        self.best = fit.new_carrier(most_symbols)
        self.padded = self.zeros(2 * (most_symbols + 2 * SPAN))
        self.window = self.copy(np.hanning(SPAN + 2)[1 : SPAN + 1].repeat(2))
        self.taper = self.copy(np.hanning(TAPER))
        self.tapered = self.zeros(2 * most_symbols)
        self.spectra[0], self.spectra[1] = self.zeros(2 * BINS), self.zeros(2 * BINS)
        self.frequencies = self.zeros(most_symbols // HOP + 4)
        self.twiddle_table = self.twiddles(BINS)

    cdef bint is_needed(self, Fit fit) noexcept nogil:
        """Whether the symbols are stronger than the fit says, or stronger in some of its parts."""
        cdef const Layout *layout = fit.layout
        cdef double amplitude = fit.carrier.amplitude, noise = fit.carrier.noise
        cdef double signal = amplitude * amplitude, length = layout.length
        cdef float *values = fit.scratch.re
        cdef const float *re = fit.turned.re
        cdef const float *im = fit.turned.im
        cdef ptrdiff_t i, part, first, end
        for i in range(layout.padded):
            values[i] = re[i] * re[i] + im[i] * im[i]
        # The second and fourth moments give the signal's power whatever its phase does.
        cdef double blind = 2 * fit.power**2 - modem_dot(values, values, layout.padded) / length
        if blind - signal * signal > fit.power * (10 * noise / sqrt(length) + 0.002 * fit.power):
            return True

        cdef double known = modem_dot(re, layout.known, layout.padded) / layout.known_count
        if fabs(known - amplitude) > 5 * sqrt(0.5 * noise / layout.known_count) + 0.03 * amplitude:
            return True

        cdef ptrdiff_t start = layout.preamble // BLOCK, blocks = layout.length // BLOCK - start
        cdef double mean, total = 0, squares = 0
        for part in range(PARTS):
            first = (start + blocks * part // PARTS) * BLOCK
            end = (start + blocks * (part + 1) // PARTS) * BLOCK
            mean = modem_dot(fit.plain.re + first, layout.present, end - first) / (end - first)
            total, squares = total + (end - first) * mean, squares + (end - first) * mean * mean
        cdef double variance = modem_dot(fit.plain.re, fit.plain.re, layout.padded) / length - signal
        return squares - total * total / (blocks * BLOCK) > PARTS_CHI_SQUARE * (
            variance + 0.01 * signal
        )

    cdef void refit(self, Fit fit) noexcept nogil:
        """Leave the fit with the likeliest of its own carrier and five others."""
        cdef ptrdiff_t blocks = fit.layout.blocks
        self.best_score = -1e300
        self.keep_if_better(fit)
        if fit.evidence() > FADING_EVIDENCE:
            self.try_fading(fit, 4)
            self.try_fading(fit, 9)

        # A drift of any size: found near the preamble, and refined on ever more of the frame.
        cdef ptrdiff_t seen = 2 * PREAMBLE // BLOCK
        memset(fit.carrier.course, 0, 4 * fit.layout.padded)
        while True:
            seen = min(seen * 3 // 2, blocks)
            fit.turn_by_course()
            fit.find_ramp(seen, RAMP_DRIFTS, WIDEST_RAMP, True)
            if seen == blocks:
                break
        self.try_steady(fit, 0)
        self.try_fading(fit, 5)

        self.follow_jumps(fit)
        fit.carrier.troubles = JUMP
        self.try_steady(fit, fit.layout.length / 14.0)  # its course has followed some of the noise

        copy_carrier(&fit.carrier, &self.best, blocks)
        fit.turn(blocks)
        fit.decide()

    cdef void keep_if_better(self, Fit fit) noexcept nogil:
        cdef double score = fit.score()
        if score > self.best_score:
            self.best_score = score
            copy_carrier(&self.best, &fit.carrier, fit.layout.blocks)

    cdef void try_steady(self, Fit fit, double more_freedom) noexcept nogil:
        fit.turn_by_course()
        fit.sum_blocks(not fit.layout.is_qpsk, fit.layout.blocks)
        fit.settle(fit.sums)
        fit.refine()
        fit.refine()
        fit.carrier.freedom += more_freedom
        self.keep_if_better(fit)

    cdef void try_fading(self, Fit fit, ptrdiff_t half) noexcept nogil:
        """Gains along the course, first guessed from `half` blocks to either side."""
        cdef const Layout *layout = fit.layout
        cdef Planes gains = fit.carrier.gains
        cdef ptrdiff_t b, _
        fit.turn_by_course()
        fit.sum_blocks(not layout.has_pilots, layout.blocks)
        symbols_split(gains, fit.blur(fit.sums, half), whole_blocks(layout.blocks))
        cdef const float *counts = layout.known_counts if layout.has_pilots else layout.block_counts
        counts = fit.blur(Planes(<float *>counts, fit.nothing), half)
        for b in range(layout.blocks):
            gains.re[b], gains.im[b] = gains.re[b] / counts[2 * b], gains.im[b] / counts[2 * b]
        if not layout.has_pilots:
            take_roots(gains, layout.blocks)
        fit.carrier.troubles = FADE
        fit.turn(layout.blocks)
        if modem_dot(fit.turned.re, layout.known, layout.padded) < 0:
            for b in range(layout.blocks):
                gains.re[b], gains.im[b] = -gains.re[b], -gains.im[b]
            fit.turn(layout.blocks)
        fit.carrier.noise = max(fit.power - fit.carrier.amplitude**2, 0.1 * fit.power)
        fit.decide()
        for _ in range(4):
            fit.refine()
        self.keep_if_better(fit)

    cdef void follow_jumps(self, Fit fit) noexcept nogil:
        """For a strong signal, a course through steps and chirps of the frequency."""
        cdef const Layout *layout = fit.layout
        cdef Planes bare = fit.plain
        cdef float *course = fit.carrier.course
        cdef float *frequencies = self.frequencies + 1
        cdef float *pairs = self.padded + SPAN
        cdef float *spectrum
        cdef ptrdiff_t i, order = 4 if layout.is_qpsk else 2, hops = layout.padded // HOP
        cdef ptrdiff_t reach = min(<ptrdiff_t>(WIDEST_JUMP * order * BINS), BINS // 2 - 1)
        cdef float size
        # The power that takes off the modulation, at unit size. QPSK's data lie on the diagonals.
        symbols_multiply(bare, fit.received, fit.received, 1, layout.padded)
        for i in range(layout.padded):
            size = 1 / sqrtf(bare.re[i] * bare.re[i] + bare.im[i] * bare.im[i] + <float>1e-37)
            bare.re[i], bare.im[i] = size * bare.re[i], size * bare.im[i]
        if layout.is_qpsk:
            symbols_multiply(bare, bare, bare, 1, layout.padded)
            for i in range(layout.padded):
                size = 1 - 2 * layout.data[i]
                bare.re[i], bare.im[i] = size * bare.re[i], size * bare.im[i]
        symbols_join(pairs, bare, layout.padded)
        memset(pairs + 2 * layout.padded, 0, 4 * SPAN)
        modem_mix(pairs, pairs, layout.padded, 0, 0, 1, 0, 1u << 31)  # 0 goes to the middle bin
        for i in range(hops):
            memset(self.spectra[0], 0, 8 * BINS)
            symbols_scale(self.spectra[0], self.padded + 2 * HOP * i, self.window, 1, 2 * SPAN)
            spectrum = modem_fft(self.spectra[0], self.spectra[1], BINS, self.twiddle_table)
            power_of(fit.scratch.re, spectrum + 2 * (BINS // 2 - reach), 2 * reach + 1)
            frequencies[i] = <float>(modem_largest(fit.scratch.re, 2 * reach + 1) - reach) / BINS
        self.frequencies[0] = frequencies[0]
        frequencies[hops] = frequencies[hops + 1] = frequencies[hops - 1]
        cdef double phase = 0, here = 0, later = median(frequencies - 1)
        for i in range(layout.padded):
            if i % HOP == 0:
                here, later = later, median(frequencies + i // HOP)
            phase += here + (later - here) * (i % HOP + 0.5) / HOP
            course[i] = phase

        symbols_phasors(fit.scratch, course, layout.padded)
        symbols_multiply(bare, bare, fit.scratch, -1, layout.padded)
        symbols_join(pairs, bare, layout.padded)
        cdef float *rest = fit.scratch.re
        modem_combine(self.tapered, pairs - (TAPER - 1), 2 * layout.padded, self.taper, TAPER, 2)
        symbols_angles(rest, self.tapered, layout.padded)
        unwrap(rest, layout.padded)
        for i in range(layout.padded):
            course[i] = (course[i] + rest[i]) / order


cdef inline float median(const float *three) noexcept nogil:
    return max(min(three[0], three[1]), min(max(three[0], three[1]), three[2]))


cdef void take_roots(Planes values, ptrdiff_t count) noexcept nogil:
    """Square roots whose signs let them run on smoothly, even through 0."""
    cdef ptrdiff_t b, far, near
    cdef float re, im, size
    for b in range(count):
        size = sqrtf(values.re[b] * values.re[b] + values.im[b] * values.im[b])
        re, im = sqrtf(max(0.5 * (size + values.re[b]), 0)), sqrtf(max(0.5 * (size - values.re[b]), 0))
        if values.im[b] < 0:
            im = -im
        far, near = max(b - 6, 0), max(b - 2, 0)
        if b and re * (3 * values.re[near] - values.re[far]) + im * (
            3 * values.im[near] - values.im[far]
        ) < 0:
            re, im = -re, -im
        values.re[b], values.im[b] = re, im


cdef void copy_carrier(Carrier *to, const Carrier *source, ptrdiff_t blocks) noexcept nogil:
    memcpy(to.course, source.course, 4 * BLOCK * blocks)
    memcpy(to.wander, source.wander, 4 * blocks)
    memcpy(to.gains.re, source.gains.re, 4 * blocks)
    memcpy(to.gains.im, source.gains.im, 4 * blocks)
    to.amplitude, to.noise = source.amplitude, source.noise
    to.freedom, to.troubles = source.freedom, source.troubles
