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


cdef inline bint is_masked(const List* paths) noexcept nogil:
    return LIST_SIZE > WIDEST_SORTED or paths.masked


cdef inline vec cost_of_zero(vec llr) noexcept nogil:
    return minus(splat(0), signed_min(llr, splat(0)))


cdef inline void charge(List* paths, vec cost, Py_ssize_t size) noexcept nogil:
    paths.metric = plus_capped(paths.metric, cost)
    if size > 16:  # a long frozen stretch has no sort to bring the metrics back to zero
        paths.metric = either(minus(paths.metric, frame_least(paths.metric)), paths.dead)


cdef inline void freeze(List* paths, Py_ssize_t size, const vec* llr) noexcept nogil:
    """Charge each path for `size` frozen bits."""
    cdef Py_ssize_t word, i
    cdef vec cost
    if LIST_SIZE == 1:
        return
    for word in range(words_in(size)):
        cost = splat(0)
        for i in range(min(size, 16)):
            cost = plus_capped(cost, cost_of_zero(llr[16 * word + i]))
        charge(paths, cost, size)


cdef inline vec rate0_node(List* paths, Py_ssize_t size, const vec* llr, vec* sums) noexcept nogil:
    cdef Py_ssize_t word
    freeze(paths, size, llr)
    for word in range(words_in(size)):
        sums[word] = splat(0)
    return unchanged()


cdef vec repeat_by_rules(List* paths, int size, vec gap, vec* sums) noexcept nogil:
    cdef Step step
    cdef int outcome = decide(paths, &gap, 0, &step)
    paths.decision += 1
    if outcome != REORDERED:
        return unchanged()
    sums[0] = differ(reorder(sums[0], step.order), shift_down(step.flipped, 16 - size))
    return step.order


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
    total = magnitude(total)
    if is_masked(paths):
        sums[0] = shift_down(ones, 16 - size)
        return repeat_by_rules(paths, size, total, sums)
    if LIST_SIZE > 1 and contested(paths, total):
        step = split(paths, total)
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


cdef inline Weak make_keys(Py_ssize_t size, vec* llr) noexcept nogil:
    """In place of the LLRs. Returns what comes before the weakest."""
    cdef Py_ssize_t i
    for i in range(size):
        llr[i] = shift_up(least(magnitude(llr[i]), splat(COST_CAP)), CHUNK_BITS)
        llr[i] = either(llr[i], splat(i & (CHUNK - 1)))
    cdef Weak before
    before.key, before.chunk = splat(0), splat(-1)
    return before


cdef inline vec apply_flips(
    Py_ssize_t size, vec* sums, vec order, vec key, vec chunk, const Step* step
) noexcept nogil:
    """`key` is in the lanes before this step, and `chunk` in those on entry. Returns the order."""
    cdef Py_ssize_t i
    order, key = reorder(order, step.order), reorder(key, step.order)
    cdef vec flip = both(one_hot(key), step.flipped), word
    if size <= 16:
        sums[0] = differ(reorder(sums[0], step.order), flip)
        return order
    word = either(shift_up(reorder(chunk, order), 2), both(shift_down(key, 4), splat(3)))
    for i in range(words_in(size)):
        sums[i] = differ(reorder(sums[i], step.order), both(flip, equal(word, splat(i))))
    return order


cdef inline vec flip_weakest(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    """Split on each path's weakest bits, until no flip survives. Overwrites the LLRs."""
    cdef int steps = min(size, paths.settings.max_flips), taken
    cdef vec order = unchanged(), key
    cdef Weak weak = make_keys(size, llr)
    cdef Step step
    for taken in range(steps):
        weak = next_weakest(llr, size, weak)  # in the lanes that the paths had on entry
        key = reorder(weak.key, order)
        if taken and not contested(paths, shift_down(key, CHUNK_BITS)):
            break  # exact: every later bit costs more
        step = split(paths, shift_down(key, CHUNK_BITS))
        if taken + 1 < steps:
            paths.work[SPLIT_STEPS] = minus(paths.work[SPLIT_STEPS], step.changed)
        order = apply_flips(size, sums, order, key, weak.chunk, &step)
    return order


cdef vec flip_in_order(List* paths, Py_ssize_t size, vec* llr, vec* sums) noexcept nogil:
    cdef vec order = unchanged(), cost
    cdef Step step
    cdef int bit
    for bit in range(size):
        cost = reorder(magnitude(llr[bit]), order)
        if is_masked(paths):
            if decide(paths, &cost, bit, &step) != REORDERED:
                continue
        elif contested(paths, cost):
            step = split(paths, cost)
        else:
            continue
        order = apply_flips(size, sums, order, splat(bit), splat(bit >> CHUNK_BITS), &step)
    paths.decision += is_masked(paths)
    return order


cdef vec flip_by_rules(
    List* paths, Py_ssize_t size, vec* llr, vec* sums, vec* cost
) noexcept nogil:
    """As `flip_weakest`, from the first step's cost. Most nodes end there, and need no keys."""
    cdef int taken, outcome
    cdef bint early_exit = paths.settings.early_exit
    cdef vec order = unchanged(), key
    cdef Weak weak
    cdef Step step
    for taken in range(min(size, paths.settings.max_flips)):
        if taken:
            weak = next_weakest(llr, size, weak)
            key = reorder(weak.key, order)
            cost[0] = shift_down(key, CHUNK_BITS)
        outcome = decide(paths, cost, taken, &step)
        if outcome == QUIET or (outcome == SAME_ORDER and early_exit):
            break
        if not taken:
            weak = next_weakest(llr, size, make_keys(size, llr))
            key = weak.key
        if outcome == REORDERED:
            order = apply_flips(size, sums, order, key, weak.chunk, &step)
            if early_exit:
                paths.active = step.changed
    paths.active = splat(-1)
    paths.decision += 1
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
    if not is_masked(paths) and (LIST_SIZE == 1 or not contested(paths, weakest)):
        return unchanged()
    if paths.settings.flips_in_order:
        return flip_in_order(paths, size, llr, sums)
    if is_masked(paths):
        value = weakest
        return flip_by_rules(paths, size, llr, sums, &value)
    return flip_weakest(paths, size, llr, sums)


cdef void charge_doubts(List* paths, Py_ssize_t size, const vec* llr) noexcept nogil:
    """Σ ln(1 + e^−|LLR|), rounded once for each 16 bits."""
    cdef Py_ssize_t word, i
    cdef vec shares, height = shift_up(paths.curve.height, 4)
    for word in range(words_in(size)):
        shares = splat(0)
        for i in range(min(size, 16)):
            shares = plus(shares, shift_down(doubt_share(&paths.curve, magnitude(llr[16 * word + i])), 4))
        paths.metric = plus_capped(paths.metric, times_fraction(shares, height))


cdef vec parity_node(List* paths, const vec* llr, vec* sums) noexcept nogil:
    """A dynamic frozen bit."""
    cdef vec one = negative(shift_up(paths.parities[paths.feeds[0]], 15 - paths.feeds[1]))
    paths.feeds += 2
    charge(paths, cost_of_zero(minus(differ(llr[0], one), one)), 1)
    sums[0] = shift_down(one, 15)
    return unchanged()


cdef void feed_parities(List* paths, const vec* sums, const vec* order) noexcept nogil:
    """Add a decided node's bits to the dynamic frozen bits that sum them."""
    cdef const uint16_t* feed = paths.feeds + 1
    cdef vec one
    cdef int i
    for i in range(paths.settings.parity_words):
        paths.parities[i] = reorder(paths.parities[i], order[0])
    for i in range(paths.feeds[0]):
        one = negative(shift_up(sums[feed[0] >> 4], 15 - (feed[0] & 15)))
        paths.parities[feed[1]] = differ(paths.parities[feed[1]], both(one, splat(feed[2])))
        feed += 3
    paths.feeds = feed
