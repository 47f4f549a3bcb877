# A pruned list is mostly one path, which is quicker along its own row than in a lane of a block.

cdef enum:
    LARGEST_ALONE = 128  # a node in which the path splits is walked again, so it must not be long


cdef bint walk_one_path(List* paths, size_t size, const vec* row, Result out, vec* spare) noexcept nogil:
    """The node whose first op was just taken. False, and nothing is done, if the path would split."""
    cdef const Settings* settings = paths.settings
    cdef size_t length = size // WIDTH, i
    cdef Lone lone
    lone.ops, lone.next, lone.shortcuts, lone.decision = paths.program - 1, 0, NULL, paths.decision
    lone.would_split, lone.thresholds, lone.threshold = Set(0), NULL, Set(paths.head.gate_threshold)
    if settings.trim or settings.gate == GATE_BY_TABLE:
        lone.thresholds = paths.thresholds
        lone.threshold = Set(paths.head.trim_threshold if settings.trim else 0)
    child_of(&lone, length, row, spare + length, spare)
    if AnyTrue(lone.would_split):
        return False
    for i in range(length):
        StoreMaskBits(spare[i], <uint32_t*>out.sums + i)
    while settings.trim and paths.decision < lone.decision:  # each split, and was pruned
        count_splits(paths, paths.decision.may_split, 0)
        paths.totals.work[PRUNED] += paths.decision.may_split
        paths.decision += 1
    out.origins[0], paths.program, paths.decision = 0, lone.ops + lone.next, lone.decision
    return True
