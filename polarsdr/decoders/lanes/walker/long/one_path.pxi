# A pruned list is mostly one path, which is quicker along its own row than in a lane of a block.

cdef enum:
    LARGEST_ALONE = 128  # a node in which the path splits is walked again, so it must not be long


cdef bint walk_one_path(LongList* paths, size_t size, const vec* row, NodeResult out, vec* spare) noexcept nogil:
    """Decode the node whose first op was just read. False, with no effect, if the path splits."""
    cdef const Settings* settings = paths.settings
    cdef size_t length = size // WIDTH, i
    cdef SinglePath single
    single.ops, single.next, single.shortcuts, single.decision = paths.program - 1, 0, NULL, paths.decision
    single.would_split, single.thresholds, single.threshold = Set(0), NULL, Set(paths.state.gate_threshold)
    if settings.trim or settings.gate == GATE_BY_TABLE:
        single.thresholds = paths.thresholds
        single.threshold = Set(paths.state.trim_threshold if settings.trim else 0)
    sc_node(&single, length, row, spare + length, spare)
    if AnyTrue(single.would_split):
        return False
    for i in range(length):
        StoreMaskBits(spare[i], <uint32_t*>out.sums + i)
    if settings.trim:  # at each decision the path split, and its flip was pruned
        while paths.decision < single.decision:
            count_splits(paths, paths.decision.may_split, 0)
            paths.totals.work[PRUNED] += paths.decision.may_split
            paths.decision += 1
    out.origins[0], paths.program, paths.decision = 0, single.ops + single.next, single.decision
    return True
