# An impulse blanker and a canceller of unmodulated carriers. Both work on the samples in place.

cpdef enum:
    IMPULSE_REACH = 5  # samples after an impulse that the blanker reads
cdef enum:
    LEVEL_INTERVAL = 128  # samples between two updates of the blanker's threshold

# An impulse's power over the mean of its neighbours. Noise reaches it once in a million samples.
cdef float IMPULSE_RATIO = 25
# Two cheap tests spare most samples that one: the amplitude over the recent RMS value, and the
# power over that of the samples just after, which rules out the start of a burst.
cdef double SCREENING_RATIO = 3.5
cdef float DECAY_RATIO = 4

# The canceller's loop gain trades the width of its notch against how fast a carrier may move.
cdef double LOOP_GAIN = 0.1
# A carrier has ended once it has been below this share of its first power for so many loop steps.
cdef double ENDED_POWER = 0.02
cdef ptrdiff_t ENDED_STEPS = 256


cdef bint is_impulse(const float *sample) noexcept nogil:
    """Whether a sample stands far above 13 earlier and 3 later ones.

    The strongest of those is left out, since it may be an impulse too.
    """
    cdef float total = 0, strongest = 0, other, power = power_at(sample)
    cdef ptrdiff_t distance
    if power < DECAY_RATIO * min(power_at(sample + 8), power_at(sample + 10)):
        return False
    for distance in range(-16, IMPULSE_REACH + 1):
        if not -4 < distance < 3:  # an impulse may be a few samples wide
            other = power_at(sample + 2 * distance)
            total, strongest = total + other, max(strongest, other)
    return 15 * power > IMPULSE_RATIO * (total - strongest)


cdef class ImpulseBlanker:
    """Sets impulses to zero. Only samples far above the recent level get the full test."""

    cdef float threshold
    cdef ptrdiff_t position  # in the interval
    cdef readonly int64_t blanked

    def reset(self):
        """Begin a new stream."""
        self.threshold = self.position = 0

    def blank(self, array, ptrdiff_t first, ptrdiff_t end):
        """Blank the impulses among the samples from `first` to before `end`.

        `array` must hold 128 samples before them and `IMPULSE_REACH` after them.
        """
        cdef float *samples = floats_of(array)
        cdef ptrdiff_t i, run
        cdef float *last
        if first < LEVEL_INTERVAL or 2 * (end + IMPULSE_REACH) > len(array):
            raise ValueError("the blanker would read past the samples")
        with nogil:
            while first < end:
                run = min(LEVEL_INTERVAL - self.position, end - first)
                if modem_peak(samples + 2 * first, 2 * run) > self.threshold:
                    for i in range(first, first + run):
                        if (
                            max(fabsf(samples[2 * i]), fabsf(samples[2 * i + 1])) > self.threshold
                            and is_impulse(samples + 2 * i)
                        ):
                            samples[2 * i] = samples[2 * i + 1] = 0
                            self.blanked += 1
                first, self.position = first + run, (self.position + run) % LEVEL_INTERVAL
                if not self.position:
                    last = samples + 2 * (first - 16)
                    self.threshold = SCREENING_RATIO * sqrtf(modem_dot(last, last, 32) / 16)


cdef class CarrierCanceller:
    """Tracks one unmodulated carrier with a phase-locked loop and subtracts it, until it ends."""

    cdef double frequency, phase, re, im, sum_re, sum_im, gain, ended_power
    cdef ptrdiff_t step, position, faint_steps
    cdef readonly double first_frequency
    cdef readonly int64_t next, ended_at  # sample indices

    def __init__(self, array, int64_t start, double frequency, double sps):
        """`array` holds about 500 symbols of samples from index `start` on.

        `frequency` is in cycles per sample.
        """
        values = array.view(np.complex64)
        values = (values - values.mean()) * np.exp(-2j * M_PI * frequency * np.arange(len(values)))
        self.step = max(8, <ptrdiff_t>(8 * sps))
        first = values[: 8 * self.step].mean()
        self.re, self.im, self.gain = first.real, first.imag, LOOP_GAIN
        parts = np.array_split(values, 4)
        self.ended_power = ENDED_POWER * max([abs(part.mean()) ** 2 for part in parts])
        self.frequency = self.first_frequency = frequency
        self.next, self.ended_at = start, 1LL << 62

    def cancel(self, array, int64_t origin):
        """Subtract the carrier from the new samples of `array`, which begins at index `origin`."""
        cdef float *samples = floats_of(array)
        cdef int64_t end = origin + len(array) // 2
        cdef float phasors[512]
        cdef float *sample
        cdef ptrdiff_t i, run
        cdef uint32_t step
        if self.next < min(origin, self.ended_at):
            raise ValueError("the canceller has fallen behind the samples")
        with nogil:
            while self.next < min(end, self.ended_at):
                run = min(self.step - self.position, end - self.next, 256)
                for i in range(run):
                    phasors[2 * i], phasors[2 * i + 1] = 1, 0
                step = <uint32_t>fixed(self.frequency)
                modem_mix(
                    phasors, phasors, run, 0, 0, 1,
                    <uint32_t>fixed(self.phase) + step * <uint32_t>self.position, step,
                )
                sample = samples + 2 * (self.next - origin)
                for i in range(0, 2 * run, 2):
                    sample[i] -= self.re * phasors[i] - self.im * phasors[i + 1]
                    sample[i + 1] -= self.re * phasors[i + 1] + self.im * phasors[i]
                    self.sum_re += sample[i] * phasors[i] + sample[i + 1] * phasors[i + 1]
                    self.sum_im += sample[i + 1] * phasors[i] - sample[i] * phasors[i + 1]
                self.next, self.position = self.next + run, (self.position + run) % self.step
                if not self.position:
                    self.update_loop()

    cdef void update_loop(self) noexcept nogil:
        """Update amplitude, phase and frequency from the last step's residual: a second-order loop.
        """
        cdef double re = self.sum_re / self.step, im = self.sum_im / self.step
        cdef double power = self.re * self.re + self.im * self.im
        cdef double angle = (im * self.re - re * self.im) / (power + re * re + im * im + 1e-60)
        self.re, self.im = self.re + self.gain * re, self.im + self.gain * im
        self.sum_re = self.sum_im = 0
        self.phase += self.frequency * self.step
        self.phase -= floor(self.phase)
        self.frequency += 0.25 * self.gain * self.gain * angle / (2 * M_PI * self.step)
        if power < self.ended_power:
            self.faint_steps += 1
        else:
            self.faint_steps = max(self.faint_steps - 2, 0)
        if self.faint_steps > ENDED_STEPS:
            self.ended_at = self.next
