"""The lane engine's kernel: it quantises frames, calls the walkers, and reads out the results."""
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.object cimport Py_TYPE
from cpython.type cimport PyType_GenericNew
from libc.float cimport DBL_MAX, FLT_MAX, FLT_MIN
from libc.math cimport fabs, fabsf, ilogb, isinf, ldexp, logf, rintf, sqrt
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport abs, free, malloc
from libc.string cimport memcpy, memset

from polarsdr.base.array_stock cimport ArrayStock
from polarsdr.base.arrays cimport floats_of, indices, readable, writable
from polarsdr.code.recovery cimport RecoveryTables, extract_payload, read_tables, recover_rate
from polarsdr.decoders.counter_layout cimport Counters
from polarsdr.decoders.lanes.job cimport *
from polarsdr.decoders.lanes.program_layout cimport *
from polarsdr.decoders.lanes.vectors cimport *

from sys import intern
from types import SimpleNamespace

from numpy import dtype, empty, ndarray

from polarsdr.decoders.result import COUNTERS, DecodeResult, Outputs, blank_outputs

cdef object BITS = dtype("u1"), BOOLS = dtype("?"), SIZES = dtype("i8"), ROWS = dtype("intp")
cdef object SINGLES = dtype("f4"), DOUBLES = dtype("f8"), INT8S = dtype("i1"), INT16S = dtype("i2")

include "arithmetic.pxi"
include "single_path.pxi"
include "driver/workspace.pxi"
include "driver/quantise.pxi"
include "driver/erasures.pxi"
include "driver/path_choice.pxi"
include "driver/output.pxi"
include "driver/whole_frames.pxi"
include "driver/long_frames.pxi"
include "driver/single_path_segment.pxi"
include "driver/two_paths.pxi"
include "driver/regrouped.pxi"


cdef class Kernel:
    """Runs a `polarsdr.decoders.lanes.program.Program`. Threads may share one.

    `walkers` has two for each width in use, rising: one for a few frames, and one for many.
    The `long_walker` takes the frames that outgrow the last width, or all if there is none.
    """

    cdef object program  # keeps the bytes behind the pointers alive
    cdef bytearray checks, compress, shortcuts
    cdef Erasures erasures
    cdef KernelSetup setup
    cdef void* spare_memory  # kept between calls, since fresh pages cost more than decoding
    cdef size_t spare_bytes
    cdef readonly double fill  # the share of the list that was live, in the last batch

    def __init__(self, program, walkers, Erasures erasures, long_walker=None):
        cdef KernelSetup* setup = &self.setup
        cdef bytes checks = program.check_masks + program.check_values
        cdef size_t aligned, place
        cdef int index
        self.program, self.erasures, setup.erasures = program, erasures, &erasures.code
        memcpy(&setup.settings, address(program.settings), sizeof(Settings))
        memcpy(&setup.fixed, address(program.fixed_counters), sizeof(Counters))
        setup.always_tests_erasures = setup.settings.tolerated_zeros > erasures.code.tolerated
        setup.unfrozen, setup.nodes = program.unfrozen, len(program.ops)
        setup.ops, setup.feeds = <uint8_t*>address(program.ops), <uint16_t*>address(program.feeds)
        setup.decisions = <const Decision*>address(program.decisions)
        setup.segments = <const TreeSegment*>address(program.segments)
        setup.segment_count = len(program.segments) // sizeof(TreeSegment)
        setup.columns = len(program.columns)
        setup.readout.words = len(program.run_counts)
        setup.readout.run_counts = <const uint8_t*>address(program.run_counts)
        setup.readout.bit_runs = <const BitRun*>address(program.bit_runs)
        self.checks = bytearray(len(checks) + CACHE_LINE)
        aligned = <size_t><char*>self.checks + CACHE_LINE - 1 & -<size_t>CACHE_LINE
        setup.readout.checks = <const vec*>memcpy(<void*>aligned, address(checks), len(checks))
        setup.readout.check_vectors = len(program.check_values) // sizeof(vec)
        self.compress = bytearray((1 + COMPRESS_STAGES) * setup.settings.n // 8)
        plan_compress(&setup.readout, <uint64_t*><char*>self.compress, setup.settings.n // 64)
        setup.widths = len(walkers)
        for index in range(setup.widths):
            setup.few[index] = <const Walker*><size_t>walkers[index][0].ADDRESS
            setup.many[index] = <const Walker*><size_t>walkers[index][1].ADDRESS
        if long_walker is not None:
            setup.long_walker = <const LongWalker*><size_t>long_walker.ADDRESS
            setup.segment_count -= 1
            setup.whole_tree = setup.segments + setup.segment_count
            setup.nodes = setup.whole_tree.op
        size_buffers(setup)
        if setup.segment_count > 1 and not setup.settings.masked and allows_single_path(&setup.settings):
            self.shortcuts = bytearray(setup.nodes * sizeof(Shortcut))
            setup.shortcuts = <Shortcut*><char*>self.shortcuts
            for index in range(setup.segment_count):
                place = setup.segments[index].op
                find_shortcuts(setup.ops, setup.shortcuts, &place, setup.segments[index].size)

    def __dealloc__(self):
        free(self.spare_memory)

    def decode(self, llrs, rows, out, entries=None, places=None, levels=None, lists=None):
        """Returns the rows whose magnitudes span too much for one scale, or None."""
        cdef Py_ssize_t frames = len(llrs)
        cdef Batch batch = batch_of(llrs, self.setup.settings.n)
        batch.bits = <uint8_t*>writable(out.bits, frames * self.setup.settings.k)
        batch.crc_ok = <uint8_t*>writable(out.crc_ok, frames)
        batch.counters = <Counters*>writable(out.counters, frames * sizeof(Counters))
        batch.rows, batch.count = indices(rows, frames), frames if rows is None else len(rows)
        batch.places = <const double*>readable(places, frames * sizeof(double))
        batch.levels = <const double*>readable(levels, frames * sizeof(double))
        if lists is not None:
            size = frames * self.setup.settings.list_size * (self.setup.settings.n // 8)
            batch.lists = <uint8_t*>writable(lists[0], size)
            batch.list_counts = <int32_t*>writable(lists[1], frames * sizeof(int32_t))
        take_table(&batch, &self.setup, entries)
        return self.run(&batch)

    cdef list run(self, Batch* batch):
        """Decode a batch. Returns the rows whose magnitudes span too much for one scale, or None.
        """
        cdef KernelSetup* setup = &self.setup
        cdef Py_ssize_t first
        cdef Workspace space
        space.group = min(batch.count, setup.group)
        cdef size_t size = lay_out(setup, &space, 0, batch.count) + CACHE_LINE
        cdef void* memory = self.spare_memory
        self.spare_memory = NULL
        if memory == NULL or size > self.spare_bytes:
            free(memory)
            memory = malloc(size)
            if memory == NULL:
                raise MemoryError()
        else:
            size = self.spare_bytes
        lay_out(setup, &space, <size_t>memory, batch.count)
        if batch.count * setup.settings.n * setup.settings.list_size <= BRIEF_PATH_BITS:
            decode_groups(setup, &space, batch)
        else:
            with nogil:
                decode_groups(setup, &space, batch)
        self.fill = batch.path_bits / max(batch.count * setup.unfrozen * setup.settings.list_size, 1)
        wide_range = [space.wide_range[first] for first in range(batch.wide_range_count)] if batch.wide_range_count else None
        if self.spare_memory == NULL and size <= MOST_KEPT_BYTES:
            self.spare_memory, self.spare_bytes = memory, size
        else:
            free(memory)
        return wide_range

    def as_integers(self, llrs, out):
        """Fill the int16 array `out` with the LLRs that the walk would start from."""
        cdef Py_ssize_t n = self.setup.settings.n, row
        cdef Batch batch = batch_of(llrs, n)
        cdef int16_t* integers = <int16_t*>writable(out, len(llrs) * n * sizeof(int16_t))
        cdef Workspace space
        space.group = 1
        memory = bytearray(lay_out(&self.setup, &space, 0, 1) + CACHE_LINE)
        lay_out(&self.setup, &space, <size_t><char*>memory, 1)
        for row in range(len(llrs)):
            batch.wide_range_count = 0
            load_frame(&self.setup, &space, &batch, row, 0, False)
            memcpy(integers + row * n, space.frames.channel, n * sizeof(int16_t))


cdef void decode_groups(KernelSetup* setup, Workspace* space, Batch* batch) noexcept nogil:
    cdef Py_ssize_t first = 0
    while first < batch.count:
        if setup.segment_count == 0:
            load_frame(setup, space, batch, first, 0, False)
            decode_long(setup, space, batch)
        elif setup.segment_count == 1:
            decode_whole(setup, space, batch, first)
        else:
            decode_regrouped(setup, space, batch, first)
        first += space.group


cdef Batch batch_of(llrs, Py_ssize_t n) except *:
    """Describe (frames, n) float32 or int8 LLRs as a batch, with its other fields zero."""
    cdef Batch batch
    cdef str kind = llrs.dtype.char
    if kind != "f" and kind != "b":
        raise TypeError("the lane kernel takes float32 or int8")
    memset(&batch, 0, sizeof(Batch))
    batch.floats = kind == "f"
    batch.frame_bytes = n * (sizeof(float) if batch.floats else 1)
    batch.llrs = <const char*>readable(llrs, len(llrs) * batch.frame_bytes)
    return batch


cdef int take_table(Batch* batch, const KernelSetup* setup, entries) except -1:
    batch.table_rows = 0 if entries is None else len(entries)
    batch.entries = <const float*>readable(entries, batch.table_rows * setup.columns * 4)
    return 0


cdef const char* address(bytes table) except NULL:
    return table


include "driver/frame_input.pxi"
include "driver/schedule.pxi"
include "driver/blind.pxi"
