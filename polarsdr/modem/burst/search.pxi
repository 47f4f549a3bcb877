# The search for frames. Squared BPSK has a spectral line at twice its carrier, so one FFT tries
# every frequency at once, and the sync word need only be sought at the line's frequency.

# True sync words score 0.9 at −1 dB, and the stretches of data that resemble one about 0.45.
cdef float MIN_AGREEMENT = 0.62
cdef ptrdiff_t SKIRT = 24  # bins


cdef class Scanner(Workspace):
    cdef Filter matched
    cdef double sps, line_threshold, sync_threshold
    cdef ptrdiff_t window, hop, lookback, size, band_size, mask_bins, floor_bins, line_bins
    cdef ptrdiff_t sync_length, reach, found
    cdef ptrdiff_t bands, most_candidates
    cdef const int64_t *centres
    cdef uint32_t half_bin_phase
    cdef float half_bin_weight
    cdef float *sync
    cdef float *mask
    cdef float *weights
    cdef float *window_twiddles
    cdef float *band_twiddles
    cdef float *wide[2]
    cdef float *narrow[2]
    cdef float *tuned
    cdef float *halves
    cdef float *sums
    cdef float *powers
    cdef float *peaks
    cdef float *lines
    cdef float *sums_of_bins
    cdef double (*candidates)[3]
    cdef object candidate_array
    cdef bint whole_band
    cdef int64_t searched_to  # how far sync words were last sought, and at what frequency
    cdef double searched_at
    cdef readonly ptrdiff_t before, after  # the samples that a window needs, from its start

    def __init__(self, plan, matched, sync):
        self.matched = self.filter(matched)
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
        filled = plan.window / plan.size
        self.half_bin_phase = <uint32_t>fixed(filled / 2)
        self.half_bin_weight = 1 / (2 + 2 * np.sinc(filled))
        self.window_twiddles = self.twiddles(self.size)
        self.band_twiddles = self.twiddles(self.band_size)
        for i in range(2):
            self.wide[i] = self.zeros(2 * self.size)
            self.narrow[i] = self.zeros(2 * self.band_size)

        self.reach = self.matched.taps // 2 + <ptrdiff_t>ceil(2 * self.sps)
        sought = self.hop + <ptrdiff_t>ceil(self.sync_length * self.sps) + self.reach
        self.before, self.after = self.lookback + self.reach, max(self.window, sought)
        halves = <ptrdiff_t>(2 * (self.before + sought) / self.sps) + 16
        self.tuned = self.zeros(2 * (self.before + sought))
        self.halves, self.sums = self.zeros(2 * halves), self.zeros(2 * halves)
        self.powers = self.zeros(max(halves, self.band_size))
        self.peaks = self.zeros(halves)
        self.lines = self.zeros(2 * self.line_bins)
        self.sums_of_bins = self.zeros(4 * self.line_bins)
        self.most_candidates = 16 + 4 * self.bands
        self.candidate_array = array = np.empty((self.most_candidates, 3))
        self.candidates = <double (*)[3]>writable(array, array.nbytes)

    def reset(self):
        self.searched_to = -1

    def scan(self, array, int64_t origin, int64_t start, int64_t earliest):
        """Go through the windows from sample `start` on, until one has candidates.

        Returns that window's start and its candidates as (samples from there, cycles per sample,
        amplitude); or else the first window that is still incomplete, and none. `samples` begin at
        index `origin`, and no sync word is sought before `earliest`.
        """
        cdef const float *samples = const_floats_of(array)
        cdef int64_t end = origin + len(array) // 2
        if start - self.before < origin:
            raise ValueError("the window starts before the samples")
        self.found = 0
        with nogil:
            while start + self.after <= end:
                self.search(
                    &samples[2 * (start - origin)], start, max(earliest - start, -self.lookback)
                )
                if self.found:
                    break
                start += self.hop
        return start, self.candidate_array[: self.found].tolist() if self.found else []

    cdef void search(self, const float *samples, int64_t start, ptrdiff_t first) noexcept nogil:
        cdef ptrdiff_t band, centre, found
        cdef double frequency, line, shift = 0
        cdef float *window = self.wide[0]
        if self.whole_band:
            shift = <double>self.centres[0] / self.size - 0.25
        if first >= self.hop or not tune(window, samples, self.window, shift):
            return
        memset(window + 2 * self.window, 0, 8 * (self.size - self.window))
        if not self.whole_band:
            window = modem_fft(window, self.wide[1], self.size, self.window_twiddles)
        for band in range(self.bands):
            centre, found = self.centres[band], self.found
            self.score_lines(window if self.whole_band else self.cut_band(window, centre))
            line = self.take_line(centre, &frequency)
            if line <= self.line_threshold:
                continue
            if start == self.searched_to and fabs(frequency - self.searched_at) * self.sps < 1e-3:
                self.find_sync(samples, max(first, 0), frequency)
            else:
                self.find_sync(samples, first, frequency)
            self.searched_to, self.searched_at = start + self.hop, frequency
            # The strongest line may be a spur's.
            if self.found == found and self.take_line(centre, &frequency) > self.line_threshold + 3:
                self.find_sync(samples, first, frequency)

    cdef float *cut_band(self, const float *spectrum, ptrdiff_t centre) noexcept nogil:
        """The samples of one band, with its centre at a quarter of their rate."""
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
        """Each bin of the squared band's spectrum, over the mean bin."""
        cdef ptrdiff_t i, count = 2 * self.line_bins, margin = (self.floor_bins - count) // 2
        modem_square(band, self.band_size)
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

    cdef double take_line(self, ptrdiff_t centre, double *frequency) noexcept nogil:
        """Remove the strongest line with its skirts. Gives its score, and its carrier."""
        cdef ptrdiff_t i, top = modem_largest(self.lines, 2 * self.line_bins)
        cdef double score = self.lines[top]
        for i in range(max(top - SKIRT, 0), min(top + SKIRT, 2 * self.line_bins)):
            self.lines[i] = 0
        frequency[0] = (centre + 0.5 * (top - self.line_bins)) / self.size
        return score

    cdef void find_sync(
        self, const float *samples, ptrdiff_t first, double frequency
    ) noexcept nogil:
        """Correlate at every half symbol from sample `first` to the next window's start."""
        cdef ptrdiff_t i, length = self.sync_length
        cdef double half = self.sps / 2
        cdef ptrdiff_t places = <ptrdiff_t>((self.hop - first) / half) + 3
        cdef ptrdiff_t count = self.hop - first + 2 * self.reach + <ptrdiff_t>(length * self.sps)
        if not tune(self.tuned, samples + 2 * (first - self.reach), count, frequency):
            return
        filter_at(
            &self.matched, self.halves, self.tuned, places + 2 * length, self.reach - half, half
        )
        modem_correlate(self.sums, self.halves, places, self.sync, length, 2)
        cdef float *powers = self.powers
        cdef float *peaks = self.peaks
        power_of(powers, self.halves, places + 2 * length)
        power_of(peaks, self.sums, places)

        # The energies under the sync word slide along, for even and for odd places.
        cdef double energy = 1e-12, other = 1e-12, threshold = self.sync_threshold * length
        for i in range(length):
            energy += powers[2 * i]
            other += powers[2 * i + 1]
        for i in range(1, places - 1):
            energy, other = other, energy + (<double>powers[i - 1 + 2 * length] - powers[i - 1])
            if (
                peaks[i] > threshold * energy
                and peaks[i - 1] <= peaks[i] > peaks[i + 1]
                and self.found < self.most_candidates
                and self.agrees(i)
            ):
                self.candidates[self.found][0] = first + half * (
                    i - 1 + vertex(sqrtf(peaks[i - 1]), sqrtf(peaks[i]), sqrtf(peaks[i + 1]))
                )
                self.candidates[self.found][1] = frequency
                self.candidates[self.found][2] = sqrtf(peaks[i])
                self.found += 1

    cdef bint agrees(self, ptrdiff_t place) noexcept nogil:
        """Whether most of the amplitude along the correlation's phase has the sync word's sign."""
        cdef float re = self.sums[2 * place], im = self.sums[2 * place + 1]
        cdef const float *symbols = self.halves + 2 * place
        cdef double total = 0
        cdef ptrdiff_t k
        for k in range(self.sync_length):
            total += fabs(re * symbols[4 * k] + im * symbols[4 * k + 1])
        return re * re + im * im > MIN_AGREEMENT * total
