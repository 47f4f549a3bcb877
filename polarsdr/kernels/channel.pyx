"""Codewords to BPSK samples in white Gaussian noise, five times as fast as numpy's normals."""
from libc.stdint cimport uint8_t, uint64_t

cdef extern from "channel.h" nogil:
    void add_noise(
        const uint64_t *words, Py_ssize_t pairs, float sigma, const uint8_t *bits, float *samples
    )


def transmit(
    const uint8_t[:, ::1] bits, const uint64_t[:, ::1] words, float sigma, float[:, ::1] samples
):
    """`words` holds random bits: (n + 1) // 2 words for each frame of n."""
    cdef Py_ssize_t frame, n = bits.shape[1]
    cdef uint8_t[2] odd_bits = [0, 0]
    cdef float[2] odd_samples
    with nogil:
        for frame in range(bits.shape[0]):
            add_noise(&words[frame, 0], n // 2, sigma, &bits[frame, 0], &samples[frame, 0])
            if n % 2:
                odd_bits[0] = bits[frame, n - 1]
                add_noise(&words[frame, n // 2], 1, sigma, odd_bits, odd_samples)
                samples[frame, n - 1] = odd_samples[0]
