# Selection in lists too wide to sort in registers. One frame fills the vector, and paths stay in
# their lanes, so that most of an order is the identity.

cdef int remove_ties(vec* metrics, int tied, int count) noexcept nogil:
    """Remove up to `count` candidates with this metric. Returns how many more must go."""
    cdef uint64_t bits[2]
    cdef int half
    BitsFromMask(Eq(metrics[0], Set(tied)), bits)
    for half in range(2):
        while bits[half] and count:
            (<uint16_t*>metrics)[64 * half + lowest_bit(bits[half])] = DEAD
            bits[half], count = bits[half] & bits[half] - 1, count - 1
    return count


cdef void keep_cheapest_by_search(Candidates* pair, int list_size, int high) noexcept nogil:
    """Bisect for the metric of the last candidate that fits, below `high`. Flips lose ties."""
    cdef vec stay = pair.stay, flip = pair.flip
    cdef int low = 0, middle, count, kept = count_below(stay, high) + count_below(flip, high)
    cdef bint fits
    while high - low > 1 and kept > list_size:
        middle = (low + high) >> 1
        count = count_below(stay, middle) + count_below(flip, middle)
        fits = count >= list_size
        low, high, kept = low if fits else middle, middle if fits else high, count if fits else kept
    pair.stay = Or(stay, Ge(stay, Set(high)))
    pair.flip = Or(flip, Ge(flip, Set(high)))
    if kept > list_size:
        remove_ties(&pair.stay, low, remove_ties(&pair.flip, low, kept - list_size))


cdef void assign_flips(List* paths, const Candidates* pair, Step* step) noexcept nogil:
    """Give each flipped child the first free lane."""
    cdef uint64_t free[2]
    cdef uint64_t born[2]
    cdef int half, place, parent, free_half = 0
    BitsFromMask(is_dead(pair.stay), free)
    BitsFromMask(Lt(pair.flip, Set(DEAD)), born)
    paths.metric, step.order, step.flipped = pair.stay, unchanged(), Set(0)
    for half in range(2):
        while born[half]:
            free_half += not free[free_half]
            parent = 64 * half + lowest_bit(born[half])
            place = 64 * free_half + lowest_bit(free[free_half])
            born[half] &= born[half] - 1
            free[free_half] &= free[free_half] - 1
            (<uint16_t*>&paths.metric)[place] = ExtractLane(&pair.flip, parent)
            (<uint16_t*>&step.order)[place] = parent
            (<uint16_t*>&step.flipped)[place] = DEAD


cdef int decide_when_full(List* paths, const vec* cost, Step* out) noexcept nogil:
    """`decide` without its masks, for a list that has no rule and no dead lane."""
    cdef vec best = frame_min(paths.metric), worst = Sub(frame_max(paths.metric), best)
    cdef int threshold = min(ExtractLane(&worst, 0), HIGHEST_METRIC)
    cdef Candidates pair
    pair.stay = Min(Sub(paths.metric, best), Set(HIGHEST_METRIC))
    pair.flip = Add(pair.stay, Min(cost[0], Set(COST_CAP)))
    paths.work[SPLITS] = Add(paths.work[SPLITS], Set(1))
    (<uint16_t*>&paths.work[SPLIT_STEPS])[0] += 1  # of these three, only the first lane counts
    (<uint16_t*>&paths.work[SORTS])[0] += 1
    (<uint16_t*>&paths.work[TIMED_STEPS])[0] += paths.decision.timed
    if not count_below(pair.flip, threshold):
        return SAME_ORDER
    keep_cheapest_by_search(&pair, LIST_SIZE, threshold + 1)
    assign_flips(paths, &pair, out)
    out.changed = Set(-1)
    paths.work[COPIES] = Sub(paths.work[COPIES], out.flipped)
    return REORDERED
