"""Runs walk.h over a batch."""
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
        const int32_t *flips
        float *margins
    void walk_frame(Walk *, int, const float *, float *, uint8_t *)


def walk(tables, llrs, int lanes, flips=None):
    """Each lane's codeword, and for a list `unexplored`, or with `flips` the margins."""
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
    facts = empty(frames, "f8") if flips is None else empty((frames, n), "f4")
    state.parities = <uint64_t *>writable(parities, parities.nbytes)
    state.spare_parities = state.parities + lanes * state.parity_words
    cdef const float *channel = <const float *>readable(llrs, 4 * frames * n)
    cdef const int32_t *places = <const int32_t *>readable(flips, 4 * frames * lanes)
    cdef float *room = <float *>writable(tree, tree.nbytes)
    cdef uint8_t *out = <uint8_t *>writable(words, words.nbytes)
    cdef void *found = writable(facts, facts.nbytes)
    with nogil:
        for frame in range(frames):
            state.flips = places + frame * lanes if places else NULL
            state.margins = <float *>found + frame * n if places else NULL
            walk_frame(&state, n, channel + frame * n, room, out + frame * lanes * n)
            if not places:
                (<double *>found)[frame] = state.unexplored
    return words, facts
