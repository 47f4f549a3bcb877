# Keeping the L cheapest candidates without a sort, and giving each a lane.

cdef struct Survivors:  # those whose metrics are below a limit, and how many they are
    int stay_limit, flip_limit
    int stays, flips


cdef inline void count_candidates(const LongList* paths, Survivors* kept) noexcept nogil:
    cdef const Block* block = paths.blocks
    cdef int stays = 0, flips = 0
    while block < paths.end:
        stays += count_bits(bits_below(block.metric, kept.stay_limit))
        flips += count_bits(bits_below(block.flip, kept.flip_limit))
        block += 1
    kept.stays, kept.flips = stays, flips


cdef inline void remove_ties(LongList* paths, vec* metrics, int tied, int count) noexcept nogil:
    """Remove the first `count` with this metric. `metrics` is a vector of the first block."""
    cdef uint32_t ties = bits_below(Sub(metrics[0], Set(tied)), 1)
    while count_bits(ties) < count:
        metrics[0], count = Or(metrics[0], Eq(metrics[0], Set(tied))), count - count_bits(ties)
        metrics += sizeof(Block) // sizeof(vec)
        ties = bits_below(Sub(metrics[0], Set(tied)), 1)
    ties = first_set_bits(ties, count)
    metrics[0] = Or(metrics[0], LoadMaskBits(&ties))


cdef inline int select_by_mask(int mask, int a, int b) noexcept nogil:
    """`a if mask else b` without the branch, which no processor could predict here."""
    return b ^ (a ^ b) & mask


cdef inline void keep_cheapest(LongList* paths, Survivors* kept, int low, int flips_below, int ways) noexcept nogil:
    """Search for the metric of the last candidate that fits, cutting its range in 2 or 4 `ways`.
    The candidates below `low` fit, and `flips_below` of them are flips. Flips lose ties."""
    cdef int size = paths.settings.list_size, high = kept.stay_limit, excess
    cdef int stays = kept.stays, flips = kept.flips, too_few, i
    cdef int limits[4]
    cdef int some_stays[4]
    cdef int some_flips[4]
    cdef const Block* block
    while high - low > 1 and stays + flips > size:
        for i in range(1, ways):
            limits[i] = low + <uint32_t>((high - low) * i + 1) // <uint32_t>ways
            some_stays[i] = some_flips[i] = 0
        block = paths.blocks
        while block < paths.end:
            for i in range(1, ways):
                some_stays[i] += count_bits(bits_below(block.metric, limits[i]))
                some_flips[i] += count_bits(bits_below(block.flip, limits[i]))
            block += 1
        for i in range(1, ways):
            too_few = (some_stays[i] + some_flips[i] - size) >> 31
            low = select_by_mask(too_few, limits[i], low)
            flips_below = select_by_mask(too_few, some_flips[i], flips_below)
        for i in reversed(range(1, ways)):
            too_few = (some_stays[i] + some_flips[i] - size) >> 31
            high = select_by_mask(too_few, high, limits[i])
            stays, flips = select_by_mask(too_few, stays, some_stays[i]), select_by_mask(too_few, flips, some_flips[i])
    # Either some of the tied flips go, or all of them and some of the tied stays.
    cdef int stays_go = (size - stays - flips_below) >> 31
    kept.stay_limit, kept.flip_limit = high, select_by_mask(stays_go, low, high)
    excess = stays + select_by_mask(stays_go, flips_below, flips) - size
    remove_ties(paths, &paths.blocks.flip + stays_go, low, excess)  # the stays come just before
    kept.stays = stays - (excess & stays_go)
    kept.flips = size - kept.stays


cdef inline void select_cheapest(LongList* paths, Survivors* kept, int worst_stay, int best_flip) noexcept nogil:
    """Narrow `kept` to the `list_size` best candidates, of more than that."""
    cdef int size = paths.settings.list_size, low = best_flip, flips_below = 0
    if kept.stays == size:  # so a flip must beat the worst of them
        if best_flip >= worst_stay:
            kept.flip_limit = kept.flips = 0
            return
        kept.stay_limit = kept.flip_limit = worst_stay
        count_candidates(paths, kept)
        if kept.stays + kept.flips < size:  # as often in a long list, only the worst make room
            kept.stays, kept.stay_limit, low, flips_below = size, worst_stay + 1, worst_stay, kept.flips
    if paths.count <= 2 * WIDTH:  # a pass over so few is bound by latency, so test more limits
        keep_cheapest(paths, kept, low, flips_below, 4)
    else:
        keep_cheapest(paths, kept, low, flips_below, 2)


cdef inline size_t plan_moves(LongList* paths, const Survivors* kept) noexcept nogil:
    """List the moves that give every survivor a lane, and return how many there are.

    The flips take the first free lanes, and the last paths any that remain.
    """
    cdef const Block* block = paths.blocks
    cdef const Block* end = paths.end
    cdef uint32_t* sources = paths.sources + paths.moves
    cdef uint32_t* targets = paths.targets + paths.moves
    cdef int count = kept.stays + kept.flips, left = count
    cdef int stay_limit = kept.stay_limit, flip_limit = kept.flip_limit
    cdef uint32_t place = 0, free
    while block < end:
        free = ~bits_below(block.metric, stay_limit)
        if left < WIDTH:
            free &= first_lanes(left)
        targets += store_bit_places(free, place, targets)
        sources += store_bit_places(bits_below(block.flip, flip_limit), place, sources)
        block, place, left = block + 1, place + place_of(WIDTH), left - WIDTH
    while left > 0:
        targets += store_bit_places(first_lanes(left), place, targets)
        place, left = place + place_of(WIDTH), left - WIDTH
    if count < paths.count:
        block, place, left = paths.blocks + count // WIDTH, place_of(count & -WIDTH), count % WIDTH
        while block < end:
            free = bits_below(block.metric, stay_limit) & ~first_lanes(left)
            sources += store_bit_places(free, place, sources)
            block, place, left = block + 1, place + place_of(WIDTH), 0
    return targets - paths.targets - paths.moves


cdef inline void move_paths(
    LongList* paths, const Survivors* kept, const vec* keys, uint32_t pattern
) noexcept nogil:
    """A flip inverts this pattern of its sums, shifted by the place in its key. The LLRs move
    only when they are needed again."""
    cdef size_t since = paths.moves, births = since + kept.flips, move
    cdef size_t end = since + plan_moves(paths, kept)
    cdef const uint32_t* sources = paths.sources
    cdef const uint32_t* targets = paths.targets
    cdef uint16_t* metrics = <uint16_t*>&paths.blocks.metric
    cdef uint16_t* flips = <uint16_t*>&paths.blocks.flip
    cdef uint16_t* origins = <uint16_t*>&paths.blocks.origin
    cdef uint16_t* sums = <uint16_t*>&paths.blocks.sums
    cdef size_t source, target
    for move in range(since, births):
        source, target = sources[move], targets[move]
        metrics[target], origins[target] = flips[source], origins[source]
        sums[target] = sums[source] ^ pattern << ((<uint16_t*>keys)[source] & (LEAF - 1))
    for move in range(births, end):
        source, target = sources[move], targets[move]
        metrics[target], origins[target], sums[target] = metrics[source], origins[source], sums[source]
    paths.moves = end
    if has_tallies(paths.settings):
        replay(paths, since, &paths.blocks.tally, 1)
    if paths.settings.parity_words:
        replay(paths, since, paths.blocks.parities, paths.settings.parity_words)
    paths.totals.work[COPIES] += kept.flips
    resize(paths, kept.stays + kept.flips)


cdef inline bint has_tallies(const Settings* settings) noexcept nogil:
    return settings.filter == FILTER_FEW_SPLITS or settings.filter == FILTER_LONG_RUNS
