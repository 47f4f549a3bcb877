"""The inner loops of the continuous demodulator and of the sync-word search."""

from libc.math cimport copysignf, expf, floorf, fmaxf, fminf, log1pf, sqrt
from libc.string cimport memcpy

cdef enum:
    PHASES = 32
    TILE = 64

cdef float LN2 = 0.6931472


cdef void _advance(
    const float* belief, float* out, const float* shifts, Py_ssize_t rates, float direction,
    float rate_change, float jump,
) noexcept nogil:
    """One step of the phase model, on a (rates, PHASES) belief. The result sums to about 1."""
    cdef float row[3 * PHASES]
    cdef float columns[PHASES]
    cdef const float* here
    cdef const float* below
    cdef const float* above
    cdef float total = 0, scale, shift, part, early, middle, late, floor
    cdef Py_ssize_t r, p, start

    for p in range(PHASES):
        columns[p] = 0
    for r in range(rates):
        for p in range(PHASES):
            columns[p] += belief[r * PHASES + p]
    for p in range(PHASES):
        total += columns[p]
    scale = 1 / total
    floor = jump / (rates * PHASES)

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
                + floor
            )


cdef inline void _weigh(float* belief, const float* likelihood, Py_ssize_t rates) noexcept nogil:
    cdef Py_ssize_t r, p
    for r in range(rates):
        for p in range(PHASES):
            belief[r * PHASES + p] *= likelihood[p]


def track_phase(
    const float[:, ::1] likelihoods, float[:, :, ::1] forward, Py_ssize_t first,
    const float[::1] shifts, float rate_change, float jump, float[:, :, ::1] backward,
    float[:, ::1] posteriors,
):
    cdef Py_ssize_t slots = forward.shape[0], rates = shifts.shape[0]
    cdef Py_ssize_t count = posteriors.shape[0], step, slot, r, p
    cdef float* later = &backward[0, 0, 0]
    cdef float* earlier = &backward[1, 0, 0]
    cdef float* belief
    cdef float* posterior
    with nogil:
        for step in range(first, first + count):
            slot = step % slots
            belief = &forward[slot, 0, 0]
            _advance(
                &forward[(slot + slots - 1) % slots, 0, 0], belief, &shifts[0], rates, 1,
                rate_change, jump,
            )
            _weigh(belief, &likelihoods[slot, 0], rates)

        for p in range(rates * PHASES):
            later[p] = 1
        for step in range(slots - 1, -1, -1):
            slot = (first + count + step) % slots
            if step < count:
                belief, posterior = &forward[slot, 0, 0], &posteriors[step, 0]
                for p in range(PHASES):
                    posterior[p] = 0
                for r in range(rates):
                    for p in range(PHASES):
                        posterior[p] += belief[r * PHASES + p] * later[r * PHASES + p]
            _weigh(later, &likelihoods[slot, 0], rates)
            _advance(later, earlier, &shifts[0], rates, -1, rate_change, jump)
            later, earlier = earlier, later


def follow_carrier(
    const float[:, ::1] previous, const Py_ssize_t[::1] shifts, float wander, float swerve,
    float floor, float[::1] row, float[:, ::1] scores,
):
    cdef Py_ssize_t drifts = scores.shape[0], bins = scores.shape[1], d, b, margin
    cdef const float* here
    cdef const float* below
    cdef const float* above
    cdef float* padded
    cdef float* out
    cdef float best, other
    margin = (row.shape[0] - bins) // 2
    with nogil:
        for b in range(row.shape[0]):
            row[b] = floor
        for d in range(drifts):
            here = &previous[d, 0]
            below = here - bins if d else here
            above = here + bins if d + 1 < drifts else here
            padded = &row[margin]
            for b in range(bins):
                other = (below[b] if below[b] > above[b] else above[b]) - swerve
                padded[b] = here[b] if here[b] > other else other
            padded, out = padded - shifts[d], &scores[d, 0]
            for b in range(bins):
                other = (padded[b - 1] if padded[b - 1] > padded[b + 1] else padded[b + 1]) - wander
                best = padded[b] if padded[b] > other else other
                out[b] += best if best > floor else floor


def score_sync(
    const float[::1] symbols, const float[::1] word, float least_correlation, float gain,
    float limit, float[::1] scores,
):
    cdef Py_ssize_t length = word.shape[0], count = scores.shape[0], first = 0, size, i, j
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
