"""How strong a signal a code needs."""

import math
from functools import lru_cache

from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder

_BITS_A_TRIAL = 200_000


@lru_cache(maxsize=32)
def needed_esn0_db(code: Code) -> float:
    """For BPSK, with about one frame in 50 lost by the default decoder; good to some 0.3 dB."""
    decoder, frames = Decoder(code), max(_BITS_A_TRIAL // code.n, 25)
    low, high = -2.0, 14.0
    for _ in range(7):
        ebn0_db = (low + high) / 2
        sent, llrs = noisy_frames(code, ebn0_db, frames)
        lost = (decoder.decode(llrs).bits != sent).any(axis=1).mean()
        low, high = (ebn0_db, high) if lost > 0.02 else (low, ebn0_db)
    return high + 10 * math.log10(code.k / code.n)
