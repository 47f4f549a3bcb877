"""The sixteen kinds of frame in link format 1, and where their symbols lie."""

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
# Each mode's bits in a symbol, payload bits in four coded ones, and lengths of codeword.
MODES = {
    "bpsk-1/4": (1, 1, (512, 1024, 1792, 2048)),
    "bpsk-1/2": (1, 2, (256, 512, 896, 2048)),
    "qpsk-1/2": (2, 2, (512, 896, 2048, 4096)),
    "qpsk-3/4": (2, 3, (512, 896, 2048, 4096)),
}
_BITS_PER_PILOT = 32
_CRC = NAMED_CRCS["crc24c"]._replace(initial=0xFFFFFF)


def signs_of(hexadecimal: str) -> NDArray[np.float64]:
    return 1 - 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex(hexadecimal), np.uint8))


@dataclass(frozen=True, eq=False)
class Layout:
    """A frame's symbols, as a receiver knows them beforehand."""

    known: NDArray[np.float32]  # ±1 at the sync word, the header and the pilots, and else 0
    bits_per_symbol: int
    preamble_symbols: int

    def __len__(self) -> int:
        return len(self.known)

    @cached_property
    def data_places(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.known == 0)

    @cached_property
    def known_places(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.known)

    @cached_property
    def scrambler(self) -> NDArray[np.float32]:
        return 1 - 2 * scrambler_bits(len(self.data_places) * self.bits_per_symbol).astype("f4")

    def symbols(self, codewords: NDArray[np.uint8]) -> IQ:
        """A row of unit power for each codeword."""
        values = (1 - 2 * codewords.astype(np.float32)) * self.scrambler
        symbols = np.tile(self.known.astype(np.complex64), (len(codewords), 1))
        if self.bits_per_symbol == 2:
            values = (values[:, ::2] + 1j * values[:, 1::2]) * 0.5**0.5
        symbols[:, self.data_places] = values
        return symbols


@dataclass(frozen=True)
class Shape:
    number: int  # as the header gives it
    mode: str
    n: int

    @property
    def payload_bytes(self) -> int:
        return self.n * MODES[self.mode][1] // 32

    @property
    def frame_symbols(self) -> int:
        return PREAMBLE_SYMBOLS + self.n // MODES[self.mode][0] + self.n // _BITS_PER_PILOT

    @cached_property
    def code(self) -> PolarCode:
        return PolarCode(self.n, 8 * self.payload_bytes, _CRC, construction="pw")

    @cached_property
    def layout(self) -> Layout:
        bits = MODES[self.mode][0]
        known = np.zeros(self.frame_symbols, np.float32)
        known[:PREAMBLE_SYMBOLS] = PREAMBLES[self.number]
        run = _BITS_PER_PILOT // bits
        pilots = known[PREAMBLE_SYMBOLS + run :: run + 1]
        pilots[:] = np.resize(PREAMBLES[0], len(pilots))
        return Layout(known, bits, PREAMBLE_SYMBOLS)


_WALSH = 1 - 2 * np.array([[(i & row).bit_count() & 1 for i in range(64)] for row in range(16)])
PREAMBLES = np.hstack([np.tile(signs_of(SYNC_WORD), (16, 1)), _WALSH * signs_of(HEADER_MASK)])
SHAPES = [
    Shape(4 * index + size, mode, n)
    for index, (mode, (*_, lengths)) in enumerate(MODES.items())
    for size, n in enumerate(lengths)
]
LONGEST_FRAME = max(shape.frame_symbols for shape in SHAPES)
