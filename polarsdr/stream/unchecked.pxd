"""Builds a batch without its constructor's checks, which a kernel's own arrays do not need."""


cdef inline object unchecked(kind, dict fields):
    batch = object.__new__(kind)
    batch.__dict__.update(fields)
    return batch
