# Fast-SSCL with a list of two on a single frame, where a lane for each path would leave most idle.
# Each half of a vector holds adjacent LLRs of one path. The results equal the lane walkers'.
#
# A node smaller than half a vector repeats its LLRs across the half, and likewise its partial sums,
# which are masks. Bit i of an order is the parent of path i.

cdef enum:
    HALF = WIDTH // 2
    SAME_PATHS = 0b10
    CHUNK_BITS = 6  # of a position, in the key that finds a Rate-1 node's weakest bit

cdef struct Pair:
    const uint8_t* program
    uint32_t metrics[2]
    int distinct, copies
    int order  # in which the last node left the paths

cdef vec PLACES  # of each lane in its half
cdef vec CROSSING[4]  # for each order, the lanes that take the other half's values


cdef void fill_constants() noexcept:
    cdef int lane, order, path
    for lane in range(<int>WIDTH):
        (<int16_t*>&PLACES)[lane], path = lane % HALF, lane // HALF
        for order in range(4):
            (<int16_t*>(CROSSING + order))[lane] = -1 if order >> path & 1 != path else 0


fill_constants()


cdef inline vec permute_pair(vec values, int order) noexcept nogil:
    """Give each path's half the values of its parent."""
    return IfThenElse(CROSSING[order], partner(values, HALF), values)


cdef inline int compose_orders(int first, int second) noexcept nogil:
    """Return the order that applies `first` and then `second`."""
    return first >> (second & 1) & 1 | (first >> (second >> 1) & 1) << 1


cdef inline vec half_sums(vec values, int size) noexcept nogil:
    cdef int stage
    for stage in range(4):
        if 1 << stage < size:
            values = SaturatedAdd(values, partner(values, 1 << stage))
    return values


cdef inline vec half_minima(vec values, int size) noexcept nogil:
    cdef int stage
    for stage in range(4):
        if 1 << stage < size:
            values = Min(values, partner(values, 1 << stage))
    return values


cdef inline void penalise_pair(Pair* pair, vec costs) noexcept nogil:
    pair.metrics[0] = min(pair.metrics[0] + ExtractLane(&costs, 0), <uint32_t>DEAD)
    pair.metrics[1] = min(pair.metrics[1] + ExtractLane(&costs, HALF), <uint32_t>DEAD)


cdef inline bint split_pair(Pair* pair, vec gaps) noexcept nogil:
    """Keep the best two of four candidates. Returns whether path 1 is the best path's flip."""
    cdef int best = pair.metrics[1] < pair.metrics[0]
    cdef uint32_t gap = ExtractLane(&gaps, HALF) if best else ExtractLane(&gaps, 0)
    cdef uint32_t lag = abs(<int>(pair.metrics[1] - pair.metrics[0]))
    pair.order = SAME_PATHS
    if gap >= lag and pair.distinct == 2:
        return False
    pair.metrics[0], pair.metrics[1] = 0, min(gap, <uint32_t>COST_CAP)
    if pair.distinct == 1:
        pair.distinct = 2
        return True
    if gap >= COST_CAP:  # both count as equal, and the older wins
        pair.order = SAME_PATHS - best
        return False
    pair.order, pair.copies = 3 * best, pair.copies + 1
    return True


cdef inline vec reliability_keys(vec llr, vec places) noexcept nogil:
    return Or(ShiftLeft(Min(Abs(llr), Set(COST_CAP)), CHUNK_BITS), places)


cdef inline vec second_only(vec mask) noexcept nogil:
    return by_lane_bit(Set(0), mask, HALF)


cdef inline int pair_op(Pair* pair) noexcept nogil:
    pair.program += 1
    return (pair.program - 1)[0]


cdef inline vec pair_small_node(Pair* pair, int size, vec llr) noexcept nogil:
    """Decode a node that fits half a vector, and return its partial sums."""
    cdef int op = pair_op(pair), half = size >> 1, first, stage
    cdef vec left, right, keys, least
    if __builtin_expect(op == CLAMP, False):
        llr, op = clamped(llr), pair_op(pair)
    if size > 1 and op == BRANCH:
        left = pair_descend(pair, half, f_update(llr, partner(llr, half)))
        first = pair.order
        llr = permute_pair(llr, first)
        llr = by_lane_bit(Sub(Xor(llr, left), left), llr, half)
        right = pair_descend(pair, half, Add(llr, partner(llr, half)))
        left = Xor(permute_pair(left, pair.order), right)
        pair.order = compose_orders(first, pair.order)
        return by_lane_bit(left, right, half)
    if size > 1 and op == FROZEN_LEFT:
        penalise_pair(pair, half_sums(cost_of_zero(f_update(llr, partner(llr, half))), half))
        return pair_descend(pair, half, Add(llr, partner(llr, half)))
    if size > 1 and op == RATE1:
        keys = reliability_keys(llr, And(PLACES, Set(size - 1)))
        least = half_minima(keys, size)
        if split_pair(pair, ShiftRight(least, CHUNK_BITS)):
            return Xor(permute_pair(IsNegative(llr), pair.order), second_only(permute_pair(Eq(keys, least), pair.order)))
    elif op == REP:
        left = half_sums(Abs(llr), size)
        for stage in range(4):
            if 1 << stage < size:
                llr = Add(llr, partner(llr, 1 << stage))
        if size > 1:
            penalise_pair(pair, ShiftRight(Sub(left, Abs(llr)), 1))
        if split_pair(pair, Abs(llr)):
            return Xor(permute_pair(IsNegative(llr), pair.order), second_only(Set(-1)))
    else:
        penalise_pair(pair, half_sums(cost_of_zero(llr), size))
        pair.order = SAME_PATHS
        return Set(0)
    if __builtin_expect(pair.order != SAME_PATHS, False):
        llr = partner(llr, HALF)
    return IsNegative(llr)


cdef vec pair_1(Pair* pair, vec llr) noexcept nogil:
    return pair_small_node(pair, 1, llr)


cdef vec pair_2(Pair* pair, vec llr) noexcept nogil:
    return pair_small_node(pair, 2, llr)


cdef vec pair_4(Pair* pair, vec llr) noexcept nogil:
    return pair_small_node(pair, 4, llr)


cdef vec pair_8(Pair* pair, vec llr) noexcept nogil:
    return pair_small_node(pair, min(8, HALF), llr)


cdef vec pair_16(Pair* pair, vec llr) noexcept nogil:
    return pair_small_node(pair, HALF, llr)


cdef inline vec pair_descend(Pair* pair, int size, vec llr) noexcept nogil:
    if size == 16:
        return pair_16(pair, llr)
    if size == 8:
        return pair_8(pair, llr)
    if size == 4:
        return pair_4(pair, llr)
    return pair_2(pair, llr) if size == 2 else pair_1(pair, llr)


cdef inline void freeze_pair(Pair* pair, size_t count, const vec* llr, bint is_left) noexcept nogil:
    """Add the penalty of `count` vectors of frozen bits, or with `is_left` of the left child's.

    It adds 16 bits at a time, so that the metrics saturate as they do in the lane walkers.
    """
    cdef size_t run = min(count, <size_t>16 // HALF), word, i
    cdef uint32_t least
    cdef vec costs, value
    if pair.distinct == 1:
        return
    for word in range(count // run):
        costs = Set(0)
        for i in range(run):
            value = llr[word * run + i]
            if is_left:
                value = f_update(value, llr[count + word * run + i])
            costs = SaturatedAdd(costs, cost_of_zero(value))
        penalise_pair(pair, half_sums(costs, HALF))
        if count * HALF > 16:
            least = min(pair.metrics[0], pair.metrics[1])
            pair.metrics[0] -= least
            pair.metrics[1] -= least


cdef inline vec keys_at(const vec* llr, size_t i) noexcept nogil:
    return reliability_keys(llr[i], Add(PLACES, Set(i * HALF & (1 << CHUNK_BITS) - 1)))


cdef void pair_rate1(Pair* pair, size_t count, const vec* llr, vec* sums) noexcept nogil:
    """Decode a Rate-1 node of `count` vectors, with one split on its weakest bit."""
    cdef vec least = Set(-1), flip
    cdef size_t i
    for i in range(count):
        least = Min(least, keys_at(llr, i))
    least = half_minima(least, HALF)
    cdef bint flips = split_pair(pair, ShiftRight(least, CHUNK_BITS))
    cdef int order = pair.order
    for i in range(count):
        sums[i] = permute_pair(IsNegative(llr[i]), order)
        if flips:
            flip = second_only(permute_pair(Eq(keys_at(llr, i), least), order))
            sums[i] = Xor(sums[i], flip)
            if count * HALF > 1 << CHUNK_BITS:  # a later chunk may have the same key
                flips = not AnyTrue(flip)


cdef inline void pair_child(
    Pair* pair, size_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    if count == 1:
        sums[0] = pair_descend(pair, HALF, llr[0])
    elif count == 2:
        pair_in_two(pair, llr, sums)
    elif count == 4:
        pair_in_four(pair, llr, spare, sums)
    else:
        pair_in_many(pair, count, llr, spare, sums)


cdef void pair_in_two(Pair* pair, const vec* llr, vec* sums) noexcept nogil:
    cdef vec own[3]
    pair_large_node(pair, 2, llr, own, sums)


cdef void pair_in_four(Pair* pair, const vec* llr, vec* spare, vec* sums) noexcept nogil:
    pair_large_node(pair, 4, llr, spare, sums)


cdef void pair_in_many(Pair* pair, size_t count, const vec* llr, vec* spare, vec* sums) noexcept nogil:
    if count & 7 or not count:
        __builtin_unreachable()
    pair_large_node(pair, count, llr, spare, sums)


cdef inline void pair_large_node(
    Pair* pair, size_t count, const vec* llr, vec* spare, vec* sums
) noexcept nogil:
    """Decode a node of `count` vectors. Its descendants' LLRs go to `spare`."""
    cdef int op = pair_op(pair), first = SAME_PATHS, second
    cdef size_t half = count >> 1, i
    cdef vec value
    if __builtin_expect(op == CLAMP, False):
        for i in range(count):
            spare[i] = clamped(llr[i])
        llr, spare, op = spare, spare + count, pair_op(pair)
    if op == RATE1:
        pair_rate1(pair, count, llr, sums)
        return
    if op == RATE0:
        freeze_pair(pair, count, llr, False)
        memset(sums, 0, count * sizeof(vec))
        pair.order = SAME_PATHS
        return
    if op != BRANCH:
        if op == REP:  # its right half is a Rep node too, so read the op again
            pair.program -= 1
        freeze_pair(pair, half, llr, True)
        for i in range(half):
            spare[i] = Add(llr[half + i], llr[i])
        pair_child(pair, half, spare, spare + half, sums + half)
        for i in range(half):
            sums[i] = sums[half + i]
        return
    for i in range(half):
        spare[i] = f_update(llr[i], llr[half + i])
    pair_child(pair, half, spare, spare + half, sums)
    first = pair.order
    for i in range(half):
        value = Sub(Xor(permute_pair(llr[i], first), sums[i]), sums[i])
        spare[i] = Add(permute_pair(llr[half + i], first), value)
    pair_child(pair, half, spare, spare + half, sums + half)
    second = pair.order
    for i in range(half):
        sums[i] = Xor(permute_pair(sums[i], second), sums[half + i])
    pair.order = compose_orders(first, second)


cdef inline void exchange_halves(vec* out, vec a, vec b) noexcept nogil:
    """Convert between one vector for each path and two vectors shared by both, either way."""
    out[0] = by_lane_bit(a, partner(b, HALF), HALF)
    out[1] = by_lane_bit(partner(a, HALF), b, HALF)


cdef void walk_pair(Job* job) noexcept nogil:
    """Decode the job's subtree, as a lane walker's `subtree` does."""
    cdef size_t count = <size_t>job.size // HALF, i
    cdef vec* sums = <vec*>job.memory
    cdef vec* llr = sums + count
    cdef vec words[2]
    cdef Pair pair
    cdef int path
    pair.program, pair.distinct, pair.copies = job.ops, job.distinct, 0
    for path in range(2):
        pair.metrics[path] = (<const PathState*>job.states[path]).metric
    for i in range(count >> 1):
        exchange_halves(llr + 2 * i, (<const vec*>job.llrs[0])[i], (<const vec*>job.llrs[1])[i])
    pair_child(&pair, count, llr, llr + count, sums)
    for i in range(count >> 1):
        exchange_halves(words, sums[2 * i], sums[2 * i + 1])
        for path in range(2):
            StoreMaskBits(words[path], <char*>(job.words + path * row_words_in(job.size)) + i * (WIDTH // 8))
    memset(job.outcomes, 0, 2 * sizeof(Outcome))
    memset(job.work, 0, 2 * sizeof(job.work[0]))
    for path in range(2):
        job.states_out[path].metric, job.outcomes[path].origin = pair.metrics[path], pair.order >> path & 1
    job.work[0][COPIES], job.distinct = pair.copies, pair.distinct


cdef Walker pair_walker = Walker(2, 1, sizeof(vec), walk_pair, NULL, NULL)
PAIR_WALKER = SimpleNamespace(ADDRESS=<size_t>&pair_walker)
