"""Takes messages of samples from a socket, and skips with a warning those that are not.

It is compiled because it runs right after a wait, when the caches are cold and Python is slow.
"""
from libc.stdint cimport uint64_t

from polarsdr.io.zmq.tagged_stream import MAGIC, Tags, parse_header

cdef uint64_t INDEX_RANGE = 1ULL << 62  # indices wrap here, so that sums of them fit 64 signed bits

SampleMessage = tuple[memoryview, int, Tags]  # samples, first stream index, tags


cdef class SampleMessages:
    cdef readonly Py_ssize_t malformed
    cdef object recv, warn
    cdef bytes key
    cdef bint tagged
    cdef Py_ssize_t sample_bytes
    cdef uint64_t next_index

    def __init__(self, socket, warn, *, tagged, sample_bytes, key):
        self.recv, self.warn = socket.recv, warn
        self.tagged, self.sample_bytes, self.key = tagged, sample_bytes, key

    def receive(self, flags=0):
        head = part = self.recv(flags, False)
        cdef Py_ssize_t parts = 1
        while part.more:
            part, parts = self.recv(0, False), parts + 1
        if self.key and head.buffer != self.key:  # a subscription to "ch1" brings "ch10" too
            return None
        try:
            if parts > 2:
                raise ValueError("it has more parts than a key and the samples")
            return self.parse(part.buffer)
        except ValueError as error:
            self.malformed += 1
            self.warn(f"skipped a message of {len(part):,} bytes: {error}", str(error)[:20])
            return None

    cdef parse(self, message):
        cdef Py_ssize_t size = len(message), start = 0
        cdef uint64_t index = self.next_index
        if not size:
            raise ValueError("it is empty")
        tags = ()
        if self.tagged:
            index, start, tags = explained_header(message)
        if (size - start) % self.sample_bytes:
            if not self.tagged and has_magic(message):
                raise ValueError("it has a tag header: --set source.tagged=true")
            raise ValueError(
                f"it does not hold whole samples of {self.sample_bytes} bytes. It was cut short, "
                "or source.sample_type is not the sender's"
            )
        if start == size:
            return None
        index %= INDEX_RANGE
        self.next_index = index + (size - start) // self.sample_bytes
        return message[start:], index, tags


cdef explained_header(message):
    """`parse_header`, with advice for a stream that has no headers."""
    try:
        return parse_header(message)
    except ValueError:
        if has_magic(message):
            raise
        raise ValueError(
            "it has no tag header. Turn on pass_tags at the sender, or for a plain stream "
            "--set source.tagged=false"
        ) from None


cdef bint has_magic(message) except -1:
    return message[: len(MAGIC)] == MAGIC
