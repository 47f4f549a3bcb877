"""SC-flip's attempts, for a batch of frames that SC has failed."""
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uintptr_t
from libc.string cimport memset

from polarsdr.base.arrays cimport readable, writable

from numpy import empty, zeros

cdef extern from "flip.h" nogil:
    enum: LANES
    ctypedef struct FlipWalk:
        const int32_t* unfrozen_before
        const int32_t* dynamic_before
        const int32_t* terms
        const int32_t* terms_before
        bint has_dynamic
        float largest
        int32_t flips[LANES]
        float* margins
        uint16_t* u
        uint16_t* x
    void cancel(FlipWalk*, int first, int size, float* llrs)


def attempt(code, llrs, int attempts, float largest):
    """For (frames, n) finite LLRs: SC's codewords, and those that passed.

    Also each frame's number of attempts, which is 0 if none passed, and how much more its passing
    codeword costs than SC's.
    """
    cdef Py_ssize_t frames = len(llrs), n = llrs.shape[1], first, count, lane, frame, i, tried
    cdef Py_ssize_t unfrozen_count = len(code.unfrozen), check_count = len(code.checks)
    cdef FlipWalk w
    w.unfrozen_before = <const int32_t*>readable(code.unfrozen_before, 4 * (n + 1))
    w.dynamic_before = <const int32_t*>readable(code.dynamic_before, 4 * (n + 1))
    w.terms = <const int32_t*>readable(code.terms, code.terms.nbytes)
    w.terms_before = <const int32_t*>readable(code.terms_before, 4 * (w.dynamic_before[n] + 1))
    w.has_dynamic, w.largest = w.dynamic_before[n] > 0, largest
    cdef const int32_t* unfrozen = <const int32_t*>readable(code.unfrozen, 4 * unfrozen_count)
    cdef const uint16_t* checks = <const uint16_t*>readable(code.checks, 2 * check_count * n)
    cdef const uint16_t* values = <const uint16_t*>readable(code.check_values, 2 * check_count)
    cdef const float* channel = <const float*>readable(llrs, 4 * frames * n)

    found = *empty((2, frames, n), "u1"), zeros(frames, "i8"), zeros(frames, "f4")
    cdef uint8_t* plain = <uint8_t*>writable(found[0], frames * n)
    cdef uint8_t* passing = <uint8_t*>writable(found[1], frames * n)
    cdef int64_t* counts = <int64_t*>writable(found[2], 8 * frames)
    cdef float* lags = <float*>writable(found[3], 4 * frames)

    floats, bits = empty((3 * n + 1) * LANES, "f4"), empty(2 * n, "u2")
    places = empty(attempts + 1, "i4")
    cdef float* tree = <float*>writable(floats, floats.nbytes)
    tree += -(<uintptr_t>tree // sizeof(float)) & LANES - 1  # a position to each line of the cache
    cdef float* margins = tree + 2 * n * LANES
    cdef int32_t* weakest = <int32_t*>writable(places, places.nbytes)
    w.u = <uint16_t*>writable(bits, bits.nbytes)
    w.x = w.u + n
    cdef int winner
    with nogil:
        for first from 0 <= first < frames by LANES:
            # SC again, with a frame in each lane, to learn how sure each decision was.
            count, w.margins = min(frames - first, <Py_ssize_t>LANES), margins
            for lane in range(LANES):
                w.flips[lane], frame = -1, first + min(lane, count - 1)
                for i in range(n):
                    tree[i * LANES + lane] = channel[frame * n + i]
            walk(&w, n, tree)
            for lane in range(count):
                read_lane(plain + (first + lane) * n, w.x, n, lane)

            w.margins = NULL
            for frame in range(first, first + count):
                rank(weakest, attempts, margins + frame - first, unfrozen_count)
                fill_lanes(tree, channel + frame * n, n)
                for tried from 0 <= tried < attempts by LANES:
                    for lane in range(LANES):
                        w.flips[lane] = unfrozen[weakest[min(tried + lane, attempts - 1)]]
                    walk(&w, n, tree)
                    winner = first_valid(w.x, n, checks, values, check_count)
                    if winner >= 0:
                        read_lane(passing + frame * n, w.x, n, winner)
                        counts[frame] = tried + winner + 1
                        lags[frame] = lag(
                            channel + frame * n, plain + frame * n, passing + frame * n, n
                        )
                        break
    return found


cdef void walk(FlipWalk* w, Py_ssize_t n, float* tree) noexcept nogil:
    memset(w.u, 0, 2 * n * sizeof(uint16_t))
    cancel(w, 0, n, tree)


cdef void fill_lanes(float* tree, const float* llrs, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, lane
    cdef float llr
    for i in range(n):
        llr = llrs[i]
        for lane in range(LANES):
            tree[i * LANES + lane] = llr


cdef void read_lane(uint8_t* word, const uint16_t* x, Py_ssize_t n, int lane) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        word[i] = x[i] >> lane & 1


cdef void rank(int32_t* weakest, int wanted, const float* margins, int count) noexcept nogil:
    """The numbers of one lane's least margins, rising; of equals, the earlier first."""
    cdef int bit, place
    for bit in range(count):
        place = min(bit, wanted)
        while place and margins[bit * LANES] < margins[weakest[place - 1] * LANES]:
            weakest[place] = weakest[place - 1]
            place -= 1
        weakest[place] = bit


cdef int first_valid(
    const uint16_t* x, Py_ssize_t n, const uint16_t* checks, const uint16_t* values, int count
) noexcept nogil:
    """The first lane that passes every check, or -1."""
    cdef uint16_t failed = 0, total
    cdef Py_ssize_t check, i
    cdef int lane
    for check in range(count):
        total = values[check]
        for i in range(n):
            total ^= checks[check * n + i] & x[i]
        failed |= total
    for lane in range(LANES):
        if not failed >> lane & 1:
            return lane
    return -1


cdef float lag(
    const float* llrs, const uint8_t* best, const uint8_t* chosen, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        if best[i] != chosen[i]:
            total += llrs[i] if chosen[i] else -llrs[i]
    return total
