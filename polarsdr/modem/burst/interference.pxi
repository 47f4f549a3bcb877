# Takes impulses and carriers out of the samples, in place.

cpdef enum:
    IMPULSE_REACH = 5  # later samples, against which one is judged with 13 earlier ones
cdef enum:
    WATCHED = 128  # samples that share a level

cdef float IMPULSE_RATIO = 25  # noise reaches this once in a million samples


cdef bint is_impulse(const float *sample) noexcept nogil:
    """The loudest neighbour is left out, since it may be an impulse too."""
    cdef float total = 0, loudest = 0, other, power = power_at(sample)
    cdef ptrdiff_t distance
    if power < 4 * min(power_at(sample + 8), power_at(sample + 10)):
        return False
    for distance in range(-16, IMPULSE_REACH + 1):
        if not -4 < distance < 3:  # an impulse may be a few samples wide
            other = power_at(sample + 2 * distance)
            total, loudest = total + other, max(loudest, other)
    return 15 * power > IMPULSE_RATIO * (total - loudest)


cdef class Blanker:
    """Only samples far above the level of the stretch before get a closer look."""

    cdef float bar
    cdef ptrdiff_t place  # in the stretch
    cdef readonly int64_t blanked

    def reset(self):
        self.bar = self.place = 0

    def blank(self, array, ptrdiff_t first, ptrdiff_t end):
        """Judge the samples from `first` to `end`, given the 128 before and the 5 after."""
        cdef float *samples = floats_of(array)
        cdef ptrdiff_t i, run
        cdef float *last
        if first < WATCHED or 2 * (end + IMPULSE_REACH) > len(array):
            raise ValueError("the blanker would read past the samples")
        with nogil:
            while first < end:
                run = min(WATCHED - self.place, end - first)
                if modem_peak(samples + 2 * first, 2 * run) > self.bar:
                    for i in range(first, first + run):
                        if (
                            max(fabsf(samples[2 * i]), fabsf(samples[2 * i + 1])) > self.bar
                            and is_impulse(samples + 2 * i)
                        ):
                            samples[2 * i] = samples[2 * i + 1] = 0
                            self.blanked += 1
                first, self.place = first + run, (self.place + run) % WATCHED
                if not self.place:
                    last = samples + 2 * (first - 16)
                    self.bar = 3.5 * sqrtf(modem_dot(last, last, 32) / 16)


cdef class Canceller:
    """Follows one carrier and subtracts it, until it has faded for good."""

    cdef double frequency, phase, re, im, sum_re, sum_im, gain, least_power
    cdef ptrdiff_t step, place, faint_steps
    cdef readonly double first_frequency
    cdef readonly int64_t next, ended_at  # sample indices

    def __init__(self, array, int64_t start, double frequency, double sps):
        """`array` holds some 500 symbols' samples from `start` on."""
        values = array.view(np.complex64)
        values = (values - values.mean()) * np.exp(-2j * M_PI * frequency * np.arange(len(values)))
        self.step = max(8, <ptrdiff_t>(8 * sps))
        first = values[: 8 * self.step].mean()
        self.re, self.im, self.gain = first.real, first.imag, 0.1
        parts = np.array_split(values, 4)
        self.least_power = 0.02 * max([abs(part.mean()) ** 2 for part in parts])
        self.frequency = self.first_frequency = frequency
        self.next, self.ended_at = start, 1LL << 62

    def cancel(self, array, int64_t origin):
        """Go on to the end of the samples, which begin at index `origin`."""
        cdef float *samples = floats_of(array)
        cdef int64_t end = origin + len(array) // 2
        cdef float turns[512]
        cdef float *sample
        cdef ptrdiff_t i, run
        cdef uint32_t step
        if self.next < min(origin, self.ended_at):
            raise ValueError("the canceller has fallen behind the samples")
        with nogil:
            while self.next < min(end, self.ended_at):
                run = min(self.step - self.place, end - self.next, 256)
                for i in range(run):
                    turns[2 * i], turns[2 * i + 1] = 1, 0
                step = <uint32_t>fixed(self.frequency)
                modem_mix(
                    turns, turns, run, 0, 0, 1,
                    <uint32_t>fixed(self.phase) + step * <uint32_t>self.place, step,
                )
                sample = samples + 2 * (self.next - origin)
                for i in range(0, 2 * run, 2):
                    sample[i] -= self.re * turns[i] - self.im * turns[i + 1]
                    sample[i + 1] -= self.re * turns[i + 1] + self.im * turns[i]
                    self.sum_re += sample[i] * turns[i] + sample[i + 1] * turns[i + 1]
                    self.sum_im += sample[i + 1] * turns[i] - sample[i] * turns[i + 1]
                self.next, self.place = self.next + run, (self.place + run) % self.step
                if not self.place:
                    self.learn()

    cdef void learn(self) noexcept nogil:
        """A loop of the second order, on what the last step left of the carrier."""
        cdef double re = self.sum_re / self.step, im = self.sum_im / self.step
        cdef double power = self.re * self.re + self.im * self.im
        cdef double angle = (im * self.re - re * self.im) / (power + re * re + im * im + 1e-60)
        self.re, self.im = self.re + self.gain * re, self.im + self.gain * im
        self.sum_re = self.sum_im = 0
        self.phase += self.frequency * self.step
        self.phase -= floor(self.phase)
        self.frequency += 0.25 * self.gain * self.gain * angle / (2 * M_PI * self.step)
        self.faint_steps = self.faint_steps + 1 if power < self.least_power else max(self.faint_steps - 2, 0)
        if self.faint_steps > 256:
            self.ended_at = self.next
