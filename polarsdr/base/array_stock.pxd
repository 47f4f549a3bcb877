cdef class ArrayStock:
    cdef object dtype, block
    cdef tuple row_shape
    cdef char *memory
    cdef Py_ssize_t usual_rows, row_bytes, unused

    cdef object take(self, Py_ssize_t rows, void **memory)
