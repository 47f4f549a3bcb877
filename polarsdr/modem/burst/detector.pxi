# The search for frames. Squared BPSK has a spectral line at twice its carrier, so one FFT for each
# band tries every frequency at once, and the sync word is correlated at the line's frequency alone.
# Long windows find BPSK frames, and short ones find the BPSK preamble of a QPSK frame.
#
# A band is wider than a signal, so squaring it lets in more noise than the matched filter would.
# A long window without a clear line therefore has its best few scored again through that filter.

# The share of the amplitude that must have the word's sign. At −1 dB, a sync word of link format 0
# scores 0.9, and data that resembles one about 0.45.
cdef float MIN_AGREEMENT = 0.62
# The same for a mode's preamble, which scores 0.72 at −5 dB, against about 0.35 for data.
cdef float MIN_LONG_AGREEMENT = 0.47

# A line's score is its power over the mean bin's. On noise that is about exponential, so a margin
# of m over the plan's threshold divides the false alarms by e^m. Costlier steps need more.
cdef double FAINT_MARGIN = -3  # to be scored again, as several lines of a window of noise are
cdef double SEARCH_MARGIN = 2.2  # to correlate with the sync words
cdef float CLEAR_MARGIN = 3  # to skip the second score, look further back, or try a second line
cdef float STRONG_MARGIN = 8  # to correlate differentially, which noise never causes
cdef float SHORT_LOOKBACK_SCORE = 20  # a short window's score, from which it looks back fully
cdef int MAX_FAINT_LINES = 4  # scored again in a window; more find weaker frames, and cost time
cdef double MAX_MATCHED_SHARE = 0.5  # of the second score's ceiling, which keeps it finite
cdef ptrdiff_t SKIRT = 24  # bins to either side that belong to a line
cdef double SAME_LINE = 1e-3  # symbol rates between two windows' lines of one signal

# Thresholds on a correlation's power over its mean on noise, which passes x at about one position
# in e^x. A preamble gives 31 ± 7 at −5 dB.
cdef float WORD_THRESHOLD = 4  # for a mode's sync word alone, before its header is read
cdef float PREAMBLE_THRESHOLD = 15  # for sync word and header together
cdef float DIFFERENTIAL_THRESHOLD = 26  # for the differential correlation, whose ceiling is 63

# An unmodulated carrier's bin over the mean of the bins on either side. Noise never reaches it.
cdef float CARRIER_RATIO = 25

cpdef enum:  # the kinds of hit
    FORMAT_0
    MODE_FRAME
    CARRIER


cdef struct SearchHit:
    double position  # in samples from the window's start
    double frequency
    float power  # of the signal
    float quality  # the share of the sync word's energy that fits it
    int kind


@cython.final
cdef class Detector(Workspace):
    """Finds sync words and unmodulated carriers in one window of samples at a time.

    Positions are in samples from the window's start, and frequencies in cycles per sample.
    """

    cdef BurstDownconverter ddc
    cdef double sps, line_threshold, sync_threshold  # these and the sizes are as in `SearchPlan`
    cdef ptrdiff_t window, hop, lookback, size, band_size, mask_bins, floor_bins, line_bins
    cdef ptrdiff_t sync_length, reach
    cdef ptrdiff_t found  # how many of the `hits` are valid
    cdef ptrdiff_t bands, max_hits
    cdef const int64_t *centres
    cdef uint32_t half_bin_phase
    cdef float half_bin_turn[2]  # that phase as a complex factor
    cdef float half_bin_weight
    cdef double filled  # the share of the FFT that the window fills
    cdef float *matched_weights
    cdef ptrdiff_t matched_bins, unfolded_bins
    cdef Planar ascending, descending  # the spectrum around a band's centre, in both orders
    cdef Planar mirror_products
    cdef float *sync
    cdef float *mask
    cdef float *weights
    cdef float *window_twiddles
    cdef float *band_twiddles
    cdef float *wide[2]  # the FFT's two buffers for the window
    cdef float *narrow[2]  # and for one band
    cdef float *half_symbols  # the matched filter's output
    cdef float *sums
    cdef float *powers
    cdef float *peaks
    cdef float *lines
    cdef float *sums_of_bins  # the spectrum halfway between the bins
    cdef SearchHit *hits
    cdef bint whole_band
    cdef int64_t searched_to  # how far sync words were last sought, and at what frequency
    cdef double searched_at
    cdef bint looked_far  # that signal has had its far lookback
    cdef ptrdiff_t far_lookback, short_size, short_bins
    cdef double short_threshold
    cdef float *preamble
    cdef float *differential_words[2]  # each sync word, differentially encoded
    cdef float *short_twiddles
    cdef float *short_weights
    cdef float *short_buffers[2]
    cdef float *products
    cdef float *normalised
    cdef float *spectrum_powers
    cdef readonly int64_t windows  # how many it has searched
    cdef public ptrdiff_t only_band  # or -1 to search them all
    cdef public int64_t seeks_carriers_from  # windows before this index skip that test
    cdef readonly ptrdiff_t before, after  # the samples that a window needs, from its start

    def __init__(self, plan, filters, sync, preamble):
        """`sync` is link format 0's word, and `preamble` the modes' with header 0, both as ±1."""
        self.preamble = self.copy(preamble)
        for i, word in enumerate((sync, preamble)):
            self.differential_words[i] = self.copy(word[1:64] * word[:63])
            self.short_buffers[i] = self.zeros(2 * plan.short_size)
        self.far_lookback, self.short_size = plan.far_lookback, plan.short_size
        self.short_weights, self.short_bins = self.copy(plan.short_weights), len(plan.short_weights)
        self.short_twiddles = self.twiddles(self.short_size)
        self.short_threshold = plan.short_threshold
        self.spectrum_powers = self.zeros(plan.size)
        self.sync, self.sync_length = self.copy(sync), len(sync)
        self.sps, self.bands, self.whole_band = plan.sps, len(plan.centres), plan.whole_band
        self.arrays.append(plan.centres)
        self.centres = <const int64_t *>writable(plan.centres, self.bands * sizeof(int64_t))
        self.window, self.hop, self.lookback = plan.window, plan.hop, plan.lookback
        self.size, self.band_size, self.line_bins = plan.size, plan.band_size, plan.line_bins
        self.line_threshold, self.sync_threshold = plan.line_threshold, plan.sync_threshold
        self.mask, self.mask_bins = self.copy(plan.mask), len(plan.mask)
        self.weights, self.floor_bins = self.copy(plan.weights), len(plan.weights)
        # Adding neighbouring bins in phase gives the bin between them.
        self.filled = plan.window / plan.size
        self.half_bin_phase = <uint32_t>fixed(self.filled / 2)
        self.half_bin_turn = [np.cos(M_PI * self.filled), np.sin(M_PI * self.filled)]
        self.half_bin_weight = 1 / (2 + 2 * np.sinc(self.filled))
        self.matched_weights = self.copy(plan.matched_weights)
        self.matched_bins = len(plan.matched_weights)
        self.unfolded_bins = 2 * whole_blocks(self.line_bins // 2 + self.matched_bins + 2 * BLOCK)
        self.ascending = Planar(self.zeros(self.unfolded_bins), self.zeros(self.unfolded_bins))
        self.descending = Planar(self.zeros(self.unfolded_bins), self.zeros(self.unfolded_bins))
        self.mirror_products = Planar(self.zeros(self.matched_bins), self.zeros(self.matched_bins))
        self.window_twiddles = self.twiddles(self.size)
        self.band_twiddles = self.twiddles(self.band_size)
        for i in range(2):
            self.wide[i] = self.zeros(2 * self.size)
            self.narrow[i] = self.zeros(2 * self.band_size)

        self.ddc = BurstDownconverter(
            filters, <ptrdiff_t>((self.far_lookback + self.hop) / self.sps) + 256
        )
        self.reach = self.ddc.reach + <ptrdiff_t>ceil(1.5 * self.sps)
        sought = self.hop + <ptrdiff_t>ceil(192 * self.sps) + self.reach
        self.before, self.after = self.far_lookback + self.reach, max(self.window, sought)
        half_symbols = <ptrdiff_t>(2 * (self.before + sought) / self.sps) + 16
        self.half_symbols, self.sums = self.zeros(2 * half_symbols), self.zeros(2 * half_symbols)
        self.powers = self.zeros(max(half_symbols, self.band_size))
        self.peaks, self.normalised = self.zeros(half_symbols), self.zeros(half_symbols)
        self.products = self.zeros(2 * half_symbols)
        self.lines = self.zeros(max(2 * self.line_bins, self.short_bins))
        self.sums_of_bins = self.zeros(max(4 * self.line_bins, 2 * self.short_bins))
        self.max_hits = 16 + 4 * self.bands
        self.hits = <SearchHit *>self.zeros(self.max_hits * sizeof(SearchHit) // 4)
        self.only_band = -1
        self.reset()

    def reset(self):
        """Begin a new stream."""
        self.searched_to, self.seeks_carriers_from = -1, 0

    def hits_in(self, array, ptrdiff_t start):
        """Search the window at sample `start`. Returns each `SearchHit` as a dictionary."""
        if not self.before <= start <= len(array) // 2 - self.after:
            raise ValueError("the window lies outside the samples")
        self.search(const_floats_of(array) + 2 * start, start, -self.far_lookback)
        return [self.hits[i] for i in range(self.found)]

    cdef ptrdiff_t needs_after(self, ptrdiff_t end) noexcept nogil:
        """The samples that `find_sync` reads, if its last position is `end`."""
        return end + self.reach + <ptrdiff_t>(PREAMBLE * self.sps)

    cdef void search(self, const float *samples, int64_t start, ptrdiff_t first) noexcept nogil:
        """Find the hits of the window at stream index `start`, from position `first` on."""
        cdef ptrdiff_t band, centre, found, since, offset = 0
        cdef double frequency, line, shift = 0
        cdef float *window = self.wide[0]
        cdef float *narrow
        cdef bint continues, is_clear
        self.found, self.windows, first = 0, self.windows + 1, max(first, -self.far_lookback)
        if self.whole_band:
            shift = <double>self.centres[0] / self.size - 0.25
        if first >= self.hop or not tune(window, samples, self.window, shift):
            return
        memset(window + 2 * self.window, 0, 8 * (self.size - self.window))
        if self.whole_band:
            memcpy(self.narrow[0], window, 8 * self.size)
        cdef const float *spectrum = modem_fft(
            window, self.wide[1], self.size, self.window_twiddles
        )
        if (
            start >= self.seeks_carriers_from
            and (not self.whole_band or start // self.hop % 2 == 0)
            and self.find_carrier(spectrum, shift)
        ):
            return
        for band in range(self.bands):
            if self.only_band >= 0 and band != self.only_band:
                continue
            centre, found = self.centres[band], self.found
            narrow = self.narrow[0] if self.whole_band else self.cut_band(spectrum, centre)
            modem_square(narrow, self.band_size)
            self.search_short_windows(samples, narrow, centre, first)
            self.score_lines(narrow)
            line = self.take_line(&offset) - self.line_threshold
            if FAINT_MARGIN < line <= CLEAR_MARGIN:
                line = self.rescore_lines(spectrum, centre, &offset) - self.line_threshold
            if line <= SEARCH_MARGIN:
                continue
            frequency = (centre + 0.5 * offset) / self.size
            continues = (
                start == self.searched_to
                and fabs(frequency - self.searched_at) * self.sps < SAME_LINE
            )
            is_clear, since = line > CLEAR_MARGIN, 0 if continues else -self.lookback
            if is_clear and not (continues and self.looked_far):
                since = -self.far_lookback  # a weak frame's line may show only well into it
            self.looked_far = is_clear or (continues and self.looked_far)
            self.find_sync(
                samples, max(first, since), self.hop, frequency, True, True, line > STRONG_MARGIN
            )
            self.searched_to, self.searched_at = start + self.hop, frequency
            # The strongest line may be a spur's.
            if (
                self.found == found
                and self.take_line(&offset) > self.line_threshold + CLEAR_MARGIN
            ):
                frequency = (centre + 0.5 * offset) / self.size
                self.find_sync(
                    samples, max(first, -self.lookback), self.hop, frequency, True, True, False
                )

    cdef bint find_carrier(self, const float *spectrum, double shift) noexcept nogil:
        """Record a hit if the strongest bin stands far above the bins on both sides of it."""
        cdef float *powers = self.spectrum_powers
        power_of(powers, spectrum, self.size)
        cdef ptrdiff_t i, last = self.size - 1, top = modem_largest(powers, self.size)
        cdef ptrdiff_t count = min(64, self.size // 8)
        cdef float below = 0, above = 0
        for i in range(8, 8 + count):
            below, above = below + powers[(top - i) & last], above + powers[(top + i) & last]
        if powers[top] * count <= CARRIER_RATIO * max(below, above):
            return False
        below, above = sqrtf(powers[(top - 1) & last]), sqrtf(powers[(top + 1) & last])
        cdef double beside = max(below, above) / (max(below, above) + sqrtf(powers[top]))
        shift += (top + (beside if above > below else -beside)) / self.size
        self.record_hit(0, shift - floor(shift + 0.5), 0, CARRIER, 0)
        return True

    cdef void search_short_windows(
        self, const float *samples, const float *squares, ptrdiff_t centre, ptrdiff_t first
    ) noexcept nogil:
        """Score the lines of short windows of `squares`, and seek sync words around the best."""
        cdef ptrdiff_t i, window, offset, top, size = self.short_size, count = self.short_bins
        cdef ptrdiff_t scale = self.size // self.band_size, position = 0
        cdef float *sums = self.sums_of_bins
        cdef float *lines = self.lines
        cdef const float *bins
        cdef float score, best = self.short_threshold
        cdef double frequency = 0
        cdef ptrdiff_t last_offset = min(self.hop // scale, self.band_size - size + 1) - 1
        for window in range(last_offset // (size // 2) + 1):
            offset = window * (size // 2)
            memcpy(self.short_buffers[0], squares + 2 * offset, 8 * size)
            bins = modem_fft(
                self.short_buffers[0], self.short_buffers[1], size, self.short_twiddles
            )
            bins += size - count
            for i in range(2 * count):
                sums[i] = bins[i + 2] - bins[i]  # the bin between them
            power_of(self.powers, bins, count)
            power_of(lines, sums, count)
            for i in range(count):
                lines[i] = max(<float>0.5 * lines[i], self.powers[i]) * self.short_weights[i]
            top = modem_largest(lines, count)
            score = lines[top] * count / (modem_dot(self.powers, self.short_weights, count) + 1e-30)
            if score > best:
                best, position = score, offset * scale
                frequency = top - count // 2
                if 0.5 * power_at(sums + 2 * top) > self.powers[top]:
                    frequency += 0.5
                frequency = (centre + 0.5 * frequency * self.band_size / size) / self.size
        cdef ptrdiff_t half = size * scale // 2
        cdef ptrdiff_t back = (
            max(2 * half, self.lookback) if best > SHORT_LOOKBACK_SCORE else 2 * half
        )
        if best > self.short_threshold and position + half > first:
            self.find_sync(
                samples, max(first, position - back, -self.far_lookback),
                min(position + half, self.hop + <ptrdiff_t>(60 * self.sps)), frequency,
                best > self.short_threshold + CLEAR_MARGIN, True,
                best > self.short_threshold + STRONG_MARGIN,
            )

    cdef float *cut_band(self, const float *spectrum, ptrdiff_t centre) noexcept nogil:
        """Filter one band out of the window's spectrum, with its centre at a quarter of its rate.
        """
        cdef ptrdiff_t i, source, target, run, done = 0, half = self.mask_bins // 2
        cdef float *band = self.narrow[0]
        memset(band, 0, 8 * self.band_size)
        while done < self.mask_bins:  # in runs, since both spectra wrap around
            source = (centre - half + done) & (self.size - 1)
            target = (self.band_size // 4 - half + done) & (self.band_size - 1)
            run = min(self.mask_bins - done, self.size - source, self.band_size - target)
            for i in range(run):
                band[2 * (target + i)] = spectrum[2 * (source + i)] * self.mask[done + i]
                band[2 * (target + i) + 1] = -spectrum[2 * (source + i) + 1] * self.mask[done + i]
            done += run
        band = modem_fft(band, self.narrow[1], self.band_size, self.band_twiddles)
        for i in range(self.band_size):  # between conjugations, the FFT is its own inverse
            band[2 * i + 1] = -band[2 * i + 1]
        return band

    cdef void score_lines(self, float *band) noexcept nogil:
        """Score each bin of the squared band's spectrum: its power over the mean bin's."""
        cdef ptrdiff_t i, count = 2 * self.line_bins, margin = (self.floor_bins - count) // 2
        cdef float *spare = self.narrow[1] if band == self.narrow[0] else self.narrow[0]
        cdef const float *bins = modem_fft(band, spare, self.band_size, self.band_twiddles)
        bins += self.band_size - self.floor_bins
        power_of(self.powers, bins, self.floor_bins)
        cdef float mean = modem_dot(self.powers, self.weights, self.floor_bins) / self.floor_bins
        cdef float scale = 0.5 / mean if mean > 1e-30 else 0

        bins += 2 * margin
        cdef float *sums = self.sums_of_bins
        modem_mix(sums, bins + 2, count, 0, 0, 1, self.half_bin_phase, 0)
        for i in range(2 * count):
            sums[i] += bins[i]
        cdef float *lines = self.lines
        cdef const float *powers = self.powers + margin
        cdef const float *weights = self.weights + margin
        cdef float between, weight = self.half_bin_weight
        power_of(lines, sums, count)
        for i in range(count):  # the larger of the two, in a form that vectorises
            between = lines[i] * weight
            lines[i] = (between + powers[i] + fabsf(between - powers[i])) * weights[i] * scale

    cdef double take_line(self, ptrdiff_t *offset) noexcept nogil:
        """Remove the strongest line with its skirts, and return its score.

        Writes its carrier's offset from the band's centre, in half bins.
        """
        cdef ptrdiff_t i, top = modem_largest(self.lines, 2 * self.line_bins)
        cdef double score = self.lines[top]
        for i in range(max(top - SKIRT, 0), min(top + SKIRT, 2 * self.line_bins)):
            self.lines[i] = 0
        offset[0] = top - self.line_bins
        return score

    cdef double rescore_lines(
        self, const float *spectrum, ptrdiff_t centre, ptrdiff_t *offset
    ) noexcept nogil:
        """The best `matched_score` of the line at `offset` and the next strongest few.

        `offset` becomes that line's.
        """
        if self.whole_band:
            centre = self.size // 4
        cdef ptrdiff_t _, other, excess = centre & (BLOCK - 1)
        self.unfold(spectrum, centre - excess)
        cdef double score, best = self.matched_score(offset[0] + 2 * excess)
        for _ in range(MAX_FAINT_LINES - 1):
            if self.take_line(&other) <= self.line_threshold + FAINT_MARGIN:
                break
            score = self.matched_score(other + 2 * excess)
            if score > best:
                best, offset[0] = score, other
        return best

    cdef void unfold(self, const float *spectrum, ptrdiff_t centre) noexcept nogil:
        """Copy the bins around `centre`, a multiple of `BLOCK`, to `ascending` and `descending`."""
        cdef Planar up = self.ascending, down = self.descending
        cdef ptrdiff_t i, source, run, done = 0, count = self.unfolded_bins
        while done < count:  # in runs, since the spectrum wraps around
            source = (centre - count // 2 + done) & (self.size - 1)
            run = min(count - done, self.size - source)
            symbols_split(Planar(up.re + done, up.im + done), spectrum + 2 * source, run)
            done += run
        for i in range(count):
            down.re[i] = up.re[count - 1 - i]
        for i in range(count):
            down.im[i] = up.im[count - 1 - i]

    cdef double matched_score(self, ptrdiff_t offset) noexcept nogil:
        """The score that a line would have if the matched filter came before the squaring.

        Squaring convolves the spectrum with itself, so one line is a sum over the pairs of bins
        that mirror each other about its carrier, and the filter is a weight on each pair.
        """
        cdef Planar products = self.mirror_products
        cdef const float *weights = self.matched_weights
        cdef ptrdiff_t i, above, below, count = self.matched_bins, middle = self.unfolded_bins // 2
        cdef float sums[2][2]
        for i in range(2):  # this line and the next
            above = middle + ((offset + i) >> 1) + 1
            below = middle - ((offset + i + 1) >> 1)
            symbols_multiply(
                products, Planar(self.ascending.re + above, self.ascending.im + above),
                Planar(self.descending.re + below, self.descending.im + below), 1, count,
            )
            sums[i][0] = modem_dot(products.re, weights, count)
            sums[i][1] = modem_dot(products.im, weights, count)
        symbols_scale(products.re, products.re, weights, 1, count)
        symbols_scale(products.im, products.im, weights, 1, count)
        cdef float between[2]
        between[0] = sums[0][0] + self.half_bin_turn[0] * sums[1][0]
        between[0] -= self.half_bin_turn[1] * sums[1][1]
        between[1] = sums[0][1] + self.half_bin_turn[0] * sums[1][1]
        between[1] += self.half_bin_turn[1] * sums[1][0]
        cdef double power = max(power_at(sums[0]), self.half_bin_weight * power_at(between))
        # The products' own energy stands for the noise, which bounds the ratio: a steady line gives
        # half their count. The logarithm undoes that, so that one threshold suits every window.
        cdef double ceiling = count / 2.0
        cdef double share = power / (ceiling * energy_of(products, count) + 1e-30)
        return -ceiling * self.filled * log(1 - min(share, MAX_MATCHED_SHARE))

    cdef void find_sync(
        self, const float *samples, ptrdiff_t first, ptrdiff_t end, double frequency,
        bint for_format_0, bint for_modes, bint is_strong,
    ) noexcept nogil:
        """Correlate at every half symbol from position `first` to `end`, and record the peaks."""
        cdef ptrdiff_t i, kind, length = self.sync_length, found = self.found
        cdef double half = self.sps / 2
        cdef ptrdiff_t positions = <ptrdiff_t>((end - first) / half) + 3
        cdef ptrdiff_t count = self.needs_after(end) - first + self.reach
        if end <= first or not self.ddc.tune(samples + 2 * (first - self.reach), count, frequency):
            return
        count = positions + 2 * (PREAMBLE if for_modes else length) - 2
        self.ddc.apply(&self.ddc.matched, self.half_symbols, count, self.reach - half, half)
        power_of(self.powers, self.half_symbols, count)

        if for_format_0:
            self.correlate(self.half_symbols, self.powers, positions, self.sync, length)
            for i in range(1, positions - 1):
                if self.peaks_at(i, self.sync_threshold * length) and self.agrees(
                    i, self.sync, length, self.sums[2 * i], self.sums[2 * i + 1]
                ):
                    self.record_peak(
                        first, i, frequency, FORMAT_0, self.peaks[i] / (length * length), length
                    )
        if for_modes:
            self.correlate(self.half_symbols, self.powers, positions, self.preamble, WORD)
            for i in range(1, positions - 1):
                if self.peaks_at(i, WORD_THRESHOLD) and self.has_header(i):
                    self.record_peak(
                        first, i, frequency, MODE_FRAME, self.peaks[i] / (WORD * WORD), WORD
                    )
        if self.found > found or not is_strong:
            return

        # A strong signal's carrier may have moved, which a differential correlation tolerates.
        modem_products(self.products, self.half_symbols + 4, self.half_symbols, positions + 128)
        power_of(self.powers, self.products, positions + 128)
        for kind in range(2):
            self.correlate(self.products, self.powers, positions, self.differential_words[kind], 63)
            for i in range(1, positions - 1):
                if self.peaks_at(i, DIFFERENTIAL_THRESHOLD) and self.sums[2 * i] > 0:
                    half = atan2f(self.sums[2 * i + 1], self.sums[2 * i]) / (2 * M_PI * self.sps)
                    self.record_peak(
                        first, i, frequency + half, kind, sqrtf(self.peaks[i]) / 63, 63
                    )

    cdef void correlate(
        self, const float *values, const float *powers, ptrdiff_t positions, const float *word,
        ptrdiff_t length,
    ) noexcept nogil:
        """Fill in `sums` with the correlations, `peaks` with their powers, and `normalised` with
        those over the energy under the word.
        """
        cdef ptrdiff_t i
        modem_combine(self.sums, values, 2 * positions, word, length, 4)
        power_of(self.peaks, self.sums, positions)
        cdef double energy = 1e-12, other = 1e-12  # sliding sums, for even and for odd positions
        for i in range(length):
            energy += powers[2 * i]
            other += powers[2 * i + 1]
        for i in range(positions):
            self.normalised[i] = energy
            energy, other = other, energy + (<double>powers[i + 2 * length] - powers[i])
        for i in range(positions):
            self.normalised[i] = self.peaks[i] / self.normalised[i]

    cdef inline bint peaks_at(self, ptrdiff_t i, float threshold) noexcept nogil:
        """Whether the correlation has a local maximum above the threshold at half symbol i."""
        return (
            self.normalised[i] > threshold
            and self.peaks[i - 1] <= self.peaks[i] > self.peaks[i + 1]
        )

    cdef bint has_header(self, ptrdiff_t position) noexcept nogil:
        """Whether the sync word and one of the 16 headers fit together."""
        cdef float total[2]
        cdef float word[PREAMBLE]
        cdef float energy = self.peaks[position] / self.normalised[position]
        cdef ptrdiff_t i
        total[0], total[1] = self.sums[2 * position], self.sums[2 * position + 1]
        cdef int header = best_header(total, self.preamble, self.half_symbols + 2 * position, 4)
        for i in range(WORD, PREAMBLE):
            energy += self.powers[position + 2 * i]
        if power_at(total) <= PREAMBLE_THRESHOLD * energy:
            return False
        for i in range(PREAMBLE):
            word[i] = self.preamble[i]
            if i >= WORD and 0x6996 >> (i & header) & 1:  # the constant lists the parities
                word[i] = -word[i]
        return self.agrees(position, word, PREAMBLE, total[0], total[1])

    cdef bint agrees(
        self, ptrdiff_t position, const float *word, ptrdiff_t length, float re, float im
    ) noexcept nogil:
        """Whether most of the amplitude along the correlation's phase has the word's sign."""
        cdef const float *symbols = self.half_symbols + 2 * position
        cdef double total = 0
        cdef ptrdiff_t k
        for k in range(length):
            total += fabs(re * symbols[4 * k] + im * symbols[4 * k + 1])
        cdef float threshold = MIN_AGREEMENT if word == self.sync else MIN_LONG_AGREEMENT
        return re * re + im * im > threshold * total

    cdef void record_peak(
        self, ptrdiff_t first, ptrdiff_t i, double frequency, int kind, double power,
        ptrdiff_t length,
    ) noexcept nogil:
        """Record a hit for the peak at half symbol i, with its position interpolated."""
        cdef const float *peaks = self.peaks
        cdef double position = (
            i - 1 + parabolic_peak(sqrtf(peaks[i - 1]), sqrtf(peaks[i]), sqrtf(peaks[i + 1]))
        )
        self.record_hit(
            first + position * self.sps / 2, frequency, power * self.ddc.power, kind,
            self.normalised[i] / length,
        )

    cdef void record_hit(
        self, double position, double frequency, double power, int kind, double quality
    ) noexcept nogil:
        """Record a hit, if there is room."""
        if self.found < self.max_hits:
            self.hits[self.found] = SearchHit(position, frequency, power, quality, kind)
            self.found += 1

    cdef SearchHit *take_strongest(self) noexcept nogil:
        """Remove the strongest hit and return it. It stays valid until the next search."""
        cdef ptrdiff_t i, top = 0
        for i in range(self.found):
            if self.hits[i].power > self.hits[top].power:
                top = i
        self.found -= 1
        self.hits[top], self.hits[self.found] = (
            self.hits[self.found], self.hits[top]
        )
        return &self.hits[self.found]
