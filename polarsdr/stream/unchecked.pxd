"""Builds a batch without its constructor's checks, which a kernel's own arrays do not need."""
from cpython.object cimport PyTypeObject

cdef extern from "Python.h":
    object PyType_GenericAlloc(PyTypeObject *kind, Py_ssize_t items)
    int PyObject_GenericSetDict(object instance, object fields, void *context) except -1


cdef inline object unchecked(type kind, dict fields):
    batch = PyType_GenericAlloc(<PyTypeObject *>kind, 0)
    PyObject_GenericSetDict(batch, fields, NULL)
    return batch
