# The terminal nodes of more than 16 bits, and the transposition of rows into lanes.

cdef struct NodeResult:  # of a node, for each path
    uint16_t* origins  # the path on entry that it descends from
    uint16_t* sums  # a row of bits


cdef inline NodeResult result_of(const LongList* paths, size_t size, size_t side) noexcept nogil:
    """The memory of the left (0) or right (1) child of this size. Larger ones follow smaller."""
    cdef size_t blocks = blocks_for(paths.settings.list_size)
    return NodeResult(
        <uint16_t*>(paths.origins + (2 * lowest_bit(size) + side) * blocks),
        <uint16_t*>(paths.sums + (2 + side) * (size // 16) * blocks),
    )


cdef void load_leaf(LongList* paths, const uint16_t* rows, size_t size) noexcept nogil:
    """Sixteen LLRs of each row go to its path's lane."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    while block < end:
        strided_rows_to_lanes(block.llr + LEAF, rows, size)
        strided_rows_to_lanes(block.llr + LEAF + 8, rows + 8, size)
        block, rows = block + 1, rows + WIDTH * size


cdef inline void begin_node(LongList* paths) noexcept nogil:
    """Make each path its own origin, and clear the partial sums and the moves."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec numbers = path_numbers()
    while block < end:
        block.origin, block.sums = numbers, Set(0)
        block, numbers = block + 1, Add(numbers, Set(WIDTH))
    paths.moves = 0


cdef inline void store_lanes(const LongList* paths, const vec* first, uint16_t* to) noexcept nogil:
    """Copy one vector of each block, given as the first block's, to an array by path."""
    cdef size_t block
    for block in range(<size_t>(paths.end - paths.blocks)):
        (<vec*>to)[block] = first[block * (sizeof(Block) // sizeof(vec))]


cdef void penalise_rows(LongList* paths, const uint16_t* rows, size_t size, int op) noexcept nogil:
    """Add a long node's penalty for frozen bits, or for exact arithmetic if `op` is CORRECT.

    It normalises after every 16 bits, so that the metrics do not saturate.
    """
    cdef size_t word
    if paths.count == 1:
        return
    for word in range(size // LEAF):
        load_leaf(paths, rows + LEAF * word, size)
        if op == CORRECT:
            add_corrections(paths, LEAF)
        else:
            penalise_zeros(paths, LEAF)
        normalise(paths)


cdef void rate1_rows(LongList* paths, size_t size, vec* rows, NodeResult out, vec* spare) noexcept nogil:
    """Decode a long Rate-1 node. Reliability keys replace each block's rows.

    All descendants of a path share its order of weakest bits.
    """
    cdef size_t blocks = paths.end - paths.blocks, length = size // WIDTH, block, i
    cdef vec* keys = spare
    cdef vec* chunks = keys + blocks
    cdef vec* lanes = chunks + blocks
    cdef uint32_t copies
    cdef bint goes_on
    cdef WeakBit weak
    cdef int step
    for i in range(paths.count * length):
        StoreMaskBits(IsNegative(rows[i]), <uint32_t*>out.sums + i)
    for step in range(min(<int>size, paths.settings.max_flips)):
        for block in range(blocks):
            weak.key, weak.chunk = keys[block], chunks[block]
            if step == 0:
                for i in range(size // 8):
                    strided_rows_to_lanes(lanes + 8 * i, <uint16_t*>(rows + block * size) + 8 * i, size)
                weak = make_keys(size, lanes, rows + block * size)
            if paths.settings.flips_in_order:
                weak.key, weak.chunk = rows[block * size + step], Set(step >> CHUNK_BITS)
            else:
                weak = next_weakest(rows + block * size, size, weak)
            keys[block], chunks[block] = weak.key, weak.chunk
        take_keys(paths, keys, blocks)
        paths.moves, copies = 0, paths.totals.work[COPIES]
        goes_on = decide(paths, paths.blocks.llr, step, 0)
        flip_rows(paths, length, <uint32_t*>out.sums, paths.totals.work[COPIES] - copies, keys, chunks)
        if not goes_on and not paths.settings.flips_in_order:
            break
    paths.decision += 1


cdef inline void take_keys(LongList* paths, const vec* keys, size_t entered) noexcept nogil:
    """Give each path the key of its origin, which for most is still their own lane."""
    cdef const uint16_t* origins = <uint16_t*>&paths.blocks.origin
    cdef uint16_t* own = <uint16_t*>paths.blocks.llr
    cdef size_t block, found = 0, i
    cdef vec numbers = path_numbers()
    cdef uint32_t moved
    for block in range(<size_t>(paths.end - paths.blocks)):
        paths.blocks[block].llr[0] = keys[min(block, entered - 1)]
        # Branch-free on purpose: every lane of a new block counts as moved.
        moved = ~bits_below(Xor(paths.blocks[block].origin, numbers), 1) | -(block >= entered)
        moved &= first_lanes(paths.count - block * WIDTH)
        found += store_bit_places(moved, place_of(block * WIDTH), paths.scratch + found)
        numbers = Add(numbers, Set(WIDTH))
    for i in range(found):
        own[paths.scratch[i]] = ExtractLane(keys, origins[paths.scratch[i]])


cdef inline void flip_rows(
    const LongList* paths, size_t length, uint32_t* sums, size_t births, const vec* keys, const vec* chunks
) noexcept nogil:
    """Make a step's moves in the rows of sums. The first `births` of them invert a bit."""
    cdef uint32_t* target
    cdef const uint32_t* source
    cdef size_t move, origin, place, i
    cdef uint32_t flip
    for move in range(paths.moves):
        target, source = sums + path_at(paths.targets[move]) * length, sums + path_at(paths.sources[move]) * length
        origin = (<uint16_t*>&paths.blocks.origin)[paths.targets[move]]
        place = ExtractLane(chunks, origin) << CHUNK_BITS | ExtractLane(keys, origin) & (CHUNK - 1)
        for i in range(length):  # branch-free on purpose
            flip = <uint32_t>((move < births) & (i == place >> 5)) << (place & 31)
            xor_bytes(target + i, source + i, &flip, 4)


cdef void feed_from_rows(LongList* paths, size_t size, const uint16_t* sums) noexcept nogil:
    """Add a long node's bits to the dynamic frozen bits that depend on them."""
    cdef const uint16_t* feed = paths.feeds + 1
    cdef size_t path, word = size
    cdef int i
    for i in range(paths.feeds[0]):
        if feed[0] >> 4 != word:
            word = feed[0] >> 4
            for path in range(<size_t>paths.count):
                (<uint16_t*>&paths.blocks.sums)[place_of(path)] = sums[path * (size // 16) + word]
        feed_parity(paths, feed, feed[0] & 15)
        feed += 3
    paths.feeds = feed
