"""One batch on its way through the decoder: its passes, and what they leave in its rows.

In Python and numpy, this would cost a small batch far more than decoding it.
"""
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from polarsdr.base.array_stock cimport ArrayStock
from polarsdr.base.arrays cimport indices, readable
from polarsdr.decoders.counter_layout cimport Counters
from polarsdr.stream.row_layout cimport *
from polarsdr.stream.unchecked cimport unchecked

from math import log10
from time import monotonic

from numpy import array, ascontiguousarray, dtype, float32, intp, minimum, ndarray, zeros

from polarsdr.decoders.inputs import checked_llrs
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.rows import ROW

cdef object BYTES = dtype("u1"), LENGTHS = dtype("i4"), FLOATS = dtype("f4")
cdef uint64_t PACK_MSB_FIRST = 0x8040201008040201ULL  # a product gathers each byte's low bit


cdef class DecodingSetup:
    cdef readonly object rate_db
    cdef object passes, schedule
    cdef ArrayStock row_stock, payload_stock, length_stock
    cdef Py_ssize_t n, k, longest
    cdef bint budgeted, has_crc, takes_hints

    def __init__(self, passes, budgeted):
        self.passes, self.budgeted, self.n, self.k = passes, budgeted, passes.n, passes.k
        self.longest, self.schedule = passes.plan.list_size, passes.schedule
        self.has_crc, self.takes_hints = passes.has_crc, passes.takes_hints
        self.rate_db = float32(10 * log10(passes.k / passes.n))
        self.row_stock, self.length_stock = ArrayStock(ROW, 1), ArrayStock(LENGTHS, 1)
        self.payload_stock = ArrayStock(BYTES, 1, (passes.k + 7) // 8)


cdef class Decoding:
    cdef DecodingSetup setup
    cdef readonly object frames, llrs
    cdef object array, bits
    cdef Row *rows
    cdef Py_ssize_t count
    cdef double started, ended

    def __cinit__(self, DecodingSetup setup, frames):
        self.setup, self.frames = setup, frames
        self.count = len(frames.rows)
        self.llrs = llrs = frames.llrs
        if type(llrs) is not ndarray or llrs.dtype is not FLOATS or llrs.shape != (self.count, setup.n):
            self.llrs = checked_llrs(llrs, setup.n)
        self.array = setup.row_stock.take(self.count, <void **>&self.rows)
        cdef Py_ssize_t size = self.count * sizeof(Row)
        memcpy(self.rows, readable(frames.rows, size), size)

    def failing(self, shed):
        self.all_bits()  # before threads share the passes
        return (~self.array["crc_ok"][shed:]).nonzero()[0] + shed

    def exhausted(self):
        cdef Py_ssize_t frame
        found = [
            frame
            for frame in range(self.count)
            if not self.rows[frame].crc_ok and self.rows[frame].list_size == self.setup.longest
        ]
        return array(found, intp) if found else None

    def run_one(self, row, size):
        return not self.run(array((row,), intp), (size,))

    def note(self, run_long_lists):
        cdef Py_ssize_t frame
        for frame, seconds in run_long_lists.seconds.items():
            self.rows[self.checked(frame)].long_list_us = seconds * 1e6
        for frame in run_long_lists.hopeless:
            self.rows[self.checked(frame)].reason = HOPELESS
        for frame in run_long_lists.cut_short:
            self.rows[self.checked(frame)].reason = OUT_OF_TIME

    def run(self, which=None, sizes=None, bint as_selected=True):
        cdef DecodingSetup setup = self.setup
        cdef int64_t size
        self.started = self.started or monotonic()
        chosen, ebn0, sent = slice(None) if which is None else which, None, None
        if setup.takes_hints:
            ebn0 = self.array["esn0_db"][chosen] - setup.rate_db
            ebn0 -= 10 * log10(self.frames.bits_per_symbol)
            sent = None if self.frames.sent is None else self.frames.sent[chosen]
        llrs = self.llrs if which is None else self.llrs[which]
        out, last_sizes = setup.passes.decode(llrs, sizes or setup.schedule, ebn0, sent)
        if which is None:
            self.bits = ascontiguousarray(out.bits)
        else:
            self.all_bits()[which] = out.bits
        if out.confidence is not None:
            self.array["confidence"][chosen] = out.confidence
        size, self.ended = len(llrs) * sizeof(int64_t), monotonic()
        return self.note_pass(which, out, <const int64_t *>readable(last_sizes, size), as_selected)

    def finish(self, Py_ssize_t shed=0):
        frames, bits = self.frames, self.all_bits()
        payloads, lengths = packed(bits, self.count, self.setup)
        if frames.lengths is not None:
            minimum(lengths, frames.lengths, out=lengths, where=frames.lengths >= 0)
        self.note_times(shed)
        if frames.sent is not None:
            self.note_errors(ascontiguousarray(frames.sent, BYTES))
        return unchecked(DecodedFrames, {
            "rows": self.array, "arrival": frames.arrival, "llrs": frames.llrs, "bits": bits,
            "payloads": payloads, "lengths": lengths,
        })

    cdef Py_ssize_t checked(self, Py_ssize_t frame) except -1:
        if not 0 <= frame < self.count:
            raise IndexError("a row lies outside the batch")
        return frame

    cdef all_bits(self):
        if self.bits is None:
            self.bits = zeros((self.count, self.setup.k), BYTES)
        return self.bits

    cdef Py_ssize_t note_pass(self, which, out, const int64_t *sizes, bint as_selected) except -1:
        cdef Py_ssize_t count = self.count if which is None else len(which), i, failed = 0
        cdef const Py_ssize_t *frames = indices(which, self.count)
        cdef const uint8_t *crc_ok = <const uint8_t *>readable(out.crc_ok, count)
        cdef const Counters *counters = <Counters *>readable(out.counters, count * sizeof(Counters))
        cdef bint budgeted = self.setup.budgeted
        cdef Row *row
        for i in range(count):
            row = self.rows + (frames[i] if frames else i)
            add_counters(row, counters + i)
            row.list_size, row.crc_ok, row.status = sizes[i], crc_ok[i], OK if crc_ok[i] else FAILED
            if not crc_ok[i]:
                failed += 1
            if not budgeted or sizes[i] >= self.setup.longest or (as_selected and crc_ok[i]):
                row.effort, row.reason = FULL, IN_TIME if budgeted else NO_BUDGET
            else:
                row.effort = CHEAP if sizes[i] == 1 else REDUCED
                row.reason = CRC_PASSED if self.setup.has_crc and crc_ok[i] else OUT_OF_TIME
        return failed

    cdef note_times(self, Py_ssize_t shed):
        cdef const double *times = <double *>readable(self.frames.arrival, self.count * sizeof(double))
        if not self.started:  # all were shed
            self.started = self.ended = monotonic()
        cdef Row *rows = self.rows
        cdef Py_ssize_t frame
        for frame in range(self.count):
            rows[frame].waiting_us = (self.started - times[frame]) * 1e6
            rows[frame].decoding_us = (self.ended - self.started) * 1e6
            if frame < shed:
                rows[frame].status, rows[frame].effort, rows[frame].reason = SHED, NONE, OVERLOAD

    cdef note_errors(self, sent):
        cdef Py_ssize_t k = self.setup.k, frame, bit
        cdef const uint8_t *found = <const uint8_t *>readable(self.bits, self.count * k)
        cdef const uint8_t *truth = <const uint8_t *>readable(sent, self.count * k)
        cdef int32_t errors
        for frame in range(self.count):
            errors = 0
            for bit in range(frame * k, frame * k + k):
                errors += found[bit] != truth[bit]  # branch-free, so that it vectorises
            self.rows[frame].bit_errors = k if self.rows[frame].status == SHED else errors


cdef inline void add_counters(Row *total, const Counters *more) noexcept nogil:
    total.llr_updates += more.llr_updates
    total.splits += more.splits
    total.split_steps += more.split_steps
    total.sorts += more.sorts
    total.copies += more.copies
    total.pruned += more.pruned
    total.dropped += more.dropped
    total.mean_paths += more.mean_paths
    total.peak_paths = max(total.peak_paths, more.peak_paths)
    total.time_steps += more.time_steps
    total.pss_cycles += more.pss_cycles


cdef tuple packed(bits, Py_ssize_t frames, DecodingSetup setup):
    """Each frame's bits as bytes, and how many those are."""
    cdef Py_ssize_t k = setup.k, width = (k + 7) >> 3, frame, i
    cdef const uint8_t *source = <const uint8_t *>readable(bits, frames * k)
    cdef uint8_t *octets
    cdef int32_t *counts
    payloads = setup.payload_stock.take(frames, <void **>&octets)
    lengths = setup.length_stock.take(frames, <void **>&counts)
    cdef uint64_t eight
    for frame in range(frames):
        for i in range(k >> 3):
            memcpy(&eight, source + 8 * i, 8)
            octets[i] = eight * PACK_MSB_FIRST >> 56
        if k & 7:
            eight = 0
            memcpy(&eight, source + (k & -8), k & 7)
            octets[width - 1] = eight * PACK_MSB_FIRST >> 56
        counts[frame], source, octets = width, source + k, octets + width
    return payloads, lengths
