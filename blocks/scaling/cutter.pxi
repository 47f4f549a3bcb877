# Cuts a stream into frames of LLRs; included by llr_estimator.pyx.
# It is compiled because in Python a lone frame would cost more here than in the decoder.

cdef class Cutter:
    cdef readonly int64_t unused, held, cut_short
    cdef readonly object newest
    cdef Estimator estimator
    cdef ArrayStock row_stock, llr_stock, time_stock
    cdef object partial_array
    cdef float *partial
    cdef float *newest_samples
    cdef int64_t n, expected

    def __init__(self, Estimator estimator, n):
        self.estimator, self.n = estimator, n
        self.row_stock, self.time_stock = ArrayStock(ROW, 1), ArrayStock(TIMES, 1)
        self.llr_stock = ArrayStock(FLOATS, 1, n)
        self.partial_array, self.newest = empty(n, FLOATS), empty(n, FLOATS)
        self.partial, self.newest_samples = floats_of(self.partial_array), floats_of(self.newest)

    def cut(self, batch):
        data = batch.data
        if data.dtype is not FLOATS or not data.flags.c_contiguous:
            data = ascontiguousarray(data.real, FLOATS)
        cdef int64_t n = self.n, index = batch.index, size = len(data), skipped = 0
        cdef const float *samples = <const float *>readable(data, size * sizeof(float))
        if batch.gap or index != self.expected:
            if self.held and not batch.lost:
                self.cut_short += 1
            self.unused, self.held = self.unused + self.held, 0
        self.expected = index + size
        if not self.held:  # the rest of a frame whose start never came
            skipped = min((n - index % n) % n, size)
        self.unused, samples, size = self.unused + skipped, samples + skipped, size - skipped
        cdef int64_t start = index + skipped - self.held, count = (self.held + size) // n
        cdef int64_t taken = max(count * n - self.held, 0)
        frames = self.whole_frames(batch, samples, start, count) if count else None
        memcpy(self.partial + self.held, samples + taken, (size - taken) * sizeof(float))
        self.held += size - taken
        return frames

    cdef whole_frames(self, batch, const float *samples, int64_t start, Py_ssize_t count):
        """Scale `count` frames from index `start`. The first may begin in the held samples."""
        cdef Py_ssize_t n = self.n, frame, size = n * sizeof(float)
        cdef Row *rows
        cdef float *scaled
        cdef double *times
        array = self.row_stock.take(count, <void **>&rows)
        llrs = self.llr_stock.take(count, <void **>&scaled)
        cdef const float *source = self.partial
        with nogil:
            if self.held:
                memcpy(self.partial + self.held, samples, (n - self.held) * sizeof(float))
            for frame in range(count):
                if frame or not self.held:
                    source = samples + (frame * n - self.held)
                memcpy(rows + frame, &BLANK, sizeof(Row))
                rows[frame].sample_index = start + frame * n
                self.estimator.scale_frame(source, n, scaled + frame * n, rows + frame)
        memcpy(self.newest_samples, source, size)
        self.held = 0
        if start + n == self.expected and batch.messages is None:
            arrival = self.time_stock.take(1, <void **>&times)
            times[0] = batch.arrival
        else:
            arrival = ascontiguousarray(batch.arrival_of(arange(start + n - 1, self.expected, n)), TIMES)
        return unchecked(SoftFrames, {"rows": array, "arrival": arrival, "llrs": llrs})
