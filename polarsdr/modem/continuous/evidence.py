"""Tests of whether soft symbols hold a frame, for where the sync word does not decide it."""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.dsp import scrambler

_LLR_LIMIT = 8.0  # so that a click cannot outvote the rest of the frame
_SCRAMBLER_THRESHOLD = 12.0  # log odds; chance reaches them about six times in a million
_BPSK_KURTOSIS = 2.5  # between noise and BPSK at Es/N0 = 0 dB
_IDLE_CORRELATION = 0.4  # random data gives 0, and a noiseless idle pattern 1
_CLICK_LIMIT = 6  # median magnitudes


class FrameCheck:
    """Tests for a codeword of `code` by a trial decoding."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self._decoder = Decoder(code)

    def log_odds(self, symbols: NDArray[np.float32]) -> float:
        """The log odds that (n,) symbols are the decoded codeword, or −inf if the CRC fails.

        This is the information density less the payload's k·ln 2. Unrelated symbols reach s with
        probability about e^−s at most, whatever the CRC's length, and with no CRC too.
        """
        result = self._decoder.decode(symbols)
        if not result.crc_ok:
            return -math.inf
        agreement = _unit_scale(symbols) * (1 - 2.0 * self._code.encode(result.bits))
        llrs = agreement * 2 * max(agreement.mean(), 0) / (agreement.var() + 1e-9)
        equivocation = np.log1p(np.exp(-llrs.clip(-_LLR_LIMIT, _LLR_LIMIT))).sum()
        return (self._code.n - self._code.k) * math.log(2) - equivocation


def working_scrambler(
    code: Code, frames: NDArray[np.float32], tried: NDArray[np.uint8]
) -> str | None:
    """The name of a scrambler, other than `tried`, with which any of (frames, n) decodes."""
    check = FrameCheck(code)
    for name in scrambler.NAMES:
        bits = scrambler.scrambling_sequence(name, None, code.n)
        descrambled = np.where(bits, -frames, frames)
        if (bits != tried).any() and any(
            check.log_odds(frame) > _SCRAMBLER_THRESHOLD for frame in descrambled
        ):
            return name
    return None


def looks_like_bpsk(symbols: NDArray[np.float32]) -> bool:
    """Test by kurtosis: 3 for noise, 2.1 for BPSK at Es/N0 = 0 dB, and 1 without noise."""
    squares = _unit_scale(symbols) ** 2
    return bool((squares**2).mean() < _BPSK_KURTOSIS * squares.mean() ** 2)


def looks_idle(symbols: NDArray[np.float32]) -> bool:
    """Whether the symbols repeat every byte, as a bare carrier or a preamble does.

    Such patterns are codewords too, so a trial decoding cannot reject them.
    """
    signs = np.sign(symbols)
    return len(signs) <= 8 or bool((signs[8:] * signs[:-8]).mean() > _IDLE_CORRELATION)


def _unit_scale(symbols: NDArray[np.float32]) -> NDArray[np.float64]:
    """Scale to a median magnitude of 1, and clip clicks."""
    return (symbols.astype(float) / (float(np.median(abs(symbols))) + 1e-100)).clip(
        -_CLICK_LIMIT, _CLICK_LIMIT
    )
