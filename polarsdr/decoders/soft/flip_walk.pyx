"""SC-flip's attempts, for a batch of frames that SC has failed."""
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uintptr_t
from libc.string cimport memcpy, memset

from polarsdr.base.arrays cimport readable, writable

from numpy import empty, zeros

cdef extern from "flip.h" nogil:
    enum: LANES
    enum: WAYS
    ctypedef struct FlipWalk:
        long n
        const uint8_t* kinds
        const int32_t* terms
        const int32_t* terms_before
        float largest
        uint32_t* flips
        int ranks
        float* margins
        int32_t* weakest
        uint32_t* u
    void sc_decode(FlipWalk*, long node, long size, float* llrs, uint32_t* x)
    void sc_decode_shared(FlipWalk*, long node, long size, float* llrs, uint32_t* x, float* scratch)
    void into_ways(float* ways, const float** rows, long n)
    void into_lanes(float* lanes, const float* rows, long n)
    uint32_t failing_lanes(const uint32_t*, long n, const uint32_t*, const uint32_t*, long count)
    void transform(uint8_t* word, long n)
    float lag(const float* llrs, const uint8_t* plain, const uint8_t* chosen, long n)


cdef class FlipDecoder:
    """Makes SC-flip's attempts on one code. It holds the memory for one thread."""

    cdef FlipWalk w
    cdef Py_ssize_t n, k, attempts, check_count
    cdef bint systematic
    cdef const int32_t* payload_positions
    cdef const uint32_t* checks
    cdef const uint32_t* check_values
    cdef float* tree
    cdef float* shared
    cdef uint32_t* x
    cdef tuple arrays  # all that the pointers lead into

    def __init__(self, code, Py_ssize_t attempts, float largest):
        cdef Py_ssize_t n = len(code.kinds) // 2, ranked = (attempts + 1) * LANES
        cdef FlipWalk* w = &self.w
        self.n, self.attempts, self.check_count = n, attempts, len(code.checks)
        self.k, self.systematic = len(code.payload_positions), code.systematic
        self.payload_positions = <const int32_t*>readable(code.payload_positions, 4 * self.k)
        self.checks = <const uint32_t*>readable(code.checks, 4 * self.check_count * n)
        self.check_values = <const uint32_t*>readable(code.check_values, 4 * self.check_count)
        w.n, w.largest, w.kinds = n, largest, <const uint8_t*>readable(code.kinds, 2 * n)
        w.terms = <const int32_t*>readable(code.terms, code.terms.nbytes)
        w.terms_before = <const int32_t*>readable(code.terms_before, 4 * (n + 1))

        floats = empty(LANES + 2 * n * LANES + 2 * n * WAYS + ranked, "f4")
        places, bits = zeros(ranked, "i4"), zeros(4 * n, "u4")
        self.arrays = code, floats, places, bits
        self.tree = <float*>writable(floats, floats.nbytes)
        self.tree += -(<uintptr_t>self.tree // sizeof(float)) & LANES - 1  # to a line of the cache
        self.shared = self.tree + 2 * n * LANES
        w.margins, w.weakest = self.shared + 2 * n * WAYS, <int32_t*>writable(places, places.nbytes)
        w.u = <uint32_t*>writable(bits, bits.nbytes)
        self.x, w.flips = w.u + n, w.u + 2 * n

    def attempt(self, llrs):
        """Try each of (frames, n) finite LLRs until an attempt passes the CRC.

        Returns SC's codewords, the passing codewords, their payloads, each frame's number of
        attempts (0 if none passed), and the passing codeword's metric less SC's.
        """
        cdef Py_ssize_t frames = len(llrs), n = self.n, frame, at, group
        found = (
            *empty((2, frames, n), "u1"), empty((frames, self.k), "u1"), zeros(frames, "i8"),
            zeros(frames, "f4"),
        )
        cdef const float* channel = <const float*>readable(llrs, 4 * frames * n)
        cdef uint8_t* plain = <uint8_t*>writable(found[0], frames * n)
        cdef uint8_t* passing = <uint8_t*>writable(found[1], frames * n)
        cdef uint8_t* payloads = <uint8_t*>writable(found[2], frames * self.k)
        cdef int64_t* counts = <int64_t*>writable(found[3], 8 * frames)
        cdef float* lags = <float*>writable(found[4], 4 * frames)
        with nogil:
            for frame in range(frames):
                at = frame * n
                if frame % LANES == 0:
                    group = min(frames - frame, <Py_ssize_t>LANES)
                    self.rank_bits(channel + at, group, plain + at)
                    self.try_flips(channel + at, group, passing + at, counts + frame)
                if counts[frame]:
                    lags[frame] = lag(channel + at, plain + at, passing + at, n)
                    self.read_payload(payloads + frame * self.k, passing + at)
        return found

    cdef void rank_bits(self, const float* llrs, int frames, uint8_t* words) noexcept nogil:
        """SC again, with a frame in each lane, to learn which of its decisions were weakest."""
        cdef FlipWalk* w = &self.w
        cdef Py_ssize_t i, lane, n = self.n
        cdef float* rows = self.tree + n * LANES
        for lane in range(LANES):
            memcpy(rows + lane * n, llrs + lane % frames * n, n * sizeof(float))
        into_lanes(self.tree, rows, n)
        for i in range((self.attempts + 1) * LANES):
            w.margins[i] = -1 if i < LANES else INFINITY
        memset(self.x, 0, n * sizeof(uint32_t))
        w.ranks = self.attempts
        sc_decode(w, 1, n, self.tree, self.x)
        w.ranks = 0
        for lane in range(frames):
            read_lane(words + lane * n, self.x, n, lane)

    cdef void try_flips(
        self, const float* llrs, int frames, uint8_t* words, int64_t* counts
    ) noexcept nogil:
        """For each of the ranked frames, the word and the number of its first attempt to pass."""
        cdef Py_ssize_t n = self.n
        cdef Py_ssize_t tried[LANES]
        cdef Py_ssize_t earlier[WAYS]
        cdef int frame_of[WAYS]
        cdef const float* rows[WAYS]
        cdef int frame = -1, following, way, lane
        cdef uint32_t failed
        memset(tried, 0, sizeof(tried))
        while self.next_open(frame, frames, tried, counts) >= 0:
            for way in range(WAYS):
                following = self.next_open(frame, frames, tried, counts)
                if following >= 0:  # or else this way repeats the one before
                    frame = following
                    tried[frame] += LANES // WAYS
                frame_of[way], earlier[way] = frame, tried[frame] - LANES // WAYS
                rows[way] = llrs + frame * n
            into_ways(self.shared, rows, n)
            memset(self.x, 0, n * sizeof(uint32_t))
            self.toggle_flips(frame_of, earlier)
            sc_decode_shared(&self.w, 1, n, self.shared, self.x, self.tree)
            self.toggle_flips(frame_of, earlier)
            failed = failing_lanes(self.x, n, self.checks, self.check_values, self.check_count)
            for way in range(WAYS):
                for lane from way <= lane < LANES by WAYS:
                    if not (failed >> lane & 1 or counts[frame_of[way]]):
                        counts[frame_of[way]] = earlier[way] + lane // WAYS + 1
                        read_lane(words + frame_of[way] * n, self.x, n, lane)

    cdef int next_open(
        self, int last, int frames, const Py_ssize_t* tried, const int64_t* counts
    ) noexcept nogil:
        """In turn after the `last`, a frame that has not passed and has attempts left; or -1."""
        cdef int step, frame
        for step in range(1, frames + 1):
            frame = (last + step) % frames
            if not counts[frame] and tried[frame] < self.attempts:
                return frame
        return -1

    cdef void toggle_flips(self, const int* frame_of, const Py_ssize_t* earlier) noexcept nogil:
        """Set or clear the flips of each way's next attempts. Spare lanes repeat the last."""
        cdef Py_ssize_t lane, place, node
        for lane in range(LANES):
            place = min(earlier[lane % WAYS] + lane // WAYS + 1, self.attempts)
            node = self.n + self.w.weakest[place * LANES + frame_of[lane % WAYS]]
            while node:
                self.w.flips[node] ^= 1 << lane
                node >>= 1

    cdef void read_payload(self, uint8_t* payload, const uint8_t* codeword) noexcept nogil:
        cdef uint8_t* word = <uint8_t*>self.tree
        cdef const int32_t* positions = self.payload_positions
        cdef Py_ssize_t i
        memcpy(word, codeword, self.n)
        if not self.systematic:
            transform(word, self.n)
        for i in range(self.k):
            payload[i] = word[positions[i]]


cdef void read_lane(uint8_t* word, const uint32_t* x, Py_ssize_t n, int lane) noexcept nogil:
    cdef Py_ssize_t i
    cdef uint32_t bit = 1 << lane
    for i in range(n):
        word[i] = x[i] & bit != 0
