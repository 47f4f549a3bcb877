"""The energy detector of carrier_sense.py. Samples come as float32 views of complex64 arrays."""

from libc.math cimport M_LN2, isfinite
from libc.string cimport memset

include "workspace.pxi"

# Excess is level / floor - 1. After a strong signal, one quiet step ends the busy state at once,
# without waiting for the CUSUM to decay.
cdef float STRONG_EXCESS = 0.7
cdef float QUIET_EXCESS = 0.25
cdef float STRENGTH_STEPS = 4  # the time constant of `strength`, the smoothed excess
# A bin this many times its band's median holds a carrier. Noise reaches it in 1 bin of 1,000.
cdef float PEAK_RATIO = 3
# One spectrum alone shows a signal if a band's median is this many times that of the noise.
# Noise reaches it less than once in 1,000 spectra, and a signal at Es/N0 = 2 dB in two of three.
cdef float ONSET_RATIO = 2.3


cdef class EnergyDetector(Workspace):
    """A CUSUM test of the power in several bands against their noise floors.

    A step sums `hops` spectra that overlap by half. A band is `width` bins from one of
    `first_bins`, and its level is their mean without narrow peaks. Each step updates

        cusum = clip(cusum + level / floor - 1 - drift, 0, 2 * threshold)

    and is busy if any band's sum exceeds `threshold`. `floor` has shape (bands,), and the caller
    maintains it. `levels` (history_steps, bands) and `busy` (history_steps,) are ring buffers. All
    are float32.
    """

    cdef readonly object floor, levels, busy
    cdef readonly ptrdiff_t steps, busy_steps
    cdef public ptrdiff_t busy_run  # the number of consecutive busy steps
    cdef readonly ptrdiff_t samples_since_busy
    cdef float *window
    cdef float *table
    cdef float *held
    cdef float *work[2]
    cdef float *latest  # the newest spectrum, or NULL
    cdef float *power
    cdef float *band
    cdef float *scratch
    cdef float *first_bins
    cdef float *cusum
    cdef ptrdiff_t size, hops, bands, width, filled, hop
    cdef float drift, threshold, strength

    def __init__(self, window, hops, first_bins, width, drift, threshold, history_steps):
        self.size, self.hops, self.bands = len(window), hops, len(first_bins)
        self.width, self.drift, self.threshold = width, drift, threshold
        self.window, self.table = self.copy(np.repeat(window, 2)), self.twiddles(self.size)
        self.held, self.power = self.zeros(2 * self.size), self.zeros(self.size)
        self.work[0], self.work[1] = self.zeros(2 * self.size), self.zeros(2 * self.size)
        self.band, self.scratch = self.zeros(width + 2), self.zeros(width)
        self.first_bins, self.cusum = self.copy(first_bins), self.zeros(self.bands)
        self.floor = np.full(self.bands, np.inf, np.float32)
        self.levels = np.zeros((history_steps, self.bands), np.float32)
        self.busy = np.zeros(history_steps, np.float32)

    def restart(self):
        """Discard the current step and the sums, after a gap in the samples."""
        self.filled = self.hop = 0
        self.latest = NULL
        memset(self.power, 0, 4 * self.size)
        self.reset_cusum()

    cpdef void reset_cusum(self) noexcept:
        """Set every band's sum to zero."""
        memset(self.cusum, 0, 4 * self.bands)
        self.strength = 0

    def consume(self, samples, ptrdiff_t last_step):
        """Return how many complex samples it took: all, unless `steps` reaches `last_step`."""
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

    def detects_onset(self):
        """Return whether the newest spectrum alone shows a strong signal."""
        cdef const float *floor = const_floats_of(self.floor)
        cdef const float *at
        cdef ptrdiff_t band, i, above
        cdef double limit
        if self.latest == NULL:
            return False
        for band in range(self.bands):
            # A bin's noise power is exponential, so its median is ln 2 times its mean.
            limit, above = ONSET_RATIO * M_LN2 * floor[band], 0
            for i in range(self.width):
                at = self.latest + 2 * ((<ptrdiff_t>self.first_bins[band] + i) & (self.size - 1))
                if (at[0] * at[0] + at[1] * at[1]) * self.hops > limit:
                    above += 1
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
        """Write each band's level into `levels`, and return whether the channel is busy."""
        cdef ptrdiff_t band, i
        cdef float excess, power, limit, max_excess = -1, max_cusum = 0
        for band in range(self.bands):
            for i in range(self.width):
                power = self.power[(<ptrdiff_t>self.first_bins[band] + i) & (self.size - 1)]
                self.band[i + 1] = self.scratch[i] = power if isfinite(power) else 0
            limit = PEAK_RATIO * median(self.scratch, self.width)
            levels[band] = mean_below(self.band, self.width, limit)
            excess = levels[band] / floor[band] - 1
            self.cusum[band] = min(
                max(self.cusum[band] + excess - self.drift, 0), 2 * self.threshold
            )
            max_excess, max_cusum = max(max_excess, excess), max(max_cusum, self.cusum[band])
        memset(self.power, 0, 4 * self.size)
        self.hop, self.steps = 0, self.steps + 1
        if self.strength > STRONG_EXCESS and max_excess < QUIET_EXCESS:
            self.reset_cusum()
            max_cusum = 0
        else:
            self.strength += (min(max_excess, 4 * STRONG_EXCESS) - self.strength) / STRENGTH_STEPS
        self.busy_run = self.busy_run + 1 if max_cusum > self.threshold else 0
        if self.busy_run:
            self.busy_steps, self.samples_since_busy = self.busy_steps + 1, 0
        return self.busy_run > 0


cdef float mean_below(const float *bins, ptrdiff_t count, float limit) noexcept nogil:
    """Return the mean of bins 1 to `count`, without those above `limit` and their neighbours."""
    cdef ptrdiff_t i, kept = 0
    cdef float total = 0
    for i in range(count):
        if max(bins[i], bins[i + 1], bins[i + 2]) <= limit:
            total, kept = total + bins[i + 1], kept + 1
    return total / kept if kept else limit / PEAK_RATIO


cdef float median(float *values, ptrdiff_t count) noexcept nogil:
    """Return the median by quickselect, which reorders the values."""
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
