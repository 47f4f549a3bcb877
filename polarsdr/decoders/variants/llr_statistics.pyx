"""Statistics of a frame's LLRs, which variants need before they decode it."""
from libc.math cimport INFINITY, exp, fabs, fabsf, log1p
from libc.stdint cimport uint8_t

from polarsdr.base.arrays cimport const_floats_of, readable, writable

cdef enum:
    PARTIAL_SUMS = 32  # these vectorise without reordering, so all instruction sets agree


def mean_squares(array, float limit, out):
    cdef Py_ssize_t frames = len(array), n = array.shape[1], frame, run, i
    cdef const float* llrs = const_floats_of(array)
    cdef double* means = <double*>writable(out, frames * sizeof(double))
    cdef float sums[PARTIAL_SUMS]
    cdef float size, total
    cdef int count, usable
    with nogil:
        for frame in range(frames):
            total, count = 0, 0
            for i in range(PARTIAL_SUMS):
                sums[i] = 0
            for run in range((n + PARTIAL_SUMS - 1) // PARTIAL_SUMS):
                for i in range(min(n, <Py_ssize_t>PARTIAL_SUMS)):
                    size = fabsf(llrs[run * PARTIAL_SUMS + i])
                    usable = (size > 0) & (size < INFINITY)
                    size = min(size if usable else <float>0, limit)
                    sums[i] += size * size
                    count += usable
            for i in range(PARTIAL_SUMS):
                total += sums[i]
            means[frame], llrs = total / max(count, 1), llrs + n


cdef inline float exact_f(float a, float b, float minsum) noexcept nogil:
    """Return box-plus of a and b, given its min-sum approximation."""
    cdef double total = fabs(<double>a + b), gap = fabs(<double>a - b)
    return minsum + log1p(exp(-total)) - log1p(exp(-gap))


def wrong_decisions(array, codewords, bint exact, float largest, spare, out):
    cdef Py_ssize_t frames = len(array), n = array.shape[1], half = n // 2, _, j, span
    cdef const float* llrs = const_floats_of(array)
    cdef const uint8_t* sent = <const uint8_t*>readable(codewords, frames * n)
    cdef uint8_t* marks = <uint8_t*>writable(out, frames * n)
    cdef float* level = <float*>writable(spare, 2 * n * sizeof(float))
    cdef float* below = level + n
    cdef float a, b
    with nogil:
        for _ in range(frames):
            # With the sent signs taken out, every partial sum is zero: a level is one operation.
            for j in range(n):
                a = max(min(llrs[j] if llrs[j] == llrs[j] else <float>0, largest), -largest)
                level[j] = -a if sent[j] else a
            span = 1
            while span < n:  # interleaving keeps each pair half a frame apart
                for j in range(half):
                    a, b = level[j], level[half + j]
                    below[2 * j] = max(min(a, b), -max(a, b))
                    below[2 * j + 1] = max(min(a + b, largest), -largest)
                if exact:
                    for j in range(half):
                        below[2 * j] = exact_f(level[j], level[half + j], below[2 * j])
                level, below, span = below, level, 2 * span
            for j in range(n):
                marks[j] = level[j] <= 0
            llrs, sent, marks = llrs + n, sent + n, marks + n
