"""The inner loops of the continuous demodulator and of the sync-word search."""

import numpy as np

from libc.math cimport copysignf, expf, floorf, fmaxf, fminf, log1pf, sqrt
from libc.string cimport memcpy

from polarsdr.base.arrays cimport const_floats_of, floats_of, writable
from polarsdr.modem.continuous.phase_layout cimport PHASES

cdef enum:
    TILE = 64  # positions that are correlated together, so that the loop vectorises

cdef float LN2 = 0.6931472


cdef void _advance(
    const float* belief, float* out, const float* shifts, Py_ssize_t rates, float direction,
    float rate_change, float rate_jump, float jump,
) noexcept nogil:
    """One step of the phase model, on a (rates, PHASES) belief. The result sums to about 1."""
    cdef float row[3 * PHASES]
    cdef float columns[PHASES]
    cdef const float* here
    cdef const float* below
    cdef const float* above
    cdef float total = 0, scale, shift, part, early, middle, late
    cdef Py_ssize_t r, p, start

    for p in range(PHASES):
        columns[p] = 0
    for r in range(rates):
        for p in range(PHASES):
            columns[p] += belief[r * PHASES + p]
    for p in range(PHASES):
        total += columns[p]
    scale = 1 / total
    for p in range(PHASES):
        columns[p] = (rate_jump * scale * columns[p] + jump / PHASES) / rates

    for r in range(rates):
        here = belief + r * PHASES
        below = here - PHASES if r else here
        above = here + PHASES if r + 1 < rates else here
        for p in range(PHASES):
            row[p] = here[p] + rate_change * (below[p] + above[p] - 2 * here[p])
        memcpy(row + PHASES, row, PHASES * sizeof(float))
        memcpy(row + 2 * PHASES, row, PHASES * sizeof(float))
        # A quadratic B-spline spreads the phase equally, whatever the fraction of the shift.
        shift = direction * shifts[r]
        part = shift - floorf(shift + 0.5)
        start = PHASES - <Py_ssize_t>floorf(shift + 0.5) - 1
        early = scale * (0.5 + part) * (0.5 + part) / 2
        late = scale * (0.5 - part) * (0.5 - part) / 2
        middle = scale - early - late
        for p in range(PHASES):
            out[r * PHASES + p] = (
                early * row[start + p] + middle * row[start + p + 1] + late * row[start + p + 2]
                + columns[p]
            )


cdef inline void _weigh(float* belief, const float* likelihood, Py_ssize_t rates) noexcept nogil:
    cdef Py_ssize_t r, p
    for r in range(rates):
        for p in range(PHASES):
            belief[r * PHASES + p] *= likelihood[p]


def track_phase(
    likelihood_ring, forward_ring, Py_ssize_t first, Py_ssize_t lag, shift_array,
    float rate_change, float rate_jump, float jump, backward, out,
):
    """The forward-backward algorithm over (rate, phase), with a fixed lag."""
    cdef Py_ssize_t slots = len(forward_ring), rates = len(shift_array), cells = rates * PHASES
    cdef Py_ssize_t count = len(out), step, slot, r, p
    cdef const float* likelihoods = const_floats_of(likelihood_ring)
    cdef const float* shifts = const_floats_of(shift_array)
    cdef float* forward = floats_of(forward_ring)
    cdef float* posteriors = floats_of(out)
    cdef float* later = floats_of(backward)
    cdef float* earlier = later + cells
    cdef float* belief
    cdef float* posterior
    with nogil:
        for step in range(first, first + count):
            slot = step % slots
            belief = forward + slot * cells
            _advance(
                forward + (slot + slots - 1) % slots * cells, belief, shifts, rates, 1,
                rate_change, rate_jump, jump,
            )
            _weigh(belief, likelihoods + slot * PHASES, rates)

        for p in range(rates * PHASES):
            later[p] = 1
        for step in range(count + lag - 1, -1, -1):
            slot = (first + slots - lag + step) % slots
            if step < count:
                belief, posterior = forward + slot * cells, posteriors + step * PHASES
                for p in range(PHASES):
                    posterior[p] = 0
                for r in range(rates):
                    for p in range(PHASES):
                        posterior[p] += belief[r * PHASES + p] * later[r * PHASES + p]
            _weigh(later, likelihoods + slot * PHASES, rates)
            _advance(later, earlier, shifts, rates, -1, rate_change, rate_jump, jump)
            later, earlier = earlier, later


cdef Py_ssize_t _peak(const float* scores, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, peak = 0
    cdef float best = scores[0]
    for i in range(count):
        if scores[i] > best:
            best, peak = scores[i], i
    return peak


cdef class CarrierTrellis:
    """The Viterbi algorithm over (drift, frequency bin), with a fixed lag."""

    cdef tuple arrays  # keeps alive what the pointers point to
    cdef float* powers  # a ring of hops, like the next two
    cdef float* scores
    cdef Py_ssize_t* peaks
    cdef Py_ssize_t* shifts
    cdef float* row
    cdef Py_ssize_t slots, drifts, bins, cells, margin, newest
    cdef float bin_step_cost, drift_step_cost, jump_cost

    def __init__(self, shifts, bins, lag, bin_step_cost, drift_step_cost, jump_cost):
        self.drifts, self.bins, self.slots = len(shifts), bins, lag + 1
        self.cells = self.drifts * self.bins
        self.bin_step_cost, self.drift_step_cost = bin_step_cost, drift_step_cost
        self.jump_cost = jump_cost
        self.margin = abs(shifts).max() + 1
        powers = np.ones((self.slots, self.cells), np.float32)
        scores, peaks = np.zeros_like(powers), np.zeros(self.slots, np.intp)
        row = np.full(bins + 2 * self.margin, -jump_cost, np.float32)
        self.arrays = powers, scores, peaks, shifts, row
        self.powers, self.scores, self.row = floats_of(powers), floats_of(scores), floats_of(row)
        self.peaks = <Py_ssize_t*>writable(peaks, self.slots * sizeof(Py_ssize_t))
        self.shifts = <Py_ssize_t*>writable(shifts, self.drifts * sizeof(Py_ssize_t))

    def follow(self, array, out):
        """From (hops, drifts, bins) powers, write the (hops, 2) bin and shift of the track."""
        cdef Py_ssize_t hop, hops = array.size // self.cells
        cdef const float* powers = const_floats_of(array)
        cdef double* track = <double*>writable(out, 2 * hops * sizeof(double))
        with nogil:
            for hop in range(hops):
                self.extend(powers + hop * self.cells)
                self.decide(track + 2 * hop)

    cdef void extend(self, const float* power) noexcept nogil:
        """Add one hop: add, compare and select for every state."""
        cdef Py_ssize_t bins = self.bins, cells = self.cells, d, b
        cdef const float* previous = self.scores + self.newest * cells
        cdef const float* here
        cdef const float* below
        cdef const float* above
        cdef float* scores
        cdef float* row
        cdef float best, other, floor = -self.jump_cost
        cdef float bin_step_cost = self.bin_step_cost, drift_step_cost = self.drift_step_cost
        self.newest = (self.newest + 1) % self.slots
        scores = self.scores + self.newest * cells
        memcpy(self.powers + self.newest * cells, power, cells * sizeof(float))
        for d in range(self.drifts):
            here = previous + d * bins
            below = here - bins if d else here
            above = here + bins if d + 1 < self.drifts else here
            row = &self.row[self.margin]
            for b in range(bins):
                other = (below[b] if below[b] > above[b] else above[b]) - drift_step_cost
                row[b] = here[b] if here[b] > other else other
            row -= self.shifts[d]
            for b in range(bins):
                other = (row[b - 1] if row[b - 1] > row[b + 1] else row[b + 1]) - bin_step_cost
                best = row[b] if row[b] > other else other
                scores[d * bins + b] = power[d * bins + b] + (best if best > floor else floor)
        self.peaks[self.newest] = _peak(scores, cells)
        best = scores[self.peaks[self.newest]]
        for b in range(cells):
            scores[b] -= best

    cdef void decide(self, double* decision) noexcept nogil:
        """Trace back from the best state, and interpolate the oldest hop's bin."""
        cdef Py_ssize_t slot = self.newest, cell = self.peaks[slot], drift, column, d, b, _
        cdef float best, score, left, middle, right, bend
        for _ in range(self.slots - 1):
            slot = (slot + self.slots - 1) % self.slots
            drift = cell // self.bins
            column = cell % self.bins - self.shifts[drift]
            best, cell = -self.jump_cost, self.peaks[slot]
            for d in range(max(drift - 1, 0), min(drift + 2, self.drifts)):
                for b in range(max(column - 1, 0), min(column + 2, self.bins)):
                    score = self.scores[slot * self.cells + d * self.bins + b]
                    score -= (
                        (self.drift_step_cost if d != drift else 0)
                        + (self.bin_step_cost if b != column else 0)
                    )
                    if score > best:
                        best, cell = score, d * self.bins + b
        drift, column = cell // self.bins, min(max(cell % self.bins, 1), self.bins - 2)
        cdef const float* powers = self.powers + slot * self.cells + drift * self.bins
        left = log1pf(powers[column - 1])
        middle = log1pf(powers[column])
        right = log1pf(powers[column + 1])
        bend = 2 * middle - left - right
        decision[0] = column + (fminf(fmaxf((right - left) / (2 * bend), -1), 1) if bend > 0 else 0)
        decision[1] = self.shifts[drift]


def score_sync(symbol_array, word_array, float least_correlation, float gain, float limit, out):
    """Massey's sync metric at each position whose correlation is high enough, and else 0."""
    cdef const float* symbols = const_floats_of(symbol_array)
    cdef const float* word = const_floats_of(word_array)
    cdef float* scores = floats_of(out)
    cdef Py_ssize_t length = len(word_array), count = len(out), first = 0, size, i, j
    cdef double sums[TILE]
    cdef double energies[TILE]
    cdef double value, least = least_correlation * least_correlation * length
    cdef const float* tile
    cdef float scale, score
    with nogil:
        while first < count:
            size, tile = min(<Py_ssize_t>TILE, count - first), &symbols[first]
            for i in range(size):
                sums[i] = energies[i] = 0
            for j in range(length):
                for i in range(size):
                    value = tile[i + j]
                    sums[i] += word[j] * value
                    energies[i] += value * value
            for i in range(size):
                scores[first + i] = 0
                if sums[i] * sums[i] > least * energies[i]:
                    scale = copysignf(gain * sqrt(length / energies[i]), sums[i])
                    score = -LN2  # either sign would have been taken
                    for j in range(length):
                        score += LN2 - log1pf(
                            expf(-fminf(fmaxf(scale * word[j] * tile[i + j], -limit), limit))
                        )
                    scores[first + i] = copysignf(fmaxf(score, 0), sums[i])
            first += size
