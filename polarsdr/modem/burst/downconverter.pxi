# Digital downconversion and matched filtering.


cdef inline float measure_level(float *mean, const float *samples, ptrdiff_t count) noexcept nogil:
    """Write the samples' complex mean, and return their power, or 0 if all are equal."""
    cdef float power = modem_moments(mean, samples, count) / count
    mean[0], mean[1] = mean[0] / count, mean[1] / count
    return 0 if power < 1e-30 or memcmp(samples, samples + 2, 8 * (count - 1)) == 0 else power


cdef inline float tune(
    float *out, const float *samples, ptrdiff_t count, double frequency
) noexcept nogil:
    """Remove the mean, scale to unit power and shift `frequency` (cycles per sample) to 0.

    Returns the power, as `measure_level` does. Subtracting each span's own mean removes DC without
    a settling time.
    """
    cdef float mean[2]
    cdef float power = measure_level(mean, samples, count)
    if power:
        modem_mix(
            out, samples, count, mean[0], mean[1], 1 / sqrtf(power), 0, <uint32_t>fixed(-frequency)
        )
    return power


@cython.final
cdef class BurstDownconverter(Workspace):
    """Holds a span of samples at baseband, and filters it at any fractional position.

    Positions are in input samples from the span's start. At many samples per symbol it decimates as
    it mixes, so that the filters need few taps.
    """

    cdef Filter matched, slope
    cdef ptrdiff_t decimation, taps, count
    cdef double sps, delay
    cdef float power  # of the samples, before they were scaled to unit power
    cdef float *window
    cdef float *weights
    cdef float *tuned
    cdef ptrdiff_t reach  # the samples that the filters read to either side of a position

    def __init__(self, plan, ptrdiff_t max_symbols):
        self.sps, self.decimation = plan.sps, plan.decimation
        self.matched, self.slope = self.filter(plan.matched), self.filter(plan.slope)
        self.reach = (self.matched.taps // 2 + 2) * self.decimation
        if self.decimation > 1:
            self.taps, self.delay = (len(plan.window) + 7) // 8 * 8, (len(plan.window) - 1) / 2
            self.window = self.copy(np.asarray(plan.window, np.complex64).view(np.float32))
            self.weights = self.zeros(2 * self.taps)
            self.reach += self.taps - <ptrdiff_t>self.delay
        self.tuned = self.zeros(2 * <ptrdiff_t>((max_symbols + 64) * self.sps / self.decimation))

    cdef bint tune(self, const float *samples, ptrdiff_t count, double frequency) noexcept nogil:
        """Load `count` samples, with `frequency` shifted to 0. False if they are all equal."""
        if self.decimation == 1:
            self.count, self.power = count, tune(self.tuned, samples, count, frequency)
            return self.power > 0
        cdef float mean[2]
        cdef float response[2]  # to DC
        cdef uint32_t step = <uint32_t>fixed(-frequency)
        self.power = measure_level(mean, samples, count)
        if not self.power:
            return False
        self.count = (count - self.taps) // self.decimation + 1
        modem_mix(self.weights, self.window, self.taps, 0, 0, 1, 0, step)
        modem_moments(response, self.weights, self.taps)
        modem_decimate(self.tuned, samples, self.count, self.weights, self.taps, self.decimation)
        modem_mix(
            self.tuned, self.tuned, self.count,
            mean[0] * response[0] - mean[1] * response[1],
            mean[0] * response[1] + mean[1] * response[0],
            1 / sqrtf(self.power), 0, step * <uint32_t>self.decimation,
        )
        return True

    cdef void apply(
        self, const Filter *fir, float *out, ptrdiff_t count, double first, double step
    ) noexcept nogil:
        """Write the filter's complex output at the positions first + i·step, for i below `count`.
        """
        first, step = (first - self.delay) / self.decimation, step / self.decimation
        cdef int64_t position = fixed(first - (fir.taps // 2 - 1)), stride = fixed(step)
        # Near two samples per output, a faster loop takes whole blocks of 16.
        cdef ptrdiff_t done = count // 16 * 16 if fabs(step - 2) < 0.005 else 0
        modem_filter_by_two(
            out, self.tuned, done, fir.table, fir.taps, fir.phase_bits, position, stride
        )
        modem_filter(
            out + 2 * done, self.tuned, count - done, fir.table, fir.taps, fir.phase_bits,
            position + done * stride, stride,
        )
