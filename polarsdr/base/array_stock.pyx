"""New arrays for kernels that often work on a lone frame.

There, `numpy.empty` costs more than the work, above all with a structured dtype. So arrays of the
usual shape are cut from a block that is allocated for many of them. No memory is given out twice.
"""
from cpython.sequence cimport PySequence_GetItem

from polarsdr.base.arrays cimport writable

import numpy as np

cdef Py_ssize_t BLOCK_BYTES = 1 << 14  # the most that a smaller array keeps alive


cdef class ArrayStock:
    """A supply of uninitialised arrays of shape (rows, *row_shape), fastest for `usual_rows`."""

    def __init__(self, dtype, usual_rows, *row_shape):
        self.dtype, self.usual_rows, self.row_shape = np.dtype(dtype), usual_rows, row_shape
        self.row_bytes = np.empty(row_shape, dtype).nbytes

    cdef object take(self, Py_ssize_t rows, void **memory):
        """Return a new array, and put the address of its data in `memory`."""
        cdef Py_ssize_t size = rows * self.row_bytes, count
        if rows != self.usual_rows or not 0 < size <= BLOCK_BYTES // 2:
            array = np.empty((rows, *self.row_shape), self.dtype)
            memory[0] = writable(array, size)
            return array
        if not self.unused:
            count = BLOCK_BYTES // size
            block = np.empty((count, rows, *self.row_shape), self.dtype)
            self.memory = <char *>writable(block, count * size)
            self.block, self.unused = block, count
        self.unused -= 1
        memory[0] = self.memory + self.unused * size
        return PySequence_GetItem(self.block, self.unused)
