# Equalises the multipath of one frame, by expectation propagation (EP). Each round fits a few paths
# at quarter symbols to the symbols' means, makes soft decisions, and runs a linear MMSE equaliser
# with those as its prior.

ctypedef double complex Complex

cdef enum:
    LAGS = 9  # whole symbols at which `symbols_add_lags` correlates, from −EARLY on
    EARLY = 2
    STEPS = 4  # to a symbol, at which paths may lie
    DELAYS = 36  # STEPS · LAGS
    LAST_DELAY = 32  # 6 symbols late
    MAX_PATHS = 10
    TONES = 64  # at which the filter is designed; it has one tap less
    MAX_ROUNDS = 16
    DAMPED_ROUNDS = 4  # after those, for QPSK, with the paths held

cdef double ECHO_CHI_SQUARE = 27  # of two neighbouring lags: noise passes it once in 7,000 frames
cdef double MIN_ECHO_POWER = 0.004  # of the signal's power: an echo below −24 dB is left in
cdef double HARMLESS_ECHO_ESN0 = 50  # at 17 dB, with the echo counted as noise, every mode decodes
cdef double PATH_ENERGY = 4  # a further path's energy in the frame, over the noise power
# The share of a path's energy that the earlier paths must leave unexplained. It keeps the least
# squares well conditioned.
cdef double MIN_INNOVATION = 0.08
cdef double MIN_VARIANCE = 1e-3  # the floor of a symbol's posterior variance
cdef double MIN_ECHO_NOISE = 1e-3  # the floor of the noise, as a share of the power
cdef double MIN_TAP = 3e-3  # the filter ends where its taps fall below this share of the centre
cdef double CONVERGED_CHANGE = 0.005  # two rounds that change the noise by less end the iteration
# EP takes neighbours' errors as independent. Under a short echo they are not, and pairs of wrong
# QPSK decisions confirm each other. So the last rounds scale the decisions' LLRs by this. Lower
# undoes more such pairs, and cancels less of the echo. Earlier, it would bias the paths.
cdef double DAMPING = 0.8


@cython.final
cdef class EchoCanceller(Workspace):
    """Detects echoes in the frame that a `CarrierEstimator` holds, and removes them."""

    cdef const LayoutTables *layout
    cdef Planar phases[STEPS]  # the matched filter's output at each step, without the carrier
    cdef Planar prior, means, extrinsic, spare
    cdef double prior_variance
    cdef double extrinsic_variance  # of `extrinsic`: each symbol's estimate without its own prior
    cdef double noise, signal
    cdef ptrdiff_t paths
    cdef ptrdiff_t delays[MAX_PATHS]  # in steps, from −EARLY symbols
    cdef Complex gains[MAX_PATHS]
    cdef Complex covariances[LAGS]  # of the means' errors, from lag 0
    cdef Complex unit_roots[STEPS * TONES]
    cdef float *pulse  # the raised cosine at each step from its peak
    cdef float *spectrum  # its spectrum at each tone, and a symbol rate lower

    def __init__(self, CarrierEstimator fit, ptrdiff_t max_symbols):
        for step in range(STEPS):
            self.phases[step] = fit.new_array(max_symbols)
        self.prior, self.means = fit.new_array(max_symbols), fit.new_array(max_symbols)
        self.extrinsic, self.spare = fit.new_array(max_symbols), fit.new_array(max_symbols)
        self.unit_roots = np.exp(2j * M_PI / (STEPS * TONES) * np.arange(STEPS * TONES))
        self.pulse = self.copy(raised_cosine(np.arange(2 * DELAYS) / STEPS))
        self.spectrum = self.copy(
            raised_cosine_spectrum(np.arange(TONES) / <double>TONES - [[0], [1]])
        )

    cdef bint is_needed(self, CarrierEstimator fit) noexcept nogil:
        """Whether the residual after the soft decisions correlates with the neighbouring symbols.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef ptrdiff_t i, count = layout.padded
        cdef Planar residual = fit.scratch, soft = fit.soft, derotated = fit.derotated
        cdef const float *envelope = fit.envelope
        cdef float amplitude = fit.carrier.amplitude
        if amplitude * amplitude > HARMLESS_ECHO_ESN0 * fit.carrier.noise:
            return False
        self.layout = layout
        for i in range(count):
            residual.re[i] = derotated.re[i] - amplitude * envelope[i] * soft.re[i]
        if layout.is_qpsk:
            for i in range(count):
                residual.im[i] = derotated.im[i] - amplitude * envelope[i] * soft.im[i]
        else:
            residual.im = derotated.im
        cdef Complex sums[LAGS]
        self.correlate(sums, residual, soft)
        cdef double soft_power = fit.soft_power(), chi_square, before = 0
        cdef double re_variance = soft_power * modem_dot(residual.re, residual.re, count)
        cdef double im_variance = soft_power * modem_dot(residual.im, residual.im, count)
        cdef double faintest = MIN_ECHO_POWER * (amplitude * soft_power * layout.length) ** 2
        for i in range(LAGS):
            if i != EARLY:
                chi_square = sums[i].real**2 / re_variance + sums[i].imag**2 / im_variance
                if chi_square + before > ECHO_CHI_SQUARE and norm(sums[i]) > faintest:
                    return True
                before = chi_square
        return False

    cdef void correlate(self, Complex *out, Planar values, Planar symbols) noexcept nogil:
        """Σ values[k] · conj(symbols[k − lag]) at each lag. The symbols of BPSK are real."""
        cdef float sums[2 * LAGS]
        cdef Planar totals = Planar(&sums[0], &sums[LAGS])
        cdef ptrdiff_t i, count = self.layout.padded
        memset(sums, 0, sizeof(sums))
        memset(symbols.re + count, 0, 4 * EARLY)
        memset(symbols.im + count, 0, 4 * EARLY)
        symbols_add_lags(totals, values, symbols.re, 1, count)
        if self.layout.is_qpsk:
            symbols_add_lags(totals, Planar(values.im, values.re), symbols.im, -1, count)
        for i in range(LAGS):
            out[i].real, out[i].imag = totals.re[i], totals.im[i]

    cdef void take(self, CarrierEstimator fit, ptrdiff_t step, float *symbols) noexcept nogil:
        """Load and derotate the matched filter's output `step` quarter symbols after each symbol.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef Planar phase = self.phases[step]
        memset(symbols + 2 * layout.length, 0, 8 * (layout.padded + BLOCK - layout.length))
        symbols_split(phase, symbols, layout.padded + BLOCK)
        symbols_multiply(phase, phase, fit.phasors, -1, layout.padded)

    cdef bint cancel(self, CarrierEstimator fit) noexcept nogil:
        """Replace the estimator's symbols with equalised ones of amplitude 1.

        Returns False, and leaves them, if the paths do not lower the noise.
        """
        cdef const LayoutTables *layout = fit.layout
        cdef double before, power = energy_of(self.phases[0], layout.padded) / layout.length
        cdef int _, steady_rounds = 0
        cdef bint is_steady
        self.layout, self.noise, self.prior_variance = layout, fit.carrier.noise, 1
        self.paths, self.delays[0], self.gains[0] = 1, EARLY * STEPS, fit.carrier.amplitude
        memcpy(self.prior.re, layout.known, 4 * layout.padded)
        memset(self.prior.im, 0, 4 * layout.padded)
        self.filter_symbols()
        for _ in range(MAX_ROUNDS):
            before = self.noise
            self.fit_paths(power)
            self.decide(fit, 1)
            self.filter_symbols()
            is_steady = fabs(self.noise - before) < CONVERGED_CHANGE * before
            steady_rounds = steady_rounds + 1 if is_steady else 0
            if steady_rounds == 2:
                break
        if not self.noise < fit.carrier.noise:
            return False
        if layout.is_qpsk:
            for _ in range(DAMPED_ROUNDS):
                self.decide(fit, DAMPING)
                self.filter_symbols()
        memcpy(fit.derotated.re, self.extrinsic.re, 4 * layout.padded)
        if layout.is_qpsk:
            memcpy(fit.derotated.im, self.extrinsic.im, 4 * layout.padded)
        else:
            symbols_scale(
                fit.derotated.im, fit.derotated.im, layout.present, 1 / sqrt(self.signal),
                layout.padded
            )
        fit.envelope, fit.carrier.amplitude = layout.present, 1
        fit.carrier.noise = self.extrinsic_variance * (1 if layout.is_qpsk else 2)
        return True

    cdef ptrdiff_t design_filter(self, float *re, float *im) noexcept nogil:
        """Design the MMSE filter in the frequency domain. Returns the lag of its outermost tap.

        The taps are the prior's covariance less the posterior's. They are written from that lag
        down to its negative, as `modem_combine` takes them.
        """
        cdef double powers[TONES]
        cdef double reduction[TONES]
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
                    response += self.gains[path] * self.unit_roots[lag & (STEPS * TONES - 1)]
                powers[tone] += self.spectrum[row * TONES + tone] * norm(response)
            self.signal += powers[tone] / TONES
        cdef double ratio
        for tone in range(TONES):
            ratio = powers[tone]
            if not self.layout.is_qpsk:  # real symbols lie at both signs of frequency
                ratio += powers[-tone & (TONES - 1)]
            ratio *= self.prior_variance / self.noise
            reduction[tone] = self.prior_variance * ratio / (1 + ratio) / TONES
        for lag in range(TONES // 2):
            taps[lag] = 0
            for tone in range(TONES):
                taps[lag] += reduction[tone] * self.unit_roots[STEPS * (tone * lag & (TONES - 1))]
            if norm(taps[lag]) > MIN_TAP**2 * norm(taps[0]):
                reach = lag
        for lag in range(reach + 1):
            re[reach - lag] = re[reach + lag] = taps[lag].real
            im[reach + lag], im[reach - lag] = -taps[lag].imag, taps[lag].imag
        for lag in range(LAGS):
            self.covariances[lag] = -taps[lag]
        self.covariances[0] += self.prior_variance
        return reach

    cdef void filter_symbols(self) noexcept nogil:
        """Compute the symbols' posterior means and extrinsic values, from the paths and the prior.
        """
        cdef const LayoutTables *layout = self.layout
        cdef float re[TONES]
        cdef float im[TONES]
        cdef ptrdiff_t i, path, part, count = layout.padded, reach = self.design_filter(re, im)
        cdef Planar matched = self.extrinsic, source, both = self.spare, reduction = self.means
        cdef Complex weight
        memset(matched.re, 0, 4 * count)
        memset(matched.im, 0, 4 * count)
        for path in range(self.paths):
            source, i = self.phases[self.delays[path] % STEPS], self.delays[path] // STEPS - EARLY
            weight = self.gains[path] * ((1 if layout.is_qpsk else 2) / self.noise)
            add_scaled(matched.re, source.re + i, weight.real, count)
            add_scaled(matched.re, source.im + i, weight.imag, count)
            if layout.is_qpsk:
                add_scaled(matched.im, source.im + i, weight.real, count)
                add_scaled(matched.im, source.re + i, -weight.imag, count)
        for part in range(2 if layout.is_qpsk else 1):
            symbols_scale(part_of(both, part), part_of(matched, part), layout.present, 1, count)
            add_scaled(
                part_of(both, part), part_of(self.prior, part), 1 / self.prior_variance, count
            )
            memset(part_of(both, part) + count, 0, 4 * reach)
        if layout.is_qpsk:
            modem_combine(reduction.im, both.im - reach, count, im, 2 * reach + 1, 1)
            add_scaled(matched.re, reduction.im, 1 / self.prior_variance, count)
            modem_combine(reduction.im, both.re - reach, count, im, 2 * reach + 1, 1)
            add_scaled(matched.im, reduction.im, -1 / self.prior_variance, count)

        cdef double variance = self.covariances[0].real
        cdef float change, prior_variance = self.prior_variance
        cdef float stretch = self.prior_variance / (self.prior_variance - variance)
        cdef float *value
        cdef float *mean
        cdef const float *prior
        cdef const float *data = layout.data
        for part in range(2 if layout.is_qpsk else 1):
            value, mean = part_of(matched, part), part_of(reduction, part)
            prior = part_of(self.prior, part)
            modem_combine(mean, part_of(both, part) - reach, count, re, 2 * reach + 1, 1)
            for i in range(count):
                change = (prior_variance * value[i] - mean[i]) * data[i]
                mean[i], value[i] = prior[i] + change, prior[i] + stretch * change
        if not layout.is_qpsk:
            memset(self.means.im, 0, 4 * count)
        self.extrinsic_variance = variance * stretch

    cdef void decide(self, CarrierEstimator fit, double damping) noexcept nogil:
        """The EP update: set the prior so that the posterior matches the soft decisions' moments.

        `damping` scales the LLRs that they are made from.
        """
        cdef const LayoutTables *layout = self.layout
        cdef ptrdiff_t i, part, count = layout.padded
        symbols_decide(
            fit.soft, fit.scratch, self.extrinsic, layout.present, layout.known, layout.data,
            damping * (sqrt(2) if layout.is_qpsk else 1) / self.extrinsic_variance,
            layout.is_qpsk, count,
        )
        cdef ptrdiff_t data_symbols = layout.length - layout.known_count
        cdef double posterior_variance = (1 - fit.soft_power()) * layout.length / data_symbols
        posterior_variance = max(posterior_variance, MIN_VARIANCE * min(self.extrinsic_variance, 1))
        self.prior_variance = 1 / max(1 / posterior_variance - 1 / self.extrinsic_variance, 1)
        cdef float share = self.prior_variance / self.extrinsic_variance
        cdef float *prior
        cdef const float *soft
        cdef const float *values
        for part in range(2 if layout.is_qpsk else 1):
            prior, soft = part_of(self.prior, part), part_of(fit.soft, part)
            values = part_of(self.extrinsic, part)
            for i in range(count):
                prior[i] = soft[i] + share * (soft[i] - values[i])

    cdef void fit_paths(self, double power) noexcept nogil:
        """One EM step for the paths and the noise. `power` is that of the received symbols."""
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
            moments[lag] = (
                sums[EARLY + lag] + self.covariances[lag] * (length - self.layout.known_count)
            )
        for step in range(DELAYS):
            overlaps[step] = 0
            for lag in range(1 - LAGS, LAGS):
                overlaps[step] += hermitian(moments, lag) * self.pulse[labs(step - STEPS * lag)]
        self.choose_paths(correlations, overlaps)

        cdef double residual = power * length
        for lag in range(LAGS):
            sums[lag] = 0
            for path in range(self.paths):
                sums[lag] += self.gains[path] * self.pulse[labs(STEPS * lag - self.delays[path])]
        for lag in range(LAGS):
            residual -= 2 * (sums[lag].conjugate() * correlations[STEPS * lag]).real
            for other in range(LAGS):
                residual += (
                    (sums[lag].conjugate() * sums[other] * hermitian(moments, lag - other)).real
                )
        self.noise = max(residual / length, MIN_ECHO_NOISE * power)

    cdef void choose_paths(self, Complex *residual, const Complex *overlaps) noexcept nogil:
        """Choose the paths and their gains by orthogonal least squares, from each delay's
        correlation.
        """
        cdef Complex left[DELAYS]
        cdef Complex columns[MAX_PATHS][DELAYS]  # of the Cholesky factor of the paths' overlaps
        cdef double energies[DELAYS]
        cdef double gain, best_gain, size, whole = overlaps[0].real
        cdef ptrdiff_t delay, best = 0, path, earlier
        for delay in range(DELAYS):
            left[delay], energies[delay] = residual[delay], whole
        self.paths = 0
        for path in range(MAX_PATHS):
            best_gain = -1
            for delay in range(LAST_DELAY + 1):
                gain = norm(left[delay]) / energies[delay]
                if energies[delay] > MIN_INNOVATION * whole and gain > best_gain:
                    best, best_gain = delay, gain
            if path and best_gain < PATH_ENERGY * self.noise:
                break
            size = 1 / sqrt(energies[best])
            self.paths, self.delays[path], self.gains[path] = path + 1, best, left[best] * size
            for delay in range(DELAYS):
                columns[path][delay] = hermitian(overlaps, delay - best)
                for earlier in range(path):
                    columns[path][delay] -= (
                        columns[earlier][delay] * columns[earlier][best].conjugate()
                    )
                columns[path][delay] *= size
                left[delay] -= columns[path][delay] * self.gains[path]
                energies[delay] -= norm(columns[path][delay])
        for path in range(self.paths - 1, -1, -1):
            self.gains[path] *= 1 / columns[path][self.delays[path]].real
            for earlier in range(path):
                self.gains[earlier] -= (
                    columns[earlier][self.delays[path]].conjugate() * self.gains[path]
                )


cdef inline double norm(Complex value) noexcept nogil:
    """The squared magnitude."""
    return value.real * value.real + value.imag * value.imag


cdef inline Complex hermitian(const Complex *from_zero, ptrdiff_t lag) noexcept nogil:
    """A Hermitian sequence at any lag, from its values at the lags from 0 on."""
    cdef Complex value = from_zero[labs(lag)]
    return value if lag >= 0 else value.conjugate()


cdef inline float *part_of(Planar values, ptrdiff_t part) noexcept nogil:
    return values.im if part else values.re


cdef void add_scaled(float *out, const float *values, float factor, ptrdiff_t count) noexcept nogil:
    cdef ptrdiff_t i
    for i in range(count):
        out[i] += factor * values[i]
