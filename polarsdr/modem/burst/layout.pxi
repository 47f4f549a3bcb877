# A frame layout as the kernel reads it. Arrays are padded with zeros to whole blocks.

cdef enum:
    BLOCK = 16  # symbols that share one value of the carrier's phase or gain
    WIDTHS = 16  # bandwidths of the phase smoother, among which each frame chooses
    # Around a deep fade, the gain is fitted by a polynomial over so many blocks. More blocks and a
    # lower degree let in less noise, and follow less Doppler spread.
    NULL_BLOCKS = 27
    NULL_DEGREE = 3


cdef struct LayoutTables:
    ptrdiff_t length, blocks, padded  # in symbols, in blocks, and in symbols with the padding
    ptrdiff_t preamble, known_count, n
    ptrdiff_t run  # data symbols between two pilots
    bint is_qpsk, has_pilots
    const float *known  # ±1, and 0 at data
    const float *data  # 1 at data
    const float *present  # 1 at every symbol, and 0 in the padding
    const float *ramp  # from -0.5 at the first symbol to 0.5 at the last
    const float *scrambler
    const int32_t *known_positions
    const float *block_counts  # symbols in each block
    const float *known_counts  # known symbols in each block
    # The smoother: a DCT over the blocks, its inverse, and low-pass weights for each bandwidth.
    ptrdiff_t orders, order_stride, block_stride
    const float *to_cosines
    const float *from_cosines
    const float *weights
    const float *residual_weights  # (1 − weights)², with a row for each order
    const float *dofs  # each bandwidth's degrees of freedom: the sum of its weights
    ptrdiff_t null_blocks  # NULL_BLOCKS, or all of a shorter frame's
    const float *to_polynomial  # the square matrix that projects their gains onto the polynomials


@cython.final
cdef class CompiledLayout(Workspace):
    """Owns the `LayoutTables` of one `FrameLayout`."""

    cdef LayoutTables fields

    def __init__(self, layout):
        cdef LayoutTables *out = &self.fields
        known, positions = layout.known, layout.known_positions
        out.length, out.preamble, out.known_count = (
            len(known), layout.preamble_symbols, len(positions)
        )
        out.blocks = (out.length + BLOCK - 1) // BLOCK
        out.padded, out.n = out.blocks * BLOCK, len(layout.scrambler)
        out.is_qpsk, out.has_pilots = layout.bits_per_symbol == 2, out.known_count > out.preamble
        out.run = (positions[out.preamble] if out.has_pilots else out.length) - out.preamble
        out.known, out.data = self.copy(known), self.copy(known == 0)
        out.present = self.copy(np.ones(out.length))
        out.ramp = self.copy(np.linspace(-0.5, 0.5, out.length))
        out.scrambler = self.copy(layout.scrambler)
        out.known_positions = (
            <const int32_t *>self.copy(positions.astype(np.int32).view(np.float32))
        )
        out.block_counts = self.copy(np.bincount(np.arange(out.length) // BLOCK))
        out.known_counts = self.copy(np.bincount(positions // BLOCK, minlength=out.blocks))

        out.orders = min(out.blocks, max(64, out.blocks // 2))
        out.order_stride, out.block_stride = (out.orders + 15) & ~15, (out.blocks + 15) & ~15
        orders = np.arange(out.orders)
        cosines = np.zeros((out.order_stride, out.block_stride), np.float32)
        basis = np.cos(M_PI / out.blocks * np.outer(orders, np.arange(out.blocks) + 0.5))
        cosines[: out.orders, : out.blocks] = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        out.to_cosines, out.from_cosines = self.copy(cosines.T), self.copy(cosines)
        # Cut-offs in half cycles per frame. The first row of weights lets nothing pass.
        widths = np.geomspace(0.6, 0.6 * out.orders, WIDTHS - 1)
        weights = np.zeros((WIDTHS, out.order_stride))
        weights[1:, : out.orders] = 1 / (1 + (orders / widths[:, None]) ** 4)
        out.weights, out.residual_weights = self.copy(weights), self.copy((1 - weights.T) ** 2)
        out.dofs = self.copy(weights.sum(axis=1))

        out.null_blocks = min(NULL_BLOCKS, out.blocks)
        monomials = np.vander(np.linspace(-1, 1, out.null_blocks), NULL_DEGREE + 1)
        out.to_polynomial = self.copy(monomials @ np.linalg.pinv(monomials))
