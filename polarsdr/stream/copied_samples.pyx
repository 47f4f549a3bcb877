"""A batch of samples from a ZeroMQ message's memory."""
from libc.string cimport memcpy

from polarsdr.base.arrays cimport readable, writable
from polarsdr.stream.unchecked cimport unchecked

from numpy import empty

from polarsdr.stream.batches import Samples


def copied_samples(memory, dtype, index, arrival, tags):
    cdef Py_ssize_t size = len(memory)
    data = empty(size // <Py_ssize_t>dtype.itemsize, dtype)
    memcpy(writable(data, size), readable(memory, size), size)
    return unchecked(Samples, {"data": data, "index": index, "arrival": arrival, "tags": tags})
