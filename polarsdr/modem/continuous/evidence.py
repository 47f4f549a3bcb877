"""Tests of whether soft symbols hold a frame, for where the sync word leaves it in doubt."""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.dsp import scrambler

_LLR_LIMIT = 8.0  # so that a click cannot outvote the rest of the frame
_SURE = 12.0


class FrameCheck:
    def __init__(self, code: Code) -> None:
        self._code = code
        self._decoder = Decoder(code)

    def log_odds(self, symbols: NDArray[np.float32]) -> float:
        """How much better the decoded codeword explains the symbols than chance would.

        This is the information density less the payload's k·ln 2. Unrelated symbols reach s with
        probability about e^−s at most, whatever the CRC's length, and with no CRC too.
        """
        result = self._decoder.decode(symbols)
        if not result.crc_ok:
            return -math.inf
        agreement = _unit_scale(symbols) * (1 - 2.0 * self._code.encode(result.bits))
        llrs = agreement * 2 * max(agreement.mean(), 0) / (agreement.var() + 1e-9)
        doubt = np.log1p(np.exp(-llrs.clip(-_LLR_LIMIT, _LLR_LIMIT))).sum()
        return (self._code.n - self._code.k) * math.log(2) - doubt


def working_scrambler(
    code: Code, frames: NDArray[np.float32], tried: NDArray[np.uint8]
) -> str | None:
    """The name of another sequence than `tried` with which some of these frames decode."""
    check = FrameCheck(code)
    for name in scrambler.NAMES:
        bits = scrambler.scrambling_sequence(name, None, code.n)
        descrambled = np.where(bits, -frames, frames)
        if (bits != tried).any() and any(check.log_odds(frame) > _SURE for frame in descrambled):
            return name
    return None


def looks_like_bpsk(symbols: NDArray[np.float32]) -> bool:
    """By kurtosis, which is 3 for noise, 2.1 for BPSK at Es/N0 = 0 dB, and 1 without noise."""
    squares = _unit_scale(symbols) ** 2
    return bool((squares**2).mean() < 2.5 * squares.mean() ** 2)


def looks_idle(symbols: NDArray[np.float32]) -> bool:
    """Whether they repeat every byte, as a bare carrier or a preamble does. Those are codewords."""
    signs = np.sign(symbols)
    return len(signs) <= 8 or bool((signs[8:] * signs[:-8]).mean() > 0.4)


def _unit_scale(symbols: NDArray[np.float32]) -> NDArray[np.float64]:
    """Scaled by the median size, with clicks clipped."""
    return (symbols.astype(float) / (float(np.median(abs(symbols))) + 1e-100)).clip(-6, 6)
