"""Rate recovery and the payload's order for one frame, by a `polarsdr.code.placement.Placement`."""
from libc.float cimport FLT_MAX
from libc.math cimport fabsf
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy, memset

from polarsdr.base.arrays cimport readable

cdef struct RecoveryTables:
    Py_ssize_t n, k, blocks, block_bits, run, runs, length, most_repeats
    const int32_t* sources
    const int32_t* targets
    const float* blank
    const float* signs
    const int32_t* order
    const uint8_t* precoding


cdef inline int read_tables(RecoveryTables* tables, placement) except -1:
    """Point `tables` at the arrays of `placement`, which the caller must keep alive."""
    tables.n, tables.k, tables.run = placement.n, placement.k, placement.run
    tables.blocks, tables.block_bits = placement.blocks, placement.block_bits
    tables.runs, tables.length = len(placement.targets), len(placement.blank)
    tables.most_repeats = placement.most_repeats
    tables.sources = <const int32_t*>readable(placement.sources, tables.runs * sizeof(int32_t))
    tables.targets = <const int32_t*>readable(placement.targets, tables.runs * sizeof(int32_t))
    tables.blank = <const float*>readable(placement.blank, tables.length * sizeof(float))
    tables.signs = <const float*>readable(placement.signs, tables.length * sizeof(float))
    tables.order = <const int32_t*>readable(placement.order, tables.k * sizeof(int32_t))
    tables.precoding = <const uint8_t*>readable(placement.precoding, tables.k * tables.k)
    return 0


cdef inline void add_runs(
    const RecoveryTables* tables, const float* llrs, float* blocks, float gain, size_t run
) noexcept nogil:
    """Add `gain` times each run of LLRs at its target. A NaN counts as 0, and spoils no repeat."""
    cdef const int32_t* targets = tables.targets
    cdef float received[16]
    cdef float sums[16]
    cdef size_t number, i
    for number in range(<size_t>tables.runs):
        memcpy(received, llrs + number * run, run * sizeof(float))
        memcpy(sums, blocks + targets[number], run * sizeof(float))
        for i in range(run):
            sums[i] += gain * (received[i] if received[i] == received[i] else <float>0)
        memcpy(blocks + targets[number], sums, run * sizeof(float))


cdef inline void move_runs(const RecoveryTables* tables, const float* llrs, float* blocks, size_t run) noexcept nogil:
    """Copy each run of LLRs to its target, or add it there if the code repeats bits."""
    cdef const int32_t* sources = tables.sources
    cdef const int32_t* targets = tables.targets
    cdef size_t number
    if tables.most_repeats > 1:
        add_runs(tables, llrs, blocks, 1, run)
        return
    for number in range(<size_t>tables.runs):
        memcpy(blocks + targets[number], llrs + (sources[number] if run > 1 else number), run * sizeof(float))


cdef inline void add_without_overflow(const RecoveryTables* tables, const float* llrs, float* blocks) noexcept nogil:
    """Add the repeats again, scaled down so that only an infinite LLR gives an infinite sum."""
    cdef float gain = 1, share = <float>0.5 / tables.most_repeats
    cdef Py_ssize_t i
    for i in range(tables.n):
        if FLT_MAX * share < fabsf(llrs[i]) <= FLT_MAX:
            gain = share
    memcpy(blocks, tables.blank, tables.length * sizeof(float))
    add_runs(tables, llrs, blocks, gain, tables.run)
    for i in range(tables.length):
        if blocks[i] != blocks[i]:  # opposite infinities cancel
            blocks[i] = 0


cdef inline void recover_rate(const RecoveryTables* tables, const float* llrs, float* blocks) noexcept nogil:
    """Undo rate matching: fill the blocks' `length` LLRs from a frame's `n`."""
    cdef Py_ssize_t length = tables.length, i
    cdef const float* signs = tables.signs
    cdef int overflows = 0
    memcpy(blocks, tables.blank, length * sizeof(float))
    # Each run length gets its own inlined loop, with copies of a constant size.
    if tables.run == 16:
        move_runs(tables, llrs, blocks, 16)
    elif tables.run == 8:
        move_runs(tables, llrs, blocks, 8)
    elif tables.run == 4:
        move_runs(tables, llrs, blocks, 4)
    elif tables.run == 2:
        move_runs(tables, llrs, blocks, 2)
    else:
        move_runs(tables, llrs, blocks, 1)
    if tables.most_repeats > 1:
        for i in range(length):
            overflows += not fabsf(blocks[i]) <= FLT_MAX  # branch-free, so that it vectorises
        if overflows:
            add_without_overflow(tables, llrs, blocks)
    if signs:
        for i in range(length):
            blocks[i] *= signs[i]


cdef inline void extract_payload(const RecoveryTables* tables, const uint8_t* bits, uint8_t* payload) noexcept nogil:
    """Fill a frame's `k` payload bits from the blocks' bits, ordered by rising position."""
    cdef Py_ssize_t k = tables.k, i, j
    cdef const int32_t* order = tables.order
    cdef const uint8_t* row = tables.precoding
    cdef uint8_t bit
    if order:
        for i in range(k):
            payload[i] = bits[order[i]]
    elif row:
        memset(payload, 0, k)
        for i in range(k):
            bit = bits[i]
            for j in range(k):
                payload[j] ^= row[j] & bit
            row += k
    else:
        memcpy(payload, bits, k)
