# One frame through a schedule of list sizes, in one call. A batch's arrays would cost it dearly.
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer

from numpy import dtype, empty, ndarray

cdef object BITS = dtype("u1")


cdef class Schedule:
    """Each kernel comes with its columns of the rules' table, or with None."""

    cdef list kernels, tables
    cdef object row_of
    cdef int64_t fixed_cycles

    def __init__(self, kernels, tables, row_of, fixed_cycles):
        self.kernels, self.tables = list(kernels), list(tables)
        self.row_of, self.fixed_cycles = row_of, fixed_cycles

    def decode(self, llrs, ebn0):
        cdef Batch batch
        cdef Counters counters
        cdef uint8_t crc_ok
        if not self.take(&batch, llrs, 1):
            return None
        bits = empty(self.settings().k, BITS)
        memset(&counters, 0, sizeof(Counters))
        batch.bits = <uint8_t*>writable(bits, self.settings().k)
        batch.crc_ok, batch.counters = &crc_ok, &counters
        cdef int size = self.run(&batch, llrs, ebn0)
        if not size:
            return None
        cdef dict stats = counters
        if not self.fixed_cycles:
            del stats["pss_cycles"]
        return bits, <bint>crc_ok, stats, size

    def fill(self, llrs, ebn0, out):
        cdef Batch batch
        if not self.take(&batch, llrs, 2):
            return 0
        batch.bits = <uint8_t*>writable(out.bits, self.settings().k)
        batch.crc_ok = <uint8_t*>writable(out.crc_ok, 1)
        batch.counters = <Counters*>writable(out.counters, sizeof(Counters))
        return self.run(&batch, llrs, ebn0)

    cdef inline const Settings* settings(self) noexcept:
        return &(<Kernel>self.kernels[0]).setup.settings

    cdef bint take(self, Batch* batch, llrs, int dimensions) except -1:
        """Whether this is one frame, in a form that the kernels read as it is."""
        cdef Py_buffer view
        cdef Py_ssize_t n = self.settings().n
        if type(llrs) is not ndarray or llrs.dtype.char not in "fb":
            return False
        PyObject_GetBuffer(llrs, &view, PyBUF_RECORDS_RO)
        # Another byte order, or no alignment, would lengthen the format.
        cdef bint fits = view.format[1] == 0 and view.ndim == dimensions
        fits = fits and view.shape[dimensions - 1] == n and view.len == n * view.itemsize
        fits = fits and view.strides[dimensions - 1] == view.itemsize
        memset(batch, 0, sizeof(Batch))
        batch.llrs, batch.frame_bytes = <const char*>view.buf, view.len
        batch.floats, batch.count = view.itemsize > 1, 1
        PyBuffer_Release(&view)
        return fits

    cdef int run(self, Batch* batch, llrs, ebn0) except -1:
        """Returns the last list size, or 0 if one scale does not serve the frame."""
        cdef double place = 0 if self.row_of is None else self.row_of(llrs, ebn0)
        cdef Kernel kernel = None
        cdef Py_ssize_t index
        batch.places = &place
        for index in range(len(self.kernels)):
            kernel = self.kernels[index]
            take_table(batch, &kernel.setup, self.tables[index])
            if kernel.run(batch):
                return 0
            batch.counters.pss_cycles += self.fixed_cycles
            if batch.crc_ok[0]:
                break
        return kernel.setup.settings.list_size
