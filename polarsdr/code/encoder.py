"""The encoder of one code block, which works on 64 bits of a frame at a time."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.bits import WORD_BITS, AffineMap, Scatter, Words, pack_words, unpack_words
from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import transform_words

_BITS_PER_PASS = 1 << 19  # keeps the encoder's temporary arrays in the cache


@dataclass(frozen=True, eq=False)
class CodeBlock:
    """One polar codeword of `n` bits, with the positions of its payload and its CRC.

    Payload bit i goes to `payload_positions[i]`, and CRC bit i to `crc_positions[i]`. The CRC bits
    are payload @ crc_matrix + crc_offset (mod 2). The other fields are as in `MotherCode`.
    """

    n: int
    payload_positions: NDArray[np.intp]
    crc_positions: NDArray[np.intp]
    crc_matrix: NDArray[np.uint8]
    crc_offset: NDArray[np.uint8]
    systematic: bool = False
    parity_bits: dict[int, NDArray[np.intp]] = field(default_factory=dict)
    repeats: NDArray[np.float64] | None = None

    @cached_property
    def mother(self) -> MotherCode:
        """The decoders' view of this block, with the CRC as parity checks."""
        checks = np.zeros((len(self.crc_positions), self.n), np.uint8)
        checks[:, self.payload_positions] = self.crc_matrix.T
        checks[np.arange(len(checks)), self.crc_positions] = 1
        return MotherCode(
            n=self.n,
            unfrozen=np.sort(self._positions),
            payload_positions=np.sort(self.payload_positions),
            systematic=self.systematic,
            checks=checks,
            check_values=self.crc_offset,
            parity_bits=self.parity_bits,
            repeats=self.repeats,
        )

    def encode(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Encode (frames, payload bits) to (frames, n) codeword bits."""
        words = pack_words(payloads)
        step = max(1, _BITS_PER_PASS // self.n)
        firsts = range(0, max(len(payloads), 1), step)  # an empty batch takes one pass too
        parts = [self._codewords(words[:, first : first + step]) for first in firsts]
        return unpack_words(np.hstack(parts), self.n)

    def encode_in_order(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Encode payload bits that are ordered by rising position, as the engines return them."""
        return self.encode(bits[:, np.argsort(np.argsort(self.payload_positions))])

    def systematic_words(self, word: Words) -> Words:
        """Return the packed codewords that agree with `word` at the unfrozen positions."""
        # The transform on the unfrozen positions is unit triangular, so feeding the error back
        # ends within log2(n) + 1 rounds; a set that obeys the polar partial order needs one.
        codewords, error = np.zeros_like(word), word & self._unfrozen_mask
        while error.any():
            codewords ^= transform_words(transform_words(error) & self._unfrozen_mask)
            error = (codewords ^ word) & self._unfrozen_mask
        return codewords

    def _codewords(self, message: Words) -> Words:
        if len(self.crc_positions):
            message = np.vstack([message, self._crc_map.of_words(message)])
        word = self._scatter(message)
        for position, sources in self.parity_bits.items():
            bits = word[sources // WORD_BITS] >> (sources[:, None] % WORD_BITS).astype(np.uint64)
            parity = np.bitwise_xor.reduce(bits) & np.uint64(1)
            word[position // WORD_BITS] |= parity << np.uint64(position % WORD_BITS)
        return self.systematic_words(word) if self.systematic else transform_words(word)

    @cached_property
    def _positions(self) -> NDArray[np.intp]:
        return np.concatenate([self.payload_positions, self.crc_positions])

    @cached_property
    def _unfrozen_mask(self) -> Words:
        mask = np.zeros((1, self.n), np.uint8)
        mask[0, self._positions] = 1
        return pack_words(mask)

    @cached_property
    def _crc_map(self) -> AffineMap:
        return AffineMap(self.crc_matrix, self.crc_offset)

    @cached_property
    def _scatter(self) -> Scatter:
        k = len(self.payload_positions)
        sources = np.arange(len(self._positions))
        sources[k:] += -k % WORD_BITS  # the CRC has a word of its own
        return Scatter(sources, self._positions, self.n)
