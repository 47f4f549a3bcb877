# Runs a schedule of list sizes. lane_kernel.pyi has the interface.
#
# A single frame goes from its received LLRs to its payload in one call, since a batch's arrays
# would cost more than its decoding. If a pass needs Python, it starts again as a batch of one.

cdef enum:
    MOST_BLOCKS = 2
    MOST_FETCHED = 8192  # bytes of a single frame that are prefetched while its arrays are made

cdef tuple COUNTER_NAMES = tuple(map(intern, COUNTERS.names))
cdef tuple RESULT_SLOTS = tuple([getattr(DecodeResult, name) for name in DecodeResult.__slots__])


cdef inline lone_row(ArrayStock stock, const void* value):
    """Return a new array of one row, which is a copy of `value`."""
    cdef void* memory
    array = stock.take(1, &memory)
    memcpy(memory, value, stock.row_bytes)
    return array


cdef class Pass:
    cdef int size
    cdef bint takes_table
    cdef object engine, columns
    cdef Kernel kernel

    def __init__(self, size, engine, takes_table, kernel, columns):
        self.size, self.engine, self.takes_table = size, engine, takes_table
        self.kernel, self.columns = kernel, columns


cdef class Schedule:
    cdef list passes
    cdef int64_t fixed_cycles
    cdef FrameInput frame_input
    cdef Counters last_counters
    cdef dict last_stats
    cdef ArrayStock payload_stock, bit_stock, crc_stock, counter_stock, size_stock

    def __init__(self, passes, fixed_cycles, FrameInput frame_input):
        self.passes, self.fixed_cycles, self.frame_input = list(passes), fixed_cycles, frame_input
        self.last_stats = self.last_counters
        if not fixed_cycles:
            del self.last_stats["pss_cycles"]
        if frame_input is not None:
            self.payload_stock = ArrayStock(BITS, frame_input.tables.k)
            self.bit_stock = ArrayStock(BITS, 1, frame_input.tables.k)
            self.crc_stock, self.size_stock = ArrayStock(BOOLS, 1), ArrayStock(SIZES, 1)
            self.counter_stock = ArrayStock(COUNTERS, 1)

    def decode(self, llrs, table, Py_ssize_t width, Py_ssize_t blocks):
        cdef Py_ssize_t count = len(llrs), frame
        cdef Batch batch
        out, last_sizes, rows = blank_outputs(count, width), empty(count, SIZES), empty(count, ROWS)
        batch.rows, batch.count = NULL, count
        batch.crc_ok = <uint8_t*>writable(out.crc_ok, count)
        batch.counters = <Counters*>writable(out.counters, count * sizeof(Counters))
        cdef int64_t* sizes = <int64_t*>writable(last_sizes, count * sizeof(int64_t))
        cdef Py_ssize_t* failing = <Py_ssize_t*>writable(rows, count * sizeof(Py_ssize_t))
        self.run(&batch, sizes, failing, (llrs, rows, out, table))
        if blocks == 1:
            return out, last_sizes
        count //= blocks
        for frame in range(count):
            join_blocks(&batch, sizes, frame, blocks)
        return Outputs(out.bits, out.crc_ok[:count], out.counters[:count]), last_sizes[:count]

    def decode_single(self, llrs, ebn0, int axes):
        cdef FrameInput frame_input = self.frame_input
        cdef Py_buffer view
        cdef Batch batch
        cdef Counters counters[MOST_BLOCKS]
        cdef uint8_t crc_ok[MOST_BLOCKS]
        cdef int64_t sizes[MOST_BLOCKS]
        cdef Py_ssize_t failing[MOST_BLOCKS]
        cdef double places[MOST_BLOCKS]
        if frame_input is None or type(llrs) is not ndarray:
            return None
        cdef char kind = frame_kind(llrs, frame_input.tables.n, &view)
        if not kind or view.ndim != axes:
            return None
        cdef Py_ssize_t line
        for line in range(min(view.len, <Py_ssize_t>MOST_FETCHED) // CACHE_LINE):
            __builtin_prefetch(<char*>view.buf + line * CACHE_LINE, 0, 3)
        cdef Py_ssize_t blocks = frame_input.tables.blocks, block
        cdef Staging staging = frame_input.take_staging()
        if not frame_input.make_batch(&batch, staging, view.buf, kind):
            frame_input.spare = staging
            return None
        cdef uint8_t* payload
        if axes == 1:
            bits = self.payload_stock.take(frame_input.tables.k, <void**>&payload)
        else:
            bits = self.bit_stock.take(1, <void**>&payload)
        memset(counters, 0, sizeof(counters))
        batch.bits = staging.bits if frame_input.rearranges else payload
        batch.crc_ok, batch.counters = crc_ok, counters
        if frame_input.row_of is not None:
            batch.places = places
            for block in range(blocks):
                seen = llrs if batch.llrs == view.buf else staging.rows(&batch, frame_input)[block]
                places[block] = frame_input.row_of(seen, ebn0)
        cdef bint done = self.run(&batch, sizes, failing, None)
        if done and frame_input.rearranges:
            extract_payload(&frame_input.tables, staging.bits, payload)
        frame_input.spare = staging
        if not done:
            return None
        if blocks > 1:
            join_blocks(&batch, sizes, 0, blocks)
        if axes == 1:
            return new_result(bits, <bint>crc_ok[0], self.stats(counters), sizes[0])
        out = Outputs(bits, lone_row(self.crc_stock, crc_ok), lone_row(self.counter_stock, counters))
        return out, lone_row(self.size_stock, sizes)

    cdef bint run(self, Batch* batch, int64_t* sizes, Py_ssize_t* failing, tuple arrays) except -1:
        """Run each pass on the blocks that still fail.

        Without `arrays` only the kernels can run, and the result is False if a pass needs Python.
        """
        cdef Py_ssize_t count, i, row
        cdef Pass each
        for each in self.passes:
            if arrays is not None:
                llrs, rows, out, table = arrays
                rows = rows[: batch.count] if batch.rows else None
                if each.takes_table:
                    each.engine.decode(llrs, rows, out, table)
                else:
                    each.engine.decode(llrs, rows, out)
            elif each.kernel is None:
                return False
            else:
                take_table(batch, &each.kernel.setup, each.columns)
                if each.kernel.run(batch) is not None:
                    return False
            count = 0
            for i in range(batch.count):
                row = batch.rows[i] if batch.rows else i
                if self.fixed_cycles:
                    batch.counters[row].pss_cycles += self.fixed_cycles
                sizes[row], failing[count] = each.size, row
                count += not batch.crc_ok[row]  # branch-free compaction
            if not count:
                break
            if count < batch.count:
                batch.rows, batch.count = failing, count
        return True

    cdef dict stats(self, const Counters* counters):
        """Return the counters as a dictionary. Updating and copying the last one is quickest."""
        cdef const int64_t* values = <const int64_t*>counters
        cdef const int64_t* before = <const int64_t*>&self.last_counters
        cdef Py_ssize_t field
        for field in range(len(self.last_stats)):
            if values[field] == before[field]:
                continue
            if <void*>(values + field) == &counters.mean_paths:
                self.last_stats[COUNTER_NAMES[field]] = counters.mean_paths
            else:
                self.last_stats[COUNTER_NAMES[field]] = values[field]
        self.last_counters = counters[0]
        return self.last_stats.copy()


cdef new_result(bits, crc_ok, stats, list_size):
    """Make a `DecodeResult` by setting its slots, since `__init__` would take a tenth of the call.
    """
    cdef tuple values = (bits, crc_ok, stats, list_size)
    cdef Py_ssize_t i
    result = PyType_GenericNew(DecodeResult, None, None)
    for i in range(len(RESULT_SLOTS)):
        slot = RESULT_SLOTS[i]
        Py_TYPE(slot).tp_descr_set(slot, result, values[i] if i < len(values) else None)
    return result


cdef void join_blocks(Batch* batch, int64_t* sizes, Py_ssize_t frame, Py_ssize_t blocks) noexcept:
    """Combine the results of a frame's code blocks into row `frame`."""
    cdef Py_ssize_t first = frame * blocks, row
    cdef Counters* total = batch.counters + frame
    total[0], batch.crc_ok[frame], sizes[frame] = batch.counters[first], batch.crc_ok[first], sizes[first]
    for row in range(first + 1, first + blocks):
        batch.crc_ok[frame] &= batch.crc_ok[row]
        sizes[frame] = max(sizes[frame], sizes[row])
        accumulate(total, batch.counters + row)
    total.mean_paths /= blocks


cdef void accumulate(Counters* total, const Counters* more) noexcept:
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
