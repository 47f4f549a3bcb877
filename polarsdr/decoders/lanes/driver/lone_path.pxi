# A segment of a frame that has one path, for when too few frames would share a vector.

cdef uint32_t note_shortcuts(
    const uint8_t* ops, Shortcut* shortcuts, size_t* place, int size
) noexcept nogil:
    """Pass over the node at `place`, and return its frozen bits if it fits a register."""
    place[0] += ops[place[0]] == CLAMP
    cdef size_t own = place[0]
    cdef int op = ops[own], half = size >> 1
    cdef uint32_t left = (1U << min(half, 16)) - 1, frozen
    place[0] += 1
    if op != BRANCH and op != FROZEN_LEFT:
        frozen = (2U << min(size, 32) - 1) - 1
        return frozen if op == RATE0 else frozen >> 1 if op == REP else 0
    if op == BRANCH:
        left = note_shortcuts(ops, shortcuts, place, half)
    frozen = left | note_shortcuts(ops, shortcuts, place, half) << min(half, 16)
    # At lower rates the LLRs are too weak for their signs to be right often enough.
    if size <= WIDTH and 2 * count_bits(frozen) <= size:
        shortcuts[own] = Shortcut(frozen, place[0])
    return frozen


cdef bint walk_alone(
    const Setup* setup, Job* job, Frame* frame, const Segment* segment, const vec* llr
) noexcept nogil:
    """Leave the segment's codeword in `job.words`. False if the path would split."""
    cdef const Settings* settings = &setup.settings
    cdef Py_ssize_t count = segment.size // WIDTH, i
    cdef vec* sums = <vec*>job.memory
    cdef Lone lone
    lone.ops, lone.next, lone.shortcuts = setup.ops, segment.op, setup.shortcuts
    lone.would_split, lone.thresholds = Set(0), NULL
    lone.decision = job.decisions if settings.masked else NULL
    if settings.masked:
        lone.threshold = Set(frame.vacant.gate_threshold)
        if settings.trim or settings.gate == GATE_BY_TABLE:
            lone.thresholds = frame.thresholds + segment.column
            lone.threshold = Set(frame.vacant.trim_threshold if settings.trim else 0)
    child_of(&lone, count, llr, sums + count, sums)
    if AnyTrue(lone.would_split):
        return False
    for i in range(count):
        StoreMaskBits(sums[i], <char*>job.words + i * (WIDTH // 8))
    if lone.decision:
        frame.work[UPDATES] += job.decisions.updates_ahead
        frame.work[PATH_BITS] += job.decisions.bits_ahead
    for i in range(segment.decisions if settings.trim else 0):  # each split, and was pruned
        frame.work[SPLITS] += job.decisions[i].may_split
        frame.work[SPLIT_STEPS] += job.decisions[i].may_split
        frame.work[PRUNED] += job.decisions[i].may_split
        frame.work[TIMED_STEPS] += job.decisions[i].may_split & job.decisions[i].timed
    return True
