"""The sequences of additive scramblers. Each starts afresh after every sync word.

The bytes of ccsds begin FF 48 0E C0 9A, those of pn9 FF 87 B8 59 B7, and those of dvb 03 F6 08 34.
"""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks

# Polynomials whose sequences begin with all ones, unless a start is given.
_POLYNOMIALS = {"ccsds": "x^8+x^7+x^5+x^3+1", "pn9": "x^9+x^5+1"}
NAMES = ("none", *_POLYNOMIALS, "dvb")
_MAX_DEGREE = 64
_LONGEST_FRAME = 4096  # bits, so that all frames of link format 1 share one sequence
_DVB_TAPS, _DVB_START = (0, 1), (0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 1, 1)


def shift_register_bits(taps: Sequence[int], start: Sequence[int], count: int) -> NDArray[np.uint8]:
    """The first `count` bits of a linear-feedback shift register's sequence s.

    s begins with `start`, and s[i + len(start)] is the XOR of s[i + tap] over the taps.
    """
    bits = list(start)
    for first in range(count - len(start)):
        bits.append(sum(bits[first + tap] for tap in taps) & 1)
    return np.array(bits[:count], np.uint8)


def scrambler_bits(count: int) -> NDArray[np.uint8]:
    """The first `count` bits of DVB's sequence 1 + x^14 + x^15, which the link uses."""
    return _dvb_bits(max(count, _LONGEST_FRAME))[:count].copy()


@cache
def _dvb_bits(count: int) -> NDArray[np.uint8]:
    return shift_register_bits(_DVB_TAPS, _DVB_START, count)


def scrambling_sequence(scrambler: str | None, start: str | None, n: int) -> NDArray[np.uint8]:
    """The `n` bits that the transmitter XORs onto each codeword.

    For the polynomial x^8+x^7+x^5+x^3+1, s[i+8] = s[i+7] + s[i+5] + s[i+3] + s[i], as CCSDS writes
    it. `start` is the first bits of s, as many as the degree.
    """
    if not isinstance(scrambler, str | None):
        raise TypeError(f"scrambler must be a name or a polynomial as text, not {scrambler!r}")
    name = "".join((scrambler or "none").split()).lower()
    if name in ("none", "dvb"):
        if start is not None:
            raise ValueError(f"scrambler_start needs a polynomial, but the scrambler is {name}")
        return scrambler_bits(n) if name == "dvb" else np.zeros(n, np.uint8)

    *taps, degree = _exponents(_POLYNOMIALS.get(name, name))
    first_bits = [1] * degree if start is None else _start_bits(start, degree)
    return shift_register_bits(taps, first_bits, n)


def _exponents(polynomial: str) -> list[int]:
    terms = [re.fullmatch(r"1|x(?:(?:\^|\*\*)?([0-9]{1,4}))?", t) for t in polynomial.split("+")]
    if not all(terms):
        raise ValueError(
            f"{checks.unknown('scrambler', polynomial, NAMES)}, or give a polynomial such as "
            f"{_POLYNOMIALS['ccsds']}"
        )
    exponents = sorted(0 if term[0] == "1" else int(term[1] or 1) for term in terms if term)
    if exponents[0] or len(set(exponents)) < len(exponents) or not 0 < exponents[-1] <= _MAX_DEGREE:
        raise ValueError(
            f"the scrambler's polynomial needs the term 1, no term twice, and a degree from 1 to "
            f"{_MAX_DEGREE}: {polynomial}"
        )
    return exponents


def _start_bits(start: str, degree: int) -> list[int]:
    digits = re.sub(r"^0b|[\s_]", "", str(start))
    if not re.fullmatch(f"[01]{{{degree}}}", digits) or "1" not in digits:
        raise ValueError(
            f"scrambler_start must be the first {degree} bits of the sequence, as 0s and 1s and "
            f"not all 0, not {start!r}"
        )
    return [int(digit) for digit in digits]
