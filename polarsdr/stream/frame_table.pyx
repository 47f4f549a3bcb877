"""The body of a `frames` message, as `polarsdr.stream.messages` describes it."""
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from polarsdr.base.arrays cimport readable
from polarsdr.stream.row_layout cimport SHED, FrameHead, Row

from numpy import ascontiguousarray, dtype

cdef object BYTES = dtype("u1"), LENGTHS = dtype("i4")


def frame_table(batch):
    array = batch.rows
    payloads, lengths = ascontiguousarray(batch.payloads, BYTES), ascontiguousarray(batch.lengths, LENGTHS)
    cdef Py_ssize_t frames = len(array), width = payloads.shape[1], decoded = 0, frame
    cdef const Row *rows = <const Row *>readable(array, frames * sizeof(Row))
    cdef const char *octets = <const char *>readable(payloads, frames * width)
    cdef const int32_t *counts = <const int32_t *>readable(lengths, frames * sizeof(int32_t))
    cdef FrameHead head
    for frame in range(frames):
        decoded += rows[frame].status != SHED
    table = PyBytes_FromStringAndSize(NULL, decoded * (sizeof(FrameHead) + width))
    cdef char *entry = PyBytes_AS_STRING(table)
    for frame in range(frames):
        if rows[frame].status != SHED:
            head.frame, head.sample_index = rows[frame].frame, rows[frame].sample_index
            head.length, head.crc_ok = counts[frame], rows[frame].crc_ok
            memcpy(entry, &head, sizeof(FrameHead))
            memcpy(entry + sizeof(FrameHead), octets + frame * width, width)
            entry += sizeof(FrameHead) + width
    return table, width
