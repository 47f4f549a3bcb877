# Nodes of 16 bits and more, in which each path has a row of LLRs. Rows are never copied: a node
# returns each path's origin, by which its parent finds the row again.

cdef struct Result:  # of a node, for each path
    uint16_t* origins  # the path on entry that it descends from
    uint16_t* sums  # a row of bits


cdef inline Result claim_result(const List* paths, size_t size, char** spare) noexcept nogil:
    cdef size_t lanes = WIDTH * blocks_for(paths.settings.list_size)
    cdef Result result = Result(<uint16_t*>spare[0], <uint16_t*>spare[0] + lanes)
    spare[0] += 2 * lanes * (1 + size // 16)
    return result


cdef void load_leaf(List* paths, const uint16_t* rows, size_t size) noexcept nogil:
    """Sixteen LLRs of each row go to its path's lane."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    while block < end:
        if size == LEAF:
            strided_rows_to_lanes(block.llr + LEAF, rows, LEAF)
            strided_rows_to_lanes(block.llr + LEAF + 8, rows + 8, LEAF)
        else:
            strided_rows_to_lanes(block.llr + LEAF, rows, size)
            strided_rows_to_lanes(block.llr + LEAF + 8, rows + 8, size)
        block, rows = block + 1, rows + WIDTH * size


cdef inline void begin_node(List* paths) noexcept nogil:
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef vec numbers = path_numbers()
    while block < end:
        block.origin, block.sums = numbers, Set(0)
        block, numbers = block + 1, Add(numbers, Set(WIDTH))
    paths.moves = 0


cdef inline void store_lanes(const List* paths, const vec* first, uint16_t* to) noexcept nogil:
    cdef size_t block
    for block in range(<size_t>(paths.end - paths.blocks)):
        (<vec*>to)[block] = first[block * (sizeof(Block) // sizeof(vec))]


cdef void charge_rows(List* paths, const uint16_t* rows, size_t size, int op) noexcept nogil:
    """For frozen bits, or for exact arithmetic. A long stretch has no decision to normalise it."""
    cdef size_t word
    if paths.count == 1:
        return
    for word in range(size // LEAF):
        load_leaf(paths, rows + LEAF * word, size)
        if op == CORRECT:
            charge_corrections(paths, LEAF)
        else:
            charge_zeros(paths, LEAF)
        normalise(paths)


cdef inline uint32_t take_weakest(vec* row, size_t size, int cost) noexcept nogil:
    """The place of the first LLR at this cost. It is then left out of the row's least magnitude."""
    cdef uint32_t found = 0, place = 0
    while not found:
        found = bits_below(Abs(row[place // WIDTH]), cost + 1 if cost < COST_CAP else 0x8000)
        place += WIDTH
    place += lowest_bit(found) - WIDTH
    (<uint16_t*>row)[place] = 0x8000
    return place


cdef inline int weakest_cost(const vec* row, size_t size) noexcept nogil:
    cdef vec weakest = Set(COST_CAP)
    cdef size_t i
    for i in range(size // WIDTH):
        weakest = Min(weakest, Abs(row[i]))
    return ReduceMin(weakest)


cdef void rate1_rows(List* paths, size_t size, vec* rows, Result out, char* spare) noexcept nogil:
    """All that descend from a path share its weakest bits, so those are found once for each row."""
    cdef bint in_order = paths.settings.flips_in_order, goes_on
    cdef size_t entered = paths.count, length = size // WIDTH, words = size // 16, i, path, move
    cdef uint16_t* costs = <uint16_t*>spare
    cdef uint16_t* places = costs + entered
    cdef uint16_t* keys = <uint16_t*>paths.blocks.llr
    cdef const uint16_t* origins = <uint16_t*>&paths.blocks.origin
    cdef uint32_t* target
    cdef uint32_t copies, place
    cdef int step
    for i in range(entered * length):
        StoreMaskBits(IsNegative(rows[i]), <uint32_t*>out.sums + i)
    for step in range(min(<int>size, paths.settings.max_flips)):
        for path in range(entered):
            if in_order:
                costs[path] = min(abs((<int16_t*>rows)[path * size + step]), <int>COST_CAP)
            else:
                costs[path] = weakest_cost(rows + path * length, size)
        for path in range(<size_t>paths.count):
            keys[place_of(path)] = costs[origins[place_of(path)]] << KEY_BITS
        paths.moves, copies = 0, paths.totals.work[COPIES]
        goes_on = decide(paths, paths.blocks.llr, step, 0) or in_order
        for path in range(entered if goes_on else 0):
            places[path] = step if in_order else take_weakest(rows + path * length, size, costs[path])
        for move in range(paths.moves):
            target = <uint32_t*>out.sums + path_at(paths.targets[move]) * length
            for i in range(length):
                target[i] = (<uint32_t*>out.sums)[path_at(paths.sources[move]) * length + i]
            if move < paths.totals.work[COPIES] - copies:
                place = places[origins[paths.targets[move]]]
                target[place >> 5] ^= <uint32_t>1 << (place & 31)
        if not goes_on:
            break
    paths.decision += 1


cdef void feed_from_rows(List* paths, size_t size, const uint16_t* sums) noexcept nogil:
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


cdef inline void f_rows(
    const List* paths, size_t half, const vec* rows, vec* child, bint exact
) noexcept nogil:
    """Two rows of 16 share a vector."""
    cdef size_t length = half // WIDTH, path, i
    cdef Curve curve = paths.curve
    cdef vec a, b
    if half == LEAF:
        for i in range((<size_t>paths.count + 1) >> 1):
            a = ConcatLowerLower(rows[2 * i + 1], rows[2 * i])
            b = ConcatUpperUpper(rows[2 * i + 1], rows[2 * i])
            child[i] = exact_f_update(&curve, a, b) if exact else f_update(a, b)
        return
    for path in range(<size_t>paths.count):
        for i in range(length):
            a, b = rows[i], rows[length + i]
            child[i] = exact_f_update(&curve, a, b) if exact else f_update(a, b)
        rows, child = rows + 2 * length, child + length


cdef void exact_f_rows(const List* paths, size_t half, const vec* rows, vec* child) noexcept nogil:
    f_rows(paths, half, rows, child, True)


cdef inline void g_rows(
    const List* paths, size_t half, const vec* rows, Result left, vec* child
) noexcept nogil:
    cdef size_t length = half // WIDTH, count = paths.count, path, i
    cdef const uint32_t* bits = <uint32_t*>left.sums
    cdef const vec* row
    cdef vec a, b
    if half == LEAF:
        left.origins[count - 1 | 1] *= not count & 1  # an odd path's partner needs some row
        for i in range((count + 1) >> 1):
            a, b = rows[left.origins[2 * i]], rows[left.origins[2 * i + 1]]
            child[i] = g_along(ConcatLowerLower(b, a), ConcatUpperUpper(b, a), bits + i)
        return
    for path in range(count):
        row = rows + left.origins[path] * 2 * length
        for i in range(length):
            child[i] = g_along(row[i], row[length + i], bits + i)
        child, bits = child + length, bits + length


cdef inline void combine(size_t count, size_t half, Result left, Result right, Result out) noexcept nogil:
    cdef size_t size = half // 8, run = min(size, 16), path, origin, i
    cdef char* sums = <char*>out.sums
    cdef const char* later = <char*>right.sums
    for path in range(count):
        origin = right.origins[path]
        out.origins[path] = left.origins[origin]
        for i in range(size // run):
            xor_bytes(sums + i * run, <char*>left.sums + origin * size + i * run, later + i * run, run)
            memcpy(sums + size + i * run, later + i * run, run)
        sums, later = sums + 2 * size, later + size


cdef inline void branch_rows(
    List* paths, size_t half, const vec* rows, int op, Result out, char* spare
) noexcept nogil:
    cdef Result left = claim_result(paths, half, &spare), right = claim_result(paths, half, &spare)
    cdef vec* child = <vec*>spare
    spare += 2 * half * WIDTH * blocks_for(paths.settings.list_size)
    if op == EXACT_F:
        exact_f_rows(paths, half, rows, child)
    else:
        f_rows(paths, half, rows, child, False)
    visit_rows(paths, half, child, RATE0 if op == FROZEN_LEFT else next_op(paths), left, spare)
    g_rows(paths, half, rows, left, child)
    visit_rows(paths, half, child, next_op(paths), right, spare)
    combine(paths.count, half, left, right, out)


cdef void visit_rows(List* paths, size_t size, vec* rows, int op, Result out, char* spare) noexcept nogil:
    cdef bint is_fed = op == FEED
    cdef size_t i
    if size == LEAF and op != RATE0:
        load_leaf(paths, <uint16_t*>rows, LEAF)
        begin_node(paths)
        paths.program -= 1
        visit_16(paths)
        store_lanes(paths, &paths.blocks.origin, out.origins)
        store_lanes(paths, &paths.blocks.sums, out.sums)
        return
    if is_fed:
        op = next_op(paths)
    if op == CLAMP:
        for i in range(paths.count * size // WIDTH):
            rows[i] = clamped(rows[i])
        op = next_op(paths)
    if op == CORRECT:
        charge_rows(paths, <uint16_t*>rows, size, op)
        op = next_op(paths)
    if op == RATE0 or op == RATE1:
        begin_node(paths)
        if op == RATE0:
            charge_rows(paths, <uint16_t*>rows, size, op)
            memset(out.sums, 0, paths.count * size // 8)
        else:
            rate1_rows(paths, size, rows, out, spare)
        store_lanes(paths, &paths.blocks.origin, out.origins)
        if is_fed:
            feed_from_rows(paths, size, out.sums)
        return
    paths.program += op == EXACT_F
    branch_of_any_size(paths, size, rows, op, out, spare)


cdef void branch_of_any_size(
    List* paths, size_t size, const vec* rows, int op, Result out, char* spare
) noexcept nogil:
    """The smallest are the commonest, and get code without loops over their rows."""
    if size == 32:
        branch_rows(paths, 16, rows, op, out, spare)
    elif size == 64:
        branch_rows(paths, 32, rows, op, out, spare)
    elif size == 128:
        branch_rows(paths, 64, rows, op, out, spare)
    elif size >= 256:
        branch_rows(paths, size >> 8 << 7, rows, op, out, spare)
