"""The exact list decoder of walk.h, over a batch of frames."""
from libc.stdint cimport int32_t, uint8_t, uint64_t

from polarsdr.base.arrays cimport readable, writable

from numpy import empty

cdef extern from "walk.h" nogil:
    enum: MOST_LANES
    ctypedef struct Walk:
        int lanes, live, parity_words
        const uint8_t *roles
        const int32_t *deciding_before
        const float *checks_after
        const uint64_t *feeds
        uint64_t *parities
        uint64_t *spare_parities
        double unexplored
    void walk_frame(Walk *, int, const float *, float *, uint8_t *)


def walk(tables, llrs, int lanes):
    """List-decode (frames, n) true LLRs in exact arithmetic, with a list of `lanes`.

    Returns the (frames, lanes, n) codewords, and ln of the probability of the codewords missed.
    """
    cdef Py_ssize_t frames = len(llrs), n = llrs.shape[1], frame
    cdef Walk state
    if not 0 < lanes <= MOST_LANES:
        raise ValueError("too many lanes")
    roles, deciding_before, checks_after, feeds = tables
    state.lanes, state.parity_words = lanes, feeds.shape[1]
    state.roles = <const uint8_t *>readable(roles, n)
    state.deciding_before = <const int32_t *>readable(deciding_before, 4 * (n + 1))
    state.checks_after = <const float *>readable(checks_after, 4 * n)
    state.feeds = <const uint64_t *>readable(feeds, 8 * n * state.parity_words)
    words, tree = empty((frames, lanes, n), "u1"), empty(3 * n * lanes, "f4")
    parities = empty(2 * lanes * state.parity_words + 1, "u8")
    unexplored = empty(frames, "f8")
    state.parities = <uint64_t *>writable(parities, parities.nbytes)
    state.spare_parities = state.parities + lanes * state.parity_words
    cdef const float *channel = <const float *>readable(llrs, 4 * frames * n)
    cdef float *room = <float *>writable(tree, tree.nbytes)
    cdef uint8_t *out = <uint8_t *>writable(words, words.nbytes)
    cdef double *found = <double *>writable(unexplored, unexplored.nbytes)
    with nogil:
        for frame in range(frames):
            walk_frame(&state, n, channel + frame * n, room, out + frame * lanes * n)
            found[frame] = state.unexplored
    return words, unexplored
