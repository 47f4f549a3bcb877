# A frame's layout as the kernel reads it. Arrays are filled up with zeros to whole blocks.

cdef enum:
    BLOCK = 16  # symbols that share one value of the carrier's phase or gain
    WIDTHS = 16  # of the smoothing along a frame, among which each frame picks


cdef struct Layout:
    ptrdiff_t length, blocks, padded  # in symbols, in blocks, and in symbols again
    ptrdiff_t preamble, known_count, n
    ptrdiff_t run  # data symbols between two pilots
    bint is_qpsk, has_pilots
    const float *known  # ±1, and 0 at data
    const float *data  # 1 at data
    const float *present  # 1 at both
    const float *ramp  # from -0.5 at the first symbol to 0.5 at the last
    const float *scrambler
    const int32_t *known_places
    const float *block_counts  # of symbols
    const float *known_counts
    # A cosine transform of the blocks, its inverse, and the weights that smooth in between.
    ptrdiff_t orders, order_stride, block_stride
    const float *to_cosines
    const float *from_cosines
    const float *weights
    const float *misfits  # (1 − weights)², with a row for each order
    const float *freedoms  # the sum of each width's weights


@cython.final
cdef class CompiledLayout(Workspace):
    cdef Layout fields

    def __init__(self, layout):
        cdef Layout *out = &self.fields
        known, places = layout.known, layout.known_places
        out.length, out.preamble, out.known_count = len(known), layout.preamble_symbols, len(places)
        out.blocks = (out.length + BLOCK - 1) // BLOCK
        out.padded, out.n = out.blocks * BLOCK, len(layout.scrambler)
        out.is_qpsk, out.has_pilots = layout.bits_per_symbol == 2, out.known_count > out.preamble
        out.run = (places[out.preamble] if out.has_pilots else out.length) - out.preamble
        out.known, out.data = self.copy(known), self.copy(known == 0)
        out.present = self.copy(np.ones(out.length))
        out.ramp = self.copy(np.linspace(-0.5, 0.5, out.length))
        out.scrambler = self.copy(layout.scrambler)
        out.known_places = <const int32_t *>self.copy(places.astype(np.int32).view(np.float32))
        out.block_counts = self.copy(np.bincount(np.arange(out.length) // BLOCK))
        out.known_counts = self.copy(np.bincount(places // BLOCK, minlength=out.blocks))

        out.orders = min(out.blocks, max(64, out.blocks // 2))
        out.order_stride, out.block_stride = (out.orders + 15) & ~15, (out.blocks + 15) & ~15
        orders = np.arange(out.orders)
        cosines = np.zeros((out.order_stride, out.block_stride), np.float32)
        basis = np.cos(M_PI / out.blocks * np.outer(orders, np.arange(out.blocks) + 0.5))
        cosines[: out.orders, : out.blocks] = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        out.to_cosines, out.from_cosines = self.copy(cosines.T), self.copy(cosines)
        # In half cycles a frame. The first width lets nothing pass.
        widths = np.geomspace(0.6, 0.6 * out.orders, WIDTHS - 1)
        weights = np.zeros((WIDTHS, out.order_stride))
        weights[1:, : out.orders] = 1 / (1 + (orders / widths[:, None]) ** 4)
        out.weights, out.misfits = self.copy(weights), self.copy((1 - weights.T) ** 2)
        out.freedoms = self.copy(weights.sum(axis=1))
