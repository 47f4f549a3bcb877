# The trims of a long list, which go by each candidate's share of the list's probability.

cdef void prepare_trims(LongList* paths) noexcept nogil:
    """Tabulate e^−metric at the frame's scale, and reset the pruning budget."""
    cdef double ratio = 2.0 ** (-1.0 / max(paths.state.ln2, 1)), weight = 1
    cdef int metric
    for metric in range(COST_CAP):
        paths.weights[metric] = weight if weight > 1e-30 else 0  # denormal floats are slow
        weight *= ratio
    paths.weights[COST_CAP] = 0
    paths.pruned_count, paths.budget = 0, paths.settings.trim_value


cdef void sift_down(uint32_t* heap, size_t count, size_t at, uint32_t value) noexcept nogil:
    """Put a value in place of another, in a heap whose root is the least."""
    cdef size_t child = 2 * at + 1
    while child < count:
        child += child + 1 < count and heap[child + 1] < heap[child]
        if value <= heap[child]:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = value


cdef void make_heap(uint32_t* heap, size_t count) noexcept nogil:
    cdef size_t at
    for at in reversed(range(count >> 1)):
        sift_down(heap, count, at, heap[at])


cdef inline void record_pruned_share(LongList* paths, float share) noexcept nogil:
    """Keep a pruned share if it is among the L largest, and deduct it from the budget."""
    cdef size_t size = paths.settings.list_size
    cdef FloatBits new, old
    new.value, old.value = share, 0
    if paths.pruned_count < size:
        paths.pruned_shares[paths.pruned_count] = new.bits
        paths.pruned_count += 1
        if paths.pruned_count == size:
            make_heap(paths.pruned_shares, size)
    elif new.bits > paths.pruned_shares[0]:
        old.bits = paths.pruned_shares[0]
        sift_down(paths.pruned_shares, size, 0, new.bits)
    else:
        return
    paths.budget -= share - old.value


cdef void spend_budget(LongList* paths, int best, float total) noexcept nogil:
    """Remove the costliest candidates while the budget lasts. Flips lose ties."""
    cdef uint16_t* metrics = <uint16_t*>&paths.blocks.metric
    cdef double budget = paths.budget
    cdef uint32_t* heap = paths.scratch
    cdef uint32_t key, is_flip, metric, place
    cdef size_t count = 0, path
    cdef float share
    for path in range(<size_t>paths.count):
        for is_flip in range(2):  # branch-free compaction
            metric = metrics[place_of(path) + is_flip * WIDTH]
            heap[count] = ~(metric << 16 | is_flip << 15 | path)
            share = paths.weights[min(metric - best, <uint32_t>COST_CAP)]
            count += (<uint32_t>best < metric) & (metric < DEAD) & (share <= budget * total)
    make_heap(heap, count)
    while count:
        key, count = ~heap[0], count - 1
        share = paths.weights[min((key >> 16) - best, <uint32_t>COST_CAP)] / total
        if share > budget:
            break
        metrics[place_of(key & 0x7FFF) + (key >> 15 & 1) * WIDTH], budget = DEAD, budget - share
        record_pruned_share(paths, share)
        sift_down(heap, count, 0, heap[count])


cdef void trim(LongList* paths, Survivors* kept, int step) noexcept nogil:
    """Apply the plan's trim to the selected candidates."""
    cdef Block* block = paths.blocks
    cdef int before = kept.stays + kept.flips, left = paths.count, lane, best, limit
    cdef float stays = 0, flips = 0
    cdef vec stay, flip
    while block < paths.end:
        block.metric = Or(block.metric, Ge(block.metric, Set(kept.stay_limit)))
        block.flip = Or(block.flip, Ge(block.flip, Set(kept.flip_limit)))
        block += 1
    block, best = paths.blocks, best_metric(paths)  # a filter may have removed the one at zero
    while left > 0:
        stay = Min(Sub(block.metric, Set(best)), Set(COST_CAP))
        flip = Min(Sub(block.flip, Set(best)), Set(COST_CAP))
        for lane in range(min(left, <int>WIDTH)):
            stays += paths.weights[ExtractLane(&stay, lane)]
            flips += paths.weights[ExtractLane(&flip, lane)]
        block, left = block + 1, left - WIDTH
    limit = DEAD
    if paths.settings.trim == TRIM_SMALL_SHARES:
        limit = paths.state.trim_threshold + paths.thresholds[paths.decision.column + step]
        limit -= <int>(fast_log2(stays + flips) * paths.state.ln2 + <float>0.5)
        limit = min(best + max(limit, 1), <int>DEAD)
    elif paths.budget > 0:
        spend_budget(paths, best, stays + flips)
    kept.stay_limit = kept.flip_limit = limit
    count_candidates(paths, kept)
    paths.totals.work[PRUNED] += before - kept.stays - kept.flips
