"""Raw pointers to arrays. A typed memoryview would add a microsecond to every call.

The array must be contiguous and hold `size` bytes, and the caller must keep it. None gives NULL.
"""
from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer


cdef inline void* memory_of(array, Py_ssize_t size, int flags) except? NULL:
    """Return the array's data, after checking that it holds `size` bytes."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, flags)
    PyBuffer_Release(&view)
    if view.len != size:
        raise ValueError(f"an array holds {view.len} bytes where its batch needs {size}")
    return view.buf


cdef inline const void* readable(array, Py_ssize_t size) except? NULL:
    """Return the data of an array of `size` bytes, for reading."""
    return memory_of(array, size, PyBUF_SIMPLE)


cdef inline void* writable(array, Py_ssize_t size) except? NULL:
    """Return the data of an array of `size` bytes, for writing."""
    return memory_of(array, size, PyBUF_WRITABLE)


cdef inline const Py_ssize_t* indices(array, Py_ssize_t limit) except? NULL:
    """Return an intp array of row numbers, after checking that each lies below `limit`."""
    cdef Py_ssize_t count = 0 if array is None else len(array), i
    cdef const Py_ssize_t* rows = <const Py_ssize_t*>readable(array, count * sizeof(Py_ssize_t))
    for i in range(count):
        if not 0 <= rows[i] < limit:
            raise IndexError("a row lies outside the batch")
    return rows


cdef inline float* floats_of(array) except? NULL:
    """Return the data of a float32 array of any size, for writing."""
    return <float*>writable(array, array.size * sizeof(float))


cdef inline const float* const_floats_of(array) except? NULL:
    """Return the data of a float32 array of any size, for reading."""
    return <const float*>readable(array, array.size * sizeof(float))
