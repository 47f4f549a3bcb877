# Decodes a segment of a frame that has one path, when too few frames would share a vector.

cdef uint32_t find_shortcuts(
    const uint8_t* ops, Shortcut* shortcuts, size_t* place, int size
) noexcept nogil:
    """Find the shortcuts in the node at `place`, and move `place` past it.

    Returns the mask of the node's frozen bits, which is valid if the node fits a register.
    """
    if ops[place[0]] == CLAMP:
        place[0] += 1
    cdef size_t own = place[0]
    cdef int op = ops[own], half = size >> 1
    cdef uint32_t left = (1U << min(half, 16)) - 1, frozen
    place[0] += 1
    if op != BRANCH and op != FROZEN_LEFT:
        frozen = (2U << min(size, 32) - 1) - 1
        return frozen if op == RATE0 else frozen >> 1 if op == REP else 0
    if op == BRANCH:
        left = find_shortcuts(ops, shortcuts, place, half)
    frozen = left | find_shortcuts(ops, shortcuts, place, half) << min(half, 16)
    # At lower rates the LLRs are too weak for their signs to be right often enough.
    if size <= WIDTH and 2 * count_bits(frozen) <= size:
        shortcuts[own] = Shortcut(frozen, place[0])
    return frozen


cdef bint decode_single_path(
    const KernelSetup* setup, Job* job, Frame* frame, const TreeSegment* segment, const vec* llr
) noexcept nogil:
    """Decode the segment into `job.words`. Returns False if the path would split."""
    cdef const Settings* settings = &setup.settings
    cdef Py_ssize_t count = segment.size // WIDTH, i
    cdef vec* sums = <vec*>job.memory
    cdef SinglePath single
    single.ops, single.next, single.shortcuts = setup.ops, segment.op, setup.shortcuts
    single.would_split, single.thresholds = Set(0), NULL
    single.decision = job.decisions if settings.masked else NULL
    if settings.masked:
        single.threshold = Set(frame.dead_state.gate_threshold)
        if settings.trim or settings.gate == GATE_BY_TABLE:
            single.thresholds = frame.thresholds + segment.column
            single.threshold = Set(frame.dead_state.trim_threshold if settings.trim else 0)
    sc_node(&single, count, llr, sums + count, sums)
    if AnyTrue(single.would_split):
        return False
    for i in range(count):
        StoreMaskBits(sums[i], <char*>job.words + i * (WIDTH // 8))
    if single.decision:
        frame.work[UPDATES] += job.decisions.updates_ahead
        frame.work[PATH_BITS] += job.decisions.bits_ahead
    if not settings.trim:
        return True
    for i in range(segment.decisions):  # at each decision the path split, and its flip was pruned
        frame.work[SPLITS] += job.decisions[i].may_split
        frame.work[SPLIT_STEPS] += job.decisions[i].may_split
        frame.work[PRUNED] += job.decisions[i].may_split
        frame.work[TIMED_STEPS] += job.decisions[i].may_split & job.decisions[i].timed
    return True
