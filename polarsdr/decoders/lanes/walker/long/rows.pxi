# Nodes of 32 bits and more, in which each path has a row of LLRs. Rows are never copied: a node
# returns each path's origin, by which its parent finds the row again.

cdef enum:  # what a pass makes of its parents' rows
    F, EXACT, G, THIRD_QUARTER, LAST_QUARTER

cdef enum:
    LEFT_IS_MADE = -1  # in place of the op of a branch whose left child has its rows already

cdef struct Parents:
    const vec* rows  # for a quarter, the channel
    NodeResult left  # of the child's sibling, unless that is yet to come
    const uint32_t* first_half  # for a quarter, the sums of the tree's left half


cdef inline vec child_llrs(
    const Correction* correction, int kind, const vec* row, size_t length, const uint32_t* bits,
    const uint32_t* earlier,
) noexcept nogil:
    """Compute one vector of a child's LLRs, by the function that `kind` names."""
    cdef vec a = row[0], b = row[length]
    if kind >= THIRD_QUARTER:
        a, b = g_along(a, row[2 * length], earlier), g_along(b, row[3 * length], earlier + length)
    if kind == G or kind == LAST_QUARTER:
        return g_along(a, b, bits)
    return exact_f_update(correction, a, b) if kind == EXACT else f_update(a, b)


cdef inline void make_rows(
    const LongList* paths, int kind, size_t size, Parents parents, vec* child, vec* grandchild
) noexcept nogil:
    """A child's rows of this size. Its own left child's, if asked for, are made while they are in
    registers, which saves a trip to the second-level cache."""
    cdef size_t length = size // WIDTH, half = length >> 1, path, origin, i
    cdef const uint32_t* bits = <uint32_t*>parents.left.sums
    cdef const uint32_t* earlier
    cdef const vec* row
    cdef Correction correction = paths.correction
    cdef vec a, b
    for path in range(<size_t>paths.count):
        origin = parents.left.origins[path] if kind == G or kind == LAST_QUARTER else path
        row = parents.rows + (0 if kind >= THIRD_QUARTER else 2 * length * origin)
        earlier = parents.first_half + 2 * length * origin
        if grandchild:
            for i in range(half):
                a = child_llrs(&correction, kind, row + i, length, bits + i, earlier + i)
                b = child_llrs(&correction, kind, row + half + i, length, bits + half + i, earlier + half + i)
                child[i], child[half + i], grandchild[path * half + i] = a, b, f_update(a, b)
        else:
            for i in range(length):
                child[i] = child_llrs(&correction, kind, row + i, length, bits + i, earlier + i)
        child, bits = child + length, bits + length


cdef void make_exact_rows(const LongList* paths, size_t size, const Parents* parents, vec* child) noexcept nogil:
    make_rows(paths, EXACT, size, parents[0], child, NULL)


cdef inline void make_and_visit(
    LongList* paths, int kind, size_t size, Parents parents, vec* child, int op, NodeResult out
) noexcept nogil:
    """Compute a child's rows and decode it. Its scratch memory follows those rows."""
    cdef vec* spare = child + size * blocks_for(paths.settings.list_size)
    if kind == EXACT:
        make_exact_rows(paths, size, &parents, child)
    elif op == BRANCH and size > WIDTH:
        make_rows(paths, kind, size, parents, child, spare)
        op = LEFT_IS_MADE
    else:
        make_rows(paths, kind, size, parents, child, NULL)
    visit_rows(paths, size, child, op, out, spare)


cdef inline void combine(size_t count, size_t half, NodeResult left, NodeResult right, NodeResult out) noexcept nogil:
    """Combine two children's partial sums and origins into their parent's."""
    cdef size_t words = half // 64, path, origin, i
    cdef uint64_t later
    for path in range(count):
        origin = right.origins[path]
        out.origins[path] = left.origins[origin]
        if half == 32:
            later = (<uint32_t*>right.sums)[path]
            (<uint64_t*>out.sums)[path] = (<uint32_t*>left.sums)[origin] ^ later ^ later << 32
        elif half == 64:
            later = (<uint64_t*>right.sums)[path]
            (<uint64_t*>out.sums)[2 * path] = (<uint64_t*>left.sums)[origin] ^ later
            (<uint64_t*>out.sums)[2 * path + 1] = later
        else:
            join_rows(
                <char*>out.sums + path * (half >> 2), <char*>left.sums + origin * (half >> 3),
                <char*>right.sums + path * (half >> 3), half >> 3,
            )


cdef inline void join_rows(char* out, const char* left, const char* right, size_t size) noexcept nogil:
    cdef size_t i
    if size < sizeof(vec):
        for i in range(2 if size > 16 else 1):
            xor_bytes(out + 16 * i, left + 16 * i, right + 16 * i, 16)
            memcpy(out + size + 16 * i, right + 16 * i, 16)
        return
    for i in range(size // sizeof(vec)):
        (<vec*>out)[i] = Xor((<vec*>left)[i], (<vec*>right)[i])
        (<vec*>(out + size))[i] = (<vec*>right)[i]


cdef inline void make_leaf(LongList* paths, const vec* rows, int op, bint is_right) noexcept nogil:
    """Compute a leaf's rows from rows of 32, two at a time. `llr[0]` keeps the left leaf's sums."""
    cdef Block* block = paths.blocks
    cdef Block* end = paths.end
    cdef const uint16_t* origins
    cdef vec* pairs
    cdef vec a, b
    cdef int i
    while block < end:
        pairs = block.llr + LEAF
        if is_right:
            if block + 1 == end:  # a lane without a path needs some row
                block.origin = AndNot(unused_lanes(paths), block.origin)
            origins = <uint16_t*>&block.origin
            for i in range(LEAF):
                a, b = rows[origins[2 * i]], rows[origins[2 * i + 1]]
                pairs[i] = g_along(ConcatLowerLower(b, a), ConcatUpperUpper(b, a), <uint32_t*>&block.sums + i)
            block.llr[0], block.sums = block.sums, Set(0)
        else:
            for i in range(LEAF):
                a = ConcatLowerLower(rows[2 * i + 1], rows[2 * i])
                b = ConcatUpperUpper(rows[2 * i + 1], rows[2 * i])
                pairs[i] = exact_f_update(&paths.correction, a, b) if op == EXACT_F else f_update(a, b)
            rows += WIDTH
        block += 1


cdef void branch_into_leaves(LongList* paths, const vec* rows, int op, NodeResult out) noexcept nogil:
    """Decode a node of 32 bits through its two leaves."""
    cdef Block* block = paths.blocks
    cdef uint32_t* sums = <uint32_t*>out.sums
    cdef vec left, right
    cdef int i
    begin_node(paths)
    if op == EXACT_F:
        make_leaf(paths, rows, EXACT_F, False)
    else:
        make_leaf(paths, rows, BRANCH, False)
    if op == FROZEN_LEFT:
        transpose_leaf(paths)
        penalise_zeros(paths, LEAF)
    else:
        visit_leaf(paths)
    make_leaf(paths, rows, op, True)
    paths.moves = 0
    visit_leaf(paths)
    replay(paths, 0, block.llr, 1)
    store_lanes(paths, &block.origin, out.origins)
    while block < paths.end:
        left, right = Xor(block.llr[0], block.sums), block.sums
        for i in range(WIDTH):
            sums[i] = ExtractLane(&left, i) | ExtractLane(&right, i) << 16
        block, sums = block + 1, sums + WIDTH


cdef inline void branch_rows(
    LongList* paths, size_t half, const vec* rows, int op, NodeResult out, vec* child
) noexcept nogil:
    """Decode a node of 2 × `half` bits through its two children."""
    cdef Parents parents = Parents(rows, result_of(paths, half, 0), NULL)
    cdef NodeResult right = result_of(paths, half, 1)
    cdef int left_op = RATE0 if op == FROZEN_LEFT else next_op(paths)
    if op == LEFT_IS_MADE:
        visit_rows(paths, half, child, left_op, parents.left, child + half * blocks_for(paths.settings.list_size))
    elif op == EXACT_F:
        make_and_visit(paths, EXACT, half, parents, child, left_op, parents.left)
    else:
        make_and_visit(paths, F, half, parents, child, left_op, parents.left)
    make_and_visit(paths, G, half, parents, child, next_op(paths), right)
    combine(paths.count, half, parents.left, right, out)


cdef void visit_rows(LongList* paths, size_t size, vec* rows, int op, NodeResult out, vec* spare) noexcept nogil:
    """Decode a node of `size` bits, whose first op has been read."""
    cdef bint is_fed = op == FEED
    cdef size_t i
    if paths.count == 1 and paths.may_use_single_path and op != RATE0:
        if size <= LARGEST_ALONE or op == RATE1:
            if walk_one_path(paths, size, rows, out, spare):
                return
            op = BRANCH if op == LEFT_IS_MADE else op  # it has used that memory
    if is_fed:
        op = next_op(paths)
    if op == CLAMP:
        for i in range(paths.count * size // WIDTH):
            rows[i] = clamped(rows[i])
        op = next_op(paths)
    if op == CORRECT:
        penalise_rows(paths, <uint16_t*>rows, size, op)
        op = next_op(paths)
    if op == RATE0 or op == RATE1:
        begin_node(paths)
        if op == RATE0:
            penalise_rows(paths, <uint16_t*>rows, size, op)
            memset(out.sums, 0, paths.count * size // 8)
        else:
            rate1_rows(paths, size, rows, out, spare)
        store_lanes(paths, &paths.blocks.origin, out.origins)
        if is_fed:
            feed_from_rows(paths, size, out.sums)
        return
    if op == EXACT_F:  # skip the BRANCH that follows it
        paths.program += 1
    branch_of_any_size(paths, size, rows, op, out, spare)


cdef void branch_of_any_size(
    LongList* paths, size_t size, const vec* rows, int op, NodeResult out, vec* spare
) noexcept nogil:
    """Call `branch_rows` with a constant size for the small, common nodes, so that loops unroll."""
    if size == 32:
        branch_into_leaves(paths, rows, op, out)
    elif size == 64:
        branch_rows(paths, 32, rows, op, out, spare)
    elif size == 128:
        branch_rows(paths, 64, rows, op, out, spare)
    elif size == 256:
        branch_rows(paths, 128, rows, op, out, spare)
    elif size >= 512:
        branch_rows(paths, size >> 9 << 8, rows, op, out, spare)


cdef void visit_root(LongList* paths, size_t n, const vec* channel, NodeResult out, vec* child) noexcept nogil:
    """Decode the whole tree.

    The right half's rows would take half of all the memory. Where that half is a plain branch, its
    children's rows come straight from the channel's LLRs, which all paths share.
    """
    cdef size_t half = n >> 1, quarter = n >> 2
    cdef Parents parents = Parents(channel, result_of(paths, half, 0), NULL)
    cdef NodeResult right = result_of(paths, half, 1), last = result_of(paths, quarter, 1)
    cdef NodeResult left = parents.left
    if paths.settings.exact:
        make_exact_rows(paths, half, &parents, child)
    else:
        make_rows(paths, F, half, parents, child, NULL)
    visit_rows(paths, half, child, next_op(paths), left, child + half)  # one path has one block
    cdef int op = next_op(paths)
    if op == BRANCH and quarter >= WIDTH:
        parents = Parents(channel, result_of(paths, quarter, 0), <uint32_t*>left.sums)
        make_and_visit(paths, THIRD_QUARTER, quarter, parents, child, next_op(paths), parents.left)
        make_and_visit(paths, LAST_QUARTER, quarter, parents, child, next_op(paths), last)
        combine(paths.count, quarter, parents.left, last, right)
    else:
        make_and_visit(paths, G, half, parents, child, op, right)
    combine(paths.count, half, left, right, out)
