"""A batch of a kernel's own arrays, which need none of its constructor's checks."""


cdef inline object unchecked(kind, dict fields):
    batch = object.__new__(kind)
    batch.__dict__.update(fields)
    return batch
