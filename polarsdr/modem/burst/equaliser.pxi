# Carrier estimation for frames that a steady carrier explains badly. It tries models of flat
# fading, of a fast drift and of frequency jumps, and keeps the likeliest.

cdef enum:
    PARTS = 8  # of a frame, whose amplitudes are compared
    RAMP_DRIFTS = 12  # tried to either side at each length of a growing part of the frame
    # A jumping carrier's frequency is measured every HOP symbols, over SPAN, in BINS.
    HOP = 8
    SPAN = 40
    BINS = 128
    TAPER = 25  # symbols over which its phase is then smoothed
    NULL_SPACING = 3  # a null is the weakest block among so many to either side
    SIGN_ROUNDS = 3  # of choosing the blocks' signs around a null, and fitting again

# Three tests send a frame to the equaliser. Each allows for noise, and for a small share of the
# signal, so that slight distortion of a strong frame costs no time.
cdef double MOMENT_MARGIN = 10, MOMENT_FLOOR = 0.002  # the blind power against the coherent one
cdef double KNOWN_SIGMAS = 5, KNOWN_FLOOR = 0.03  # the known symbols' amplitude against the frame's
cdef double PARTS_CHI_SQUARE = 32  # the parts' amplitudes: noise passes it once in 25,000 frames
cdef double PARTS_FLOOR = 0.01

cdef double FADING_ODDS = 20  # with lower log odds, the phase is too far off to seek fades on it
cdef double NULL_POWER = 0.36  # of the mean. In a shallower fade, the gain's sign is not in doubt
cdef double WIDEST_JUMP = 0.11, WIDEST_RAMP = 0.012  # the search ranges, in cycles per symbol
# The phase through jumps follows some of the noise. It is charged a degree of freedom for every so
# many symbols.
cdef double JUMP_SYMBOLS_PER_DOF = 14


@cython.final
cdef class Equaliser(Workspace):
    """Replaces the estimate of a `CarrierEstimator` with a likelier one, if it finds any."""

    cdef Carrier best
    cdef double best_score
    cdef Planar signed_gains, fitted_gains  # of the blocks around a null
    cdef float *padded
    cdef float *window
    cdef float *taper
    cdef float *tapered
    cdef float *spectra[2]
    cdef float *frequencies
    cdef float *twiddle_table

    def __init__(self, CarrierEstimator fit, ptrdiff_t max_symbols):
        self.best = fit.new_carrier(max_symbols)
        self.signed_gains = fit.new_array(NULL_BLOCKS)
        self.fitted_gains = fit.new_array(NULL_BLOCKS)
        self.padded = self.zeros(2 * (max_symbols + 2 * SPAN))
        self.window = self.copy(np.hanning(SPAN + 2)[1 : SPAN + 1].repeat(2))
        self.taper = self.copy(np.hanning(TAPER))
        self.tapered = self.zeros(2 * max_symbols)
        self.spectra[0], self.spectra[1] = self.zeros(2 * BINS), self.zeros(2 * BINS)
        self.frequencies = self.zeros(max_symbols // HOP + 4)
        self.twiddle_table = self.twiddles(BINS)

    cdef bint is_needed(self, CarrierEstimator fit) noexcept nogil:
        """Whether the frame has more power than the estimate explains, or an uneven amplitude."""
        cdef const LayoutTables *layout = fit.layout
        cdef double amplitude = fit.carrier.amplitude, noise = fit.carrier.noise
        cdef double signal = amplitude * amplitude, length = layout.length
        cdef float *values = fit.scratch.re
        cdef const float *re = fit.derotated.re
        cdef const float *im = fit.derotated.im
        cdef ptrdiff_t i, part, first, end
        for i in range(layout.padded):
            values[i] = re[i] * re[i] + im[i] * im[i]
        # The M2M4 estimator gives the signal's squared power whatever its phase does.
        cdef double blind = 2 * fit.power**2 - modem_dot(values, values, layout.padded) / length
        if blind - signal * signal > fit.power * (
            MOMENT_MARGIN * noise / sqrt(length) + MOMENT_FLOOR * fit.power
        ):
            return True

        cdef double known = modem_dot(re, layout.known, layout.padded) / layout.known_count
        cdef double sigma = sqrt(0.5 * noise / layout.known_count)
        if fabs(known - amplitude) > KNOWN_SIGMAS * sigma + KNOWN_FLOOR * amplitude:
            return True

        cdef ptrdiff_t start = layout.preamble // BLOCK, blocks = layout.length // BLOCK - start
        cdef double mean, total = 0, squares = 0
        for part in range(PARTS):
            first = (start + blocks * part // PARTS) * BLOCK
            end = (start + blocks * (part + 1) // PARTS) * BLOCK
            mean = modem_dot(fit.wiped.re + first, layout.present, end - first) / (end - first)
            total, squares = total + (end - first) * mean, squares + (end - first) * mean * mean
        cdef double variance = (
            modem_dot(fit.wiped.re, fit.wiped.re, layout.padded) / length - signal
        )
        return squares - total * total / (blocks * BLOCK) > PARTS_CHI_SQUARE * (
            variance + PARTS_FLOOR * signal
        )

    cdef void refit(self, CarrierEstimator fit) noexcept nogil:
        """Leave the estimator with the likeliest of its own carrier and up to five others."""
        cdef ptrdiff_t blocks = fit.layout.blocks
        self.best_score = -1e300
        self.keep_if_better(fit)
        if fit.log_odds() > FADING_ODDS:
            self.try_fading(fit, 4)
            self.try_fading(fit, 9)

        # A drift of any size: found near the preamble, and refined on ever more of the frame.
        cdef ptrdiff_t seen = 2 * PREAMBLE // BLOCK
        memset(fit.carrier.coarse_phase, 0, 4 * fit.layout.padded)
        while True:
            seen = min(seen * 3 // 2, blocks)
            fit.derotate_coarse()
            fit.find_ramp(seen, RAMP_DRIFTS, WIDEST_RAMP, True)
            if seen == blocks:
                break
        self.try_steady(fit, 0)
        self.try_fading(fit, 5)

        self.follow_jumps(fit)
        fit.carrier.distortions = JUMP
        self.try_steady(fit, fit.layout.length / JUMP_SYMBOLS_PER_DOF)

        copy_carrier(&fit.carrier, &self.best, blocks)
        fit.derotate(blocks)
        fit.decide()

    cdef void keep_if_better(self, CarrierEstimator fit) noexcept nogil:
        """Remember the current carrier if it has the best score so far."""
        cdef double score = fit.score()
        if score > self.best_score:
            self.best_score = score
            copy_carrier(&self.best, &fit.carrier, fit.layout.blocks)

    cdef void try_steady(self, CarrierEstimator fit, double extra_dof) noexcept nogil:
        """Try a constant amplitude on the current coarse phase."""
        fit.derotate_coarse()
        fit.sum_blocks(not fit.layout.is_qpsk, fit.layout.blocks)
        fit.guess_fine_phase(fit.sums)
        fit.refine()
        fit.refine()
        fit.carrier.dof += extra_dof
        self.keep_if_better(fit)

    cdef void try_fading(self, CarrierEstimator fit, ptrdiff_t half) noexcept nogil:
        """Try fading gains on the current coarse phase, guessed from `half` blocks to either side.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef Planar gains = fit.carrier.gains
        cdef ptrdiff_t b, _
        fit.derotate_coarse()
        fit.sum_blocks(not layout.has_pilots, layout.blocks)
        symbols_split(gains, fit.triangular_filter(fit.sums, half), whole_blocks(layout.blocks))
        cdef const float *counts = layout.known_counts if layout.has_pilots else layout.block_counts
        counts = fit.triangular_filter(Planar(<float *>counts, fit.zero_array), half)
        for b in range(layout.blocks):
            gains.re[b], gains.im[b] = gains.re[b] / counts[2 * b], gains.im[b] / counts[2 * b]
        if not layout.has_pilots:
            take_roots(gains, layout.blocks)
            self.resolve_nulls(fit)
        fit.carrier.distortions = FADE
        fit.derotate(layout.blocks)
        if modem_dot(fit.derotated.re, layout.known, layout.padded) < 0:
            for b in range(layout.blocks):
                gains.re[b], gains.im[b] = -gains.re[b], -gains.im[b]
            fit.derotate(layout.blocks)
        fit.carrier.noise = max(fit.power - fit.carrier.amplitude**2, 0.1 * fit.power)
        fit.decide()
        for _ in range(4):
            fit.refine()
        self.keep_if_better(fit)

    cdef void resolve_nulls(self, CarrierEstimator fit) noexcept nogil:
        """Choose the sign of the gains after each deep fade. `fit.sums` holds the squares' sums.

        Without pilots, a gain that passes through 0 and one that turns back from it explain the
        symbols equally well, but the wrong one inverts the rest of the frame. The right one is
        the smoother. Averaging fills the null in, so this reads the blocks' own gains.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef Planar gains = fit.carrier.gains, roots = fit.sums
        cdef float *powers = fit.block_scratch.re
        cdef ptrdiff_t b, null, blocks = layout.blocks
        cdef double mean_power = 0
        cdef bint is_null
        for b in range(blocks):
            roots.re[b] /= layout.block_counts[b]
            roots.im[b] /= layout.block_counts[b]
            powers[b] = gains.re[b] * gains.re[b] + gains.im[b] * gains.im[b]
            mean_power += powers[b] / blocks
        take_roots(roots, blocks)
        for null in range(1, blocks - 1):
            is_null = powers[null] < NULL_POWER * mean_power
            for b in range(max(null - NULL_SPACING, 0), min(null + NULL_SPACING + 1, blocks)):
                is_null = is_null and powers[null] <= powers[b]
            if is_null and self.fit_null(fit, null, -1) > self.fit_null(fit, null, 1):
                for b in range(null, blocks):
                    gains.re[b], gains.im[b] = -gains.re[b], -gains.im[b]

    cdef double fit_null(self, CarrierEstimator fit, ptrdiff_t null, float sign) noexcept nogil:
        """The energy that a polynomial explains around block `null`, with `sign` on later gains.

        Each round gives the roots in `fit.sums` the signs that agree with the fit, and fits again.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef Planar gains = fit.carrier.gains, roots = fit.sums
        cdef Planar values = self.signed_gains, fitted = self.fitted_gains
        cdef ptrdiff_t i, b, _, count = layout.null_blocks
        cdef ptrdiff_t first = min(max(null - count // 2, 0), layout.blocks - count)
        cdef float factor
        cdef double energy = 0
        for i in range(count):
            b = first + i
            factor = 1 if b < null else sign if b > null else 0
            values.re[i], values.im[i] = factor * gains.re[b], factor * gains.im[b]
        self.fit_polynomial(layout)
        for _ in range(SIGN_ROUNDS):
            for i in range(count):
                b = first + i
                factor = -1 if roots.re[b] * fitted.re[i] + roots.im[b] * fitted.im[i] < 0 else 1
                values.re[i], values.im[i] = factor * roots.re[b], factor * roots.im[b]
            self.fit_polynomial(layout)
        for i in range(count):
            energy += fitted.re[i] * fitted.re[i] + fitted.im[i] * fitted.im[i]
        return energy

    cdef void fit_polynomial(self, const LayoutTables *layout) noexcept nogil:
        """Set `fitted_gains` to the least-squares polynomial through `signed_gains`."""
        cdef Planar values = self.signed_gains, fitted = self.fitted_gains
        cdef ptrdiff_t count = layout.null_blocks
        modem_combine(fitted.re, layout.to_polynomial, count, values.re, count, count)
        modem_combine(fitted.im, layout.to_polynomial, count, values.im, count, count)

    cdef void follow_jumps(self, CarrierEstimator fit) noexcept nogil:
        """Set a coarse phase that follows steps and chirps, by a short-time FFT of a strong signal.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef Planar tone = fit.wiped
        cdef float *coarse_phase = fit.carrier.coarse_phase
        cdef float *frequencies = self.frequencies + 1
        cdef float *pairs = self.padded + SPAN
        cdef float *spectrum
        cdef ptrdiff_t i, order = 4 if layout.is_qpsk else 2, hops = layout.padded // HOP
        cdef ptrdiff_t reach = min(<ptrdiff_t>(WIDEST_JUMP * order * BINS), BINS // 2 - 1)
        cdef float size
        # Squaring BPSK, or QPSK twice, removes the modulation. QPSK's data lie on the diagonals.
        symbols_multiply(tone, fit.received, fit.received, 1, layout.padded)
        for i in range(layout.padded):
            size = 1 / sqrtf(tone.re[i] * tone.re[i] + tone.im[i] * tone.im[i] + <float>1e-37)
            tone.re[i], tone.im[i] = size * tone.re[i], size * tone.im[i]
        if layout.is_qpsk:
            symbols_multiply(tone, tone, tone, 1, layout.padded)
            for i in range(layout.padded):
                size = 1 - 2 * layout.data[i]
                tone.re[i], tone.im[i] = size * tone.re[i], size * tone.im[i]
        symbols_join(pairs, tone, layout.padded)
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
            coarse_phase[i] = phase

        symbols_phasors(fit.scratch, coarse_phase, layout.padded)
        symbols_multiply(tone, tone, fit.scratch, -1, layout.padded)
        symbols_join(pairs, tone, layout.padded)
        cdef float *residual = fit.scratch.re
        modem_combine(self.tapered, pairs - (TAPER - 1), 2 * layout.padded, self.taper, TAPER, 2)
        symbols_angles(residual, self.tapered, layout.padded)
        unwrap(residual, layout.padded)
        for i in range(layout.padded):
            coarse_phase[i] = (coarse_phase[i] + residual[i]) / order


cdef inline float median(const float *three) noexcept nogil:
    return max(min(three[0], three[1]), min(max(three[0], three[1]), three[2]))


cdef void take_roots(Planar values, ptrdiff_t count) noexcept nogil:
    """Take complex square roots in place, with the signs that continue smoothly, even through 0."""
    cdef ptrdiff_t b, far, near
    cdef float re, im, size
    for b in range(count):
        size = sqrtf(values.re[b] * values.re[b] + values.im[b] * values.im[b])
        re, im = (
            sqrtf(max(0.5 * (size + values.re[b]), 0)), sqrtf(max(0.5 * (size - values.re[b]), 0))
        )
        if values.im[b] < 0:
            im = -im
        far, near = max(b - 6, 0), max(b - 2, 0)
        if b and re * (3 * values.re[near] - values.re[far]) + im * (
            3 * values.im[near] - values.im[far]
        ) < 0:
            re, im = -re, -im
        values.re[b], values.im[b] = re, im


cdef void copy_carrier(Carrier *to, const Carrier *source, ptrdiff_t blocks) noexcept nogil:
    memcpy(to.coarse_phase, source.coarse_phase, 4 * BLOCK * blocks)
    memcpy(to.fine_phase, source.fine_phase, 4 * blocks)
    memcpy(to.gains.re, source.gains.re, 4 * blocks)
    memcpy(to.gains.im, source.gains.im, 4 * blocks)
    to.amplitude, to.noise = source.amplitude, source.noise
    to.dof, to.distortions = source.dof, source.distortions
