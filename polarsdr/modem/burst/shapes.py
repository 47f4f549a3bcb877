"""The frame shapes of the modes: four codeword lengths in each of four modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.crc import NAMED_CRCS
from polarsdr.code.polar import PolarCode
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.scrambler import scrambler_bits

SYNC_WORD, HEADER_MASK = "637E154DC32486CF", "034776C7272895B0"
PREAMBLE_SYMBOLS = 128
# For each mode: the bits per symbol, the code rate in quarters, and the codeword lengths.
MODES = {
    "bpsk-1/4": (1, 1, (512, 1024, 1792, 2048)),
    "bpsk-1/2": (1, 2, (256, 512, 896, 2048)),
    "qpsk-1/2": (2, 2, (512, 896, 2048, 4096)),
    "qpsk-3/4": (2, 3, (512, 896, 2048, 4096)),
}
_BITS_PER_PILOT = 32
_CRC = NAMED_CRCS["crc24c"]._replace(initial=0xFFFFFF)


def signs_of(hexadecimal: str) -> NDArray[np.float64]:
    """The BPSK symbols of a word, most significant bit first: +1 for 0, and -1 for 1."""
    return 1 - 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex(hexadecimal), np.uint8))


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """Where a frame's known symbols and its data symbols lie."""

    known: NDArray[np.float32]  # ±1 at the sync word, the header and the pilots, and else 0
    bits_per_symbol: int
    preamble_symbols: int

    def __len__(self) -> int:
        return len(self.known)

    @cached_property
    def data_positions(self) -> NDArray[np.intp]:
        """The indices of the data symbols."""
        return np.flatnonzero(self.known == 0)

    @cached_property
    def known_positions(self) -> NDArray[np.intp]:
        """The indices of the sync word, the header and the pilots."""
        return np.flatnonzero(self.known)

    @cached_property
    def scrambler(self) -> NDArray[np.float32]:
        """The (n,) scrambling sequence, as ±1."""
        return 1 - 2 * scrambler_bits(len(self.data_positions) * self.bits_per_symbol).astype("f4")

    def symbols(self, codewords: NDArray[np.uint8]) -> IQ:
        """Scramble and map (frames, n) bits to (frames, symbols) complex64 of unit power."""
        values = (1 - 2 * codewords.astype(np.float32)) * self.scrambler
        symbols = np.tile(self.known.astype(np.complex64), (len(codewords), 1))
        if self.bits_per_symbol == 2:
            values = (values[:, ::2] + 1j * values[:, 1::2]) * 0.5**0.5
        symbols[:, self.data_positions] = values
        return symbols


@dataclass(frozen=True)
class Shape:
    """A mode with a codeword length of `n` bits."""

    number: int  # as the header gives it
    mode: str
    n: int

    @property
    def payload_bytes(self) -> int:
        """The size of a frame's payload, without the CRC."""
        return self.n * MODES[self.mode][1] // 32

    @property
    def frame_symbols(self) -> int:
        """The length of a frame, with its preamble and pilots."""
        return PREAMBLE_SYMBOLS + self.n // MODES[self.mode][0] + self.n // _BITS_PER_PILOT

    @cached_property
    def code(self) -> PolarCode:
        """The frame's polar code."""
        return PolarCode(self.n, 8 * self.payload_bytes, _CRC, construction="pw")

    @cached_property
    def layout(self) -> FrameLayout:
        """The positions of the frame's preamble, pilots and data."""
        bits = MODES[self.mode][0]
        known = np.zeros(self.frame_symbols, np.float32)
        known[:PREAMBLE_SYMBOLS] = PREAMBLES[self.number]
        run = _BITS_PER_PILOT // bits
        pilots = known[PREAMBLE_SYMBOLS + run :: run + 1]
        pilots[:] = np.resize(PREAMBLES[0], len(pilots))
        return FrameLayout(known, bits, PREAMBLE_SYMBOLS)


_WALSH = 1 - 2 * np.array([[(i & row).bit_count() & 1 for i in range(64)] for row in range(16)])
PREAMBLES = np.hstack([np.tile(signs_of(SYNC_WORD), (16, 1)), _WALSH * signs_of(HEADER_MASK)])
SHAPES = [
    Shape(4 * index + size, mode, n)
    for index, (mode, (*_, lengths)) in enumerate(MODES.items())
    for size, n in enumerate(lengths)
]
LONGEST_FRAME = max(shape.frame_symbols for shape in SHAPES)
