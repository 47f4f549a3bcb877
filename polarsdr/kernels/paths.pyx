"""The path kernel: list decoding in float32, one frame at a time, vectorised along each path."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
)

include "paths_state.pxi"
include "paths_rules.pxi"
include "paths_step.pxi"
include "paths_nodes.pxi"

cdef enum:
    SIGN = 0x80000000
    INFINITE = 0x7F800000
    CERTAIN = (127 + 90) << 23  # 2^90 stands for infinity: any sum of it stays finite


cdef bint load_floats(float *root, const uint32_t *llrs, int n, bint any_scale) noexcept nogil:
    """Copy a frame's LLRs, given as their bits, with NaN as zero. Was anything received?"""
    cdef int32_t j, size, finite = 0, exponents = 0, received = 0, counts
    cdef float scale = 1
    if any_scale:  # bring the mean exponent to zero, which one spike hardly moves
        for j in range(n):
            size = llrs[j] & ~SIGN
            counts = (size > 0) & (size < INFINITE)
            finite += counts
            exponents += size >> 23 & -counts
        if finite:
            scale = bits_float(max(254 - exponents // finite, 1) << 23)
    for j in range(n):
        size = llrs[j] & ~SIGN
        size &= -(size <= INFINITE)
        received |= size
        size = float_bits(bits_float(size) * scale)
        root[j] = bits_float(min(size, <int32_t>CERTAIN) | llrs[j] & SIGN)
    return received != 0


cdef bint load_bytes(float *root, const int8_t *llrs, int n) noexcept nogil:
    cdef int j, received = 0
    for j in range(n):
        root[j] = llrs[j]
        received |= llrs[j]
    return received != 0


cdef bint read_word(Walk *w, int path) noexcept nogil:
    """Put the path's word in `scratch`. Does it pass the checks?"""
    cdef int row, j, words = word_count(w.setup.n)
    cdef uint64_t *word = w.scratch
    cdef uint64_t overlap
    memcpy(word, w.left[w.setup.levels].bits + path * words, 8 * words)
    if not w.setup.systematic:
        polar_transform(word, w.setup.n)
    for row in range(w.setup.check_count):
        overlap = 0
        for j in range(words):
            overlap ^= w.setup.checks[row * words + j] & word[j]
        if odd_weight(overlap) != w.setup.check_values[row]:
            return False
    return True


cdef bint decode_frame(Walk *w, uint8_t *payload, float *surprises) noexcept nogil:
    """Decode the LLRs at the root. Did a path pass the checks?"""
    w.node, w.start, w.parity_index, w.path_bits = w.setup.nodes, 0, 0, 0
    w.count, w.metrics[0], w.tallies[0], w.parities[0] = 1, 0, 0, 0
    w.least_key, w.footprint_count, w.last_footprints[0] = INFINITY, 0, -1
    memset(w.records, 0, 8 * w.setup.list_size)
    descend(w, w.setup.levels, w.left[w.setup.levels])
    w.counters.mean_paths += <double>w.path_bits / w.setup.unfrozen
    w.counters.peak_paths = max(w.counters.peak_paths, 1)

    cdef int j, path, cheapest = index_of(w.metrics, least(w.metrics, w.count))
    cdef bint valid = False
    for j in range(w.count):
        path = index_of(w.metrics, least(w.metrics, w.count))
        valid = read_word(w, path)
        if valid:
            break
        w.metrics[path] = INFINITY
    else:
        path = cheapest
        read_word(w, path)

    cdef const uint64_t *word = w.scratch
    cdef const int32_t *positions = w.setup.payload_positions
    for j in range(w.setup.payload_count):
        payload[j] = word[positions[j] >> 6] >> (positions[j] & 63) & 1
    j = w.last_footprints[path]
    while j >= 0:
        surprises[w.footprints[j].position] = w.footprints[j].surprise
        j = w.footprints[j].previous
    return valid


cdef class Memory:
    """An array's bytes. A typed memoryview would add a microsecond to every call."""

    cdef Py_buffer view

    def __dealloc__(self):
        PyBuffer_Release(&self.view)


cdef Memory memory_of(array, int flags, Py_ssize_t size):
    """`size` is what the array must hold in bytes, or −1 for any amount."""
    cdef Memory memory = Memory.__new__(Memory)
    if array is not None:
        PyObject_GetBuffer(array, &memory.view, PyBUF_C_CONTIGUOUS | flags)
        if size >= 0 and memory.view.len != size:
            raise ValueError(f"an array holds {memory.view.len} bytes, not {size}")
    return memory


cdef class Kernel:
    """A code and a plan. It changes no state of its own, so threads may share it."""

    cdef Setup setup
    cdef list arrays  # keeps alive what `setup` points to

    def __init__(
        self, *, plan, rules, nodes, may_split, parity_feeds, checks, check_values, payload_positions
    ):
        cdef Setup *setup = &self.setup
        mother = plan.code._mother
        setup.n, setup.levels = mother.n, mother.n.bit_length() - 1
        setup.unfrozen, setup.systematic = len(mother.unfrozen), mother.systematic
        setup.has_parity = len(mother.parity_bits) > 0
        setup.check_count, setup.payload_count = len(checks), len(payload_positions)
        setup.list_size, setup.flip_limit = plan.list_size, plan.flip_limit
        setup.exact, setup.any_scale = plan.exact, plan.any_scale
        setup.fast_nodes, setup.early_exit = plan.fast_nodes, plan.early_exit
        setup.flips_in_order, setup.flips_take_cycles = plan.flips_in_order, plan.flips_take_cycles
        setup.gate, setup.gate_value = rules[0]
        setup.filter, setup.filter_value = rules[1]
        setup.trim, setup.trim_value = rules[2]
        self.arrays = []
        setup.nodes = <Node *>self.hold(nodes)
        setup.may_split = <uint8_t *>self.hold(may_split)
        setup.parity_feeds = <uint64_t *>self.hold(parity_feeds)
        setup.checks = <uint64_t *>self.hold(checks)
        setup.check_values = <uint8_t *>self.hold(check_values)
        setup.payload_positions = <int32_t *>self.hold(payload_positions)

    cdef void *hold(self, array) except? NULL:
        cdef Memory memory = memory_of(array, 0, -1)
        self.arrays.append(memory)
        return memory.view.buf

    def decode(self, llrs, rows, tables, bits, crc_ok, counters, surprises):
        cdef Py_ssize_t j, row, n = self.setup.n, frames = len(llrs), width = self.setup.payload_count
        cdef Py_ssize_t count = frames if rows is None else len(rows), table_rows = len(tables)
        cdef bint floats = llrs.itemsize == 4, received
        cdef Memory source = memory_of(llrs, 0, frames * n * (4 if floats else 1))
        cdef Memory chosen = memory_of(rows, 0, count * sizeof(Py_ssize_t))
        cdef Memory table = memory_of(tables, 0, (1 if table_rows == 1 else frames) * n * 4)
        cdef Memory payloads = memory_of(bits, PyBUF_WRITABLE, frames * width)
        cdef Memory verdicts = memory_of(crc_ok, PyBUF_WRITABLE, frames)
        cdef Memory tallies = memory_of(counters, PyBUF_WRITABLE, frames * sizeof(Counters))
        cdef Memory found = memory_of(surprises, PyBUF_WRITABLE, frames * n * 4)
        cdef bint calibrating = surprises is not None
        cdef Walk w
        w.setup = self.setup
        cdef void *workspace = malloc(lay_out(&w, 0, calibrating) + 64)
        if not workspace:
            raise MemoryError("no room for the list")
        lay_out(&w, <size_t>workspace, calibrating)
        cdef float *root = w.llrs[w.setup.levels]
        with nogil:
            for j in range(count):
                row = (<Py_ssize_t *>chosen.view.buf)[j] if chosen.view.buf else j
                if floats:
                    received = load_floats(root, <uint32_t *>source.view.buf + row * n, n, w.setup.any_scale)
                else:
                    received = load_bytes(root, <int8_t *>source.view.buf + row * n, n)
                w.table = <float *>table.view.buf + (row * n if table_rows > 1 else 0)
                w.counters = <Counters *>tallies.view.buf + row
                (<uint8_t *>verdicts.view.buf)[row] = received & decode_frame(
                    &w,
                    <uint8_t *>payloads.view.buf + row * width,
                    <float *>found.view.buf + row * n if calibrating else NULL,
                )
            free(workspace)
