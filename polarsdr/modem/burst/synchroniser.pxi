# From a frame's samples to its LLRs, for any layout. The frame before it says where to look, and
# what its clock was; everything else is estimated from the frame itself.

cdef enum:
    FRESH_DRIFTS = 8  # tried to either side in a burst's first frame, each of a cycle per frame²
    DUE_DRIFTS = 2
    FRESH_SHIFTS = 10  # frequencies tried to either side for a header
    MOST_RETIMINGS = 5

cdef double SHIFT_STEP = 1.0 / 768  # cycles per symbol
cdef double MAX_RESIDUAL = 0.008  # cycles per symbol that the frequency may be off
cdef double MIN_LINE = 14  # the squared symbols' line over their noise, which seldom passes 12
cdef double PULSE_CURVATURE = 3.52  # of the raised cosine at its peak, per symbol²

# The clock. Slips and spreads are in symbols, and errors are shares of the symbol rate.
cdef double MAX_CLOCK_ERROR = 2e-3
cdef double SLIP_STEP = 0.5, FOLLOWED_SLIP = 0.42  # of a frame's end: between trials, and from the best
# After a whole symbol's slip, data looks right again. So it needs this many nats more, without and
# with pilots: with none, 1 in 130 long frames at −4 dB took such a clock.
cdef double[2] WHOLE_SLIP_COSTS = [10, 3]
cdef double FRESH_START_SPREAD = 0.1, FRESH_CLOCK_SPREAD = 2.6e-4  # three times that is tried
cdef double START_JITTER = 0.004, CLOCK_JITTER = 2e-6  # from one frame to the next
cdef double MISPLACED = 0.3  # a due preamble that lies further off starts a new track
cdef double DOUBTFUL_PLACE = 0.08  # and one that lies this far off has its timing measured
# Timing is not measured while its likely error costs under 0.01 dB, by this share of the noise.
cdef double HARMLESS_ERROR = 0.002
cdef double SMALL_SHIFT = 0.1  # up to here, the slope corrects a symbol to within -35 dB
cdef double CLOCK_IS_RIGHT = 10  # an Es/N0 that no frame reaches if it slips further than followed

# A preamble's correlation over its mean on noise. Format 0's is 28 ± 6 at −1 dB, and format 1's
# is 31 ± 7 at −5 dB.
cdef double DUE_WORD = 4, DUE_PREAMBLE = 11, FRESH_PREAMBLE = 15
cdef double CLEAR_SHARE = 0.6  # of a preamble's energy: with so much, its frequency is right
cdef double MOVING_SHARE = 0.55, MOVING_GAIN = 1.3  # what a moving carrier needs, and over a steady
cdef double MEASURABLE_SHARE = 0.3  # with less, the last frame knows the frequency better

# Evidence, where a frame is due and anywhere. Format 0 has 28 ± 4 at −1 dB, and format 1 has 46 ± 8
# at −5 dB. The equaliser's many tries need more.
cdef double[2] WORD_EVIDENCE = [6.5, 10.6], PILOT_EVIDENCE = [16, 24], EQUALISED_EVIDENCE = [22, 34]
cdef double SURE_EVIDENCE = 20
cdef double WORTH_EQUALISING = 0.3  # the quality of a sync word of format 0 that gets a second try
cdef double EVEN_STRENGTH = 0.995  # the mean over the RMS value of gains that vary by a tenth
# The Es/N0 at which BPSK and QPSK decode as they are, with 3 dB to spare, and the share of the
# amplitude that the known symbols must then show.
cdef double[2] AMPLE_ESN0 = [3.2, 8]
cdef double AMPLE_AGREEMENT = 0.9
BEYOND_DOUBT = SURE_EVIDENCE


cdef struct Track:
    int64_t anchor  # a sample index near the frame's start, which keeps the rest small and exact
    double start  # of the first symbol, in samples from the anchor
    double period  # samples per symbol
    double frequency  # at the start, in cycles per sample
    double drift  # cycles per symbol²
    double start_variance, covariance, clock_variance  # of the start in symbols, and of the clock
    ptrdiff_t last_length  # of the frame before
    int frames  # how many have come back to back, before this one
    int layout  # or -1 until the header has been read
    float power, quality  # as in a `Sighting`
    bint looks_misplaced  # by its preamble


cdef Track fresh_track(
    int64_t anchor, double start, double period, double frequency, int layout, float power,
    float quality,
) noexcept nogil:
    return Track(
        anchor + <int64_t>floor(start), start - floor(start), period, frequency, 0,
        FRESH_START_SPREAD**2, 0, FRESH_CLOCK_SPREAD**2, 0, 0, layout, power, quality, False,
    )


cdef inline double end_variance(const Track *track, double length) noexcept nogil:
    return track.start_variance + length * (2 * track.covariance + length * track.clock_variance)


@cython.final
cdef class Synchroniser(Workspace):
    cdef Tuner tuner
    cdef Fit fit
    cdef Equaliser equaliser
    cdef EchoCanceller echoes
    cdef Layout layouts[FORMAT_0_LAYOUT + 1]
    cdef double faintest[HEADERS]
    cdef double sps
    cdef Track track, prior  # of the last frame: as it was found, and as it was expected
    cdef double covariances[3]  # of its middle's place and its length, once they are measured
    cdef double line  # the power of its carrier's spectral line, over the noise
    cdef Detection frame
    cdef Planes slopes
    cdef float *symbols
    cdef float *mixed
    cdef public bint hurried  # only the frames that need it are equalised
    cdef readonly ptrdiff_t before  # the samples that a frame needs before its anchor

    def __init__(self, tuning, layouts, faintest):
        """`layouts` are compiled. `faintest` is the weakest preamble worth reading for each header."""
        cdef CompiledLayout layout
        cdef ptrdiff_t longest = 0
        self.arrays.append(layouts)
        for i, layout in enumerate(layouts):
            self.layouts[i], longest = layout.fields, max(longest, layout.fields.padded)
        self.sps, self.faintest = tuning.sps, faintest
        self.tuner = Tuner(tuning, <ptrdiff_t>(longest * (1 + MAX_CLOCK_ERROR)))
        self.fit = Fit(longest)
        self.equaliser = Equaliser(self.fit, longest)
        self.echoes = EchoCanceller(self.fit, longest)
        self.slopes = self.fit.planes(longest)
        self.symbols, self.mixed = self.zeros(2 * longest), self.zeros(4 * PREAMBLE)
        self.before = self.tuner.reach + <ptrdiff_t>ceil(2 * self.sps)

    cpdef ptrdiff_t after(self, ptrdiff_t symbols):
        """The samples that so many symbols need, from their anchor."""
        return self.needs_after(symbols)

    cdef inline ptrdiff_t needs_after(self, ptrdiff_t symbols) noexcept nogil:
        return self.before + <ptrdiff_t>ceil(symbols * self.sps * (1 + MAX_CLOCK_ERROR))

    def frame_at(self, array, double start, double frequency, int layout):
        """The `Detection` and the LLRs of a burst's first frame that starts near here, or None."""
        cdef Track track = fresh_track(0, start, self.sps, frequency, layout, 0, 1)
        cdef const Layout *fields = &self.layouts[range(FORMAT_0_LAYOUT + 1)[layout]]
        if not self.before <= track.anchor <= len(array) // 2 - self.needs_after(fields.length):
            raise ValueError("the frame lies outside the samples")
        if not self.demodulate(const_floats_of(array) + 2 * track.anchor, &track, 0):
            return None
        llrs = np.empty(fields.n, np.float32)
        self.write(floats_of(llrs), self.mixed)
        return self.frame, llrs

    cdef bint read_preamble(self, const float *samples, Track *track) noexcept nogil:
        """Whether a frame starts here. Settles its layout, and corrects its start and frequency."""
        cdef bint is_format_0 = track.layout == FORMAT_0_LAYOUT
        cdef const Layout *layout = &self.layouts[FORMAT_0_LAYOUT if is_format_0 else 0]
        cdef ptrdiff_t i, count = layout.preamble
        cdef double half = track.period / 2, share
        if not self.tuner.tune(
            samples - 2 * self.before, self.before + self.needs_after(count),
            track.frequency + 0.5 * track.drift * count / track.period,
        ):
            return False
        cdef float *halves = self.symbols
        cdef float *on_time = self.mixed
        self.tuner.apply(
            &self.tuner.matched, halves, 2 * count + 1, self.before + track.start - half, half
        )
        for i in range(count):
            on_time[2 * i], on_time[2 * i + 1] = halves[4 * i + 2], halves[4 * i + 3]
        cdef double energy = modem_dot(on_time, on_time, 2 * count) + 1e-30
        cdef float total[2]
        if is_format_0:
            correlate_word(total, layout.known, on_time, count, 2)
            track.quality = share = power_at(total) / (count * energy)
            if share * count < DUE_WORD:
                return False
        elif not self.read_header(track, energy):
            return False
        if not track.frames:
            return True

        cdef double sizes[3]
        for i in range(3):
            correlate_word(total, self.layouts[track.layout].known, halves + 2 * i, count, 4)
            sizes[i] = sqrt(power_at(total))
        # Through a pulse's peak, this ratio is the shift in symbols to within 0.02, up to a half.
        cdef double shift = 0.83 * (sizes[2] - sizes[0]) / (sizes[0] + sizes[1] + sizes[2] + 1e-30)
        if fabs(shift) > MISPLACED:  # samples were lost, or the sender paused
            track[0] = fresh_track(
                track.anchor, track.start + clamp(shift, 0.7) * track.period, track.period,
                track.frequency, track.layout, track.power, track.quality,
            )
        track.looks_misplaced = fabs(shift) > DOUBTFUL_PLACE
        return True

    cdef bint read_header(self, Track *track, double energy) noexcept nogil:
        cdef const float *preamble = self.layouts[0].known
        cdef float *on_time = self.mixed
        cdef float *shifted = self.mixed + 2 * PREAMBLE
        cdef float total[2]
        cdef int step, shift, header
        cdef double share, best = -1, residual = 0
        for step in range(1 + 2 * (1 if track.frames else FRESH_SHIFTS)):
            shift = (step + 1) // 2 * (1 if step % 2 else -1)
            modem_mix(shifted, on_time, PREAMBLE, 0, 0, 1, 0, <uint32_t>fixed(-shift * SHIFT_STEP))
            correlate_word(total, preamble, shifted, WORD, 2)
            header = best_header(total, preamble, shifted, 2)
            share = power_at(total) / (PREAMBLE * energy)
            if share > best:
                best, track.layout, residual = share, header, shift * SHIFT_STEP
            elif best > CLEAR_SHARE and step >= 2 * (fabs(residual) / SHIFT_STEP + 0.9):
                break
        if best < CLEAR_SHARE:
            best = self.read_moving_header(track, energy, best, &residual)
        if best * PREAMBLE < (DUE_PREAMBLE if track.frames else FRESH_PREAMBLE):
            return False
        # Other BPSK can pass for a faint preamble, which only the most robust mode could use.
        if not track.frames and best * PREAMBLE < self.faintest[track.layout]:
            return False
        if not track.frames or best > MEASURABLE_SHARE:
            track.frequency += residual / track.period
        track.quality = best
        return True

    cdef double read_moving_header(
        self, Track *track, double energy, double steady_share, double *residual
    ) noexcept nogil:
        """A strong carrier may be on the move, so each block gets its own phase. Returns the share."""
        cdef const float *preamble = self.layouts[0].known
        cdef float sums[4][2 * HEADERS]
        cdef float powers[HEADERS]
        cdef float total[2]
        cdef ptrdiff_t b, i, first
        cdef double share = 0
        memset(powers, 0, sizeof(powers))
        for b in range(WORD // BLOCK):
            first = BLOCK * b
            correlate_word(total, preamble + first, self.mixed + 2 * first, BLOCK, 2)
            share += power_at(total)
            first += WORD
            correlate_headers(sums[b], preamble + first, self.mixed + 2 * first, BLOCK, 2)
            for i in range(HEADERS):
                powers[i] += power_at(&sums[b][2 * i])
        i = modem_largest(powers, HEADERS)
        share = (share + powers[i]) / (BLOCK * energy)
        if share <= max(MOVING_SHARE, MOVING_GAIN * steady_share):
            return steady_share
        total[0] = total[1] = 0
        for b in range(1, WORD // BLOCK):
            total[0] += sums[b][2 * i] * sums[b - 1][2 * i] + sums[b][2 * i + 1] * sums[b - 1][2 * i + 1]
            total[1] += sums[b][2 * i + 1] * sums[b - 1][2 * i] - sums[b][2 * i] * sums[b - 1][2 * i + 1]
        track.layout, residual[0] = i, atan2f(total[1], total[0]) / (2 * M_PI * BLOCK)
        return share

    cdef bint demodulate(self, const float *samples, const Track *track, double bar) noexcept nogil:
        """Estimate the frame that the track points to. False unless its evidence passes the bar."""
        cdef const Layout *layout = &self.layouts[track.layout]
        cdef bint is_fresh = track.frames == 0
        if not self.tuner.tune(
            samples - 2 * self.before, self.before + self.needs_after(layout.length), track.frequency
        ) or not self.start_fit(track, False):
            return False
        bar = max(bar, PILOT_EVIDENCE[is_fresh] if layout.has_pilots else WORD_EVIDENCE[is_fresh])
        cdef bint is_frame = layout.has_pilots or self.line >= MIN_LINE
        is_frame = is_frame and (not is_fresh or self.fit.evidence() >= bar / 2)
        if is_frame:
            self.finish_fit()
            is_frame = self.frame.evidence >= bar and (
                self.frame.evidence >= SURE_EVIDENCE or layout.has_pilots or self.fills_frame()
            )
        if not (is_frame or layout.has_pilots or track.quality > WORTH_EQUALISING):
            return False
        if is_frame and self.hurried and self.is_ample():
            self.describe()
            return True
        if self.equaliser.is_needed(self.fit):
            if is_fresh and self.frame.evidence < SURE_EVIDENCE:
                is_frame = False  # noise before a burst, and then its start, looks like a fade
            self.start_fit(track, True)  # afresh, since a wrong carrier has misled the timing
            self.finish_fit()
            is_frame = is_frame or self.frame.evidence >= EQUALISED_EVIDENCE[is_fresh]
        if is_frame:
            self.describe()
            if self.echoes.is_needed(self.fit):
                self.take_out_echoes()
        return is_frame

    cdef bint is_ample(self) noexcept nogil:
        """Whether the frame will decode although its fades and echoes count as noise."""
        cdef const Layout *layout = self.fit.layout
        cdef double amplitude = self.fit.carrier.amplitude
        cdef double known = modem_dot(self.fit.turned.re, layout.known, layout.padded)
        return (
            amplitude * amplitude > AMPLE_ESN0[layout.is_qpsk] * self.fit.carrier.noise
            and known > AMPLE_AGREEMENT * amplitude * layout.known_count
        )

    cdef bint start_fit(self, const Track *track, bint equalises) noexcept nogil:
        """Guess the carrier at the track's times. False for silence.

        If the frame's end may lie further off than `retime` can follow, it tries several timings.
        """
        cdef const Layout *layout = &self.layouts[track.layout]
        cdef double length = layout.length, score, best_score, best = 0
        cdef double variance = end_variance(track, length)
        cdef int step, steps = <int>ceil((3 * sqrt(variance) - FOLLOWED_SLIP) / SLIP_STEP)
        self.track = self.prior = track[0]
        if not self.guess(layout, equalises):
            return False
        if steps < 1 or self.fit.carrier.amplitude**2 > CLOCK_IS_RIGHT * self.fit.carrier.noise:
            return True
        if not layout.has_pilots and self.fit.evidence() < 0:
            return True
        best_score = self.fit.score()
        for step in range(-steps, steps + 1):
            self.move_end(step * SLIP_STEP, length)
            if step and self.guess(layout, equalises):
                score = self.fit.score() - (step * SLIP_STEP) ** 2 / (2 * variance)
                if fabs(step * SLIP_STEP) >= 1:
                    score -= WHOLE_SLIP_COSTS[layout.has_pilots]
                if score > best_score:
                    best, best_score = step * SLIP_STEP, score
        self.move_end(best, length)
        return self.guess(layout, equalises)

    cdef void move_end(self, double slip, double length) noexcept nogil:
        """By so many symbols from the prior, and the start as far as that makes likely."""
        cdef const Track *prior = &self.prior
        cdef double share = prior.start_variance + prior.covariance * length
        share /= end_variance(prior, length)
        slip *= self.sps
        self.set_timing(prior.start + share * slip, prior.period + (1 - share) * slip / length)

    cdef bint filter_symbols(self, const Layout *layout) noexcept nogil:
        self.tuner.apply(
            &self.tuner.matched, self.symbols, layout.length, self.before + self.track.start,
            self.track.period,
        )
        return self.fit.take(layout, self.symbols)

    cdef bint guess(self, const Layout *layout, bint equalises) noexcept nogil:
        if not self.filter_symbols(layout):
            return False
        cdef int drifts = DUE_DRIFTS
        if layout.length > 1.5 * self.track.last_length:  # a short frame knows too little of them
            drifts, self.track.drift = FRESH_DRIFTS, 0
        self.fit.carrier.troubles = 0
        self.fit.set_course(self.track.drift)
        self.line = self.fit.find_ramp(layout.blocks, drifts, MAX_RESIDUAL, False)
        self.fit.settle(self.fit.levelled)
        if equalises:
            self.fit.refine()
            self.equaliser.refit(self.fit)
        return True

    cdef void set_timing(self, double start, double period) noexcept nogil:
        self.track.start = clamp(start, 2 * self.sps)
        self.track.period = self.sps + clamp(period - self.sps, MAX_CLOCK_ERROR * self.sps)

    cdef void finish_fit(self) noexcept nogil:
        """Correct the timing and then the carrier, and weigh the evidence."""
        cdef int _
        if self.fit.layout.is_qpsk:  # its first guess rests on the pilots alone
            self.fit.refine()
        for _ in range(MOST_RETIMINGS):
            if self.retime():
                break
            self.filter_symbols(self.fit.layout)
            self.fit.turn(self.fit.layout.blocks)
            self.fit.decide()
            self.fit.refine()
        self.fit.refine()
        self.frame.evidence = self.fit.evidence()

    cdef bint retime(self) noexcept nogil:
        """Move the track by a Kalman filter's step. True if the slopes could move the symbols too.

        Its state is the place of the frame's middle and the frame's length, less the prior's.
        """
        cdef const Layout *layout = self.fit.layout
        cdef const Track *prior = &self.prior
        cdef Track *track = &self.track
        cdef double length = layout.length, shift, stretch
        cdef double ss = prior.clock_variance * length * length
        cdef double ms = prior.covariance * length + ss / 2
        cdef double mm = prior.start_variance + prior.covariance * length + ss / 4
        if not prior.looks_misplaced and (
            PULSE_CURVATURE * (mm + ss / 12) * self.fit.power < HARMLESS_ERROR * self.fit.carrier.noise
        ):
            self.covariances = [mm, ms, ss]
            return True
        cdef double variance = self.measure_timing(&shift, &stretch)
        cdef double longer = (track.period - prior.period) * length / self.sps
        cdef double later = (track.start - prior.start) / self.sps + longer / 2
        shift, stretch = later + shift, longer + stretch
        if shift * shift > 16 * (mm + variance):  # more than chance, so the prior was wrong
            mm += FRESH_START_SPREAD**2
        cdef double mm_sum = mm + variance, ss_sum = ss + 12 * variance
        cdef double scale = 1 / (mm_sum * ss_sum - ms * ms)
        cdef double shift_gain = (mm * ss_sum - ms * ms) * scale, shift_cross = ms * variance * scale
        cdef double stretch_gain = (ss * mm_sum - ms * ms) * scale
        if not prior.frames:  # a weak frame's estimate has long tails, which the next must allow for
            variance *= 4 - 3 * self.fit.certainty()
        self.covariances = [
            shift_gain * variance, 12 * shift_cross * variance, 12 * stretch_gain * variance
        ]
        shift, stretch = (
            shift_gain * shift + shift_cross * stretch, 12 * shift_cross * shift + stretch_gain * stretch
        )
        self.set_timing(
            prior.start + (shift - stretch / 2) * self.sps, prior.period + stretch * self.sps / length
        )
        shift, stretch = shift - later, stretch - longer
        if fabs(shift) + fabs(stretch) / 2 > SMALL_SHIFT:
            return False

        cdef Planes received = self.fit.received, slopes = self.slopes
        cdef const float *ramp = layout.ramp
        cdef float move = shift, tilt = stretch
        cdef ptrdiff_t i
        for i in range(layout.padded):
            received.re[i] += (move + tilt * ramp[i]) * slopes.re[i]
        for i in range(layout.padded):
            received.im[i] += (move + tilt * ramp[i]) * slopes.im[i]
        self.fit.power = energy_of(received, layout.padded) / length
        return True

    cdef double measure_timing(self, double *shift, double *stretch) noexcept nogil:
        """How much later the frame's middle is, and how much longer the frame, in symbols.

        Returns the variance of the first. That of the second is 12 times as large.
        """
        cdef const Layout *layout = self.fit.layout
        cdef Planes errors = self.fit.scratch
        cdef ptrdiff_t count = layout.padded
        self.tuner.apply(
            &self.tuner.slope, self.symbols, layout.length, self.before + self.track.start,
            self.track.period,
        )
        memset(self.symbols + 2 * layout.length, 0, 8 * (count - layout.length))
        symbols_split(self.slopes, self.symbols, count)
        symbols_multiply(errors, self.slopes, self.fit.turns, -1, count)
        if layout.is_qpsk:
            symbols_multiply(errors, errors, self.fit.soft, -1, count)
        else:
            symbols_scale(errors.re, errors.re, self.fit.soft.re, 1, count)
        if self.fit.carrier.troubles & FADE:
            symbols_scale(errors.re, errors.re, self.fit.strength, 1, count)
        # Noisy decisions follow the error that they should measure: hence the empirical factor.
        cdef double certainty = self.fit.certainty(), gain = (4 - 3 * certainty) / (
            PULSE_CURVATURE * self.fit.carrier.amplitude * layout.length
        )
        shift[0] = clamp(gain * modem_dot(errors.re, layout.present, count), 0.4)
        stretch[0] = clamp(12 * gain * modem_dot(errors.re, layout.ramp, count), 0.8)
        return 1e-5 + gain * gain * layout.length * certainty * PULSE_CURVATURE * (
            self.fit.carrier.noise / 2
        )

    cdef bint fills_frame(self) noexcept nogil:
        """Whether there is BPSK at both ends of the codeword.

        Noise just before a burst, or data just before its end, can pass for a doubtful sync word.
        """
        cdef const Layout *layout = self.fit.layout
        cdef ptrdiff_t end, first, count = (layout.blocks + 3) // 4 * BLOCK
        cdef Planes turned = self.fit.turned
        cdef float excess
        for end in range(2):
            first = layout.padded - count if end else layout.preamble
            excess = modem_dot(turned.re + first, turned.re + first, count) - modem_dot(
                turned.im + first, turned.im + first, count
            )
            if excess < 0.5 * count * self.fit.carrier.amplitude**2:
                return False
        return True

    cdef void describe(self) noexcept nogil:
        cdef const Layout *layout = self.fit.layout
        cdef const Carrier *carrier = &self.fit.carrier
        cdef Detection *frame = &self.frame
        cdef double frequency, drift, signal = carrier.amplitude**2
        self.measure_ramp(&frequency, &drift)
        frame.start = self.track.anchor + self.track.start
        frame.end = frame.start + (layout.length - 1) * self.track.period
        frame.frequency, frame.drift = self.track.frequency + frequency / self.track.period, drift
        frame.esn0_db = 10 * log10(signal / carrier.noise)
        frame.level_dbfs = 10 * log10(signal * self.tuner.power)
        frame.sync_quality = (
            modem_dot(self.fit.plain.re, layout.present, layout.preamble) ** 2
            + modem_dot(self.fit.plain.im, layout.present, layout.preamble) ** 2
        ) / (layout.preamble * energy_of(self.fit.turned, layout.preamble) + 1e-30)
        frame.layout, frame.troubles = self.track.layout, carrier.troubles
        if carrier.troubles & FADE and (
            modem_dot(self.fit.strength, layout.present, layout.padded) > EVEN_STRENGTH * layout.length
        ):
            frame.troubles &= ~FADE

    cdef void take_out_echoes(self) noexcept nogil:
        """The frame's Es/N0 becomes that of its symbols afterwards, and its level that of all paths."""
        cdef ptrdiff_t step
        for step in range(STEPS):
            self.tuner.apply(
                &self.tuner.matched, self.symbols, self.fit.layout.length,
                self.before + self.track.start + step * self.track.period / STEPS, self.track.period,
            )
            self.echoes.take(self.fit, step, self.symbols)
        if self.echoes.cancel(self.fit):
            self.frame.troubles |= ECHO
            self.frame.esn0_db = -10 * log10(self.fit.carrier.noise)
            self.frame.level_dbfs = 10 * log10(self.echoes.signal * self.tuner.power)

    cdef void measure_ramp(self, double *frequency, double *drift) noexcept nogil:
        """The parabola of least squares through the carrier's phases, per symbol at the middle."""
        cdef ptrdiff_t b, blocks = self.fit.layout.blocks
        cdef double time, phase, first = 0, second = 0, spread = (blocks * blocks - 1) / 12.0
        for b in range(blocks):
            time, phase = b - 0.5 * (blocks - 1), self.fit.phase_at(b)
            first, second = first + time * phase, second + (time * time - spread) * phase
        frequency[0] = first / (blocks * spread * BLOCK)
        drift[0] = 30 * second / (blocks * spread * (blocks * blocks - 4) * BLOCK * BLOCK)

    cdef Track next_track(self) noexcept nogil:
        """Where the frame after the last one is due."""
        cdef Track track = self.track
        cdef const Layout *layout = self.fit.layout
        cdef double length = layout.length, start = track.start + length * track.period
        cdef ptrdiff_t last = layout.blocks - 1
        cdef double gained = (self.frame.frequency - track.frequency) * track.period
        if self.frame.troubles & JUMP:
            track.frequency += (self.fit.phase_at(last) - self.fit.phase_at(last - 4)) / (
                4 * BLOCK * track.period
            )
            track.drift = 0
        else:
            # Two frames' frequencies show a small drift better than one frame's curve.
            if track.frames and fabs(self.frame.drift - track.drift) * length * length < DUE_DRIFTS:
                track.drift += 0.5 * (gained / length - 0.5 * track.drift)
            else:
                track.drift = self.frame.drift
            track.frequency = self.frame.frequency + 0.5 * track.drift * length / track.period
        track.anchor, track.start = track.anchor + <int64_t>floor(start), start - floor(start)
        cdef double mm = self.covariances[0], ms = self.covariances[1], ss = self.covariances[2]
        track.start_variance = mm + ms + ss / 4 + START_JITTER**2
        track.covariance = (ms + ss / 2) / length
        track.clock_variance = ss / (length * length) + CLOCK_JITTER**2
        track.frames, track.last_length = min(track.frames + 1, 1000), layout.length
        track.power = 10 ** (0.1 * self.frame.level_dbfs)
        track.quality = self.frame.sync_quality
        if layout.has_pilots:
            track.layout = -1
        return track

    cdef void write(self, float *llrs, float *points) noexcept nogil:
        """The last frame's descrambled LLRs, and its first data symbols near the unit circle."""
        cdef const Layout *layout = self.fit.layout
        cdef Planes turned = self.fit.turned, values = self.fit.scratch
        cdef const float *scrambler = layout.scrambler
        cdef const float *strength = self.fit.strength
        cdef float scale = 2 * self.fit.half_llr_scale(), size = 1 / self.fit.carrier.amplitude
        cdef ptrdiff_t i, run = layout.run, first, done = 0
        if layout.is_qpsk:
            symbols_scale(values.re, turned.re, strength, scale, layout.padded)
            symbols_scale(values.im, turned.im, strength, scale, layout.padded)
        first = layout.preamble
        while done < layout.n:
            if layout.is_qpsk:
                symbols_join(llrs + done, Planes(values.re + first, values.im + first), run)
                symbols_scale(llrs + done, llrs + done, scrambler + done, 1, 2 * run)
            else:
                for i in range(run):
                    llrs[done + i] = (
                        scale * turned.re[first + i] * strength[first + i] * scrambler[done + i]
                    )
            first, done = first + run + 1, done + (run << layout.is_qpsk)
        first, run = layout.preamble, min(run, CONSTELLATION_POINTS)
        for done in range(CONSTELLATION_POINTS // run):
            symbols_join(points + 2 * run * done, Planes(turned.re + first, turned.im + first), run)
            first += run + 1
        for i in range(2 * CONSTELLATION_POINTS):
            points[i] *= size
