"""The lane engine: CRC-aided Fast-SSCL with one path in each 16-bit lane of a vector.

It is built once for each list size. A vector holds the paths of several frames.
"""
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport fabs, ilogb, isinf, ldexp
from libc.stdint cimport int8_t, int16_t, int64_t, uint8_t, uint16_t, uint32_t, uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from polarsdr.kernels.counters cimport Counters
from polarsdr.kernels.lanes_vec cimport *

cdef extern from * nogil:
    void __builtin_unreachable()

include "lanes_list.pxi"
include "lanes_nodes.pxi"
include "lanes_walk.pxi"
include "lanes_input.pxi"
include "lanes_output.pxi"

cdef struct Batch:
    const char* llrs
    bint floats
    const Py_ssize_t* rows  # NULL for all
    Py_ssize_t count
    uint8_t* bits
    uint8_t* crc_ok
    Counters* counters


cdef class Kernel:
    """Runs a `polarsdr.decoders.lanes_program.Program`. Threads may share one."""

    cdef object program  # keeps the bytes behind the pointers alive
    cdef int n, k, max_flips
    cdef bint systematic, early_exit
    cdef const uint8_t* ops
    cdef Readout readout
    cdef Counters fixed

    def __init__(self, program):
        self.program = program
        self.n, self.k, self.max_flips = program.n, program.k, program.max_flips
        self.systematic, self.early_exit = program.systematic, program.early_exit
        self.ops = <const uint8_t*>address(program.ops)
        self.readout.words = len(program.payload_counts)
        self.readout.checks = len(program.check_values) // 2
        self.readout.word_numbers = <const uint32_t*>address(program.word_numbers)
        self.readout.check_masks = <const uint32_t*>address(program.check_masks)
        self.readout.check_values = <const uint16_t*>address(program.check_values)
        self.readout.payload_masks = <const uint16_t*>address(program.payload_masks)
        self.readout.payload_counts = <const uint8_t*>address(program.payload_counts)
        memcpy(&self.fixed, address(program.fixed_counters), sizeof(Counters))

    def decode(self, llrs, rows, bits, crc_ok, counters):
        cdef Py_ssize_t frames = len(llrs), i
        cdef Batch batch
        cdef void* memory
        cdef str dtype = llrs.dtype.char
        if dtype != "f" and dtype != "b":
            raise TypeError("the lane kernel takes float32 or int8")
        batch.floats = dtype == "f"
        batch.llrs = <const char*>data(llrs, frames * self.n * (4 if batch.floats else 1))
        batch.bits = <uint8_t*>data(bits, frames * self.k, PyBUF_WRITABLE)
        batch.crc_ok = <uint8_t*>data(crc_ok, frames, PyBUF_WRITABLE)
        batch.counters = <Counters*>data(counters, frames * sizeof(Counters), PyBUF_WRITABLE)
        batch.rows, batch.count = NULL, frames
        if rows is not None:
            batch.count = len(rows)
            batch.rows = <const Py_ssize_t*>data(rows, batch.count * sizeof(Py_ssize_t))
            for i in range(batch.count):
                if not 0 <= batch.rows[i] < frames:
                    raise IndexError("a row lies outside the batch")
        memory = malloc((self.n + self.n // LIST_SIZE + self.n // 16 + 4) * sizeof(vec))
        if memory == NULL:
            raise MemoryError()
        with nogil:
            self.decode_batch(&batch, <vec*>((<uintptr_t>memory | 63) + 1))
        free(memory)

    cdef void decode_batch(self, const Batch* batch, vec* memory) noexcept nogil:
        cdef int n = self.n, slots = WIDTH // LIST_SIZE, used, slot, winner
        cdef vec* sums = memory
        cdef vec* channel = sums + n // 16
        cdef vec* tree = channel + n // LIST_SIZE  # also scratch, before and after the walk
        cdef Py_ssize_t rows[WIDTH]
        cdef bint informative[WIDTH]
        cdef Py_ssize_t first = 0, row
        cdef List paths
        cdef vec best
        while first < batch.count:
            used = min(slots, batch.count - first)
            if used < slots:
                memset(channel, 0, n // LIST_SIZE * sizeof(vec))
            for slot in range(used):
                rows[slot] = row = batch.rows[first + slot] if batch.rows else first + slot
                if batch.floats:
                    informative[slot] = load_floats(
                        channel, slot, <const float*>batch.llrs + row * n, n, <float*>tree
                    )
                else:
                    informative[slot] = load_bytes(
                        channel, slot, <const int8_t*>batch.llrs + row * n, n
                    )
            if LIST_SIZE < 8:
                interleave(channel, n)

            paths.metric = paths.copies = paths.extra_steps = splat(0)
            paths.program, paths.distinct, paths.max_flips = self.ops, 1, self.max_flips
            walk(&paths, n, channel, tree, sums)
            if not self.systematic:
                untransform(sums, n // 16)
            best = winners(&paths, failing(&self.readout, sums))

            for slot in range(used):
                row, winner = rows[slot], lane(&best, slot * LIST_SIZE)
                write_payload(&self.readout, sums, slot * LIST_SIZE + (winner & 31), <uint8_t*>tree)
                memcpy(batch.bits + row * self.k, tree, self.k)
                batch.crc_ok[row] = informative[slot] and winner < 0x8000
                add_counters(batch.counters + row, &self.fixed, &paths, slot, self.early_exit)
            first += used


cdef const char* address(bytes table) except NULL:
    return table


cdef void* data(array, Py_ssize_t size, int flags=PyBUF_SIMPLE) except? NULL:
    """The memory of a contiguous array of `size` bytes, valid while the caller holds the array."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, flags)
    PyBuffer_Release(&view)
    if view.len != size:
        raise ValueError(f"an array has {view.len} bytes where the lane kernel needs {size}")
    return view.buf
