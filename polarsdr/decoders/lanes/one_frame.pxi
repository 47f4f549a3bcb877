# One frame through a schedule of list sizes, in one call: the arrays of a batch would cost it dearly.

cdef class Schedule:
    """Each kernel comes with its columns of the rules' table, or with None."""

    cdef list kernels, tables
    cdef int64_t fixed_cycles

    def __init__(self, kernels, tables, fixed_cycles):
        self.kernels, self.tables, self.fixed_cycles = list(kernels), list(tables), fixed_cycles

    def decode(self, llrs, bits, double place):
        cdef Kernel kernel = self.kernels[0]
        cdef Batch batch = batch_of(llrs, 1, kernel.setup.settings.n)
        cdef Counters counters
        cdef uint8_t crc_ok = 0
        memset(&counters, 0, sizeof(Counters))
        batch.bits = <uint8_t*>writable(bits, kernel.setup.settings.k)
        batch.crc_ok, batch.counters, batch.places = &crc_ok, &counters, &place
        for kernel, entries in zip(self.kernels, self.tables):
            take_table(&batch, &kernel.setup, entries)
            if kernel.run(&batch):
                return None
            counters.pss_cycles += self.fixed_cycles
            if crc_ok:
                break
        cdef dict stats = counters
        if not self.fixed_cycles:
            del stats["pss_cycles"]
        return bits, <bint>crc_ok, stats, kernel.setup.settings.list_size
