"""Mixing and polyphase filtering. Samples come as float32 views of complex64 arrays."""

include "workspace.pxi"


def mix(out, samples, uint32_t phase, uint32_t step):
    cdef ptrdiff_t count = len(samples) // 2
    cdef float *mixed = <float *>writable(out, samples.nbytes)
    cdef const float *source = const_floats_of(samples)
    with nogil:
        modem_mix(mixed, source, count, 0, 0, 1, phase, step)


def copy_finite(out, samples):
    cdef ptrdiff_t replaced, length = len(samples)
    cdef float *copy = <float *>writable(out, samples.nbytes)
    cdef const float *source = const_floats_of(samples)
    with nogil:
        replaced = modem_copy_finite(copy, source, length)
    return replaced


cdef class Polyphase(Workspace):
    cdef Filter fir

    def __init__(self, table):
        self.fir = self.filter(table)

    def apply(self, out, samples, int64_t position, int64_t step):
        cdef ptrdiff_t count = len(out) // 2
        cdef float *filtered = floats_of(out)
        cdef const float *source = const_floats_of(samples)
        cdef int64_t last = position + (count - 1) * step + (1LL << (31 - self.fir.phase_bits))
        if position < 0 or step < 0 or (last >> 32) + self.fir.taps > len(samples) // 2:
            raise ValueError("the filter would read past the samples")
        with nogil:
            modem_filter(
                filtered, source, count, self.fir.table, self.fir.taps, self.fir.phase_bits,
                position, step,
            )
