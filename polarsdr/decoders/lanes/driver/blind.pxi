# Blind decoding of a slot's PDCCH candidates in one call. lane_kernel.pyi has the interface.

cdef enum:
    BLIND_GROUP = 32  # candidates that are decoded together
    MOST_MASKS = 32

cdef struct Candidate:
    const void* llrs
    char kind
    Counters* counters  # NULL unless they are asked for


cdef class BlindCode:
    """Candidates of several lengths that lie in one mother code, and carry payloads of one size."""

    cdef dict frame_inputs
    cdef list kernels

    def __init__(self, frame_inputs, kernels):
        self.frame_inputs, self.kernels = dict(frame_inputs), list(kernels)


cdef class BlindSearch:
    GROUP = BLIND_GROUP

    cdef list codes
    cdef set lengths
    cdef uint64_t masks[MOST_MASKS]
    cdef int mask_count
    cdef Py_ssize_t longest, most_bits
    cdef Staging spare

    def __init__(self, codes, lengths, masks):
        cdef BlindCode code
        cdef FrameInput frame_input
        cdef int number, check
        self.codes, self.lengths, self.mask_count = list(codes), set(lengths), len(masks)
        if self.mask_count > MOST_MASKS:
            raise ValueError(f"at most {MOST_MASKS} masks")
        for number in range(self.mask_count):
            for check in masks[number]:
                self.masks[number] |= 3ULL << 2 * check
        for code in self.codes:
            for frame_input in code.frame_inputs.values():
                self.longest = max(self.longest, frame_input.tables.n, frame_input.tables.length)
                self.most_bits = max(self.most_bits, frame_input.tables.k)

    def decode(self, list candidates, counters):
        cdef Py_ssize_t count = len(candidates), i
        cdef Py_buffer view
        cdef list found = [], lengths = [None] * count
        cdef bytearray memory = bytearray(count * sizeof(Candidate))
        cdef Candidate* views = <Candidate*><char*>memory
        cdef Counters* totals = <Counters*>writable(counters, count * sizeof(Counters))
        cdef BlindCode code
        if totals:
            memset(totals, 0, count * sizeof(Counters))
        for i in range(count):
            llrs = candidates[i]
            if type(llrs) is not ndarray or llrs.ndim != 1:
                return None
            lengths[i] = length = len(llrs)
            views[i].kind = frame_kind(llrs, length, &view)
            views[i].llrs, views[i].counters = view.buf, totals + i if totals else NULL
            if not views[i].kind or length not in self.lengths:
                return None
        cdef Staging staging = self.spare
        self.spare = None
        if staging is None:
            staging = Staging(self.longest, BLIND_GROUP * self.longest, BLIND_GROUP * self.most_bits)
        for code in self.codes:
            if not self.search(code, staging, views, lengths, found):
                found = None
                break
        self.spare = staging
        return found

    cdef bint search(
        self, BlindCode code, Staging staging, const Candidate* views, list lengths, list found
    ) except -1:
        """Decode the candidates that fit `code`. False if one must be converted in Python first."""
        cdef Py_ssize_t numbers[BLIND_GROUP]
        cdef Py_ssize_t count = 0, i
        cdef FrameInput frame_input, last = None
        cdef float* block
        for i in range(len(lengths)):
            frame_input = code.frame_inputs.get(lengths[i])
            if frame_input is None:
                continue
            block = staging.blocks + count * frame_input.tables.length
            if not frame_input.load(block, staging.floats, views[i].llrs, views[i].kind):
                return False
            numbers[count], count, last = i, count + 1, frame_input
            if count == BLIND_GROUP:
                self.decode_group(code.kernels[count - 1], last, staging, views, numbers, count, found)
                count = 0
        if count:
            self.decode_group(code.kernels[count - 1], last, staging, views, numbers, count, found)
        return True

    cdef int decode_group(
        self, Kernel kernel, FrameInput frame_input, Staging staging, const Candidate* views,
        const Py_ssize_t* numbers, Py_ssize_t count, list found,
    ) except -1:
        """Decode the `count` staged candidates, and append their hits to `found`."""
        cdef Counters counters[BLIND_GROUP]
        cdef uint8_t matches[BLIND_GROUP]
        cdef Py_ssize_t k = frame_input.tables.k, row
        cdef Batch batch
        memset(&batch, 0, sizeof(Batch))
        memset(counters, 0, count * sizeof(Counters))
        batch.llrs, batch.floats, batch.count = <const char*>staging.blocks, True, count
        batch.frame_bytes = frame_input.tables.length * sizeof(float)
        batch.bits, batch.crc_ok, batch.counters = staging.bits, matches, counters
        batch.masks, batch.mask_count = self.masks, self.mask_count
        cdef list wide_range = kernel.run(&batch)
        for row in range(count):
            if views[numbers[row]].counters:
                accumulate(views[numbers[row]].counters, counters + row)
            if matches[row]:
                bits = empty(k, BITS)
                extract_payload(&frame_input.tables, staging.bits + row * k, <uint8_t*>writable(bits, k))
                found.append((numbers[row], k, matches[row] - 1, bits))
            elif wide_range is not None and row in wide_range:
                found.append((numbers[row], k, None, None))
        return 0
