# Fits the carrier, the amplitude and the noise to one frame's symbols. Every estimate uses the whole
# frame: first a guess that needs no decisions, and then steps towards the likeliest with soft ones.

cdef enum:
    MAX_SMOOTHING = 16  # blocks to either side, in the first guess at the phase
    MARGIN = 32

cdef double LEAST_NOISE = 1e-4  # of the power
# A drift is sought if the line has less than this share of the power that its blocks promise...
cdef double STEADY_SHARE = 0.8
# ...and is believed if its line is stronger by this factor, and by so many times the noise.
cdef double DRIFT_FACTOR = 1.1, DRIFT_MARGIN = 3
cdef double SLIGHT_DRIFT = 0.25  # cycles per frame², which the wander takes up at no loss
cdef double LEAST_INFORMATION = 0.15  # of a data symbol on the phase; QPSK has 0.2 at 1.5 dB
cdef double FREEDOM_RISK = 2.5  # Stein's estimate has 2, which follows noise too often
cdef double FREEDOM_COST = 1.5  # in nats; fitting noise gains 0.5


cdef struct Carrier:
    float *course  # the phase at each symbol, in cycles: a ramp, or the equaliser's guess
    float *wander  # the rest of it, at each block's centre
    Planes gains  # in its place where the signal fades
    double amplitude, noise  # the RMS value, and the power of both components
    double freedom  # how many numbers were fitted
    int troubles


@cython.final
cdef class Fit(Workspace):
    cdef const Layout *layout
    cdef Carrier carrier
    cdef double power
    cdef double coherence  # the share of the signal in what `sum_blocks` added up
    cdef Planes received, turns, turned  # turned = received · conj(turns)
    cdef Planes soft, plain  # plain = turned · conj(soft)
    cdef Planes bearings  # the part of the turns that comes from fading gains
    cdef Planes sums, levelled, scratch, block_scratch, cosines
    cdef const float *strength  # each symbol's amplitude over their RMS value
    cdef float *fading_strength
    cdef float *nothing
    cdef float *pairs[2]
    cdef float *line_powers
    cdef float *twiddles_of[16]  # by the logarithm of the size

    def __init__(self, ptrdiff_t most_symbols):
        cdef ptrdiff_t blocks = most_symbols // BLOCK + 1, bits = (3 * int(blocks)).bit_length()
        self.carrier = self.new_carrier(most_symbols)
        self.received, self.turns = self.planes(most_symbols), self.planes(most_symbols)
        self.turned, self.soft = self.planes(most_symbols), self.planes(most_symbols)
        self.plain, self.scratch = self.planes(most_symbols), self.planes(most_symbols)
        self.bearings = self.planes(most_symbols)
        self.fading_strength, self.nothing = self.zeros(most_symbols), self.zeros(most_symbols)
        self.sums, self.levelled = self.planes(blocks), self.planes(blocks)
        self.block_scratch, self.cosines = self.planes(blocks), self.planes(blocks)
        self.pairs[0], self.pairs[1] = self.zeros(2 << bits), self.zeros(2 << bits)
        self.line_powers = self.zeros(1 << bits)
        for size in range(5, bits + 1):
            self.twiddles_of[size] = self.twiddles(1 << size)

    cdef Planes planes(self, ptrdiff_t count) except *:
        """With zeros before each, for filters to reach into."""
        return Planes(self.zeros(count + MARGIN) + MARGIN, self.zeros(count + MARGIN) + MARGIN)

    cdef Carrier new_carrier(self, ptrdiff_t symbols) except *:
        cdef ptrdiff_t blocks = symbols // BLOCK + 1
        return Carrier(self.zeros(symbols), self.planes(blocks).re, self.planes(blocks), 0, 0, 0, 0)

    cdef bint take(self, const Layout *layout, float *symbols) noexcept nogil:
        """Complex symbols in place of the last, with the carrier as it was. False if all are 0."""
        self.layout = layout
        memset(symbols + 2 * layout.length, 0, 8 * (layout.padded - layout.length))
        symbols_split(self.received, symbols, layout.padded)
        self.power = modem_dot(symbols, symbols, 2 * layout.padded) / layout.length
        return self.power > 1e-17

    cdef void set_course(self, double drift) noexcept nogil:
        """Start from a steady carrier whose frequency is 0 at the first symbol, and turn by it."""
        memset(self.carrier.course, 0, 4 * self.layout.padded)
        if fabs(drift) * self.layout.length**2 > SLIGHT_DRIFT:
            self.add_ramp(0, 0, drift)
            self.turn_by_course()
        else:
            memcpy(self.turned.re, self.received.re, 4 * self.layout.padded)
            memcpy(self.turned.im, self.received.im, 4 * self.layout.padded)

    cdef void add_ramp(self, double middle, double frequency, double drift) noexcept nogil:
        """To the course: a phase of 0 at symbol `middle`, with this frequency there."""
        cdef float *course = self.carrier.course
        cdef float time, centre = middle, slope = frequency, bend = 0.5 * drift
        cdef int32_t i
        for i in range(<int32_t>self.layout.padded):
            time = i - centre
            course[i] += time * (slope + bend * time)

    cdef void turn_by_course(self) noexcept nogil:
        self.carrier.troubles &= ~FADE
        self.strength = self.layout.present
        symbols_phasors(self.turns, self.carrier.course, self.layout.padded)
        symbols_multiply(self.turned, self.received, self.turns, -1, self.layout.padded)

    cdef void turn(self, ptrdiff_t blocks) noexcept nogil:
        """Take the whole carrier out of the first blocks."""
        cdef Carrier *carrier = &self.carrier
        if carrier.troubles & FADE:
            self.spread_gains()
            symbols_phasors(self.turns, carrier.course, blocks * BLOCK)
            symbols_multiply(self.turns, self.turns, self.bearings, 1, blocks * BLOCK)
        else:
            self.strength = self.layout.present
            symbols_spread(
                self.scratch.re, carrier.course, carrier.wander, min(blocks + 1, self.layout.blocks)
            )
            symbols_phasors(self.turns, self.scratch.re, blocks * BLOCK)
        symbols_multiply(self.turned, self.received, self.turns, -1, blocks * BLOCK)

    cdef void spread_gains(self) noexcept nogil:
        """From the gains at the blocks to bearings, strengths and their RMS amplitude."""
        cdef const Layout *layout = self.layout
        cdef float *re = self.bearings.re
        cdef float *im = self.bearings.im
        cdef float *sizes = self.fading_strength
        cdef float size
        cdef ptrdiff_t i
        symbols_spread(re, self.nothing, self.carrier.gains.re, layout.blocks)
        symbols_spread(im, self.nothing, self.carrier.gains.im, layout.blocks)
        for i in range(layout.padded):
            size = sqrtf(re[i] * re[i] + im[i] * im[i] + <float>1e-30)
            sizes[i], re[i], im[i] = size, re[i] / size, im[i] / size
        symbols_scale(sizes, sizes, layout.present, 1, layout.padded)
        self.carrier.amplitude = sqrt(modem_dot(sizes, sizes, layout.padded) / layout.length)
        symbols_scale(sizes, sizes, layout.present, 1 / self.carrier.amplitude, layout.padded)
        self.strength = sizes

    cdef double sum_blocks(self, bint squares, ptrdiff_t blocks) noexcept nogil:
        """Sum the squares of the turned symbols, or else the known ones without their signs.

        Returns the energy of what it added up.
        """
        cdef ptrdiff_t b, count = blocks * BLOCK
        cdef Planes values = self.scratch, sums = self.sums
        if squares:
            symbols_multiply(values, self.turned, self.turned, 1, count)
        else:
            symbols_scale(values.re, self.turned.re, self.layout.known, 1, count)
            symbols_scale(values.im, self.turned.im, self.layout.known, 1, count)
        symbols_block_sums(sums.re, values.re, blocks)
        symbols_block_sums(sums.im, values.im, blocks)
        for b in range(blocks, blocks + BLOCK):
            sums.re[b] = sums.im[b] = 0
        cdef double energy = energy_of(values, count) + 1e-37, partners = BLOCK - 1
        if not squares:  # only in the preamble does a known symbol share its block with another
            partners *= <double>self.layout.preamble / self.count_summed(False, blocks)
        self.coherence = (energy_of(sums, whole_blocks(blocks)) / energy - 1) / partners
        self.coherence = max(0.01, min(0.99, self.coherence))
        return energy

    cdef double count_summed(self, bint squares, ptrdiff_t blocks) noexcept nogil:
        cdef const Layout *layout = self.layout
        cdef double symbols = min(blocks * BLOCK, layout.length)
        if squares:
            return symbols
        return layout.preamble + <ptrdiff_t>(symbols - layout.preamble) // (layout.run + 1)

    cdef double find_ramp(
        self, ptrdiff_t blocks, int drift_steps, double reach, bint expects_drift
    ) noexcept nogil:
        """Add to the course the frequency and drift that the first blocks of turned symbols have.

        It tries frequencies within `reach` cycles per symbol, and so many drifts to either side, in
        steps of a cycle per length². Returns the power of their spectral line over the noise.
        """
        cdef bint squares = not self.layout.is_qpsk
        cdef double energy = self.sum_blocks(squares, blocks), length = blocks * BLOCK
        cdef double line, found, tried, frequency, drift = 0
        cdef double best = self.find_line(blocks, 0, reach, &frequency)
        cdef double bar = best if expects_drift else DRIFT_FACTOR * best + DRIFT_MARGIN * energy
        cdef double promised = self.coherence * self.count_summed(squares, blocks) * energy
        cdef int step
        if expects_drift or best < STEADY_SHARE * promised:
            for step in range(-drift_steps, drift_steps + 1):
                tried = step / (length * length)
                line = self.find_line(blocks, tried, reach, &found)
                if line > bar:
                    best, bar, frequency, drift = line, line, found, tried
        self.add_ramp(0.5 * (length - 1), frequency, drift)
        self.level(blocks, frequency, drift)
        return best / energy

    cdef void level(self, ptrdiff_t blocks, double frequency, double drift) noexcept nogil:
        """The blocks' sums, less a frequency at their middle and a drift."""
        cdef float *cycles = self.line_powers
        cdef float order = 2 - self.layout.is_qpsk, time, centre = 0.5 * (blocks - 1)
        cdef float slope = order * BLOCK * frequency, bend = 0.5 * order * BLOCK * BLOCK * drift
        cdef int32_t b, count = whole_blocks(blocks)
        for b in range(count):
            time = b - centre
            cycles[b] = time * (slope + bend * time)
        symbols_phasors(self.levelled, cycles, count)
        symbols_multiply(self.levelled, self.sums, self.levelled, -1, count)

    cdef double find_line(
        self, ptrdiff_t blocks, double drift, double reach, double *frequency
    ) noexcept nogil:
        """The power of the sums' strongest line, given the drift, and the carrier's frequency."""
        cdef int bits = 5
        while 1 << bits <= 3 * blocks:
            bits += 1
        cdef ptrdiff_t bins = 1 << bits, order = 2 - self.layout.is_qpsk
        cdef ptrdiff_t span = min(<ptrdiff_t>(order * reach * BLOCK * bins) + 1, bins // 2 - 2)
        cdef float *powers = self.line_powers
        self.level(blocks, 0.5 / (order * BLOCK), drift)  # which brings 0 to the middle bin
        memset(self.pairs[0], 0, 8 * bins)
        symbols_join(self.pairs[0], self.levelled, whole_blocks(blocks))
        cdef float *spectrum = modem_fft(self.pairs[0], self.pairs[1], bins, self.twiddles_of[bits])
        power_of(powers, spectrum + 2 * (bins // 2 - span - 1), 2 * span + 3)
        cdef ptrdiff_t top = 1 + modem_largest(powers + 1, 2 * span + 1)
        frequency[0] = top - span - 1 + vertex(powers[top - 1], powers[top], powers[top + 1])
        frequency[0] /= order * BLOCK * bins
        return powers[top]

    cdef float *blur(self, Planes values, ptrdiff_t half) noexcept nogil:
        """Complex pairs of the blocks' values under a triangle of `half` blocks to either side."""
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

    cdef void settle(self, Planes sums) noexcept nogil:
        """Guess the wander from the blocks' sums along the course, then the amplitude, and decide."""
        cdef const Layout *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        cdef float *wander = carrier.wander
        cdef ptrdiff_t b
        # Strong signals get a short window, which follows more phase noise. Pilots are sparse.
        cdef double half = (18 if layout.is_qpsk else 2.8) * sqrt(1 / self.coherence - 1)
        symbols_angles(
            wander, self.blur(sums, <ptrdiff_t>max(2, min(MAX_SMOOTHING, half + 0.5))),
            whole_blocks(layout.blocks),
        )
        unwrap(wander, layout.blocks)
        if not layout.is_qpsk:  # the squares know the phase but for its sign
            for b in range(layout.blocks):
                wander[b] *= <float>0.5
            self.turn(layout.preamble // BLOCK)
            if modem_dot(self.turned.re, layout.known, layout.preamble) < 0:
                for b in range(layout.blocks):
                    wander[b] += <float>0.5
        self.turn(layout.blocks)
        cdef double signal
        if layout.is_qpsk:
            signal = modem_dot(self.turned.re, layout.known, layout.padded) / layout.known_count
            signal *= signal
        else:
            signal = 2 * modem_dot(self.turned.re, self.turned.re, layout.padded) / layout.length
            signal -= self.power
        signal = max(0.01 * self.power, min(0.97 * self.power, signal))
        carrier.amplitude, carrier.noise, carrier.freedom = sqrt(signal), self.power - signal, 0
        self.decide()

    cdef inline float half_llr_scale(self) noexcept nogil:
        """Times a turned symbol's component and its strength, it gives half that bit's LLR."""
        return (sqrt(2) if self.layout.is_qpsk else 2) * self.carrier.amplitude / self.carrier.noise

    cdef void decide(self) noexcept nogil:
        """Soft decisions, and from them the amplitude and the noise: a step of EM."""
        cdef const Layout *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        symbols_decide(
            self.soft, self.plain, self.turned, self.strength, layout.known, layout.data,
            self.half_llr_scale(), layout.is_qpsk, layout.padded,
        )
        carrier.amplitude = max(
            modem_dot(self.plain.re, self.strength, layout.padded) / layout.length,
            0.05 * sqrt(self.power),
        )
        carrier.noise = max(self.power - carrier.amplitude**2, LEAST_NOISE * self.power)

    cdef double certainty(self) noexcept nogil:
        """The mean power of the soft decisions."""
        cdef double energy = modem_dot(self.soft.re, self.soft.re, self.layout.padded)
        if self.layout.is_qpsk:
            energy += modem_dot(self.soft.im, self.soft.im, self.layout.padded)
        return energy / self.layout.length

    cdef void refine(self) noexcept nogil:
        """One step towards the likeliest carrier, with only the detail that stands out of noise."""
        if self.carrier.troubles & FADE:
            self.refine_gains()
        else:
            self.refine_wander()
        self.turn(self.layout.blocks)
        self.decide()

    cdef void refine_wander(self) noexcept nogil:
        """Newton's step gives each block's phase. A line goes through them, and the rest is smoothed."""
        cdef const Layout *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        cdef float *wander = carrier.wander
        cdef float *phases = self.block_scratch.re
        cdef const float *errors = self.plain.im + layout.preamble
        cdef int32_t b, blocks = layout.blocks, first = layout.preamble // BLOCK
        # Soft decisions lean towards the phase that they assume, so they tell less than known ones.
        cdef double information = modem_dot(errors, errors, layout.padded - layout.preamble)
        information /= 0.5 * carrier.noise * (layout.length - layout.preamble)
        information = max(LEAST_INFORMATION, min(1, information))
        cdef float scale = 1 / (2 * M_PI * BLOCK * carrier.amplitude), longer = scale / information
        symbols_block_sums(phases, self.plain.im, blocks)
        for b in range(blocks):
            phases[b] = wander[b] + phases[b] * (scale if b < first else longer)

        cdef float *weights = self.block_scratch.im
        cdef float *times = self.line_powers
        cdef double total = first + information * (blocks - first)
        cdef float light = information, centre = (
            (1 - information) * first * (first - 1) + information * blocks * (blocks - 1)
        ) / (2 * total)
        cdef int32_t count = whole_blocks(blocks)
        for b in range(count):
            weights[b] = 1 if b < first else light if b < blocks else 0
            times[b] = b - centre
        cdef float mean = modem_dot(phases, weights, count) / total
        symbols_scale(weights, weights, times, 1, count)
        cdef float slope = modem_dot(phases, weights, count) / modem_dot(times, weights, count)
        for b in range(blocks):
            phases[b] -= mean + slope * times[b]

        cdef double variance = 0.5 * carrier.noise * BLOCK * scale * longer
        carrier.freedom = 2 + self.smooth(Planes(wander, NULL), Planes(phases, NULL), variance)
        for b in range(blocks):
            wander[b] += mean + slope * (b - centre)

    cdef void refine_gains(self) noexcept nogil:
        cdef const Layout *layout = self.layout
        cdef Planes means = self.block_scratch
        cdef ptrdiff_t b
        symbols_multiply(self.scratch, self.plain, self.bearings, 1, layout.padded)
        symbols_block_sums(means.re, self.scratch.re, layout.blocks)
        symbols_block_sums(means.im, self.scratch.im, layout.blocks)
        for b in range(layout.blocks):
            means.re[b] /= layout.block_counts[b]
            means.im[b] /= layout.block_counts[b]
        self.carrier.freedom = 2 * self.smooth(self.carrier.gains, means, self.carrier.noise / BLOCK)

    cdef double smooth(self, Planes out, Planes values, double variance) noexcept nogil:
        """With the width that Stein's estimate of the error picks. Returns the freedom it leaves.

        Without imaginary parts the values have no mean, and may be smoothed to nothing.
        """
        cdef const Layout *layout = self.layout
        cdef Planes cosines = self.cosines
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
        modem_combine(risks, layout.misfits, WIDTHS, powers, orders, WIDTHS)
        cdef ptrdiff_t best = is_complex
        for i in range(is_complex, WIDTHS):
            risks[i] += FREEDOM_RISK * variance * layout.freedoms[i]
            if risks[i] < risks[best]:
                best = i
        cdef const float *weights = layout.weights + best * stride
        orders = min(orders, <ptrdiff_t>(6 * layout.freedoms[best]))  # the others weigh nothing
        symbols_scale(powers, cosines.re, weights, 1, stride)
        modem_combine(out.re, layout.from_cosines, layout.blocks, powers, orders, layout.block_stride)
        if is_complex:
            symbols_scale(powers, cosines.im, weights, 1, stride)
            modem_combine(
                out.im, layout.from_cosines, layout.blocks, powers, orders, layout.block_stride
            )
        return layout.freedoms[best]

    cdef double score(self) noexcept nogil:
        """The log likelihood against that of noise, less what the freedom would gain by chance."""
        cdef const Layout *layout = self.layout
        cdef Carrier *carrier = &self.carrier
        cdef float scale = self.half_llr_scale()
        cdef double total = symbols_log_cosh(
            self.turned.re, self.strength, layout.data, scale, layout.padded
        )
        if layout.is_qpsk:
            total += symbols_log_cosh(self.turned.im, self.strength, layout.data, scale, layout.padded)
        symbols_scale(self.scratch.re, self.turned.re, self.strength, 1, layout.padded)
        total += 2 * carrier.amplitude / carrier.noise * modem_dot(
            self.scratch.re, layout.known, layout.padded
        )
        total -= layout.length * (
            (self.power + carrier.amplitude**2) / carrier.noise + log(carrier.noise / self.power)
        )
        return total - FREEDOM_COST * carrier.freedom

    cdef double evidence(self) noexcept nogil:
        """The log odds of the known symbols against random data, by Massey's rule.

        They reach x by chance less than once in e^x tries, whatever the signal.
        """
        cdef const Layout *layout = self.layout
        cdef float *values = self.scratch.re
        cdef ptrdiff_t i, place
        symbols_scale(values, self.plain.re, self.strength, 1, layout.preamble)
        for i in range(layout.preamble, layout.known_count):
            place = layout.known_places[i]
            values[i] = self.plain.re[place] * self.strength[place]
        memset(values + layout.known_count, 0, 4 * BLOCK)
        return symbols_log_odds(
            values, 2 * self.carrier.amplitude / self.carrier.noise, whole_blocks(layout.known_count)
        )

    cdef inline double phase_at(self, ptrdiff_t block) noexcept nogil:
        """Of the carrier without its fading, in cycles at the block's centre."""
        cdef const float *course = self.carrier.course + BLOCK * block + BLOCK // 2 - 1
        cdef double phase = 0.5 * (course[0] + course[1])
        return phase if self.carrier.troubles & FADE else phase + self.carrier.wander[block]


cdef inline ptrdiff_t whole_blocks(ptrdiff_t count) noexcept nogil:
    return (count + BLOCK - 1) & -BLOCK


cdef inline double energy_of(Planes values, ptrdiff_t count) noexcept nogil:
    return modem_dot(values.re, values.re, count) + modem_dot(values.im, values.im, count)


cdef inline void unwrap(float *cycles, ptrdiff_t count) noexcept nogil:
    """For values from -0.5 to 0.5."""
    cdef ptrdiff_t i
    cdef int turns = 0
    cdef float step, previous = cycles[0]
    for i in range(1, count):
        step, previous = cycles[i] - previous, cycles[i]
        turns += (step < <float>-0.5) - (step > <float>0.5)
        cycles[i] += turns
