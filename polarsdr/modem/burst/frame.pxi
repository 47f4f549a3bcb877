# From a frame's samples to its LLRs. Frequency, phase, timing and noise are each estimated from
# the whole frame; the frame before it only says where to look.

cdef enum:
    BLOCK = 16  # symbols whose squares are summed, as in modem_square_blocks
    MAX_SMOOTHING = 16  # blocks to either side
    DRIFT_STEPS = 8  # tried to either side in a burst's first frame, each of a cycle per frame²
    STRETCH = 64  # symbols in which the next burst is sought at a time
    STRETCHES = 4

cdef double MIN_LINE = 14  # the squared symbols' line over their noise, which seldom passes 12
cdef double PULSE_CURVATURE = 3.52  # of the raised cosine at its peak, per symbol²
cdef double MAX_CLOCK_ERROR = 2e-3
cdef double MAX_RESIDUAL = 0.008  # cycles per symbol that the frequency may be off


cdef struct Track:
    int64_t anchor  # a sample index near the frame's start, which keeps the rest small and exact
    double start  # of the first symbol, in samples from the anchor
    double period  # samples per symbol
    double frequency  # at the frame's middle, in cycles per sample
    double drift  # cycles per symbol²
    int frames  # how many have come back to back, before this one


cdef struct Outputs:
    Detection *detections
    float *llrs
    float *points
    ptrdiff_t rows, point_floats


cdef inline double clamp(double value, double limit) noexcept nogil:
    return max(-limit, min(limit, value))


cdef class Demodulator(Workspace):
    cdef Filter matched, slope
    cdef double sps, due_evidence, fresh_evidence, sure_evidence
    cdef ptrdiff_t sync_length, length, padded, blocks, bins, reach
    cdef Track track
    cdef Detection frame
    cdef double min_esn0_db  # of the frame that is due
    cdef float power, amplitude, variance, sign
    cdef float *sync
    cdef float *scrambler
    cdef float *ramp
    cdef float *line_twiddles
    cdef float *spectra[2]
    cdef float *tuned
    cdef float *symbols
    cdef float *slopes
    cdef float *squares
    cdef float *levelled
    cdef float *smoothed
    cdef uint32_t *edges  # the phases that undo the carrier's, in 2^-32 cycles
    cdef float *powers
    cdef float *in_phase
    cdef float *soft
    cdef float *timing_errors
    cdef float *halves
    cdef float *correlations
    cdef float *peaks
    cdef readonly ptrdiff_t before, after  # the samples that a frame needs, from its start
    cdef readonly int64_t last_anchor  # of the last frame
    cdef public bint locked  # whether another frame may follow the last

    def __init__(self, double sps, matched, slope, sync, scrambler, evidences):
        self.sps = sps
        self.due_evidence, self.fresh_evidence, self.sure_evidence = evidences
        self.matched, self.slope = self.filter(matched), self.filter(slope)
        self.sync, self.scrambler = self.copy(sync), self.copy(scrambler)
        self.sync_length, self.length = len(sync), len(sync) + len(scrambler)
        self.blocks = (self.length + BLOCK - 1) // BLOCK
        self.padded = self.blocks * BLOCK
        self.bins = 1 << (3 * int(self.blocks)).bit_length()
        self.line_twiddles = self.twiddles(self.bins)
        self.ramp = self.copy(np.linspace(-0.5, 0.5, self.length))

        self.reach = self.matched.taps // 2 + 2
        self.before = self.reach + <ptrdiff_t>ceil(2 * sps)
        self.after = self.before + <ptrdiff_t>ceil(self.length * sps * (1 + MAX_CLOCK_ERROR))
        self.tuned = self.zeros(2 * (self.before + self.after))
        self.symbols, self.slopes = self.zeros(2 * self.padded), self.zeros(2 * self.padded)
        self.in_phase, self.soft = self.zeros(self.padded), self.zeros(self.padded)
        self.timing_errors = self.zeros(self.padded)
        self.halves = self.zeros(4 * (STRETCH + self.sync_length + 8))
        self.correlations, self.peaks = self.zeros(4 * STRETCH), self.zeros(2 * STRETCH + 2)
        self.spectra[0], self.spectra[1] = self.zeros(2 * self.bins), self.zeros(2 * self.bins)
        self.squares, self.smoothed = self.zeros(2 * self.blocks), self.zeros(2 * self.blocks + 2)
        self.levelled = self.zeros(2 * (self.blocks + 2 * MAX_SMOOTHING)) + 2 * MAX_SMOOTHING
        self.edges, self.powers = <uint32_t *>self.zeros(self.blocks + 1), self.zeros(self.bins)

    @property
    def due(self):
        """The sample index at which the next frame of the burst would start."""
        return self.track.anchor

    def acquire(
        self, array, int64_t origin, int64_t anchor, double start, double frequency,
        double min_evidence, detections, llrs, points, ptrdiff_t row,
    ):
        """Try a candidate. If it is a frame, fill `row` of the outputs, lock and return true."""
        cdef const float *samples = const_floats_of(array)
        cdef Outputs out = self.outputs(detections, llrs, points)
        if anchor - self.before < origin or anchor + self.after > origin + len(array) // 2:
            raise ValueError("the frame lies outside the samples")
        with nogil:
            self.track = Track(anchor, start, self.sps, frequency, 0, 0)
            self.locked = self.demodulate(&samples[2 * (anchor - origin)], min_evidence)
            if self.locked:
                self.deliver(&out, row)
        return self.locked

    def follow(self, array, int64_t origin, double last_start, detections, llrs, points, ptrdiff_t row):
        """Fill rows with the frames that are due, until rows, samples or the burst run out.

        It also stops after a troubled frame. Returns the next free row.
        """
        cdef const float *samples = const_floats_of(array)
        cdef Outputs out = self.outputs(detections, llrs, points)
        cdef int64_t end = origin + len(array) // 2
        cdef const float *here
        if self.track.anchor - self.before < origin:
            raise ValueError("the frame starts before the samples")
        with nogil:
            while self.locked and row < out.rows and self.track.anchor + self.after <= end:
                here = &samples[2 * (self.track.anchor - origin)]
                if self.track.frames == 1 and self.move_to_next_burst(here):
                    continue
                self.locked = self.track.anchor <= last_start and self.demodulate(
                    here, self.due_evidence if self.track.frames else self.fresh_evidence
                )
                if self.locked:
                    self.deliver(&out, row)
                    row += 1
                    if self.frame.troubled:
                        break
        return row

    cdef bint move_to_next_burst(self, const float *samples) noexcept nogil:
        """Whether a sync word lies soon after the place where one is due, and not there.

        A sender of single frames keeps its frequency, so this costs a fraction of a search.
        """
        cdef Track *track = &self.track
        cdef double half = track.period / 2, place, bar = max(0.6 * self.frame.sync_quality, 0.25)
        cdef ptrdiff_t stretch, offset, top, places = 2 * STRETCH + 2
        cdef ptrdiff_t count = 2 * self.before + <ptrdiff_t>((STRETCH + self.sync_length) * 2 * half)
        for stretch in range(min(STRETCHES, (self.length - self.sync_length) // STRETCH - 1)):
            place = track.start + (2 * STRETCH * stretch - 1) * half
            offset = max(<ptrdiff_t>place, 0)
            if not tune(self.tuned, samples + 2 * (offset - self.before), count, track.frequency):
                continue
            filter_at(
                &self.matched, self.halves, self.tuned, places + 2 * self.sync_length,
                self.before + place - offset, half,
            )
            if stretch == 0 and self.sync_share(1) > bar / 2:
                return False
            modem_correlate(self.correlations, self.halves, places, self.sync, self.sync_length, 2)
            power_of(self.peaks, self.correlations, places)
            top = 1 + modem_largest(self.peaks + 1, places - 2)
            if self.sync_share(top) > bar:
                place += half * (top + vertex(
                    sqrtf(self.peaks[top - 1]), sqrtf(self.peaks[top]), sqrtf(self.peaks[top + 1])
                ))
                track.anchor += <int64_t>floor(place)
                track.start, track.drift, track.frames = place - floor(place), 0, 0
                return True
        return False

    cdef double sync_share(self, ptrdiff_t place) noexcept nogil:
        """The share of the energy from this half symbol on that fits the sync word."""
        cdef const float *symbols = self.halves + 2 * place
        cdef float re = 0, im = 0, energy = 1e-20
        cdef ptrdiff_t k
        for k in range(self.sync_length):
            re, im = re + self.sync[k] * symbols[4 * k], im + self.sync[k] * symbols[4 * k + 1]
            energy += symbols[4 * k] * symbols[4 * k] + symbols[4 * k + 1] * symbols[4 * k + 1]
        return (re * re + im * im) / (self.sync_length * energy)

    cdef Outputs outputs(self, detections, llrs, points) except *:
        cdef ptrdiff_t rows = len(detections), n = self.length - self.sync_length
        return Outputs(
            <Detection *>writable(detections, rows * sizeof(Detection)),
            <float *>writable(llrs, rows * n * sizeof(float)),
            floats_of(points), rows, points.size // rows,
        )

    cdef bint demodulate(self, const float *samples, double min_evidence) noexcept nogil:
        """Estimate the frame that the track points to, and correct the track by it."""
        cdef Track *track = &self.track
        cdef bint fresh = track.frames == 0
        cdef double residual, shift, stretch, drift = track.drift
        cdef int attempt
        samples -= 2 * self.before
        self.power = tune(self.tuned, samples, self.before + self.after, track.frequency)
        if not self.power:
            return False
        for attempt in range(4):
            filter_at(
                &self.matched, self.symbols, self.tuned, self.length,
                self.before + track.start, track.period,
            )
            if not self.find_phases(&residual, &drift, fresh and attempt == 0):
                return False
            self.derotate(self.symbols, self.in_phase)
            self.measure_noise()
            if self.frame.evidence < (min_evidence if attempt or not fresh else 0.5 * min_evidence):
                return False
            if not fresh and self.frame.esn0_db < self.min_esn0_db:
                return False  # samples may have slipped: the search finds the exact start
            if attempt == (3 if fresh else 1):
                break
            self.measure_timing(&shift, &stretch)
            if fresh:
                self.retime(shift, stretch)
                if fabs(shift) + 0.3 * fabs(stretch) < 0.03:
                    break
            elif fabs(shift) > 0.35:
                return False
            elif not self.track_timing(shift):
                break
        track.frequency += residual / track.period
        track.drift = drift if fresh else drift + 0.5 * residual / self.length
        return self.frame.evidence >= self.sure_evidence or (
            self.frame.evidence >= min_evidence and self.fills_frame()
        )

    cdef bint fills_frame(self) noexcept nogil:
        """Whether there is BPSK at both ends of the codeword.

        Noise just before a burst, or data just before its end, can pass for a doubtful sync word.
        """
        cdef ptrdiff_t end, first, count = (self.blocks + 3) // 4 * BLOCK
        cdef float excess
        for end in range(2):
            first = self.padded - count if end else self.sync_length
            excess = 2 * modem_dot(self.in_phase + first, self.in_phase + first, count) - modem_dot(
                self.symbols + 2 * first, self.symbols + 2 * first, 2 * count
            )
            if excess < 0.5 * count * self.amplitude * self.amplitude:
                return False
        return True

    cdef bint is_troubled(self) noexcept nogil:
        """Whether the symbols resemble their neighbours, or their strength varies, beyond chance."""
        cdef float inner[2]
        cdef ptrdiff_t part, count = self.padded - BLOCK
        cdef float signal = self.amplitude * self.amplitude, power = signal + 2 * self.variance
        for part in range(1, 5):
            modem_inner(inner, self.symbols + 2 * part, self.symbols, count)
            if power_at(inner) > 16 * count * power * power:
                return True
        cdef ptrdiff_t parts = min(8, self.blocks // 2), first
        cdef float excess, spread = 0
        for part in range(parts):
            first = self.blocks * part // parts * BLOCK
            count = self.blocks * (part + 1) // parts * BLOCK - first
            excess = 2 * modem_dot(self.in_phase + first, self.in_phase + first, count) - modem_dot(
                self.symbols + 2 * first, self.symbols + 2 * first, 2 * count
            )
            excess = excess / min(count, self.length - first) - signal
            spread += count * excess * excess
        return spread > 32 * (4 * self.variance * (signal + self.variance) + 0.1 * signal * signal)

    cdef bint track_timing(self, double shift) noexcept nogil:
        """Fit a line to the last few frames' timing. True if filtering again is worth while."""
        cdef double k = min(self.track.frames + 1, 6), share = (4 * k - 2) / (k * (k + 1))
        self.retime(share * shift, 6 / (k * (k + 1)) * shift)
        return fabs(share * shift) > 0.025

    cdef void retime(self, double shift, double stretch) noexcept nogil:
        """Move the frame's middle and change its length, both in symbols."""
        cdef Track *track = &self.track
        cdef double error = clamp(
            track.period / self.sps - 1 + stretch / self.length, MAX_CLOCK_ERROR
        )
        cdef double change = self.sps * (1 + error) - track.period
        track.period += change
        track.start = clamp(track.start + shift * self.sps - change * self.length / 2, 2 * self.sps)

    cdef double find_line(self, double drift, double *residual) noexcept nogil:
        """The power of the squares' line, given the drift, and half its frequency per symbol."""
        cdef ptrdiff_t b, middle = self.bins // 2
        cdef ptrdiff_t span = <ptrdiff_t>(2 * MAX_RESIDUAL * BLOCK * self.bins)
        cdef float *powers = self.powers
        memset(self.spectra[0], 0, 8 * self.bins)
        # Half a cycle a block brings frequency 0 to the middle bin.
        self.level(self.spectra[0], 0.25 / BLOCK, drift)
        power_of(
            powers, modem_fft(self.spectra[0], self.spectra[1], self.bins, self.line_twiddles),
            self.bins,
        )
        b = middle - span + modem_largest(powers + middle - span, 2 * span + 1)
        residual[0] = (b - middle + vertex(powers[b - 1], powers[b], powers[b + 1])) / (
            2 * BLOCK * self.bins
        )
        return powers[b]

    cdef double ramp_phase(self, double symbol, double frequency, double drift) noexcept nogil:
        symbol -= 0.5 * (self.length - 1)
        return symbol * (frequency + 0.5 * drift * symbol)

    cdef void level(self, float *out, double frequency, double drift) noexcept nogil:
        """The blocks of squares, less a carrier's frequency and drift."""
        cdef ptrdiff_t b
        cdef double first, last
        for b in range(0, self.blocks, 4):  # the phase is all but straight over four blocks
            first = -2 * self.ramp_phase(BLOCK * b + 7.5, frequency, drift)
            last = -2 * self.ramp_phase(BLOCK * (b + 3) + 7.5, frequency, drift)
            modem_mix(
                out + 2 * b, self.squares + 2 * b, 4, 0, 0, 1,
                <uint32_t>fixed(first), <uint32_t>fixed((last - first) / 3),
            )

    cdef bint find_phases(self, double *residual, double *drift, bint may_drift) noexcept nogil:
        """The carrier's phase at each block's edge, but for its sign. False without BPSK."""
        cdef double energy = modem_square_blocks(self.squares, self.symbols, self.blocks)
        if not energy > 0:
            return False
        # The share of the squares' energy that a line could have, judging by the blocks' sums.
        cdef float total[2]
        cdef double coherence = (modem_moments(total, self.squares, self.blocks) / energy - 1) / 15
        coherence = max(0.01, min(0.99, coherence))

        cdef double line, found, tried, best = self.find_line(drift[0], residual)
        cdef int step
        if may_drift and best < 0.7 * coherence * self.length * energy:
            for step in range(-DRIFT_STEPS, DRIFT_STEPS + 1):
                tried = <double>step / (self.length * self.length)
                line = self.find_line(tried, &found)
                if line > best:
                    best, residual[0], drift[0] = line, found, tried
        if best < MIN_LINE * energy:
            return False

        # Strong signals get a short window, which follows more phase noise.
        cdef ptrdiff_t b, half = <ptrdiff_t>(0.5 + 2.8 * sqrt((1 - coherence) / coherence))
        half = max(2, min(MAX_SMOOTHING, half))
        cdef float triangle[2 * MAX_SMOOTHING]
        for b in range(half):
            triangle[b] = triangle[2 * half - 1 - b] = b + 0.5
        self.level(self.levelled, residual[0], drift[0])
        modem_correlate(
            self.smoothed, self.levelled - 2 * half, self.blocks + 1, triangle, 2 * half, 1
        )

        cdef double angle, turns = 0, previous = 0
        for b in range(self.blocks + 1):
            angle = atan2f(self.smoothed[2 * b + 1], self.smoothed[2 * b]) * (0.5 / M_PI)
            turns += (angle - previous < -0.5) - (angle - previous > 0.5)
            previous = angle
            self.edges[b] = <uint32_t>fixed(
                -0.5 * (angle + turns) - self.ramp_phase(BLOCK * b - 0.5, residual[0], drift[0])
            )
        return True

    cdef void derotate(self, float *values, float *real) noexcept nogil:
        cdef ptrdiff_t i
        modem_turn_blocks(values, self.blocks, self.edges)
        for i in range(self.padded):
            real[i] = values[2 * i]

    cdef void measure_noise(self) noexcept nogil:
        """Amplitude and noise by expectation maximisation, then the sync's sign and evidence."""
        cdef const float *real = self.in_phase
        cdef float *soft = self.soft
        cdef float x, scale
        cdef ptrdiff_t i, _
        cdef double power = modem_dot(self.symbols, self.symbols, 2 * self.padded) / self.length
        cdef double variance = power - modem_dot(real, real, self.padded) / self.length
        cdef double amplitude = sqrt(max(power - 2 * variance, 0.01 * power))
        for _ in range(2):
            scale = amplitude / max(variance, 5e-5 * power)
            for i in range(self.padded):  # tanh, to within 0.004
                x = real[i] * scale
                x += <float>0.18 * x * x * x
                soft[i] = x / sqrtf(<float>1 + x * x)
            amplitude = modem_dot(real, soft, self.padded) / self.length
            variance = max(0.5 * (power - amplitude * amplitude), 5e-5 * power)

        cdef double correlation = modem_dot(real, self.sync, self.sync_length), odds = 1
        self.amplitude, self.variance = amplitude, variance
        self.sign = 1 if correlation > 0 else -1
        # Massey's rule: the odds of the sync word against random data, which reach e^x by chance
        # less than once in e^x tries, whatever the signal and however wrong the estimates.
        for i in range(self.sync_length):
            odds *= 1 + 0.998 * self.sign * self.sync[i] * soft[i]
            soft[i] = self.sign * self.sync[i]
        self.frame.evidence = log(odds)
        self.frame.esn0_db = 10 * log10(amplitude * amplitude / (2 * variance))
        self.frame.sync_quality = correlation * correlation / self.sync_length / (
            modem_dot(self.symbols, self.symbols, 2 * self.sync_length) + 1e-30
        )

    cdef void measure_timing(self, double *shift, double *stretch) noexcept nogil:
        """How much later the frame's middle is, and how much longer the frame, in symbols."""
        cdef ptrdiff_t i
        cdef float *errors = self.timing_errors
        cdef const float *soft = self.soft
        filter_at(
            &self.slope, self.slopes, self.tuned, self.length,
            self.before + self.track.start, self.track.period,
        )
        self.derotate(self.slopes, errors)
        # Noisy decisions follow the error that they should measure: hence the empirical factor.
        cdef double gain = (4 - 3 * modem_dot(soft, soft, self.padded) / self.length) / (
            PULSE_CURVATURE * self.amplitude * self.length
        )
        shift[0] = clamp(gain * modem_dot(errors, soft, self.padded), 0.4)
        for i in range(self.padded):
            errors[i] *= soft[i]
        stretch[0] = clamp(12 * gain * modem_dot(errors, self.ramp, self.padded), 0.8)

    cdef void deliver(self, const Outputs *out, ptrdiff_t row) noexcept nogil:
        """Write the frame out, and move the track on to the next."""
        cdef Track *track = &self.track
        cdef ptrdiff_t i
        cdef float *llrs = out.llrs + row * (self.length - self.sync_length)
        cdef float *points = out.points + row * out.point_floats
        cdef float scale = 2 * self.sign * self.amplitude / self.variance
        cdef const float *real = self.in_phase + self.sync_length
        cdef const float *scrambler = self.scrambler
        for i in range(self.length - self.sync_length):
            llrs[i] = scale * real[i] * scrambler[i]
        scale = self.sign / self.amplitude
        for i in range(out.point_floats):
            points[i] = scale * self.symbols[2 * self.sync_length + i]
        self.frame.start, self.last_anchor = track.anchor + track.start, track.anchor
        self.frame.end = self.frame.start + (self.length - 1) * track.period
        self.frame.frequency = track.frequency
        self.frame.level_dbfs = 10 * log10(self.amplitude * self.amplitude * self.power)
        self.frame.troubled = self.is_troubled()
        out.detections[row] = self.frame

        track.start += self.length * track.period
        track.anchor += <int64_t>floor(track.start)
        track.start -= floor(track.start)
        track.frequency += track.drift * self.length / track.period
        track.frames = min(track.frames + 1, 1000)
        # Estimates of a very clean signal scatter widely, and a slip takes any signal below 9 dB.
        self.min_esn0_db = min(self.frame.esn0_db, 12) - 3
