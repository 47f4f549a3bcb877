"""The energy detector of carrier_sense.py. Samples come as float32 views of complex64 arrays."""

from libc.math cimport M_LN2, isfinite
from libc.string cimport memset

include "workspace.pxi"

# After a signal this far over the floor, one quiet step shows that it has ended.
cdef float STRONG = 0.7
cdef float QUIET = 0.25
cdef float STRENGTH_STEPS = 4
# A bin this many times its band's median holds a carrier. Noise reaches it in 1 bin of 1,000.
cdef float PEAK = 3
# One spectrum alone shows a signal if a band's median is this many times that of the noise.
# Noise reaches it less than once in 1,000 spectra, and a signal at Es/N0 = 2 dB in two of three.
cdef float ONSET = 2.3


cdef class EnergyDetector(Workspace):
    """A step is `hops` spectra that overlap by half. A band is `width` bins from one of `firsts`.

    A band's level is the mean of its bins, without narrow peaks. Page's test adds up how far that
    exceeds `floor` and the `allowance`. `levels` and `busy` are rings with a row for each step.
    """

    cdef readonly object floor, levels, busy
    cdef readonly ptrdiff_t steps, busy_steps
    cdef public ptrdiff_t busy_for  # steps in a row
    cdef readonly ptrdiff_t samples_since_busy
    cdef float *window
    cdef float *table
    cdef float *held
    cdef float *work[2]
    cdef float *latest  # spectrum
    cdef float *power
    cdef float *band
    cdef float *ranked
    cdef float *firsts
    cdef float *evidence
    cdef ptrdiff_t size, hops, bands, width, filled, hop
    cdef float allowance, threshold, strength

    def __init__(self, window, hops, firsts, width, allowance, threshold, remembered):
        self.size, self.hops, self.bands = len(window), hops, len(firsts)
        self.width, self.allowance, self.threshold = width, allowance, threshold
        self.window, self.table = self.copy(np.repeat(window, 2)), self.twiddles(self.size)
        self.held, self.power = self.zeros(2 * self.size), self.zeros(self.size)
        self.work[0], self.work[1] = self.zeros(2 * self.size), self.zeros(2 * self.size)
        self.band, self.ranked = self.zeros(width + 2), self.zeros(width)
        self.firsts, self.evidence = self.copy(firsts), self.zeros(self.bands)
        self.floor = np.full(self.bands, np.inf, np.float32)
        self.levels = np.zeros((remembered, self.bands), np.float32)
        self.busy = np.zeros(remembered, np.float32)

    def restart(self):
        """The next samples do not follow on from the last."""
        self.filled = self.hop = 0
        self.latest = NULL
        memset(self.power, 0, 4 * self.size)
        self.forget()

    cpdef void forget(self) noexcept:
        """The evidence so far."""
        memset(self.evidence, 0, 4 * self.bands)
        self.strength = 0

    def take(self, samples, ptrdiff_t last_step):
        """Returns how many samples it took: all, unless `steps` has reached `last_step`."""
        cdef const float *source = const_floats_of(samples)
        cdef ptrdiff_t count = len(samples) // 2, done = 0, run, row
        while done < count and self.steps < last_step:
            run = min(count - done, self.size - self.filled)
            memcpy(self.held + 2 * self.filled, source + 2 * done, 8 * run)
            done, self.filled = done + run, self.filled + run
            self.samples_since_busy += run
            if self.filled == self.size:
                self.add_spectrum()
            if self.hop == self.hops:
                row = self.steps % len(self.busy)
                floats_of(self.busy)[row] = self.step(
                    floats_of(self.levels) + row * self.bands, const_floats_of(self.floor)
                )
        return done

    def shows_onset(self):
        """Whether the latest spectrum holds a strong signal, before its step is complete."""
        cdef const float *floor = const_floats_of(self.floor)
        cdef const float *at
        cdef ptrdiff_t band, i, above
        if self.latest == NULL:
            return False
        for band in range(self.bands):
            above = 0
            for i in range(self.width):
                at = self.latest + 2 * ((<ptrdiff_t>self.firsts[band] + i) & (self.size - 1))
                above += (at[0] * at[0] + at[1] * at[1]) * self.hops > ONSET * M_LN2 * floor[band]
            if 2 * above > self.width:
                return True
        return False

    cdef void add_spectrum(self) noexcept nogil:
        cdef ptrdiff_t i, size = self.size
        cdef float *bins = self.work[0]
        cdef float *power = self.power
        cdef const float *held = self.held
        cdef const float *window = self.window
        for i in range(2 * size):
            bins[i] = held[i] * window[i]
        self.latest = bins = modem_fft(bins, self.work[1], size, self.table)
        for i in range(size):
            power[i] += bins[2 * i] * bins[2 * i] + bins[2 * i + 1] * bins[2 * i + 1]
        memcpy(self.held, self.held + size, 4 * size)
        self.filled, self.hop = size // 2, self.hop + 1

    cdef bint step(self, float *levels, const float *floor) noexcept:
        """Fill in the levels, and say whether the channel is busy."""
        cdef ptrdiff_t band, i
        cdef float excess, power, peak = -1, most = 0
        for band in range(self.bands):
            for i in range(self.width):
                power = self.power[(<ptrdiff_t>self.firsts[band] + i) & (self.size - 1)]
                self.band[i + 1] = self.ranked[i] = power if isfinite(power) else 0
            levels[band] = mean_below(self.band, self.width, PEAK * median(self.ranked, self.width))
            excess = levels[band] / floor[band] - 1
            self.evidence[band] = min(
                max(self.evidence[band] + excess - self.allowance, 0), 2 * self.threshold
            )
            peak, most = max(peak, excess), max(most, self.evidence[band])
        memset(self.power, 0, 4 * self.size)
        self.hop, self.steps = 0, self.steps + 1
        if self.strength > STRONG and peak < QUIET:
            self.forget()
            most = 0
        else:
            self.strength += (min(peak, 4 * STRONG) - self.strength) / STRENGTH_STEPS
        self.busy_for = self.busy_for + 1 if most > self.threshold else 0
        if self.busy_for:
            self.busy_steps, self.samples_since_busy = self.busy_steps + 1, 0
        return self.busy_for > 0


cdef float mean_below(const float *bins, ptrdiff_t count, float limit) noexcept nogil:
    """Of bins 1 to `count`, without those above the limit and their neighbours."""
    cdef ptrdiff_t i, kept = 0
    cdef float total = 0
    for i in range(count):
        if max(bins[i], bins[i + 1], bins[i + 2]) <= limit:
            total, kept = total + bins[i + 1], kept + 1
    return total / kept if kept else limit / PEAK


cdef float median(float *values, ptrdiff_t count) noexcept nogil:
    """By Hoare's selection, which reorders the values."""
    cdef ptrdiff_t low = 0, high = count - 1, middle = count // 2, i, j
    cdef float pivot
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j
    return values[middle]
