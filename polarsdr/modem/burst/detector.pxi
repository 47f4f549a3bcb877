# The search for frames. Squared BPSK has a spectral line at twice its carrier, so one FFT tries
# every frequency at once, and the sync word need only be sought at the line's frequency.
# Short windows find the line of a preamble that QPSK follows.

# True sync words score 0.9 at −1 dB, and the stretches of data that resemble one about 0.45.
cdef float MIN_AGREEMENT = 0.62
cdef float MIN_LONG_AGREEMENT = 0.47  # over a preamble: 0.72 at −5 dB, and about 0.35
cdef ptrdiff_t SKIRT = 24  # bins
cdef float STRONG_LINE = 8  # over the threshold: noise never gets there
# Correlations' powers, over their mean on noise. A preamble gives 31 ± 7 at −5 dB.
cdef float WORD_HINT = 4, PREAMBLE_THRESHOLD = 15, DIFFERENTIAL_THRESHOLD = 26
cdef float CARRIER_RATIO = 25  # of its bin to the bins around

cpdef enum:  # what a sighting is
    FORMAT_0
    FORMAT_1
    CARRIER


cdef struct Sighting:
    double place  # in samples from where the search was pointed
    double frequency
    float power  # of the signal
    float quality  # the share of the sync word's energy that fits it
    int kind


@cython.final
cdef class Detector(Workspace):
    cdef Tuner tuner
    cdef double sps, line_threshold, sync_threshold
    cdef ptrdiff_t window, hop, lookback, size, band_size, mask_bins, floor_bins, line_bins
    cdef ptrdiff_t sync_length, reach, found
    cdef ptrdiff_t bands, most_sightings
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
    cdef float *halves
    cdef float *sums
    cdef float *powers
    cdef float *peaks
    cdef float *lines
    cdef float *sums_of_bins
    cdef Sighting *sightings
    cdef bint whole_band
    cdef int64_t searched_to  # how far sync words were last sought, and at what frequency
    cdef double searched_at
    cdef bint looked_far
    cdef ptrdiff_t far_lookback, short_size, short_bins
    cdef double short_threshold
    cdef float *preamble
    cdef float *steps[2]  # each sync word's symbols times their predecessors
    cdef float *short_twiddles
    cdef float *short_weights
    cdef float *brief[2]
    cdef float *products
    cdef float *shares
    cdef float *spectrum_powers
    cdef readonly int64_t windows  # how many it has searched
    cdef public ptrdiff_t only_band  # or -1 to search them all
    cdef public int64_t seeks_carriers_from  # a window's start
    cdef readonly ptrdiff_t before, after  # the samples that a window needs, from its start

    def __init__(self, plan, tuning, sync, preamble):
        """`preamble` is format 1's sync word and its header's mask, 64 symbols each."""
        self.preamble = self.copy(preamble)
        for i, word in enumerate((sync, preamble)):
            self.steps[i] = self.copy(word[1:64] * word[:63])
            self.brief[i] = self.zeros(2 * plan.short_size)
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
        filled = plan.window / plan.size
        self.half_bin_phase = <uint32_t>fixed(filled / 2)
        self.half_bin_weight = 1 / (2 + 2 * np.sinc(filled))
        self.window_twiddles = self.twiddles(self.size)
        self.band_twiddles = self.twiddles(self.band_size)
        for i in range(2):
            self.wide[i] = self.zeros(2 * self.size)
            self.narrow[i] = self.zeros(2 * self.band_size)

        self.tuner = Tuner(tuning, <ptrdiff_t>((self.far_lookback + self.hop) / self.sps) + 256)
        self.reach = self.tuner.reach + <ptrdiff_t>ceil(1.5 * self.sps)
        sought = self.hop + <ptrdiff_t>ceil(192 * self.sps) + self.reach
        self.before, self.after = self.far_lookback + self.reach, max(self.window, sought)
        halves = <ptrdiff_t>(2 * (self.before + sought) / self.sps) + 16
        self.halves, self.sums = self.zeros(2 * halves), self.zeros(2 * halves)
        self.powers = self.zeros(max(halves, self.band_size))
        self.peaks, self.shares = self.zeros(halves), self.zeros(halves)
        self.products = self.zeros(2 * halves)
        self.lines = self.zeros(max(2 * self.line_bins, self.short_bins))
        self.sums_of_bins = self.zeros(max(4 * self.line_bins, 2 * self.short_bins))
        self.most_sightings = 16 + 4 * self.bands
        self.sightings = <Sighting *>self.zeros(self.most_sightings * sizeof(Sighting) // 4)
        self.only_band = -1
        self.reset()

    def reset(self):
        self.searched_to, self.seeks_carriers_from = -1, 0

    def sightings_in(self, array, ptrdiff_t start):
        """What the window at sample `start` shows, as a dictionary for each `Sighting`."""
        if not self.before <= start <= len(array) // 2 - self.after:
            raise ValueError("the window lies outside the samples")
        self.search(const_floats_of(array) + 2 * start, start, -self.far_lookback)
        return [self.sightings[i] for i in range(self.found)]

    cdef ptrdiff_t needs_after(self, ptrdiff_t end) noexcept nogil:
        """The samples that `find_sync` reads, up to this last place."""
        return end + self.reach + <ptrdiff_t>(PREAMBLE * self.sps)

    cdef void search(self, const float *samples, int64_t start, ptrdiff_t first) noexcept nogil:
        """Fill in the sightings of the window at index `start`, with none before place `first`."""
        cdef ptrdiff_t band, centre, found, since
        cdef double frequency, line, shift = 0
        cdef float *window = self.wide[0]
        cdef float *narrow
        cdef bint goes_on, is_clear
        self.found, self.windows, first = 0, self.windows + 1, max(first, -self.far_lookback)
        if self.whole_band:
            shift = <double>self.centres[0] / self.size - 0.25
        if first >= self.hop or not tune(window, samples, self.window, shift):
            return
        memset(window + 2 * self.window, 0, 8 * (self.size - self.window))
        if not self.whole_band:
            window = modem_fft(window, self.wide[1], self.size, self.window_twiddles)
            if start >= self.seeks_carriers_from and self.find_carrier(window, 0):
                return
        elif start >= self.seeks_carriers_from and start // self.hop % 2 == 0:
            memcpy(self.narrow[0], window, 8 * self.size)
            narrow = modem_fft(self.narrow[0], self.narrow[1], self.size, self.window_twiddles)
            if self.find_carrier(narrow, shift):
                return
        for band in range(self.bands):
            if self.only_band >= 0 and band != self.only_band:
                continue
            centre, found = self.centres[band], self.found
            narrow = window if self.whole_band else self.cut_band(window, centre)
            modem_square(narrow, self.band_size)
            self.search_briefly(samples, narrow, centre, first)
            self.score_lines(narrow)
            line = self.take_line(centre, &frequency) - self.line_threshold
            if line <= 0:
                continue
            goes_on = start == self.searched_to and fabs(frequency - self.searched_at) * self.sps < 1e-3
            is_clear, since = line > 3, 0 if goes_on else -self.lookback
            if is_clear and not (goes_on and self.looked_far):
                since = -self.far_lookback  # a weak frame's line may show only well into it
            self.looked_far = is_clear or (goes_on and self.looked_far)
            self.find_sync(
                samples, max(first, since), self.hop, frequency, True, line > 1.5,
                line > STRONG_LINE,
            )
            self.searched_to, self.searched_at = start + self.hop, frequency
            # The strongest line may be a spur's.
            if self.found == found and self.take_line(centre, &frequency) > self.line_threshold + 3:
                self.find_sync(
                    samples, max(first, -self.lookback), self.hop, frequency, True, True, False
                )

    cdef bint find_carrier(self, const float *spectrum, double shift) noexcept nogil:
        """Whether the strongest bin stands far above the bins on both sides of it."""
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
        self.note(0, shift - floor(shift + 0.5), 0, CARRIER, 0)
        return True

    cdef void search_briefly(
        self, const float *samples, const float *squares, ptrdiff_t centre, ptrdiff_t first
    ) noexcept nogil:
        """Look for a line in each 128 symbols or so, and for sync words around the best."""
        cdef ptrdiff_t i, window, offset, top, size = self.short_size, count = self.short_bins
        cdef ptrdiff_t scale = self.size // self.band_size, place = 0
        cdef float *sums = self.sums_of_bins
        cdef float *lines = self.lines
        cdef const float *bins
        cdef float score, best = self.short_threshold
        cdef double frequency = 0
        for window in range((min(self.hop // scale, self.band_size - size + 1) - 1) // (size // 2) + 1):
            offset = window * (size // 2)
            memcpy(self.brief[0], squares + 2 * offset, 8 * size)
            bins = modem_fft(self.brief[0], self.brief[1], size, self.short_twiddles) + size - count
            for i in range(2 * count):
                sums[i] = bins[i + 2] - bins[i]  # the bin between them
            power_of(self.powers, bins, count)
            power_of(lines, sums, count)
            for i in range(count):
                lines[i] = max(<float>0.5 * lines[i], self.powers[i]) * self.short_weights[i]
            top = modem_largest(lines, count)
            score = lines[top] * count / (modem_dot(self.powers, self.short_weights, count) + 1e-30)
            if score > best:
                best, place = score, offset * scale
                frequency = top - count // 2 + 0.5 * (0.5 * power_at(sums + 2 * top) > self.powers[top])
                frequency = (centre + 0.5 * frequency * self.band_size / size) / self.size
        cdef ptrdiff_t half = size * scale // 2
        if best > self.short_threshold and place + half > first:
            self.find_sync(
                samples, max(first, place - max(2 * half, self.lookback * (best > 20)), -self.far_lookback),
                min(place + half, self.hop + <ptrdiff_t>(60 * self.sps)), frequency,
                best > self.short_threshold + 3, True, best > self.short_threshold + STRONG_LINE,
            )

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
        self, const float *samples, ptrdiff_t first, ptrdiff_t end, double frequency,
        bint for_format_0, bint for_format_1, bint is_strong,
    ) noexcept nogil:
        """Correlate at every half symbol from sample `first` to `end`."""
        cdef ptrdiff_t i, kind, length = self.sync_length, found = self.found
        cdef double half = self.sps / 2
        cdef ptrdiff_t places = <ptrdiff_t>((end - first) / half) + 3
        cdef ptrdiff_t count = self.needs_after(end) - first + self.reach
        if end <= first or not self.tuner.tune(samples + 2 * (first - self.reach), count, frequency):
            return
        count = places + 2 * (PREAMBLE if for_format_1 else length) - 2
        self.tuner.apply(&self.tuner.matched, self.halves, count, self.reach - half, half)
        power_of(self.powers, self.halves, count)

        if for_format_0:
            self.correlate(self.halves, self.powers, places, self.sync, length)
            for i in range(1, places - 1):
                if self.peaks_at(i, self.sync_threshold * length) and self.agrees(
                    i, self.sync, length, self.sums[2 * i], self.sums[2 * i + 1]
                ):
                    self.note_peak(first, i, frequency, FORMAT_0, self.peaks[i] / (length * length), length)
        if for_format_1:
            self.correlate(self.halves, self.powers, places, self.preamble, WORD)
            for i in range(1, places - 1):
                if self.peaks_at(i, WORD_HINT) and self.has_header(i):
                    self.note_peak(first, i, frequency, FORMAT_1, self.peaks[i] / (WORD * WORD), WORD)
        if self.found > found or not is_strong:
            return

        # A strong carrier may have moved. The steps from symbol to symbol hardly depend on it.
        modem_products(self.products, self.halves + 4, self.halves, places + 128)
        power_of(self.powers, self.products, places + 128)
        for kind in range(2):
            self.correlate(self.products, self.powers, places, self.steps[kind], 63)
            for i in range(1, places - 1):
                if self.peaks_at(i, DIFFERENTIAL_THRESHOLD) and self.sums[2 * i] > 0:
                    half = atan2f(self.sums[2 * i + 1], self.sums[2 * i]) / (2 * M_PI * self.sps)
                    self.note_peak(first, i, frequency + half, kind, sqrtf(self.peaks[i]) / 63, 63)

    cdef void correlate(
        self, const float *values, const float *powers, ptrdiff_t places, const float *word,
        ptrdiff_t length,
    ) noexcept nogil:
        """Fill in the sums, their powers, and those over the energy under the word."""
        cdef ptrdiff_t i
        modem_combine(self.sums, values, 2 * places, word, length, 4)
        power_of(self.peaks, self.sums, places)
        cdef double energy = 1e-12, other = 1e-12  # they slide along, for even and for odd places
        for i in range(length):
            energy += powers[2 * i]
            other += powers[2 * i + 1]
        for i in range(places):
            self.shares[i] = energy
            energy, other = other, energy + (<double>powers[i + 2 * length] - powers[i])
        for i in range(places):
            self.shares[i] = self.peaks[i] / self.shares[i]

    cdef inline bint peaks_at(self, ptrdiff_t i, float threshold) noexcept nogil:
        return self.shares[i] > threshold and self.peaks[i - 1] <= self.peaks[i] > self.peaks[i + 1]

    cdef bint has_header(self, ptrdiff_t place) noexcept nogil:
        """Whether the sync word and one of the 16 headers fit together."""
        cdef float total[2]
        cdef float word[PREAMBLE]
        cdef float energy = self.peaks[place] / self.shares[place]
        cdef ptrdiff_t i
        total[0], total[1] = self.sums[2 * place], self.sums[2 * place + 1]
        cdef int header = best_header(total, self.preamble, self.halves + 2 * place, 4)
        for i in range(WORD, PREAMBLE):
            energy += self.powers[place + 2 * i]
        if power_at(total) <= PREAMBLE_THRESHOLD * energy:
            return False
        for i in range(PREAMBLE):
            word[i] = self.preamble[i]
            if i >= WORD and 0x6996 >> (i & header) & 1:  # the constant lists the parities
                word[i] = -word[i]
        return self.agrees(place, word, PREAMBLE, total[0], total[1])

    cdef bint agrees(
        self, ptrdiff_t place, const float *word, ptrdiff_t length, float re, float im
    ) noexcept nogil:
        """Whether most of the amplitude along the correlation's phase has the word's sign."""
        cdef const float *symbols = self.halves + 2 * place
        cdef double total = 0
        cdef ptrdiff_t k
        for k in range(length):
            total += fabs(re * symbols[4 * k] + im * symbols[4 * k + 1])
        return re * re + im * im > (MIN_AGREEMENT if word == self.sync else MIN_LONG_AGREEMENT) * total

    cdef void note_peak(
        self, ptrdiff_t first, ptrdiff_t i, double frequency, int kind, double power,
        ptrdiff_t length,
    ) noexcept nogil:
        cdef const float *peaks = self.peaks
        cdef double place = i - 1 + vertex(sqrtf(peaks[i - 1]), sqrtf(peaks[i]), sqrtf(peaks[i + 1]))
        self.note(
            first + place * self.sps / 2, frequency, power * self.tuner.power, kind,
            self.shares[i] / length,
        )

    cdef void note(
        self, double place, double frequency, double power, int kind, double quality
    ) noexcept nogil:
        if self.found < self.most_sightings:
            self.sightings[self.found] = Sighting(place, frequency, power, quality, kind)
            self.found += 1

    cdef Sighting *take_strongest(self) noexcept nogil:
        """Remove it from the sightings. It stays valid until the next search."""
        cdef ptrdiff_t i, top = 0
        for i in range(self.found):
            if self.sightings[i].power > self.sightings[top].power:
                top = i
        self.found -= 1
        self.sightings[top], self.sightings[self.found] = (
            self.sightings[self.found], self.sightings[top]
        )
        return &self.sightings[self.found]
