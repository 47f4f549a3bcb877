"""Codewords to BPSK samples in white Gaussian noise, five times as fast as numpy's normals."""
from libc.stdint cimport uint8_t, uint64_t

from polarsdr.base.arrays cimport readable, writable

cdef extern from "noise.h" nogil:
    void add_noise(
        const uint64_t *words, Py_ssize_t pairs, float sigma, const uint8_t *bits, float *samples
    )
    void add_drawn_noise(
        uint64_t (*state)[16], Py_ssize_t count, float sigma, float scale, const uint8_t *bits,
        float *samples,
    )


def transmit_scaled(codewords, seeds, float sigma, float scale, out):
    """As `transmit`, times `scale`. It draws its own random words, from 64 that are given."""
    cdef Py_ssize_t count = codewords.size
    cdef const uint8_t *bits = <const uint8_t *>readable(codewords, count)
    cdef uint64_t (*state)[16]
    state = <uint64_t (*)[16]>writable(seeds, 64 * 8)
    cdef float *samples = <float *>writable(out, count * sizeof(float))
    with nogil:
        add_drawn_noise(state, count, sigma, scale, bits, samples)


def transmit(codewords, random_words, float sigma, out):
    """`random_words` has (n + 1) // 2 words for each frame of n."""
    cdef Py_ssize_t frames = len(codewords), n = codewords.shape[1], pairs = (n + 1) // 2, _
    cdef const uint8_t *bits = <const uint8_t *>readable(codewords, frames * n)
    cdef const uint64_t *words = <const uint64_t *>readable(random_words, frames * pairs * 8)
    cdef float *samples = <float *>writable(out, frames * n * sizeof(float))
    cdef uint8_t[2] odd_bits = [0, 0]
    cdef float[2] odd_samples
    with nogil:
        for _ in range(frames):
            add_noise(words, n // 2, sigma, bits, samples)
            if n % 2:
                odd_bits[0] = bits[n - 1]
                add_noise(words + n // 2, 1, sigma, odd_bits, odd_samples)
                samples[n - 1] = odd_samples[0]
            bits, words, samples = bits + n, words + pairs, samples + n
