# Feedforward estimation of one frame's carrier, amplitude and noise. Every estimate uses the whole
# frame, so no loop has to settle. A first guess needs no decisions: it comes from the squared
# symbols of BPSK, or from the known symbols of QPSK. Steps of expectation-maximisation (EM) with
# soft decisions then refine it.

cdef enum:
    MAX_SMOOTHING = 16  # blocks to either side, in the first guess at the phase
    MARGIN = 32  # zeros before an array, for filters to reach into

cdef double MIN_NOISE = 1e-4  # of the power, which caps Es/N0 at 40 dB and keeps the LLRs finite
# Drifts are searched if the line has less than this share of the power that a steady carrier gives.
cdef double STEADY_SHARE = 0.8
# A drift is accepted if its line is stronger by this factor, and by so many times the noise.
cdef double DRIFT_FACTOR = 1.1, DRIFT_MARGIN = 3
cdef double SLIGHT_DRIFT = 0.25  # cycles per frame², which the fine phase takes up at no loss
# The first guess averages the phase over so many blocks to either side, times the ratio of noise to
# signal in amplitude. Wider lets in less noise, and follows less phase noise. Pilots are sparse.
cdef double SQUARES_SMOOTHING = 2.8, PILOT_SMOOTHING = 18
# The floor of a data symbol's Fisher information on the phase, over that of a known symbol. QPSK
# has 0.2 at 1.5 dB.
cdef double MIN_INFORMATION = 0.15
# The weight of a degree of freedom in Stein's unbiased risk estimate. The unbiased 2 follows noise
# too often.
cdef double DOF_RISK = 2.5
cdef double DOF_COST = 1.5  # nats for each degree of freedom; fitting noise gains 0.5


cdef struct Carrier:
    float *coarse_phase  # the phase at each symbol, in cycles: a ramp, or the equaliser's guess
    float *fine_phase  # the rest of the phase, at each block's centre
    Planar gains  # a complex gain for each block, in place of the fine phase if it fades
    double amplitude, noise  # the RMS value, and the power of both components
    double dof  # the degrees of freedom that were fitted
    int distortions


@cython.final
cdef class CarrierEstimator(Workspace):
    """Holds one frame's symbols, the estimate of their carrier, and the soft decisions.

    Phases are in cycles, frequencies in cycles per symbol, and drifts in cycles per symbol².
    """

    cdef const LayoutTables *layout
    cdef Carrier carrier
    cdef double power
    cdef double coherence  # the share of the signal in what `sum_blocks` added up
    cdef Planar received, phasors, derotated  # derotated = received · conj(phasors)
    cdef Planar soft, wiped  # soft decisions, and wiped = derotated · conj(soft)
    cdef Planar gain_phasors  # the part of the phasors that comes from the fading gains
    cdef Planar sums, dechirped, scratch, block_scratch, cosines
    cdef const float *envelope  # each symbol's amplitude over their RMS value
    cdef float *fading_envelope
    cdef float *zero_array
    cdef float *pairs[2]
    cdef float *line_powers
    cdef float *twiddles_of[16]  # by the logarithm of the size

    def __init__(self, ptrdiff_t max_symbols):
        cdef ptrdiff_t blocks = max_symbols // BLOCK + 1, bits = (3 * int(blocks)).bit_length()
        self.carrier = self.new_carrier(max_symbols)
        self.received, self.phasors = self.new_array(max_symbols), self.new_array(max_symbols)
        self.derotated, self.soft = self.new_array(max_symbols), self.new_array(max_symbols)
        self.wiped, self.scratch = self.new_array(max_symbols), self.new_array(max_symbols)
        self.gain_phasors = self.new_array(max_symbols)
        self.fading_envelope, self.zero_array = self.zeros(max_symbols), self.zeros(max_symbols)
        self.sums, self.dechirped = self.new_array(blocks), self.new_array(blocks)
        self.block_scratch, self.cosines = self.new_array(blocks), self.new_array(blocks)
        self.pairs[0], self.pairs[1] = self.zeros(2 << bits), self.zeros(2 << bits)
        self.line_powers = self.zeros(1 << bits)
        for size in range(5, bits + 1):
            self.twiddles_of[size] = self.twiddles(1 << size)

    cdef Planar new_array(self, ptrdiff_t count) except *:
        """Allocate a complex array, with `MARGIN` zeros before each part."""
        return Planar(self.zeros(count + MARGIN) + MARGIN, self.zeros(count + MARGIN) + MARGIN)

    cdef Carrier new_carrier(self, ptrdiff_t symbols) except *:
        """Allocate a `Carrier` for frames of up to so many symbols."""
        cdef ptrdiff_t blocks = symbols // BLOCK + 1
        return Carrier(
            self.zeros(symbols), self.new_array(blocks).re, self.new_array(blocks), 0, 0, 0, 0
        )

    cdef bint take(self, const LayoutTables *layout, float *symbols) noexcept nogil:
        """Load a frame's complex symbols, and keep the carrier estimate. False if all are 0."""
        self.layout = layout
        memset(symbols + 2 * layout.length, 0, 8 * (layout.padded - layout.length))
        symbols_split(self.received, symbols, layout.padded)
        self.power = modem_dot(symbols, symbols, 2 * layout.padded) / layout.length
        return self.power > 1e-17

    cdef void reset_coarse_phase(self, double drift) noexcept nogil:
        """Reset the coarse phase to this drift, with a frequency of 0 at the start, and derotate.
        """
        memset(self.carrier.coarse_phase, 0, 4 * self.layout.padded)
        if fabs(drift) * self.layout.length**2 > SLIGHT_DRIFT:
            self.add_ramp(0, 0, drift)
            self.derotate_coarse()
        else:
            memcpy(self.derotated.re, self.received.re, 4 * self.layout.padded)
            memcpy(self.derotated.im, self.received.im, 4 * self.layout.padded)

    cdef void add_ramp(self, double middle, double frequency, double drift) noexcept nogil:
        """Add a parabola to the coarse phase, with phase 0 and this frequency at symbol `middle`.
        """
        cdef float *coarse_phase = self.carrier.coarse_phase
        cdef float time, centre = middle, slope = frequency, curvature = 0.5 * drift
        cdef int32_t i
        for i in range(<int32_t>self.layout.padded):
            time = i - centre
            coarse_phase[i] += time * (slope + curvature * time)

    cdef void derotate_coarse(self) noexcept nogil:
        """Derotate the frame by the coarse phase alone."""
        self.carrier.distortions &= ~FADE
        self.envelope = self.layout.present
        symbols_phasors(self.phasors, self.carrier.coarse_phase, self.layout.padded)
        symbols_multiply(self.derotated, self.received, self.phasors, -1, self.layout.padded)

    cdef void derotate(self, ptrdiff_t blocks) noexcept nogil:
        """Derotate the first `blocks` by the whole carrier estimate."""
        cdef Carrier *carrier = &self.carrier
        if carrier.distortions & FADE:
            self.interpolate_gains()
            symbols_phasors(self.phasors, carrier.coarse_phase, blocks * BLOCK)
            symbols_multiply(self.phasors, self.phasors, self.gain_phasors, 1, blocks * BLOCK)
        else:
            self.envelope = self.layout.present
            symbols_interpolate(
                self.scratch.re, carrier.coarse_phase, carrier.fine_phase,
                min(blocks + 1, self.layout.blocks)
            )
            symbols_phasors(self.phasors, self.scratch.re, blocks * BLOCK)
        symbols_multiply(self.derotated, self.received, self.phasors, -1, blocks * BLOCK)

    cdef void interpolate_gains(self) noexcept nogil:
        """Interpolate the blocks' gains to each symbol's phasor and envelope, and set the
        amplitude.
        """
        cdef const LayoutTables *layout = self.layout
        cdef float *re = self.gain_phasors.re
        cdef float *im = self.gain_phasors.im
        cdef float *sizes = self.fading_envelope
        cdef float size
        cdef ptrdiff_t i
        symbols_interpolate(re, self.zero_array, self.carrier.gains.re, layout.blocks)
        symbols_interpolate(im, self.zero_array, self.carrier.gains.im, layout.blocks)
        for i in range(layout.padded):
            size = sqrtf(re[i] * re[i] + im[i] * im[i] + <float>1e-30)
            sizes[i], re[i], im[i] = size, re[i] / size, im[i] / size
        symbols_scale(sizes, sizes, layout.present, 1, layout.padded)
        self.carrier.amplitude = sqrt(modem_dot(sizes, sizes, layout.padded) / layout.length)
        symbols_scale(sizes, sizes, layout.present, 1 / self.carrier.amplitude, layout.padded)
        self.envelope = sizes

    cdef double sum_blocks(self, bint squares, ptrdiff_t blocks) noexcept nogil:
        """Sum each block's squared symbols, or else its known symbols with their signs wiped off.

        Sets `coherence`, and returns the energy of the terms.
        """
        cdef ptrdiff_t b, count = blocks * BLOCK
        cdef Planar values = self.scratch, sums = self.sums
        if squares:
            symbols_multiply(values, self.derotated, self.derotated, 1, count)
        else:
            symbols_scale(values.re, self.derotated.re, self.layout.known, 1, count)
            symbols_scale(values.im, self.derotated.im, self.layout.known, 1, count)
        symbols_block_sums(sums.re, values.re, blocks)
        symbols_block_sums(sums.im, values.im, blocks)
        for b in range(blocks, blocks + BLOCK):
            sums.re[b] = sums.im[b] = 0
        cdef double energy = energy_of(values, count) + 1e-37, neighbours = BLOCK - 1
        if not squares:  # only in the preamble does a known symbol share its block with another
            neighbours *= <double>self.layout.preamble / self.count_summed(False, blocks)
        self.coherence = (energy_of(sums, whole_blocks(blocks)) / energy - 1) / neighbours
        self.coherence = max(0.01, min(0.99, self.coherence))
        return energy

    cdef double count_summed(self, bint squares, ptrdiff_t blocks) noexcept nogil:
        """How many terms `sum_blocks` adds up."""
        cdef const LayoutTables *layout = self.layout
        cdef double symbols = min(blocks * BLOCK, layout.length)
        if squares:
            return symbols
        return layout.preamble + <ptrdiff_t>(symbols - layout.preamble) // (layout.run + 1)

    cdef double find_ramp(
        self, ptrdiff_t blocks, int drift_steps, double reach, bint expects_drift
    ) noexcept nogil:
        """Estimate frequency and drift from the first `blocks`, and add them to the coarse phase.

        It tries frequencies within `reach`, and `drift_steps` drifts to either side, in steps of a
        cycle per length². Returns the power of the best spectral line over the noise.
        """
        cdef bint squares = not self.layout.is_qpsk
        cdef double energy = self.sum_blocks(squares, blocks), length = blocks * BLOCK
        cdef double line, found, tried, frequency, drift = 0
        cdef double best = self.find_line(blocks, 0, reach, &frequency)
        cdef double threshold = (
            best if expects_drift else DRIFT_FACTOR * best + DRIFT_MARGIN * energy
        )
        cdef double expected = self.coherence * self.count_summed(squares, blocks) * energy
        cdef int step
        if expects_drift or best < STEADY_SHARE * expected:
            for step in range(-drift_steps, drift_steps + 1):
                tried = step / (length * length)
                line = self.find_line(blocks, tried, reach, &found)
                if line > threshold:
                    best, threshold, frequency, drift = line, line, found, tried
        self.add_ramp(0.5 * (length - 1), frequency, drift)
        self.dechirp(blocks, frequency, drift)
        return best / energy

    cdef void dechirp(self, ptrdiff_t blocks, double frequency, double drift) noexcept nogil:
        """Take a frequency, at the middle, and a drift out of the blocks' sums."""
        cdef float *cycles = self.line_powers
        cdef float order = line_order(self.layout), time, centre = 0.5 * (blocks - 1)
        cdef float slope = order * BLOCK * frequency
        cdef float curvature = 0.5 * order * BLOCK * BLOCK * drift
        cdef int32_t b, count = whole_blocks(blocks)
        for b in range(count):
            time = b - centre
            cycles[b] = time * (slope + curvature * time)
        symbols_phasors(self.dechirped, cycles, count)
        symbols_multiply(self.dechirped, self.sums, self.dechirped, -1, count)

    cdef double find_line(
        self, ptrdiff_t blocks, double drift, double reach, double *frequency
    ) noexcept nogil:
        """The power of the sums' strongest line at this drift. Writes the carrier's frequency."""
        cdef int bits = 5
        while 1 << bits <= 3 * blocks:
            bits += 1
        cdef ptrdiff_t bins = 1 << bits, order = line_order(self.layout)
        cdef ptrdiff_t span = min(<ptrdiff_t>(order * reach * BLOCK * bins) + 1, bins // 2 - 2)
        cdef float *powers = self.line_powers
        self.dechirp(blocks, 0.5 / (order * BLOCK), drift)  # which brings 0 to the middle bin
        memset(self.pairs[0], 0, 8 * bins)
        symbols_join(self.pairs[0], self.dechirped, whole_blocks(blocks))
        cdef float *spectrum = modem_fft(self.pairs[0], self.pairs[1], bins, self.twiddles_of[bits])
        power_of(powers, spectrum + 2 * (bins // 2 - span - 1), 2 * span + 3)
        cdef ptrdiff_t top = 1 + modem_largest(powers + 1, 2 * span + 1)
        frequency[0] = (
            top - span - 1 + parabolic_peak(powers[top - 1], powers[top], powers[top + 1])
        )
        frequency[0] /= order * BLOCK * bins
        return powers[top]

    cdef float *triangular_filter(self, Planar values, ptrdiff_t half) noexcept nogil:
        """The blocks' values under a triangular window of half-width `half`, as complex pairs."""
        cdef ptrdiff_t b, blocks = self.layout.blocks
        cdef float triangle[2 * MAX_SMOOTHING]
        cdef float *padded = self.pairs[0]
        for b in range(half):
            triangle[b] = triangle[2 * half - 2 - b] = b + 1
        memset(padded, 0, 8 * (half - 1))
        symbols_join(padded + 2 * (half - 1), values, whole_blocks(blocks))
        memset(padded + 2 * (half - 1 + blocks), 0, 8 * half)
        modem_combine(self.pairs[1], padded, 2 * blocks, triangle, 2 * half - 1, 2)
        return self.pairs[1]

    cdef void guess_fine_phase(self, Planar sums) noexcept nogil:
        """Guess the fine phase from the blocks' sums, guess amplitude and noise, and decide."""
        cdef const LayoutTables *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        cdef float *fine_phase = carrier.fine_phase
        cdef ptrdiff_t b
        cdef double smoothing = PILOT_SMOOTHING if layout.is_qpsk else SQUARES_SMOOTHING
        cdef double half = smoothing * sqrt(1 / self.coherence - 1)
        symbols_angles(
            fine_phase,
            self.triangular_filter(sums, <ptrdiff_t>max(2, min(MAX_SMOOTHING, half + 0.5))),
            whole_blocks(layout.blocks),
        )
        unwrap(fine_phase, layout.blocks)
        if not layout.is_qpsk:  # resolve the squares' ambiguity of half a cycle by the preamble
            for b in range(layout.blocks):
                fine_phase[b] *= <float>0.5
            self.derotate(layout.preamble // BLOCK)
            if modem_dot(self.derotated.re, layout.known, layout.preamble) < 0:
                for b in range(layout.blocks):
                    fine_phase[b] += <float>0.5
        self.derotate(layout.blocks)
        cdef double signal
        if layout.is_qpsk:
            signal = modem_dot(self.derotated.re, layout.known, layout.padded) / layout.known_count
            signal *= signal
        else:
            signal = (
                2 * modem_dot(self.derotated.re, self.derotated.re, layout.padded) / layout.length
            )
            signal -= self.power
        signal = max(0.01 * self.power, min(0.97 * self.power, signal))
        carrier.amplitude, carrier.noise, carrier.dof = sqrt(signal), self.power - signal, 0
        self.decide()

    cdef inline float half_llr_scale(self) noexcept nogil:
        """The factor from a derotated component, times its envelope, to half its bit's LLR."""
        return (sqrt(2) if self.layout.is_qpsk else 2) * self.carrier.amplitude / self.carrier.noise

    cdef void decide(self) noexcept nogil:
        """One EM step: make soft decisions, and estimate amplitude and noise from them."""
        cdef const LayoutTables *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        symbols_decide(
            self.soft, self.wiped, self.derotated, self.envelope, layout.known, layout.data,
            self.half_llr_scale(), layout.is_qpsk, layout.padded,
        )
        carrier.amplitude = max(
            modem_dot(self.wiped.re, self.envelope, layout.padded) / layout.length,
            0.05 * sqrt(self.power),
        )
        carrier.noise = max(self.power - carrier.amplitude**2, MIN_NOISE * self.power)

    cdef double soft_power(self) noexcept nogil:
        """The mean power of the soft decisions, which is 1 if all are certain."""
        cdef double energy = modem_dot(self.soft.re, self.soft.re, self.layout.padded)
        if self.layout.is_qpsk:
            energy += modem_dot(self.soft.im, self.soft.im, self.layout.padded)
        return energy / self.layout.length

    cdef void refine(self) noexcept nogil:
        """Improve the carrier estimate by one step, then derotate and decide again."""
        if self.carrier.distortions & FADE:
            self.refine_gains()
        else:
            self.refine_fine_phase()
        self.derotate(self.layout.blocks)
        self.decide()

    cdef void refine_fine_phase(self) noexcept nogil:
        """Take a Newton step on each block's phase, fit a line, and smooth the residual."""
        cdef const LayoutTables *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        cdef float *fine_phase = carrier.fine_phase
        cdef float *phases = self.block_scratch.re
        cdef const float *errors = self.wiped.im + layout.preamble
        cdef int32_t b, blocks = layout.blocks, first = layout.preamble // BLOCK
        # Soft decisions are biased towards the assumed phase, so data tells less than the preamble.
        cdef double information = modem_dot(errors, errors, layout.padded - layout.preamble)
        information /= 0.5 * carrier.noise * (layout.length - layout.preamble)
        information = max(MIN_INFORMATION, min(1, information))
        cdef float scale = 1 / (2 * M_PI * BLOCK * carrier.amplitude), longer = scale / information
        symbols_block_sums(phases, self.wiped.im, blocks)
        for b in range(blocks):
            phases[b] = fine_phase[b] + phases[b] * (scale if b < first else longer)

        cdef float *weights = self.block_scratch.im
        cdef float *times = self.line_powers
        cdef double total = first + information * (blocks - first)
        cdef float data_weight = information, centre = (
            (1 - information) * first * (first - 1) + information * blocks * (blocks - 1)
        ) / (2 * total)
        cdef int32_t count = whole_blocks(blocks)
        for b in range(count):
            weights[b] = 1 if b < first else data_weight if b < blocks else 0
            times[b] = b - centre
        cdef float mean = modem_dot(phases, weights, count) / total
        symbols_scale(weights, weights, times, 1, count)
        cdef float slope = modem_dot(phases, weights, count) / modem_dot(times, weights, count)
        for b in range(blocks):
            phases[b] -= mean + slope * times[b]

        cdef double variance = 0.5 * carrier.noise * BLOCK * scale * longer
        carrier.dof = 2 + self.smooth(Planar(fine_phase, NULL), Planar(phases, NULL), variance)
        for b in range(blocks):
            fine_phase[b] += mean + slope * (b - centre)

    cdef void refine_gains(self) noexcept nogil:
        """Estimate each block's complex gain from the soft decisions, and smooth the gains."""
        cdef const LayoutTables *layout = self.layout
        cdef Planar means = self.block_scratch
        cdef ptrdiff_t b
        symbols_multiply(self.scratch, self.wiped, self.gain_phasors, 1, layout.padded)
        symbols_block_sums(means.re, self.scratch.re, layout.blocks)
        symbols_block_sums(means.im, self.scratch.im, layout.blocks)
        for b in range(layout.blocks):
            means.re[b] /= layout.block_counts[b]
            means.im[b] /= layout.block_counts[b]
        self.carrier.dof = 2 * self.smooth(self.carrier.gains, means, self.carrier.noise / BLOCK)

    cdef double smooth(self, Planar out, Planar values, double variance) noexcept nogil:
        """Low-pass the blocks' values, at the bandwidth with the least of Stein's risk estimate.

        `variance` is the noise of one value. Returns the degrees of freedom. Real values (`im` is
        NULL) have zero mean, so they may be smoothed to nothing.
        """
        cdef const LayoutTables *layout = self.layout
        cdef Planar cosines = self.cosines
        cdef float *powers = self.pairs[0]
        cdef float *risks = self.pairs[1]
        cdef ptrdiff_t i, orders = layout.orders, stride = layout.order_stride
        cdef bint is_complex = values.im != NULL
        modem_combine(cosines.re, layout.to_cosines, orders, values.re, layout.blocks, stride)
        symbols_scale(powers, cosines.re, cosines.re, 1, stride)
        if is_complex:
            modem_combine(cosines.im, layout.to_cosines, orders, values.im, layout.blocks, stride)
            for i in range(orders):
                powers[i] += cosines.im[i] * cosines.im[i]
        modem_combine(risks, layout.residual_weights, WIDTHS, powers, orders, WIDTHS)
        cdef ptrdiff_t narrowest = 1 if is_complex else 0, best = narrowest
        for i in range(narrowest, WIDTHS):
            risks[i] += DOF_RISK * variance * layout.dofs[i]
            if risks[i] < risks[best]:
                best = i
        cdef const float *weights = layout.weights + best * stride
        orders = min(orders, <ptrdiff_t>(6 * layout.dofs[best]))  # the rest are negligible
        symbols_scale(powers, cosines.re, weights, 1, stride)
        modem_combine(
            out.re, layout.from_cosines, layout.blocks, powers, orders, layout.block_stride
        )
        if is_complex:
            symbols_scale(powers, cosines.im, weights, 1, stride)
            modem_combine(
                out.im, layout.from_cosines, layout.blocks, powers, orders, layout.block_stride
            )
        return layout.dofs[best]

    cdef double score(self) noexcept nogil:
        """The log-likelihood ratio of the estimate against noise, less a cost for its freedom."""
        cdef const LayoutTables *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        cdef float scale = self.half_llr_scale()
        cdef double total = symbols_log_cosh(
            self.derotated.re, self.envelope, layout.data, scale, layout.padded
        )
        if layout.is_qpsk:
            total += symbols_log_cosh(
                self.derotated.im, self.envelope, layout.data, scale, layout.padded
            )
        symbols_scale(self.scratch.re, self.derotated.re, self.envelope, 1, layout.padded)
        total += 2 * carrier.amplitude / carrier.noise * modem_dot(
            self.scratch.re, layout.known, layout.padded
        )
        total -= layout.length * (
            (self.power + carrier.amplitude**2) / carrier.noise + log(carrier.noise / self.power)
        )
        return total - DOF_COST * carrier.dof

    cdef double log_odds(self) noexcept nogil:
        """The log odds of the known symbols against random data, by Massey's frame sync rule.

        By chance they reach x less than once in e^x tries, whatever the signal.
        """
        cdef const LayoutTables *layout = self.layout
        cdef float *values = self.scratch.re
        cdef ptrdiff_t i, position
        symbols_scale(values, self.wiped.re, self.envelope, 1, layout.preamble)
        for i in range(layout.preamble, layout.known_count):
            position = layout.known_positions[i]
            values[i] = self.wiped.re[position] * self.envelope[position]
        memset(values + layout.known_count, 0, 4 * BLOCK)
        return symbols_log_odds(
            values, 2 * self.carrier.amplitude / self.carrier.noise,
            whole_blocks(layout.known_count)
        )

    cdef inline double phase_at(self, ptrdiff_t block) noexcept nogil:
        """The carrier's phase at a block's centre, without the fading gains."""
        cdef const float *coarse_phase = self.carrier.coarse_phase + BLOCK * block + BLOCK // 2 - 1
        cdef double phase = 0.5 * (coarse_phase[0] + coarse_phase[1])
        return phase if self.carrier.distortions & FADE else phase + self.carrier.fine_phase[block]


cdef inline int line_order(const LayoutTables *layout) noexcept nogil:
    """The multiple of the carrier at which the line lies: BPSK is squared, and QPSK uses pilots."""
    return 1 if layout.is_qpsk else 2


cdef inline ptrdiff_t whole_blocks(ptrdiff_t count) noexcept nogil:
    """Round up to a multiple of `BLOCK`."""
    return (count + BLOCK - 1) & -BLOCK


cdef inline double energy_of(Planar values, ptrdiff_t count) noexcept nogil:
    """The sum of the squared magnitudes."""
    return modem_dot(values.re, values.re, count) + modem_dot(values.im, values.im, count)


cdef inline void unwrap(float *cycles, ptrdiff_t count) noexcept nogil:
    """Unwrap phases from -0.5 to 0.5 cycles, in place."""
    cdef ptrdiff_t i
    cdef int wraps = 0
    cdef float step, previous = cycles[0]
    for i in range(1, count):
        step, previous = cycles[i] - previous, cycles[i]
        wraps += (step < <float>-0.5) - (step > <float>0.5)  # branch-free, since noise decides it
        cycles[i] += wraps
