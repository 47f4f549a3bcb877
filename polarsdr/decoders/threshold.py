"""Estimates the Es/N0 that a code needs, by simulation."""

import math
from functools import lru_cache

from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder

_TARGET_FER = 0.02
# These trade time against accuracy, and together give about 0.3 dB.
_BITS_A_TRIAL, _LEAST_FRAMES, _BISECTIONS = 200_000, 25, 7
_EBN0_RANGE_DB = -2.0, 14.0


@lru_cache(maxsize=32)
def needed_esn0_db(code: Code) -> float:
    """Return the Es/N0 in dB at which the default decoder loses about 2% of BPSK frames."""
    decoder, frames = Decoder(code), max(_BITS_A_TRIAL // code.n, _LEAST_FRAMES)
    low, high = _EBN0_RANGE_DB
    for _ in range(_BISECTIONS):
        ebn0_db = (low + high) / 2
        sent, llrs = noisy_frames(code, ebn0_db, frames)
        lost = (decoder.decode(llrs).bits != sent).any(axis=1).mean()
        low, high = (ebn0_db, high) if lost > _TARGET_FER else (low, ebn0_db)
    return high + 10 * math.log10(code.k / code.n)
