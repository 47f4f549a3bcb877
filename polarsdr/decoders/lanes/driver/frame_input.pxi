# Converts one received frame to the mother code's blocks, without calling numpy.

cdef class Staging:
    """Buffers for a frame's LLRs as floats, for its blocks, and for their decoded bits."""

    cdef object floats_array, blocks_array, bits_array
    cdef float* floats
    cdef float* blocks
    cdef uint8_t* bits

    def __cinit__(self, Py_ssize_t floats, Py_ssize_t llrs, Py_ssize_t bits):
        self.floats_array, self.blocks_array = empty(floats, SINGLES), empty(llrs, SINGLES)
        self.bits_array = empty(bits, BITS)
        self.floats, self.blocks = floats_of(self.floats_array), floats_of(self.blocks_array)
        self.bits = <uint8_t*>writable(self.bits_array, bits)

    cdef rows(self, const Batch* batch, FrameInput frame_input):
        """The batch's blocks as an array, without their padding."""
        array = self.blocks_array if batch.floats else self.blocks_array.view("b")
        return array[frame_input.padding : frame_input.padding + frame_input.tables.length].reshape(batch.count, -1)


cdef class FrameInput:
    cdef object placement, row_of
    cdef RecoveryTables tables
    cdef bint is_plain, rearranges, takes_integers
    cdef Py_ssize_t padding
    cdef double step
    cdef Staging spare  # None while a thread has it

    def __init__(self, placement, is_plain, padding, step, takes_integers, row_of):
        self.placement, self.is_plain, self.padding = placement, is_plain, padding
        self.step, self.takes_integers, self.row_of = step, takes_integers, row_of
        read_tables(&self.tables, placement)
        self.rearranges = self.tables.order != NULL or self.tables.precoding != NULL

    cdef inline Staging take_staging(self):
        """Take the cached buffers, or new ones if another thread has them."""
        cdef Staging staging = self.spare
        cdef const RecoveryTables* tables = &self.tables
        self.spare = None
        if staging is None:
            return Staging(tables.n, self.padding + tables.length, tables.blocks * tables.block_bits)
        return staging

    cdef bint make_batch(self, Batch* batch, Staging staging, const void* llrs, char kind) noexcept:
        """Make a batch of the frame's blocks. False if it must be converted in Python."""
        cdef Py_ssize_t n = self.tables.length // self.tables.blocks + self.padding
        if kind in b"bh" and not self.takes_integers:
            return False
        memset(batch, 0, sizeof(Batch))
        batch.count, batch.llrs = self.tables.blocks, <const char*>staging.blocks
        batch.floats = kind != b"b" or not self.is_plain or self.step != 0
        batch.frame_bytes = n * (sizeof(float) if batch.floats else 1)
        if self.is_plain and kind in b"fb" and not self.step and not self.padding:
            batch.llrs = <const char*>llrs
            return True
        memset(staging.blocks, 0, self.padding * sizeof(float))
        if not batch.floats:
            memcpy(<char*>staging.blocks + self.padding, llrs, self.tables.n)
            return True
        return self.load(staging.blocks + self.padding, staging.floats, llrs, kind)

    cdef bint load(self, float* blocks, float* floats, const void* llrs, char kind) noexcept:
        """Scale a frame and undo its rate matching, into `blocks`. False as for `as_floats`."""
        if self.is_plain:
            return as_floats(blocks, llrs, kind, self.tables.n, self.step or 1)
        if kind != b"f" or self.step:
            if not as_floats(floats, llrs, kind, self.tables.n, self.step or 1):
                return False
            llrs = floats
        recover_rate(&self.tables, <const float*>llrs, blocks)
        return True


cdef inline char type_code(kind) except -1:
    """Return the dtype's character, or 0 if the kernel cannot read that type."""
    if kind is SINGLES:
        return b"f"
    if kind is INT8S:
        return b"b"
    if kind is DOUBLES:
        return b"d"
    if kind is INT16S:
        return b"h"
    # An array that was unpickled has a copy of its type.
    return ord(kind.char) if kind.isnative and kind.char in "fbdh" else 0


cdef char frame_kind(llrs, Py_ssize_t n, Py_buffer* view) except -1:
    """The type code of an array of shape (n,) or (1, n) that can be read as it is, or else 0."""
    cdef char kind = type_code(llrs.dtype)
    if not kind:
        return 0
    PyObject_GetBuffer(llrs, view, PyBUF_STRIDES)
    cdef bint fits = 1 <= view.ndim <= 2 and not <size_t>view.buf & view.itemsize - 1
    fits = fits and view.shape[view.ndim - 1] == n and view.len == n * view.itemsize
    fits = fits and view.strides[view.ndim - 1] == view.itemsize
    PyBuffer_Release(view)
    return kind if fits else 0


cdef bint as_floats(float* floats, const void* llrs, char kind, size_t n, double step) noexcept nogil:
    """Set `floats` to `step` × `llrs`. False if one is out of range, or they may be hard bits."""
    cdef float short_step = step
    cdef double value
    cdef int lost = 0, signs = 0
    cdef size_t i
    if kind == b"f":
        for i in range(n):
            floats[i] = (<const float*>llrs)[i] * short_step
    elif kind == b"b":
        for i in range(n):
            floats[i] = (<const int8_t*>llrs)[i] * short_step
    elif kind == b"h":
        for i in range(n):
            floats[i] = (<const int16_t*>llrs)[i] * short_step
            signs |= (<const int16_t*>llrs)[i]
        return signs != 1
    else:
        for i in range(n):
            floats[i] = value = (<const double*>llrs)[i] * step
            value = fabs(value)
            lost |= ((value > 0) & (value < FLT_MIN)) | ((value > FLT_MAX) & (value <= DBL_MAX))
    return not lost
