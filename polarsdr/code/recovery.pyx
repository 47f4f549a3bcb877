"""Rate recovery and payload extraction for batches. recovery.pyi gives the shapes."""
from polarsdr.base.arrays cimport writable


def to_blocks(placement, llrs, blocks):
    cdef RecoveryTables tables
    read_tables(&tables, placement)
    cdef Py_ssize_t frames = len(llrs), frame
    cdef const float* source = <const float*>readable(llrs, frames * tables.n * sizeof(float))
    cdef float* target = <float*>writable(blocks, frames * tables.length * sizeof(float))
    with nogil:
        for frame in range(frames):
            recover_rate(&tables, source + frame * tables.n, target + frame * tables.length)


def to_payloads(placement, bits, payloads):
    cdef RecoveryTables tables
    read_tables(&tables, placement)
    cdef Py_ssize_t frames = len(payloads), width = tables.blocks * tables.block_bits, frame
    cdef const uint8_t* source = <const uint8_t*>readable(bits, frames * width)
    cdef uint8_t* target = <uint8_t*>writable(payloads, frames * tables.k)
    with nogil:
        for frame in range(frames):
            extract_payload(&tables, source + frame * width, target + frame * tables.k)
