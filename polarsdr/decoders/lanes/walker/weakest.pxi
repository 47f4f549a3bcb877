# The weakest bits of a Rate-1 node, one after another, for the path in each lane.

cdef enum:
    # A Rate-1 key is a magnitude and a position within a chunk.
    CHUNK_BITS = 6
    CHUNK = 64

cdef struct WeakBit:
    vec key
    vec chunk


cdef inline vec least_of_four(const vec* keys, vec floor) noexcept nogil:
    return Min(
        Min(Sub(keys[0], floor), Sub(keys[1], floor)), Min(Sub(keys[2], floor), Sub(keys[3], floor))
    )


cdef inline WeakBit next_weakest(const vec* keys, Py_ssize_t size, WeakBit last) noexcept nogil:
    """Each lane's least (key, chunk) after `last`. Those before it wrap round to large values."""
    cdef vec nearest = Set(-1), passed, floor, distance
    cdef WeakBit found
    cdef Py_ssize_t chunk, i
    found.chunk = Set(0)
    for chunk in range((size + CHUNK - 1) >> CHUNK_BITS):
        passed = ShiftRight(SignedGt(last.chunk, Set(chunk - 1)), 15)
        floor, distance = Add(last.key, passed), Set(-1)
        if size < 32:
            for i in range(size):
                distance = Min(distance, Sub(keys[i], floor))
        else:  # four at a time, which shortens the chain of dependent minima
            for i in range(min(size, CHUNK) >> 2):
                distance = Min(distance, least_of_four(keys + chunk * CHUNK + 4 * i, floor))
        distance = Min(nearest, SaturatedAdd(distance, passed))
        if size > CHUNK:
            found.chunk = IfThenElse(Eq(distance, nearest), found.chunk, Set(chunk))
        nearest = distance
    found.key = Add(last.key, nearest)
    return found


cdef inline vec reliability_key(vec llr, int place) noexcept nogil:
    """Return an LLR's reliability key: its capped magnitude, and then its `place` in the chunk."""
    return Or(ShiftLeft(Min(Abs(llr), Set(COST_CAP)), CHUNK_BITS), Set(place & (CHUNK - 1)))


cdef inline WeakBit make_keys(Py_ssize_t size, const vec* llr, vec* keys) noexcept nogil:
    """Write a node's reliability keys, in place if need be. Returns the start for `next_weakest`.
    """
    cdef Py_ssize_t i
    for i in range(size):
        keys[i] = reliability_key(llr[i], i)
    cdef WeakBit before
    before.key, before.chunk = Set(0), Set(-1)
    return before


cdef inline vec signs_of(const vec* llr, int count) noexcept nogil:
    """The hard decisions on at most 16 LLRs, as bits."""
    cdef vec signs = Set(0)
    cdef int i
    for i in range(count):
        signs = Or(signs, ShiftRight(And(llr[i], Set(0x8000)), 15 - i))
    return signs
