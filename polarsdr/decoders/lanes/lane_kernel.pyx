"""The lane engine: CRC-aided Fast-SSCL with one path in each 16-bit lane of a vector.

It is built for each list size. A vector holds the paths of several frames.
"""
from libc.math cimport fabs, ilogb, isinf, ldexp
from libc.stdint cimport int8_t, int64_t, uint8_t, uint16_t, uint32_t, uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from polarsdr.base.arrays cimport indices, readable, writable
from polarsdr.decoders.counter_layout cimport Counters
from polarsdr.decoders.lanes.program_layout cimport *
from polarsdr.decoders.lanes.vectors cimport *

cdef extern from * nogil:
    void __builtin_unreachable()
    void __builtin_prefetch(const void*, int, int)

include "list.pxi"
include "nodes.pxi"
include "passes.pxi"
include "walk.pxi"
include "input.pxi"
include "output.pxi"

FRAMES_AT_ONCE = SLOTS

cdef struct Batch:
    const char* llrs
    bint floats
    const Py_ssize_t* rows  # NULL for all
    Py_ssize_t count
    uint8_t* bits
    uint8_t* crc_ok
    Counters* counters


cdef class Kernel:
    """Runs a `polarsdr.decoders.lanes.program.Program`. Threads may share one."""

    cdef object program  # keeps the bytes behind the pointers alive
    cdef int n, k, nodes, max_flips
    cdef bint systematic, early_exit
    cdef const uint8_t* ops
    cdef Readout readout
    cdef Counters fixed

    def __init__(self, program):
        self.program = program
        self.n, self.k, self.max_flips = program.n, program.k, program.max_flips
        self.systematic, self.early_exit = program.systematic, program.early_exit
        self.ops, self.nodes = <const uint8_t*>address(program.ops), len(program.ops)
        self.readout.words = len(program.piece_counts)
        self.readout.checks = len(program.check_values) // 2
        self.readout.piece_counts = <const uint8_t*>address(program.piece_counts)
        self.readout.pieces = <const Piece*>address(program.pieces)
        self.readout.check_masks = <const uint32_t*>address(program.check_masks)
        self.readout.check_values = <const uint16_t*>address(program.check_values)
        memcpy(&self.fixed, address(program.fixed_counters), sizeof(Counters))

    def decode(self, llrs, rows, bits, crc_ok, counters):
        cdef Py_ssize_t frames = len(llrs), first
        cdef Batch batch
        cdef void* memory
        cdef str dtype = llrs.dtype.char
        if dtype != "f" and dtype != "b":
            raise TypeError("the lane kernel takes float32 or int8")
        batch.floats = dtype == "f"
        batch.llrs = <const char*>readable(llrs, frames * self.n * (4 if batch.floats else 1))
        batch.bits = <uint8_t*>writable(bits, frames * self.k)
        batch.crc_ok = <uint8_t*>writable(crc_ok, frames)
        batch.counters = <Counters*>writable(counters, frames * sizeof(Counters))
        batch.rows, batch.count = indices(rows, frames), frames if rows is None else len(rows)
        memory = malloc(workspace_bytes(self.n))
        if memory == NULL:
            raise MemoryError()
        with nogil:
            first = 0
            while first < batch.count:
                self.decode_vector(&batch, first, <vec*>((<uintptr_t>memory | 63) + 1))
                first += SLOTS
        free(memory)

    cdef void decode_vector(self, const Batch* batch, Py_ssize_t first, vec* memory) noexcept nogil:
        """Decode as many frames as a vector holds."""
        cdef int n = self.n, count = min(SLOTS, batch.count - first), slot, winner
        cdef Py_ssize_t frame_bytes = n * (sizeof(float) if batch.floats else 1), row
        cdef vec* sums = memory
        cdef vec* channel = sums + n // 16 + SPARE_SUMS
        cdef vec* tree = channel + n // LIST_SIZE  # also scratch, before and after the walk
        cdef Frame frames[SLOTS]
        cdef List paths
        cdef vec best

        for slot in range(count):
            frames[slot].row = batch.rows[first + slot] if batch.rows else first + slot
            frames[slot].llrs = batch.llrs + frames[slot].row * frame_bytes
            if batch.floats:
                scale_floats(frames + slot, n, <float*>tree + slot * n)
            else:
                scale_bytes(frames + slot, n)
        load_channel(channel, frames, count, n, batch.floats)

        paths.metric = paths.copies = paths.extra_steps = splat(0)
        paths.program, paths.distinct, paths.max_flips = self.ops, 1, self.max_flips
        paths.upcoming = batch.llrs + (first + count) * frame_bytes
        paths.lines_per_node = 0
        if not batch.rows and first + count < batch.count:
            paths.lines_per_node = SLOTS * frame_bytes // CACHE_LINE // self.nodes + 1
        walk(&paths, n, channel, tree, sums)

        if not self.systematic:
            untransform(sums, n // 16)
        gather(&self.readout, sums, tree)
        best = winners(&paths, failing(&self.readout, tree))
        for slot in range(count):
            row, winner = frames[slot].row, lane(&best, slot * LIST_SIZE)
            write_payload(tree, slot * LIST_SIZE + (winner & 31), self.k, batch.bits + row * self.k)
            batch.crc_ok[row] = frames[slot].scale != 0 and winner < 0x8000
            add_counters(batch.counters + row, &self.fixed, &paths, slot, self.early_exit)


cdef size_t workspace_bytes(size_t n) noexcept:
    cdef size_t tree = max(n * sizeof(vec), SLOTS * n * sizeof(float))
    return (n // 16 + SPARE_SUMS + n // LIST_SIZE) * sizeof(vec) + tree + 64


cdef const char* address(bytes table) except NULL:
    return table
