"""Parses the user's sync word, and correlates it with soft symbols."""

import re

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa

MIN_BITS, MAX_BITS = 8, 1024
# Symbols of unit power times this are LLRs at about Es/N0 = −1 dB. Stronger signals need no better.
_GAIN = 4.0
_LLR_LIMIT = 4.0  # so that one damaged symbol costs no more than this
_LEAST_CORRELATION = 0.4  # below this no word scores, so the exact sum is saved


def parse_sync_word(text: str) -> NDArray[np.uint8]:
    """The (bits,) of hexadecimal digits, or of bits after `0b`, with the first sent first."""
    if not isinstance(text, str):
        raise TypeError(f'sync_word must be text in quotes, such as "1ACFFC1D", not {text!r}')
    digits = re.sub(r"[\s_:,]", "", re.sub(r"(?i)\b0x", "", text))
    marked_hex = "0x" in text.lower()
    if not marked_hex and re.fullmatch("0b[01]+", digits):
        bits = digits[2:]
    elif not marked_hex and re.fullmatch("[01]{8,}", digits):
        raise ValueError(f"sync_word {text} may be bits or hexadecimal: put 0b or 0x in front")
    elif re.fullmatch("[0-9a-fA-F]+", digits):
        bits = f"{int(digits, 16):0{4 * len(digits)}b}"
    else:
        raise ValueError(
            f"sync_word must be hexadecimal, such as 1ACFFC1D, or 0b and then bits, not {text!r}"
        )
    if not MIN_BITS <= len(bits) <= MAX_BITS:
        raise ValueError(f"sync_word must have {MIN_BITS} to {MAX_BITS} bits, not {len(bits)}")
    return np.array([int(bit) for bit in bits], np.uint8)


def sync_scores(symbols: NDArray[np.float32], word: NDArray[np.float32]) -> NDArray[np.float32]:
    """For each start, the log odds of `word` (±1) against random data, or 0 if they are below 1.

    The score is negative where the word is inverted. Gain does not matter. This is Massey's rule
    ("Optimum frame synchronization"), so random data scores over s with probability under e^−s.
    """
    scores = np.empty(max(len(symbols) - len(word) + 1, 0), np.float32)
    isa.load("modem.continuous.trellises").score_sync(
        symbols, word, _LEAST_CORRELATION, _GAIN, _LLR_LIMIT, scores
    )
    return scores


def best_sync_score(length: int) -> float:
    """The score of an undamaged word of `length` bits."""
    return float(length * np.log(2 / (1 + np.exp(-_LLR_LIMIT))) - np.log(2))
