"""What both ends of a link must agree on, apart from the code."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.modem.burst.shapes import FrameLayout
from polarsdr.modem.dsp.pulse import ROLLOFF

DEFAULT_SYMBOL_RATE = 250e3
HALF_BANDWIDTH = (1 + ROLLOFF) / 2  # in symbol rates
MAX_SAMPLES_PER_SYMBOL = 100_000
MIN_CODEWORD, MAX_CODEWORD = 128, 8192
SYNC_WORDS = {64: "8FD962A10A6F34F4", 128: "6AF0C54D828976B2D3967BF02A12DE33"}


@dataclass(frozen=True)
class Waveform:
    """The symbol rate and carrier of a link, and the frame of its link format 0."""

    n: int  # bits in a codeword of link format 0
    symbol_rate: float = DEFAULT_SYMBOL_RATE
    offset_hz: float = 0.0  # of the carrier, from the centre of the band
    sync_symbols: int = 64

    def __post_init__(self) -> None:
        checks.integer("n on a radio link", self.n, MIN_CODEWORD, MAX_CODEWORD)
        checks.real("symbol_rate", self.symbol_rate, 10, 1e10)
        checks.real("offset", self.offset_hz)
        if checks.integer("sync_symbols", self.sync_symbols, 0) not in SYNC_WORDS:
            raise ValueError(f"sync_symbols must be 64 or 128, not {self.sync_symbols}")

    @property
    def frame_symbols(self) -> int:
        """The length of a frame of link format 0, with its sync word."""
        return self.sync_symbols + self.n

    @property
    def sync_bits(self) -> NDArray[np.uint8]:
        """The sync word of link format 0, as (sync_symbols,) bits."""
        return np.unpackbits(np.frombuffer(bytes.fromhex(SYNC_WORDS[self.sync_symbols]), np.uint8))

    @property
    def layout(self) -> FrameLayout:
        """The layout of a frame of link format 0, which has no pilots."""
        known = np.zeros(self.frame_symbols, np.float32)
        known[: self.sync_symbols] = 1 - 2.0 * self.sync_bits
        return FrameLayout(known, 1, self.sync_symbols)

    def spare_hz(self, sample_rate: float) -> float:
        """The largest carrier offset at which all of the signal lies within the sampled band."""
        return sample_rate / 2 - HALF_BANDWIDTH * self.symbol_rate

    def samples_per_symbol(self, sample_rate: float) -> float:
        """The oversampling ratio.

        Raises ValueError if the sample rate cannot carry the waveform.
        """
        sps = checks.real("sample_rate", sample_rate) / self.symbol_rate
        # A driver may round twice the symbol rate down a little.
        if not 1.995 <= sps <= MAX_SAMPLES_PER_SYMBOL:
            raise ValueError(
                f"a sample rate of {sample_rate:.10g} gives {sps:.4g} samples per symbol at "
                f"{self.symbol_rate:.10g} symbols/s, and the link needs from 2 to "
                f"{MAX_SAMPLES_PER_SYMBOL:,}: change --symbol-rate or --sample-rate"
            )
        if abs(self.offset_hz) > self.spare_hz(sample_rate):
            raise ValueError(
                f"an offset of {self.offset_hz:.10g} Hz puts the signal outside the band: at these "
                f"rates it can be at most ±{self.spare_hz(sample_rate):.10g} Hz"
            )
        return sps
