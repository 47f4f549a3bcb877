# From a frame's samples to its LLRs, for any layout.
#
# A frame that the detector found is in acquisition. One that follows another is in tracking: the
# frame before predicts its position and frequency, and a Kalman filter carries the symbol clock.
# Everything else is estimated from the frame itself.

cdef enum:
    ACQUISITION_DRIFTS = 8  # tried to either side, in steps of a cycle per frame²
    TRACKING_DRIFTS = 2
    ACQUISITION_SHIFTS = 10  # frequencies tried to either side for a header, to span MAX_RESIDUAL
    MAX_RETIMINGS = 5

# The carrier, in cycles per symbol.
cdef double SHIFT_STEP = 1.0 / 768  # half a step off costs a preamble 0.1 dB
cdef double MAX_RESIDUAL = 0.008  # how far the detector's or the last frame's frequency may be off
# The squared symbols' line over their noise, which link format 0 needs. Noise seldom passes 12.
cdef double MIN_LINE = 14

# The clock. Positions and slips are in symbols, and clock errors are shares of the symbol rate.
cdef double PULSE_CURVATURE = 3.52  # of the raised cosine at its peak, per symbol²
cdef double MAX_CLOCK_ERROR = 2e-3  # what the buffers allow for: four times the specified 500 ppm
cdef double SLIP_STEP = 0.5  # between two trial positions of a frame's end
cdef double PULL_IN_SLIP = 0.42  # the largest error of a frame's end that `retime` corrects
# After a slip of a whole symbol, data looks right again, so that trial must win by this many nats.
# With no cost, 1 in 130 long frames at −4 dB took a wrong clock. Pilots tell most slips apart.
cdef double WHOLE_SLIP_COST = 10, PILOTED_SLIP_COST = 3
cdef double RIGHT_CLOCK_ESN0 = 10  # no frame reaches this ratio if it slips beyond the pull-in
# The Kalman filter's prior in acquisition. The trials span three standard deviations, or 780 ppm.
cdef double START_SIGMA = 0.1, CLOCK_SIGMA = 2.6e-4
# Its process noise for each frame. More follows a wandering clock, and measures timing more often.
cdef double START_JITTER = 0.004, CLOCK_JITTER = 2e-6
cdef double OUTLIER_VARIANCES = 16  # an innovation beyond four standard deviations widens the prior
# The timing detector's range, for the frame's middle and for its length, and its variance floor.
cdef double MAX_SHIFT = 0.4, MAX_STRETCH = 0.8, MIN_TIMING_VARIANCE = 1e-5
# Times the early-late ratio, this gives a preamble's shift to within 0.02, up to half a symbol.
cdef double EARLY_LATE_GAIN = 0.83, MAX_EARLY_LATE = 0.7
cdef double REACQUIRE_SHIFT = 0.3  # a tracked preamble that lies further off starts a new track
cdef double REMEASURE_SHIFT = 0.08  # one that lies further off always has its timing measured
# Timing is not measured while its likely error adds less than this share to the noise: 0.01 dB.
cdef double HARMLESS_ERROR = 0.002
cdef double SMALL_SHIFT = 0.1  # up to here, the derivative corrects a symbol to within −35 dB

# Thresholds on a preamble's correlation power over its mean on noise, which passes x about once in
# e^x tries. Link format 0 gives 28 ± 6 at −1 dB, and a mode 31 ± 7 at −5 dB.
cdef double TRACKING_WORD = 4  # link format 0
cdef double TRACKING_PREAMBLE = 11, ACQUISITION_PREAMBLE = 15  # the modes

# Thresholds on the share of a preamble's energy that fits it, which is Es/(Es + N0) at best.
cdef double CLEAR_SHARE = 0.6  # the frequency is right, so the search over shifts can end early
cdef double MEASURABLE_SHARE = 0.3  # below this, the last frame's frequency is the better estimate
# Noncoherent combining favours noise too, so it needs this share, and this gain over coherent.
cdef double MOVING_SHARE = 0.55, MOVING_GAIN = 1.3
cdef double RETRY_SHARE = 0.3  # a rejected frame of link format 0 still goes to the equaliser

# Thresholds on the known symbols' log odds against random data, which passes x less than once in
# e^x tries. Acquisition tries far more positions than tracking, so it needs more. Link format 0
# gives 28 ± 4 at −1 dB, and a mode 46 ± 8 at −5 dB. The CRC rejects what passes by chance.
cdef double TRACKING_WORD_ODDS = 6.5, ACQUISITION_WORD_ODDS = 10.6  # link format 0
cdef double TRACKING_PILOT_ODDS = 16, ACQUISITION_PILOT_ODDS = 20  # the modes
cdef double TRACKING_REFIT_ODDS = 22, ACQUISITION_REFIT_ODDS = 34  # after the equaliser's tries
cdef double SURE_ODDS = 20  # from here on, a frame needs no other test
SURE_LOG_ODDS = SURE_ODDS  # for Python

# With an echo and a slip of so many symbols, a frame is also tried at the nominal clock. A smaller
# slip costs the echo canceller little. That try must gain more than Es/N0 scatters by.
cdef double SUSPECT_SLIP = 0.2, ECHO_ALONE_GAIN_DB = 0.5

# The envelope's mean over its RMS value if it varies by a tenth. Less is not called a fade.
cdef double FLAT_ENVELOPE = 0.995
# Under overload, a frame skips the equalisers at the Es/N0 that leaves its modes 3 dB to spare, if
# its known symbols show this share of its amplitude.
cdef double AMPLE_BPSK_ESN0 = 3.2, AMPLE_QPSK_ESN0 = 8, AMPLE_AGREEMENT = 0.9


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
    float power, quality  # as in a `SearchHit`
    bint looks_misplaced  # its preamble was early or late, so the timing must be measured


cdef Track new_track(
    int64_t anchor, double start, double period, double frequency, int layout, float power,
    float quality,
) noexcept nogil:
    """A track for acquisition, which starts `start` samples after `anchor`."""
    return Track(
        anchor + <int64_t>floor(start), start - floor(start), period, frequency, 0,
        START_SIGMA**2, 0, CLOCK_SIGMA**2, 0, 0, layout, power, quality, False,
    )


cdef inline double end_variance(const Track *track, double length) noexcept nogil:
    """The variance of the position of a frame's end, in symbols²."""
    return track.start_variance + length * (2 * track.covariance + length * track.clock_variance)


@cython.final
cdef class Synchroniser(Workspace):
    """Recovers one frame's timing and carrier, decides whether it is a frame, and gives its LLRs.
    """

    cdef BurstDownconverter ddc
    cdef CarrierEstimator fit
    cdef Equaliser equaliser
    cdef EchoCanceller echoes
    cdef LayoutTables layouts[FORMAT_0_LAYOUT + 1]
    cdef double min_preambles[HEADERS]
    cdef double sps
    cdef Track track, prior  # of the last frame: as it was found, and as it was expected
    cdef double covariances[3]  # the Kalman filter's, after the last frame: mm, ms and ss
    cdef double line  # the power of its carrier's spectral line, over the noise
    cdef bint has_echo  # one showed in the last frame, before or after the equaliser
    cdef Detection frame
    cdef Planar slopes
    cdef float *symbols
    cdef float *mixed
    cdef public bint hurried  # under overload: equalise only the frames that need it
    cdef readonly ptrdiff_t before  # the samples that a frame needs before its anchor

    def __init__(self, filters, layouts, min_preambles):
        """`layouts` are `CompiledLayout`s: the modes' by header number, and then link format 0's.

        `min_preambles` has, for each header, the least correlation that acquisition accepts.
        """
        cdef CompiledLayout layout
        cdef ptrdiff_t longest = 0
        self.arrays.append(layouts)
        for i, layout in enumerate(layouts):
            self.layouts[i], longest = layout.fields, max(longest, layout.fields.padded)
        self.sps, self.min_preambles = filters.sps, min_preambles
        self.ddc = BurstDownconverter(filters, <ptrdiff_t>(longest * (1 + MAX_CLOCK_ERROR)))
        self.fit = CarrierEstimator(longest)
        self.equaliser = Equaliser(self.fit, longest)
        self.echoes = EchoCanceller(self.fit, longest)
        self.slopes = self.fit.new_array(longest)
        self.symbols, self.mixed = self.zeros(2 * longest), self.zeros(4 * PREAMBLE)
        self.before = self.ddc.reach + <ptrdiff_t>ceil(2 * self.sps)

    cpdef ptrdiff_t after(self, ptrdiff_t symbols):
        """The samples that so many symbols need after their anchor."""
        return self.needs_after(symbols)

    cdef inline ptrdiff_t needs_after(self, ptrdiff_t symbols) noexcept nogil:
        return self.before + <ptrdiff_t>ceil(symbols * self.sps * (1 + MAX_CLOCK_ERROR))

    def frame_at(self, array, double start, double frequency, int layout):
        """Acquire a frame of this layout near sample `start` and `frequency` (cycles per sample).

        Returns its `Detection` as a dictionary and its (n,) float32 LLRs, or None.
        """
        cdef Track track = new_track(0, start, self.sps, frequency, layout, 0, 1)
        cdef const LayoutTables *fields = &self.layouts[range(FORMAT_0_LAYOUT + 1)[layout]]
        if not self.before <= track.anchor <= len(array) // 2 - self.needs_after(fields.length):
            raise ValueError("the frame lies outside the samples")
        if not self.demodulate(const_floats_of(array) + 2 * track.anchor, &track, 0):
            return None
        llrs = np.empty(fields.n, np.float32)
        self.write(floats_of(llrs), self.mixed)
        return self.frame, llrs

    cdef bint read_preamble(self, const float *samples, Track *track) noexcept nogil:
        """Whether a preamble lies on the track.

        Sets its layout, and corrects start and frequency.
        """
        cdef bint is_format_0 = track.layout == FORMAT_0_LAYOUT
        cdef const LayoutTables *layout = &self.layouts[FORMAT_0_LAYOUT if is_format_0 else 0]
        cdef ptrdiff_t i, count = layout.preamble
        cdef double half = track.period / 2, share
        if not self.ddc.tune(
            samples - 2 * self.before, self.before + self.needs_after(count),
            track.frequency + 0.5 * track.drift * count / track.period,
        ):
            return False
        cdef float *half_symbols = self.symbols
        cdef float *on_time = self.mixed
        self.ddc.apply(
            &self.ddc.matched, half_symbols, 2 * count + 1, self.before + track.start - half, half
        )
        for i in range(count):
            on_time[2 * i], on_time[2 * i + 1] = half_symbols[4 * i + 2], half_symbols[4 * i + 3]
        cdef double energy = modem_dot(on_time, on_time, 2 * count) + 1e-30
        cdef float total[2]
        if is_format_0:
            correlate_word(total, layout.known, on_time, count, 2)
            track.quality = share = power_at(total) / (count * energy)
            if share * count < TRACKING_WORD:
                return False
        elif not self.read_header(track, energy):
            return False
        if not track.frames:
            return True

        cdef double magnitudes[3]
        for i in range(3):
            correlate_word(total, self.layouts[track.layout].known, half_symbols + 2 * i, count, 4)
            magnitudes[i] = sqrt(power_at(total))
        # An early-late timing detector on the preamble's correlation.
        cdef double shift = EARLY_LATE_GAIN * (magnitudes[2] - magnitudes[0])
        shift /= magnitudes[0] + magnitudes[1] + magnitudes[2] + 1e-30
        if fabs(shift) > REACQUIRE_SHIFT:  # samples were lost, or the sender paused
            track[0] = new_track(
                track.anchor, track.start + clamp(shift, MAX_EARLY_LATE) * track.period,
                track.period,
                track.frequency, track.layout, track.power, track.quality,
            )
        track.looks_misplaced = fabs(shift) > REMEASURE_SHIFT
        return True

    cdef bint read_header(self, Track *track, double energy) noexcept nogil:
        """Find the likeliest header and frequency for the preamble in `mixed`.

        False if too weak.
        """
        cdef const float *preamble = self.layouts[0].known
        cdef float *on_time = self.mixed
        cdef float *shifted = self.mixed + 2 * PREAMBLE
        cdef float total[2]
        cdef int step, shift, header
        cdef double share, best = -1, residual = 0
        for step in range(1 + 2 * (1 if track.frames else ACQUISITION_SHIFTS)):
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
        if best * PREAMBLE < (TRACKING_PREAMBLE if track.frames else ACQUISITION_PREAMBLE):
            return False
        # Other BPSK can pass for a faint preamble, which only the most robust mode could use.
        if not track.frames and best * PREAMBLE < self.min_preambles[track.layout]:
            return False
        if not track.frames or best > MEASURABLE_SHARE:
            track.frequency += residual / track.period
        track.quality = best
        return True

    cdef double read_moving_header(
        self, Track *track, double energy, double steady_share, double *residual
    ) noexcept nogil:
        """Read the header with noncoherent blocks, for a strong carrier whose frequency moves.

        Returns the share of the energy that fits, or `steady_share` if that reading stands.
        """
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
        cdef const float *later
        cdef const float *earlier
        total[0] = total[1] = 0
        for b in range(1, WORD // BLOCK):
            later, earlier = &sums[b][2 * i], &sums[b - 1][2 * i]
            total[0] += later[0] * earlier[0] + later[1] * earlier[1]
            total[1] += later[1] * earlier[0] - later[0] * earlier[1]
        track.layout, residual[0] = i, atan2f(total[1], total[0]) / (2 * M_PI * BLOCK)
        return share

    cdef bint demodulate(
        self, const float *samples, const Track *track, double threshold
    ) noexcept nogil:
        """Demodulate the frame on the track, and describe it in `frame`. False if it is no frame.

        Its log odds must reach `threshold`, as well as the threshold of its layout.
        """
        cdef const LayoutTables *layout = &self.layouts[track.layout]
        cdef ptrdiff_t count = self.before + self.needs_after(layout.length)
        if not self.ddc.tune(samples - 2 * self.before, count, track.frequency):
            return False
        if not self.estimate(track, threshold):
            return False
        cdef double esn0_db = self.frame.esn0_db
        if self.hurried or not self.may_be_misled_by_echo():
            return True
        if self.estimate_echo_alone(track) and self.frame.esn0_db > esn0_db + ECHO_ALONE_GAIN_DB:
            return True
        return self.estimate(track, threshold)

    cdef bint may_be_misled_by_echo(self) noexcept nogil:
        """Whether the frame has an echo, and also a clock error, a fade or a jump.

        Those were estimated with the echo as Gaussian noise, and a strong echo can mimic them all.
        """
        cdef double slip = fabs(self.track.period / self.sps - 1) * self.fit.layout.length
        return self.has_echo and (slip > SUSPECT_SLIP or self.frame.distortions & (FADE | JUMP))

    cdef bint estimate_echo_alone(self, const Track *track) noexcept nogil:
        """Estimate the frame with a steady carrier and the nominal clock. False if no echo fits."""
        cdef const LayoutTables *layout = &self.layouts[track.layout]
        self.track = track[0]
        self.track.period = self.sps
        if not self.first_estimate(layout, False):
            return False
        self.fit.refine()
        self.fit.refine()
        self.describe()
        self.cancel_echoes()
        # The timing was not measured, so the next frame gets the prior of acquisition.
        cdef double ss = (CLOCK_SIGMA * layout.length) ** 2
        self.covariances = [START_SIGMA**2 + ss / 4, -ss / 2, ss]
        return self.frame.distortions & ECHO

    cdef bint estimate(self, const Track *track, double threshold) noexcept nogil:
        """Estimate timing, carrier and echoes from the loaded samples. Returns as `demodulate`."""
        cdef const LayoutTables *layout = &self.layouts[track.layout]
        cdef bint is_acquiring = track.frames == 0
        self.has_echo = False
        if not self.start_fit(track, False):
            return False
        if layout.has_pilots:
            threshold = max(
                threshold, ACQUISITION_PILOT_ODDS if is_acquiring else TRACKING_PILOT_ODDS
            )
        else:
            threshold = max(
                threshold, ACQUISITION_WORD_ODDS if is_acquiring else TRACKING_WORD_ODDS
            )
        cdef bint is_frame = layout.has_pilots or self.line >= MIN_LINE
        is_frame = is_frame and (not is_acquiring or self.fit.log_odds() >= threshold / 2)
        if is_frame:
            self.finish_fit()
            is_frame = self.frame.log_odds >= threshold and (
                self.frame.log_odds >= SURE_ODDS or layout.has_pilots or self.fills_frame()
            )
        if not (is_frame or layout.has_pilots or track.quality > RETRY_SHARE):
            return False
        if is_frame and self.hurried and self.is_ample():
            self.describe()
            return True
        if self.equaliser.is_needed(self.fit):
            if is_acquiring and self.frame.log_odds < SURE_ODDS:
                is_frame = False  # noise before a burst, and then its start, looks like a fade
            self.has_echo = is_frame and self.echoes.is_needed(self.fit)
            self.start_fit(track, True)  # afresh, since a wrong carrier has misled the timing
            self.finish_fit()
            threshold = ACQUISITION_REFIT_ODDS if is_acquiring else TRACKING_REFIT_ODDS
            is_frame = is_frame or self.frame.log_odds >= threshold
        if is_frame:
            self.describe()
            if self.echoes.is_needed(self.fit):
                self.has_echo = True
                self.cancel_echoes()
        return is_frame

    cdef bint is_ample(self) noexcept nogil:
        """Whether the frame will decode even if its fades and echoes are left in as noise."""
        cdef const LayoutTables *layout = self.fit.layout
        cdef double amplitude = self.fit.carrier.amplitude
        cdef double ample = AMPLE_QPSK_ESN0 if layout.is_qpsk else AMPLE_BPSK_ESN0
        cdef double known = modem_dot(self.fit.derotated.re, layout.known, layout.padded)
        return (
            amplitude * amplitude > ample * self.fit.carrier.noise
            and known > AMPLE_AGREEMENT * amplitude * layout.known_count
        )

    cdef bint start_fit(self, const Track *track, bint equalises) noexcept nogil:
        """Make the first carrier estimate at the track's timing. False for silence.

        If the frame's end may lie beyond the pull-in range, it tries several clocks, and keeps the
        one with the highest posterior probability.
        """
        cdef const LayoutTables *layout = &self.layouts[track.layout]
        cdef double length = layout.length, score, best_score, best = 0
        cdef double variance = end_variance(track, length)
        cdef int step, steps = <int>ceil((3 * sqrt(variance) - PULL_IN_SLIP) / SLIP_STEP)
        self.track = self.prior = track[0]
        if not self.first_estimate(layout, equalises):
            return False
        if steps < 1 or self.fit.carrier.amplitude**2 > RIGHT_CLOCK_ESN0 * self.fit.carrier.noise:
            return True
        if not layout.has_pilots and self.fit.log_odds() < 0:
            return True
        best_score = self.fit.score()
        for step in range(-steps, steps + 1):
            self.move_end(step * SLIP_STEP, length)
            if step and self.first_estimate(layout, equalises):
                score = self.fit.score() - (step * SLIP_STEP) ** 2 / (2 * variance)
                if fabs(step * SLIP_STEP) >= 1:
                    score -= PILOTED_SLIP_COST if layout.has_pilots else WHOLE_SLIP_COST
                if score > best_score:
                    best, best_score = step * SLIP_STEP, score
        self.move_end(best, length)
        return self.first_estimate(layout, equalises)

    cdef void move_end(self, double slip, double length) noexcept nogil:
        """Move the frame's end `slip` symbols from the prior, and its start by the expected share.
        """
        cdef const Track *prior = &self.prior
        cdef double share = prior.start_variance + prior.covariance * length
        share /= end_variance(prior, length)
        slip *= self.sps
        self.set_timing(prior.start + share * slip, prior.period + (1 - share) * slip / length)

    cdef bint filter_symbols(self, const LayoutTables *layout) noexcept nogil:
        """Run the matched filter at the track's timing, into the estimator. False for silence."""
        self.ddc.apply(
            &self.ddc.matched, self.symbols, layout.length, self.before + self.track.start,
            self.track.period,
        )
        return self.fit.take(layout, self.symbols)

    cdef bint first_estimate(self, const LayoutTables *layout, bint equalises) noexcept nogil:
        """Filter the symbols, and estimate their carrier without decisions. False for silence."""
        if not self.filter_symbols(layout):
            return False
        cdef int drifts = TRACKING_DRIFTS
        if layout.length > 1.5 * self.track.last_length:  # a shorter frame's drift is too inexact
            drifts, self.track.drift = ACQUISITION_DRIFTS, 0
        self.fit.carrier.distortions = 0
        self.fit.reset_coarse_phase(self.track.drift)
        self.line = self.fit.find_ramp(layout.blocks, drifts, MAX_RESIDUAL, False)
        self.fit.guess_fine_phase(self.fit.dechirped)
        if equalises:
            self.fit.refine()
            self.equaliser.refit(self.fit)
        return True

    cdef void set_timing(self, double start, double period) noexcept nogil:
        """Set the track's start and period, within what the buffers allow."""
        self.track.start = clamp(start, 2 * self.sps)
        self.track.period = self.sps + clamp(period - self.sps, MAX_CLOCK_ERROR * self.sps)

    cdef void finish_fit(self) noexcept nogil:
        """Refine the timing and then the carrier, and compute the frame's log odds."""
        cdef int _
        if self.fit.layout.is_qpsk:  # its first guess rests on the pilots alone
            self.fit.refine()
        for _ in range(MAX_RETIMINGS):
            if self.retime():
                break
            self.filter_symbols(self.fit.layout)
            self.fit.derotate(self.fit.layout.blocks)
            self.fit.decide()
            self.fit.refine()
        self.fit.refine()
        self.frame.log_odds = self.fit.log_odds()

    cdef bint retime(self) noexcept nogil:
        """Correct the timing by one Kalman update. False if the symbols must be filtered again.

        The state is the shift m of the frame's middle and the stretch s of its length, in symbols
        from the prior, with the covariances mm, ms and ss. A small correction is applied to the
        symbols through their derivatives.
        """
        cdef const LayoutTables *layout = self.fit.layout
        cdef const Track *prior = &self.prior
        cdef Track *track = &self.track
        cdef double length = layout.length, shift, stretch
        cdef double ss = prior.clock_variance * length * length
        cdef double ms = prior.covariance * length + ss / 2
        cdef double mm = prior.start_variance + prior.covariance * length + ss / 4
        if not prior.looks_misplaced and (
            PULSE_CURVATURE * (mm + ss / 12) * self.fit.power
            < HARMLESS_ERROR * self.fit.carrier.noise
        ):
            self.covariances = [mm, ms, ss]
            return True
        cdef double variance = self.measure_timing(&shift, &stretch)
        cdef double longer = (track.period - prior.period) * length / self.sps
        cdef double later = (track.start - prior.start) / self.sps + longer / 2
        shift, stretch = later + shift, longer + stretch
        if shift * shift > OUTLIER_VARIANCES * (mm + variance):
            mm += START_SIGMA**2
        cdef double mm_sum = mm + variance, ss_sum = ss + 12 * variance
        cdef double scale = 1 / (mm_sum * ss_sum - ms * ms)
        cdef double shift_gain = (mm * ss_sum - ms * ms) * scale
        cdef double shift_cross = ms * variance * scale
        cdef double stretch_gain = (ss * mm_sum - ms * ms) * scale
        if not prior.frames:  # the next frame must allow for a weak estimate's long tails
            variance *= 4 - 3 * self.fit.soft_power()
        self.covariances = [
            shift_gain * variance, 12 * shift_cross * variance, 12 * stretch_gain * variance
        ]
        shift, stretch = (
            shift_gain * shift + shift_cross * stretch,
            12 * shift_cross * shift + stretch_gain * stretch,
        )
        self.set_timing(
            prior.start + (shift - stretch / 2) * self.sps,
            prior.period + stretch * self.sps / length
        )
        shift, stretch = shift - later, stretch - longer
        if fabs(shift) + fabs(stretch) / 2 > SMALL_SHIFT:
            return False

        cdef Planar received = self.fit.received, slopes = self.slopes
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
        """The maximum-likelihood timing error detector: soft decisions times derivatives.

        It writes how much later the frame's middle is and how much longer the frame, in symbols.
        Returns the variance of the first. That of the second is 12 times as large.
        """
        cdef const LayoutTables *layout = self.fit.layout
        cdef Planar errors = self.fit.scratch
        cdef ptrdiff_t count = layout.padded
        self.ddc.apply(
            &self.ddc.slope, self.symbols, layout.length, self.before + self.track.start,
            self.track.period,
        )
        memset(self.symbols + 2 * layout.length, 0, 8 * (count - layout.length))
        symbols_split(self.slopes, self.symbols, count)
        symbols_multiply(errors, self.slopes, self.fit.phasors, -1, count)
        if layout.is_qpsk:
            symbols_multiply(errors, errors, self.fit.soft, -1, count)
        else:
            symbols_scale(errors.re, errors.re, self.fit.soft.re, 1, count)
        if self.fit.carrier.distortions & FADE:
            symbols_scale(errors.re, errors.re, self.fit.envelope, 1, count)
        # Noisy decisions follow the error that they should measure: hence the empirical factor.
        cdef double soft_power = self.fit.soft_power(), gain = (4 - 3 * soft_power) / (
            PULSE_CURVATURE * self.fit.carrier.amplitude * layout.length
        )
        shift[0] = clamp(gain * modem_dot(errors.re, layout.present, count), MAX_SHIFT)
        stretch[0] = clamp(12 * gain * modem_dot(errors.re, layout.ramp, count), MAX_STRETCH)
        return MIN_TIMING_VARIANCE + gain * gain * layout.length * soft_power * PULSE_CURVATURE * (
            self.fit.carrier.noise / 2
        )

    cdef bint fills_frame(self) noexcept nogil:
        """Whether there is BPSK at both ends of the codeword.

        Noise just before a burst, or data just before its end, can pass for a doubtful sync word.
        """
        cdef const LayoutTables *layout = self.fit.layout
        cdef ptrdiff_t end, first, count = (layout.blocks + 3) // 4 * BLOCK
        cdef Planar derotated = self.fit.derotated
        cdef float excess
        for end in range(2):
            first = layout.padded - count if end else layout.preamble
            excess = modem_dot(derotated.re + first, derotated.re + first, count) - modem_dot(
                derotated.im + first, derotated.im + first, count
            )
            if excess < 0.5 * count * self.fit.carrier.amplitude**2:
                return False
        return True

    cdef void describe(self) noexcept nogil:
        """Fill in `frame` from the track and the carrier estimate."""
        cdef const LayoutTables *layout = self.fit.layout
        cdef const Carrier *carrier = &self.fit.carrier
        cdef Detection *frame = &self.frame
        cdef double frequency, drift, signal = carrier.amplitude**2
        self.measure_ramp(&frequency, &drift)
        frame.start = self.track.anchor + self.track.start
        frame.end = frame.start + (layout.length - 1) * self.track.period
        frame.frequency, frame.drift = self.track.frequency + frequency / self.track.period, drift
        frame.esn0_db = 10 * log10(signal / carrier.noise)
        frame.level_dbfs = 10 * log10(signal * self.ddc.power)
        frame.sync_quality = (
            modem_dot(self.fit.wiped.re, layout.present, layout.preamble) ** 2
            + modem_dot(self.fit.wiped.im, layout.present, layout.preamble) ** 2
        ) / (layout.preamble * energy_of(self.fit.derotated, layout.preamble) + 1e-30)
        frame.layout, frame.distortions = self.track.layout, carrier.distortions
        if carrier.distortions & FADE and (
            modem_dot(self.fit.envelope, layout.present, layout.padded)
            > FLAT_ENVELOPE * layout.length
        ):
            frame.distortions &= ~FADE

    cdef void cancel_echoes(self) noexcept nogil:
        """Equalise multipath.

        Es/N0 becomes that of the equalised symbols, and the level all paths'.
        """
        cdef ptrdiff_t step
        for step in range(STEPS):
            self.ddc.apply(
                &self.ddc.matched, self.symbols, self.fit.layout.length,
                self.before + self.track.start + step * self.track.period / STEPS,
                self.track.period,
            )
            self.echoes.take(self.fit, step, self.symbols)
        if self.echoes.cancel(self.fit):
            self.frame.distortions |= ECHO
            self.frame.esn0_db = -10 * log10(self.fit.carrier.noise)
            self.frame.level_dbfs = 10 * log10(self.echoes.signal * self.ddc.power)

    cdef void measure_ramp(self, double *frequency, double *drift) noexcept nogil:
        """Fit a parabola to the carrier's phase, for the frequency at the middle and the drift."""
        cdef ptrdiff_t b, blocks = self.fit.layout.blocks
        cdef double time, phase, first = 0, second = 0, spread = (blocks * blocks - 1) / 12.0
        for b in range(blocks):
            time, phase = b - 0.5 * (blocks - 1), self.fit.phase_at(b)
            first, second = first + time * phase, second + (time * time - spread) * phase
        frequency[0] = first / (blocks * spread * BLOCK)
        drift[0] = 30 * second / (blocks * spread * (blocks * blocks - 4) * BLOCK * BLOCK)

    cdef Track next_track(self) noexcept nogil:
        """Predict the track of the frame that would follow the last one."""
        cdef Track track = self.track
        cdef const LayoutTables *layout = self.fit.layout
        cdef double length = layout.length, start = track.start + length * track.period
        cdef ptrdiff_t last = layout.blocks - 1
        cdef double gained = (self.frame.frequency - track.frequency) * track.period
        if self.frame.distortions & JUMP:
            track.frequency += (self.fit.phase_at(last) - self.fit.phase_at(last - 4)) / (
                4 * BLOCK * track.period
            )
            track.drift = 0
        else:
            # A small drift shows better between two frames' frequencies than within one frame.
            if (
                track.frames
                and fabs(self.frame.drift - track.drift) * length * length < TRACKING_DRIFTS
            ):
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
        """Write the last frame's descrambled LLRs, and its first data symbols at unit amplitude."""
        cdef const LayoutTables *layout = self.fit.layout
        cdef Planar derotated = self.fit.derotated, values = self.fit.scratch
        cdef const float *scrambler = layout.scrambler
        cdef const float *envelope = self.fit.envelope
        cdef float scale = 2 * self.fit.half_llr_scale(), size = 1 / self.fit.carrier.amplitude
        cdef ptrdiff_t i, run = layout.run, first, done = 0
        if layout.is_qpsk:
            symbols_scale(values.re, derotated.re, envelope, scale, layout.padded)
            symbols_scale(values.im, derotated.im, envelope, scale, layout.padded)
        first = layout.preamble
        while done < layout.n:
            if layout.is_qpsk:
                symbols_join(llrs + done, Planar(values.re + first, values.im + first), run)
                symbols_scale(llrs + done, llrs + done, scrambler + done, 1, 2 * run)
            else:
                for i in range(run):
                    llrs[done + i] = (
                        scale * derotated.re[first + i] * envelope[first + i] * scrambler[done + i]
                    )
            first, done = first + run + 1, done + (2 * run if layout.is_qpsk else run)
        first, run = layout.preamble, min(run, CONSTELLATION_POINTS)
        for done in range(CONSTELLATION_POINTS // run):
            symbols_join(
                points + 2 * run * done, Planar(derotated.re + first, derotated.im + first), run
            )
            first += run + 1
        for i in range(2 * CONSTELLATION_POINTS):
            points[i] *= size
