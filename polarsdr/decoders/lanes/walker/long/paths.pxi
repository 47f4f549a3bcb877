# The paths of a long list, in blocks of 32 lanes, and the moves by which they change lanes.

cdef enum:
    LEAF = 16  # a subtree of this many bits is walked across the paths

cdef struct Block:
    vec metric  # during a decision, that of the child that takes the likelier choice
    vec flip  # and that of the other child, or DEAD
    vec origin  # the lane that the path had when the last node of 32 bits began
    vec sums  # the leaf's partial sums, each at its bit's place
    vec llr[2 * LEAF]  # a node of `size` bits has its LLRs from llr[size] on; llr[0] is spare
    vec tally
    vec parities[MOST_PARITY_WORDS]  # they leave the size odd, which spreads the cache's sets

cdef struct LongList:
    Block* blocks
    Block* end  # of those with a live path
    int count
    bint needs_normalising  # a penalty was added, so the best metric may not be zero
    # The leaf's moves so far, as places of lanes. A path is copied from a source to a target.
    uint32_t* sources
    uint32_t* targets
    size_t moves
    uint32_t* scratch
    vec* origins  # these two hold the results of the nodes above the leaves
    vec* sums
    vec* rows
    const Settings* settings
    const uint8_t* program
    const Decision* decision
    const uint16_t* feeds
    const uint16_t* thresholds
    bint may_use_single_path
    bint has_split  # in the current Rate-1 node
    PathState state
    Correction correction
    Totals totals
    float* weights  # e^−metric, up to COST_CAP
    uint32_t* pruned_shares  # a heap of the `list_size` largest shares pruned so far, as a float's bits
    size_t pruned_count
    double budget


cdef inline int next_op(LongList* paths) noexcept nogil:
    cdef int op = paths.program[0]
    paths.program += 1
    return op


cdef inline size_t blocks_for(size_t count) noexcept nogil:
    return (count + WIDTH - 1) // WIDTH


cdef inline uint32_t place_of(size_t path) noexcept nogil:
    """How many words a path's lane of any vector lies after the first path's."""
    return path // WIDTH * (sizeof(Block) // 2) + path % WIDTH


cdef inline size_t path_at(uint32_t place) noexcept nogil:
    return place // (sizeof(Block) // 2) * WIDTH + place % WIDTH


cdef inline uint32_t first_lanes(int count) noexcept nogil:
    """Return a bit for each of the first `count` lanes. The count may be out of range."""
    return (<uint64_t>1 << min(max(count, 0), <int>WIDTH)) - 1


cdef inline vec unused_lanes(const LongList* paths) noexcept nogil:
    """The mask of the last block's lanes that have no path."""
    return SignedGt(path_numbers(), Set((paths.count - 1) & (WIDTH - 1)))


cdef inline void replay(const LongList* paths, size_t since, vec* first, int count) noexcept nogil:
    """Make the moves from `since` on in `count` vectors, given as those of the first block."""
    cdef const uint32_t* sources = paths.sources
    cdef const uint32_t* targets = paths.targets
    cdef const uint16_t* source
    cdef uint16_t* target
    cdef size_t move
    cdef int i
    for move in range(since, paths.moves):
        source, target = <uint16_t*>first + sources[move], <uint16_t*>first + targets[move]
        for i in range(count):
            target[i * WIDTH] = source[i * WIDTH]


cdef inline int best_metric(LongList* paths) noexcept nogil:
    cdef Block* block = paths.blocks
    cdef vec best = Or((paths.end - 1).metric, unused_lanes(paths))
    while block + 1 < paths.end:
        best, block = Min(best, block.metric), block + 1
    return ReduceMin(best)


cdef void normalise(LongList* paths) noexcept nogil:
    """Subtract the best metric from all."""
    cdef vec best = Set(best_metric(paths))
    cdef Block* block = paths.blocks
    while block < paths.end:
        block.metric = Sub(block.metric, best)
        block += 1


cdef inline void resize(LongList* paths, int count) noexcept nogil:
    """Set the number of live paths.

    A new path adds all the work ahead of it to the counters, and a removed one takes that back.
    """
    cdef int born = count - paths.count
    paths.totals.work[UPDATES] += born * paths.decision.updates_ahead
    paths.totals.work[PATH_BITS] += born * paths.decision.bits_ahead
    paths.totals.peak = max(paths.totals.peak, count)
    paths.count, paths.end = count, paths.blocks + blocks_for(count)
