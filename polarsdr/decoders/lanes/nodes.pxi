# The special nodes of Fast-SSCL (Hashemi, Condo and Gross, 2017), in min-sum.
#
# A node reads `size` vectors of LLRs and writes its partial sums, 16 to a lane. Paths are never
# copied: it returns the order in which its splits left them, for its ancestors to apply.

cdef enum:
    # A Rate-1 key is a magnitude and a position within a chunk.
    CHUNK_BITS = 6
    CHUNK = 64

cdef struct Weak:
    vec key
    vec chunk


cdef inline Py_ssize_t words_in(Py_ssize_t size) noexcept nogil:
    return (size + 15) >> 4


cdef inline vec f_update(vec a, vec b) noexcept nogil:
    """sign(a) sign(b) min(|a|, |b|), in four operations."""
    return signed_max(signed_min(a, b), minus(splat(0), signed_max(a, b)))


cdef inline vec cost_of_zero(vec llr) noexcept nogil:
    return minus(splat(0), signed_min(llr, splat(0)))


cdef inline void charge(List* paths, vec cost, Py_ssize_t size) noexcept nogil:
    paths.metric = plus_capped(paths.metric, cost)
    if size > 16:  # a long frozen stretch has no sort to bring the metrics back to zero
        paths.metric = minus(paths.metric, frame_least(paths.metric))


cdef inline void freeze(List* paths, Py_ssize_t size, const vec* llr) noexcept nogil:
    """Charge each path for `size` frozen bits."""
    cdef Py_ssize_t chunk, i
    cdef vec cost
    if LIST_SIZE == 1:
        return
    for chunk in range((size + CHUNK - 1) >> CHUNK_BITS):
        cost = splat(0)
        for i in range(min(size, CHUNK)):
            cost = plus_capped(cost, cost_of_zero(llr[chunk * CHUNK + i]))
        charge(paths, cost, size)


cdef inline vec rate0_node(List* paths, Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    cdef Py_ssize_t word
    freeze(paths, size, llr)
    for word in range(words_in(size)):
        sums[word] = splat(0)
    return unchanged()


cdef inline vec rep_node(List* paths, Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    """At most 16 bits, with LLRs small enough to add up."""
    cdef vec total = llr[0], spread = magnitude(llr[0]), order = unchanged(), ones
    cdef Step step
    cdef Py_ssize_t i
    for i in range(1, size):
        total, spread = plus(total, llr[i]), plus(spread, magnitude(llr[i]))
    ones = negative(total)
    if LIST_SIZE > 1:
        # The LLRs that disagree with their sum come to (Σ|α| - |Σα|) / 2.
        charge(paths, shift_down(minus(spread, magnitude(total)), 1), size)
        if contested(paths, magnitude(total)):
            step = split(paths, magnitude(total))
            order = step.order
            ones = differ(reorder(ones, order), step.flipped)
    sums[0] = shift_down(ones, 16 - size)
    return order


cdef inline Weak next_weakest(const vec* keys, Py_ssize_t size, Weak last) noexcept nogil:
    """Each lane's least (key, chunk) after `last`. Those before it wrap round to large values."""
    cdef vec nearest = splat(-1), passed, floor, distance
    cdef Weak found
    cdef Py_ssize_t chunk, i
    found.chunk = splat(0)
    for chunk in range((size + CHUNK - 1) >> CHUNK_BITS):
        passed = shift_down(greater(last.chunk, splat(chunk - 1)), 15)
        floor, distance = plus(last.key, passed), splat(-1)
        for i in range(min(size, CHUNK)):
            distance = least(distance, minus(keys[chunk * CHUNK + i], floor))
        distance = least(nearest, plus_capped(distance, passed))
        if size > CHUNK:
            found.chunk = pick(equal(distance, nearest), found.chunk, splat(chunk))
        nearest = distance
    found.key = plus(last.key, nearest)
    return found


cdef inline vec flip_weakest(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    """Split on each path's weakest bits, until no flip survives. Overwrites the LLRs."""
    cdef int steps = min(size, paths.max_flips), taken, i
    cdef vec order = unchanged(), key, flip, word
    cdef Weak weak
    cdef Step step
    for i in range(size):
        key = shift_up(least(magnitude(llr[i]), splat(COST_CAP)), CHUNK_BITS)
        llr[i] = either(key, splat(i & (CHUNK - 1)))
    weak.key, weak.chunk = splat(0), splat(-1)
    for taken in range(steps):
        weak = next_weakest(llr, size, weak)  # in the lanes that the paths had on entry
        key = reorder(weak.key, order)
        if taken and not contested(paths, shift_down(key, CHUNK_BITS)):
            break  # exact: every later bit costs more
        step = split(paths, shift_down(key, CHUNK_BITS))
        if taken + 1 < steps:
            paths.extra_steps = minus(paths.extra_steps, step.changed)
        order, key = reorder(order, step.order), reorder(key, step.order)
        flip = both(one_hot(key), step.flipped)
        if size <= 16:
            sums[0] = differ(reorder(sums[0], step.order), flip)
            continue
        word = either(shift_up(reorder(weak.chunk, order), 2), both(shift_down(key, 4), splat(3)))
        for i in range(words_in(size)):
            sums[i] = differ(reorder(sums[i], step.order), both(flip, equal(word, splat(i))))
    return order


cdef inline vec rate1_node(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    cdef vec weakest = splat(COST_CAP), signs, value
    cdef Py_ssize_t word, i
    for word in range(words_in(size)):
        signs = splat(0)
        for i in range(min(size, 16)):
            value = llr[16 * word + i]
            signs = either(signs, shift_down(both(value, splat(0x8000)), 15 - i))
            weakest = least(weakest, magnitude(value))
        sums[word] = signs
    if LIST_SIZE > 1 and contested(paths, weakest):
        return flip_weakest(paths, size, llr, sums)
    return unchanged()
