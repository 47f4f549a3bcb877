"""Rounds LLRs to fixed point's words, in one pass."""
from libc.math cimport rintf

from polarsdr.base.arrays cimport const_floats_of, floats_of

from numpy import empty


def quantised(llrs, float scale, float largest, float unit):
    """Contiguous float32 LLRs times `scale`, rounded and saturated, and then times `unit`."""
    words = empty(llrs.shape, "f4")
    cdef const float* given = const_floats_of(llrs)
    cdef float* out = floats_of(words)
    cdef Py_ssize_t i, count = words.size
    cdef float word
    with nogil:
        for i in range(count):
            word = scale * given[i] if given[i] == given[i] else 0
            out[i] = unit * rintf(max(min(word, largest), -largest))
    return words


def count_known(llrs):
    """For (frames, n) words: how many of each frame's are not zero."""
    counts = empty(len(llrs), "f4")
    cdef const float* given = const_floats_of(llrs)
    cdef float* out = floats_of(counts)
    cdef Py_ssize_t frame, i, n = llrs.shape[1]
    cdef int count
    for frame in range(len(llrs)):
        count = 0
        for i in range(n):
            count += given[frame * n + i] != 0
        out[frame] = count
    return counts
