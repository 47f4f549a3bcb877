# Takes the echoes out of one frame, by expectation propagation. Each round filters the paths for the
# least square error, given what the decisions say of each symbol's neighbours. It then fits the
# paths to the symbols' means, and decides again.

ctypedef double complex Complex

cdef enum:
    LAGS = 9  # whole symbols at which `symbols_add_lags` correlates, from −EARLY on
    EARLY = 2
    STEPS = 4  # to a symbol, at which paths may lie
    DELAYS = 36  # STEPS · LAGS
    LAST_DELAY = 32  # 6 symbols late
    MOST_PATHS = 10
    TONES = 64  # at which the filter is designed; it has one tap less
    MOST_ROUNDS = 16

cdef double ECHO_CHI_SQUARE = 27  # of two neighbouring lags: noise passes it once in 7,000 frames
cdef double FAINTEST_ECHO = 0.004  # of the signal's power
cdef double HARMLESS_ECHO_ESN0 = 50  # 17 dB, with the echo counted as noise
cdef double PATH_ENERGY = 4  # over the noise, in the whole frame
cdef double LEAST_NEW = 0.08  # the share of a path that those before must leave unexplained
cdef double LEAST_DOUBT = 1e-3  # the variance of a symbol whose sign is sure
cdef double LEAST_ECHO_NOISE = 1e-3  # of the power
cdef double FAINTEST_TAP = 3e-3  # of the filter's centre
cdef double SETTLED = 0.005  # the share by which each of the last two rounds changes the noise


@cython.final
cdef class EchoCanceller(Workspace):
    cdef const Layout *layout
    cdef Planes phases[STEPS]  # the matched filter's output at each step, without the carrier
    cdef Planes prior, means, values, spare
    cdef double doubt  # the variance of the prior
    cdef double spread  # that of `values`, which is what all but its own prior say of each symbol
    cdef double noise, signal
    cdef ptrdiff_t paths
    cdef ptrdiff_t delays[MOST_PATHS]  # in steps, from −EARLY symbols
    cdef Complex gains[MOST_PATHS]
    cdef Complex covariances[LAGS]  # of the means' errors, from lag 0
    cdef Complex circle[STEPS * TONES]
    cdef float *pulse  # the raised cosine at each step from its peak
    cdef float *spectrum  # its spectrum at each tone, and a symbol rate lower

    def __init__(self, Fit fit, ptrdiff_t most_symbols):
        for step in range(STEPS):
            self.phases[step] = fit.planes(most_symbols)
        self.prior, self.means = fit.planes(most_symbols), fit.planes(most_symbols)
        self.values, self.spare = fit.planes(most_symbols), fit.planes(most_symbols)
        self.circle = np.exp(2j * M_PI / (STEPS * TONES) * np.arange(STEPS * TONES))
        self.pulse = self.copy(raised_cosine(np.arange(2 * DELAYS) / STEPS))
        self.spectrum = self.copy(raised_cosine_spectrum(np.arange(TONES) / <double>TONES - [[0], [1]]))

    cdef bint is_needed(self, Fit fit) noexcept nogil:
        """Whether what the decisions leave unexplained resembles the neighbouring decisions."""
        cdef const Layout *layout = fit.layout
        cdef ptrdiff_t i, count = layout.padded
        cdef Planes rest = fit.scratch, soft = fit.soft, turned = fit.turned
        cdef const float *strength = fit.strength
        cdef float amplitude = fit.carrier.amplitude
        if amplitude * amplitude > HARMLESS_ECHO_ESN0 * fit.carrier.noise:
            return False
        self.layout = layout
        for i in range(count):
            rest.re[i] = turned.re[i] - amplitude * strength[i] * soft.re[i]
        if layout.is_qpsk:
            for i in range(count):
                rest.im[i] = turned.im[i] - amplitude * strength[i] * soft.im[i]
        else:
            rest.im = turned.im
        cdef Complex sums[LAGS]
        self.correlate(sums, rest, soft)
        cdef double certainty = fit.certainty(), chi_square, before = 0
        cdef double re_variance = certainty * modem_dot(rest.re, rest.re, count)
        cdef double im_variance = certainty * modem_dot(rest.im, rest.im, count)
        cdef double faintest = FAINTEST_ECHO * (amplitude * certainty * layout.length) ** 2
        for i in range(LAGS):
            if i != EARLY:
                chi_square = sums[i].real**2 / re_variance + sums[i].imag**2 / im_variance
                if chi_square + before > ECHO_CHI_SQUARE and norm(sums[i]) > faintest:
                    return True
                before = chi_square
        return False

    cdef void correlate(self, Complex *out, Planes values, Planes symbols) noexcept nogil:
        """Σ values[k] · conj(symbols[k − lag]) at each lag. The symbols of BPSK are real."""
        cdef float sums[2 * LAGS]
        cdef Planes totals = Planes(&sums[0], &sums[LAGS])
        cdef ptrdiff_t i, count = self.layout.padded
        memset(sums, 0, sizeof(sums))
        memset(symbols.re + count, 0, 4 * EARLY)
        memset(symbols.im + count, 0, 4 * EARLY)
        symbols_add_lags(totals, values, symbols.re, 1, count)
        if self.layout.is_qpsk:
            symbols_add_lags(totals, Planes(values.im, values.re), symbols.im, -1, count)
        for i in range(LAGS):
            out[i].real, out[i].imag = totals.re[i], totals.im[i]

    cdef void take(self, Fit fit, ptrdiff_t step, float *symbols) noexcept nogil:
        """The matched filter's output so many steps after each symbol."""
        cdef const Layout *layout = fit.layout
        cdef Planes phase = self.phases[step]
        memset(symbols + 2 * layout.length, 0, 8 * (layout.padded + BLOCK - layout.length))
        symbols_split(phase, symbols, layout.padded + BLOCK)
        symbols_multiply(phase, phase, fit.turns, -1, layout.padded)

    cdef bint cancel(self, Fit fit) noexcept nogil:
        """Give the fit symbols without echoes, of amplitude 1, unless those fit no better."""
        cdef const Layout *layout = fit.layout
        cdef double before, power = energy_of(self.phases[0], layout.padded) / layout.length
        cdef int _, calm = 0
        self.layout, self.noise, self.doubt = layout, fit.carrier.noise, 1
        self.paths, self.delays[0], self.gains[0] = 1, EARLY * STEPS, fit.carrier.amplitude
        memcpy(self.prior.re, layout.known, 4 * layout.padded)
        memset(self.prior.im, 0, 4 * layout.padded)
        self.filter_symbols()
        for _ in range(MOST_ROUNDS):
            before = self.noise
            self.fit_paths(power)
            self.decide(fit)
            self.filter_symbols()
            calm = calm + 1 if fabs(self.noise - before) < SETTLED * before else 0
            if calm == 2:
                break
        if not self.noise < fit.carrier.noise:
            return False
        memcpy(fit.turned.re, self.values.re, 4 * layout.padded)
        if layout.is_qpsk:
            memcpy(fit.turned.im, self.values.im, 4 * layout.padded)
        else:
            symbols_scale(
                fit.turned.im, fit.turned.im, layout.present, 1 / sqrt(self.signal), layout.padded
            )
        fit.strength, fit.carrier.amplitude = layout.present, 1
        fit.carrier.noise = self.spread * (2 - layout.is_qpsk)
        return True

    cdef ptrdiff_t design_filter(self, float *re, float *im) noexcept nogil:
        """The taps by which the samples lower the prior's covariance. Returns how far they reach.

        They are written from that lag down to its negative, as `modem_combine` takes them.
        """
        cdef double powers[TONES]
        cdef double lowered[TONES]
        cdef Complex taps[TONES]
        cdef Complex response
        cdef ptrdiff_t tone, row, path, lag, reach = 0
        self.signal = 0
        for tone in range(TONES):
            powers[tone] = 0
            for row in range(2):
                response = 0
                for path in range(self.paths):
                    lag = (row * TONES - tone) * self.delays[path]
                    response += self.gains[path] * self.circle[lag & (STEPS * TONES - 1)]
                powers[tone] += self.spectrum[row * TONES + tone] * norm(response)
            self.signal += powers[tone] / TONES
        cdef double ratio
        for tone in range(TONES):
            ratio = powers[tone]
            if not self.layout.is_qpsk:  # real symbols lie at both signs of frequency
                ratio += powers[-tone & (TONES - 1)]
            ratio *= self.doubt / self.noise
            lowered[tone] = self.doubt * ratio / (1 + ratio) / TONES
        for lag in range(TONES // 2):
            taps[lag] = 0
            for tone in range(TONES):
                taps[lag] += lowered[tone] * self.circle[STEPS * (tone * lag & (TONES - 1))]
            if norm(taps[lag]) > FAINTEST_TAP**2 * norm(taps[0]):
                reach = lag
        for lag in range(reach + 1):
            re[reach - lag] = re[reach + lag] = taps[lag].real
            im[reach + lag], im[reach - lag] = -taps[lag].imag, taps[lag].imag
        for lag in range(LAGS):
            self.covariances[lag] = -taps[lag]
        self.covariances[0] += self.doubt
        return reach

    cdef void filter_symbols(self) noexcept nogil:
        """From the paths and the prior to the means and the values."""
        cdef const Layout *layout = self.layout
        cdef float re[TONES]
        cdef float im[TONES]
        cdef ptrdiff_t i, path, part, count = layout.padded, reach = self.design_filter(re, im)
        cdef Planes matched = self.values, source, both = self.spare, lowered = self.means
        cdef Complex weight
        memset(matched.re, 0, 4 * count)
        memset(matched.im, 0, 4 * count)
        for path in range(self.paths):
            source, i = self.phases[self.delays[path] % STEPS], self.delays[path] // STEPS - EARLY
            weight = self.gains[path] * ((2 - layout.is_qpsk) / self.noise)
            add_scaled(matched.re, source.re + i, weight.real, count)
            add_scaled(matched.re, source.im + i, weight.imag, count)
            if layout.is_qpsk:
                add_scaled(matched.im, source.im + i, weight.real, count)
                add_scaled(matched.im, source.re + i, -weight.imag, count)
        for part in range(1 + layout.is_qpsk):
            symbols_scale(part_of(both, part), part_of(matched, part), layout.present, 1, count)
            add_scaled(part_of(both, part), part_of(self.prior, part), 1 / self.doubt, count)
            memset(part_of(both, part) + count, 0, 4 * reach)
        if layout.is_qpsk:
            modem_combine(lowered.im, both.im - reach, count, im, 2 * reach + 1, 1)
            add_scaled(matched.re, lowered.im, 1 / self.doubt, count)
            modem_combine(lowered.im, both.re - reach, count, im, 2 * reach + 1, 1)
            add_scaled(matched.im, lowered.im, -1 / self.doubt, count)

        cdef double variance = self.covariances[0].real
        cdef float change, doubt = self.doubt, stretch = self.doubt / (self.doubt - variance)
        cdef float *value
        cdef float *mean
        cdef const float *prior
        cdef const float *data = layout.data
        for part in range(1 + layout.is_qpsk):
            value, mean, prior = part_of(matched, part), part_of(lowered, part), part_of(self.prior, part)
            modem_combine(mean, part_of(both, part) - reach, count, re, 2 * reach + 1, 1)
            for i in range(count):
                change = (doubt * value[i] - mean[i]) * data[i]
                mean[i], value[i] = prior[i] + change, prior[i] + stretch * change
        if not layout.is_qpsk:
            memset(self.means.im, 0, 4 * count)
        self.spread = variance * stretch

    cdef void decide(self, Fit fit) noexcept nogil:
        """The prior that, with the values, would give the soft decisions and their variance."""
        cdef const Layout *layout = self.layout
        cdef ptrdiff_t i, part, count = layout.padded
        symbols_decide(
            fit.soft, fit.scratch, self.values, layout.present, layout.known, layout.data,
            (sqrt(2) if layout.is_qpsk else 1) / self.spread, layout.is_qpsk, count,
        )
        cdef double unsure = (1 - fit.certainty()) * layout.length / (layout.length - layout.known_count)
        self.doubt = 1 / max(1 / max(unsure, LEAST_DOUBT * min(self.spread, 1)) - 1 / self.spread, 1)
        cdef float share = self.doubt / self.spread
        cdef float *prior
        cdef const float *soft
        cdef const float *values
        for part in range(1 + layout.is_qpsk):
            prior, soft = part_of(self.prior, part), part_of(fit.soft, part)
            values = part_of(self.values, part)
            for i in range(count):
                prior[i] = soft[i] + share * (soft[i] - values[i])

    cdef void fit_paths(self, double power) noexcept nogil:
        """A step of EM for the paths and the noise. `power` is that of the symbols as they came."""
        cdef Complex correlations[DELAYS]
        cdef Complex overlaps[DELAYS]  # of the symbols' waveform with itself, so many steps later
        cdef Complex sums[LAGS]
        cdef Complex moments[LAGS]  # of the symbols, from lag 0
        cdef ptrdiff_t step, lag, other, path, length = self.layout.length
        for step in range(STEPS):
            self.correlate(sums, self.phases[step], self.means)
            for lag in range(LAGS):
                correlations[STEPS * lag + step] = sums[lag]
        self.correlate(sums, self.means, self.means)
        for lag in range(LAGS):
            moments[lag] = 0
        for lag in range(LAGS - EARLY):
            moments[lag] = sums[EARLY + lag] + self.covariances[lag] * (length - self.layout.known_count)
        for step in range(DELAYS):
            overlaps[step] = 0
            for lag in range(1 - LAGS, LAGS):
                overlaps[step] += hermitian(moments, lag) * self.pulse[labs(step - STEPS * lag)]
        self.choose_paths(correlations, overlaps)

        cdef double rest = power * length
        for lag in range(LAGS):
            sums[lag] = 0
            for path in range(self.paths):
                sums[lag] += self.gains[path] * self.pulse[labs(STEPS * lag - self.delays[path])]
        for lag in range(LAGS):
            rest -= 2 * (sums[lag].conjugate() * correlations[STEPS * lag]).real
            for other in range(LAGS):
                rest += (sums[lag].conjugate() * sums[other] * hermitian(moments, lag - other)).real
        self.noise = max(rest / length, LEAST_ECHO_NOISE * power)

    cdef void choose_paths(self, Complex *rest, const Complex *overlaps) noexcept nogil:
        """The few paths that explain the most, by orthogonal least squares on their correlations."""
        cdef Complex left[DELAYS]
        cdef Complex columns[MOST_PATHS][DELAYS]  # of the Cholesky factor of the paths' overlaps
        cdef double energies[DELAYS]
        cdef double gain, best_gain, size, whole = overlaps[0].real
        cdef ptrdiff_t delay, best = 0, path, earlier
        for delay in range(DELAYS):
            left[delay], energies[delay] = rest[delay], whole
        self.paths = 0
        for path in range(MOST_PATHS):
            best_gain = -1
            for delay in range(LAST_DELAY + 1):
                gain = norm(left[delay]) / energies[delay]
                if energies[delay] > LEAST_NEW * whole and gain > best_gain:
                    best, best_gain = delay, gain
            if path and best_gain < PATH_ENERGY * self.noise:
                break
            size = 1 / sqrt(energies[best])
            self.paths, self.delays[path], self.gains[path] = path + 1, best, left[best] * size
            for delay in range(DELAYS):
                columns[path][delay] = hermitian(overlaps, delay - best)
                for earlier in range(path):
                    columns[path][delay] -= columns[earlier][delay] * columns[earlier][best].conjugate()
                columns[path][delay] *= size
                left[delay] -= columns[path][delay] * self.gains[path]
                energies[delay] -= norm(columns[path][delay])
        for path in range(self.paths - 1, -1, -1):
            self.gains[path] *= 1 / columns[path][self.delays[path]].real
            for earlier in range(path):
                self.gains[earlier] -= columns[earlier][self.delays[path]].conjugate() * self.gains[path]


cdef inline double norm(Complex value) noexcept nogil:
    return value.real * value.real + value.imag * value.imag


cdef inline Complex hermitian(const Complex *from_zero, ptrdiff_t lag) noexcept nogil:
    cdef Complex value = from_zero[labs(lag)]
    return value if lag >= 0 else value.conjugate()


cdef inline float *part_of(Planes values, ptrdiff_t part) noexcept nogil:
    return values.im if part else values.re


cdef void add_scaled(float *out, const float *values, float factor, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] += factor * values[i]
