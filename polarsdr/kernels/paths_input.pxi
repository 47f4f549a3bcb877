# From arrays to a frame's LLRs.

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer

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


@cython.final
cdef class Llrs:
    """(frames, n) float32 or int8."""

    cdef Memory memory
    cdef Py_ssize_t frames, n
    cdef bint floats

    cdef bint load(self, float *root, Py_ssize_t row, bint any_scale) noexcept nogil:
        cdef void *frames = self.memory.view.buf
        if self.floats:
            return load_floats(root, <uint32_t *>frames + row * self.n, self.n, any_scale)
        return load_bytes(root, <int8_t *>frames + row * self.n, self.n)


cdef Llrs llrs_of(array, Py_ssize_t n):
    cdef Llrs llrs = Llrs.__new__(Llrs)
    llrs.frames, llrs.n, llrs.floats = len(array), n, array.itemsize == 4
    llrs.memory = memory_of(array, 0, llrs.frames * n * (4 if llrs.floats else 1))
    return llrs


cdef void *allocate(size_t size) except NULL:
    cdef void *memory = malloc(size)
    if not memory:
        raise MemoryError(f"no room for {size} bytes of LLRs")
    return memory
