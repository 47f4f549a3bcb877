"""The embedding of a `PolarCode` whose sent bits are not its plain mother codeword."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.bits import pack_words, product, unpack_words
from polarsdr.code.embedding import Embedding
from polarsdr.code.encoder import CodeBlock
from polarsdr.code.placement import Placement, placement
from polarsdr.code.transform import transform_words

Bits = NDArray[np.uint8]


class Conventions(Embedding):
    """Applies frozen ones, inversion, bit reversal, rate matching and a PAC code's precoding.

    `sent` lists the codeword's positions in the order sent, or is None for all. `precoding` holds
    the (k, k) matrix from the payload to the block's information bits, and its inverse.
    """

    def __init__(
        self,
        block: CodeBlock,
        frozen_values: Bits,
        inverted: bool,
        sent: NDArray[np.intp] | None,
        precoding: tuple[Bits, Bits] | None,
    ) -> None:
        super().__init__(block)
        self._sent, self._precoding = sent, precoding
        self._flips = None  # where a sent word differs from the codeword that has zeros frozen
        if inverted or frozen_values.any():
            u = np.zeros((1, block.n), np.uint8)
            if frozen_values.any():
                u[0, np.delete(np.arange(block.n), block.mother.unfrozen)] = frozen_values
            word = transform_words(pack_words(u))
            if block.systematic:
                word ^= block.systematic_words(word)
            self._flips = self._select_sent(unpack_words(word, block.n) ^ np.uint8(inverted))

    def mother_codewords(self, payloads: Bits) -> Bits:
        """Precode and encode (frames, k) payloads to (frames, mother n) codewords."""
        if self._precoding:
            payloads = product(payloads, self._precoding[0])
        return self.block.encode(payloads)

    @cached_property
    def placement(self) -> Placement:
        """The tables that undo the selection, the flips and the precoding."""
        block = self.block
        sent = np.arange(block.n) if self._sent is None else self._sent
        return placement(
            len(sent),
            sent,
            np.zeros(block.n, bool) if block.repeats is None else np.isinf(block.repeats),
            False if self._flips is None else self._flips[0] > 0,
            len(block.payload_positions),
            precoding=self._precoding[1] if self._precoding else None,
        )

    def as_sent(self, codewords: Bits) -> Bits:
        """Select and flip the bits of (frames, mother n) codewords, giving (frames, n)."""
        codewords = self._select_sent(codewords)
        if self._flips is not None:
            codewords ^= self._flips
        return codewords

    def _select_sent(self, rows: Bits) -> Bits:
        return rows if self._sent is None else rows.take(self._sent, axis=1)
