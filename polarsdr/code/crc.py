"""CRCs, held as affine maps over GF(2) so that decoders can test them as parity checks."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.keywords import checked_keywords

MAX_WIDTH = 64

_NAMED_POLYNOMIALS = {
    "crc6": 0x61,  # all but crc8 and crc32: TS 38.212, clause 5.1
    "crc8": 0x19B,  # TS 36.212, clause 5.1.1
    "crc11": 0xE21,
    "crc16": 0x11021,
    "crc24a": 0x1864CFB,
    "crc24b": 0x1800063,
    "crc24c": 0x1B2B117,
    "crc32": 0x104C11DB7,
}
# Catalogues print these without their leading term. Taken as it stands, 0x1021 has 12 bits.
_WELL_KNOWN = [
    *_NAMED_POLYNOMIALS.values(),
    *(0x107, 0x11D, 0x12F, 0x131, 0x1D5, 0x180F, 0x10589, 0x13D65, 0x18005, 0x18BB7, 0x1FFF409),
    *(0x11EDC6F41, 0x1741B8CD7, 0x1814141AB, 0x142F0E1EBA9EA3693),
]


@dataclass(frozen=True, init=False, repr=False)
class Crc:
    """A CRC with the parameters that catalogues list.

    `polynomial` includes its leading term, as in 0x11021 for x^16 + x^12 + x^5 + 1, unless
    `width` is given. The register starts at `initial`. With `reflect_in` it takes each payload
    byte lowest bit first. Its end value is reversed if `reflect_out`, XORed with `final_xor`, and
    follows the payload top bit first; with `little_endian`, its bytes go lowest first.

    Catalogues omit the leading term, so their spellings, such as 0x1021 and 0xEDB88320, are refused
    without a `width`. The named CRCs have no initial value, reflection or final XOR. They are crc6
    (0x61), crc8 (0x19B), crc11 (0xE21), crc16 (0x11021), crc24a (0x1864CFB), crc24b (0x1800063),
    crc24c (0x1B2B117) and crc32 (0x104C11DB7).

    >>> Crc(0x1021, width=16) == Crc(0x11021)
    True
    """

    polynomial: int
    initial: int
    final_xor: int
    reflect_in: bool
    reflect_out: bool
    little_endian: bool

    @checked_keywords
    def __init__(
        self,
        polynomial: int,
        initial: int = 0,
        final_xor: int = 0,
        *,
        width: int | None = None,
        reflect_in: bool = False,
        reflect_out: bool = False,
        little_endian: bool = False,
    ) -> None:
        polynomial = _with_leading_term(polynomial, width)
        width = polynomial.bit_length() - 1
        vars(self).update(
            polynomial=polynomial,
            initial=checks.integer("the CRC's initial value", initial, 0, (1 << width) - 1),
            final_xor=checks.integer("the CRC's final_xor", final_xor, 0, (1 << width) - 1),
            reflect_in=checks.flag("the CRC's reflect_in", reflect_in),
            reflect_out=checks.flag("the CRC's reflect_out", reflect_out),
            little_endian=checks.flag("the CRC's little_endian", little_endian),
        )
        if little_endian and width % 8:
            raise ValueError(f"a little_endian CRC must be whole bytes, not {width} bits")

    @property
    def width(self) -> int:
        """The number of CRC bits."""
        return self.polynomial.bit_length() - 1

    def __repr__(self) -> str:
        settings = [
            f"{name}={value if value is True else hex(value)}"
            for name, value in vars(self).items()
            if value and name != "polynomial"
        ]
        return f"Crc({', '.join([hex(self.polynomial), *settings])})"

    def _replace(self, **changes: Any) -> "Crc":
        """Return a CRC with this polynomial and some parameters changed."""
        return Crc(**{**vars(self), "width": self.width, **changes})

    def _affine_map(self, message_bits: int) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """Return `(matrix, offset)`, such that the sent CRC is message @ matrix + offset (mod 2).

        Their shapes are (message_bits, width) and (width,).
        """
        if self.reflect_in and message_bits % 8:
            raise ValueError(f"a CRC with reflect_in needs whole bytes, not k={message_bits} bits")
        polynomial, top = self.polynomial, 1 << (self.width - 1)
        responses, response, start = [], top, self.initial
        for _ in range(message_bits):
            response = response << 1 ^ polynomial if response & top else response << 1
            start = start << 1 ^ polynomial if start & top else start << 1
            responses.append(response)
        matrix, offset = self._bits(responses[::-1]), self._bits([start])[0]
        if self.reflect_in:
            matrix = matrix[np.arange(message_bits) ^ 7]
        if self.reflect_out:
            matrix, offset = matrix[:, ::-1], offset[::-1]
        offset = offset ^ self._bits([self.final_xor])[0]
        order = np.arange(self.width)
        if self.little_endian:
            order = order.reshape(-1, 8)[::-1].ravel()
        return matrix.take(order, axis=1), offset[order]

    def _bits(self, registers: list[int]) -> NDArray[np.uint8]:
        octets = np.array(registers, "<u8").view(np.uint8).reshape(-1, 8)
        return np.unpackbits(octets, axis=1, count=self.width, bitorder="little")[:, ::-1]


def _with_leading_term(given: int, width: int | None) -> int:
    polynomial = checks.integer("the CRC polynomial", given, 1)
    if width is not None:
        width = checks.integer("the CRC's width", width, 1, MAX_WIDTH)
        if polynomial >> width > 1:
            raise ValueError(f"the CRC polynomial {polynomial:#x} does not fit a width of {width}")
        polynomial |= 1 << width
    else:
        _refuse_abbreviation(polynomial)
    if not 1 <= polynomial.bit_length() - 1 <= MAX_WIDTH:
        raise ValueError(f"a CRC has 1 to {MAX_WIDTH} bits, which {polynomial:#x} has not")
    if polynomial % 2 == 0:
        raise ValueError(
            f"{given:#x} is no CRC polynomial: those are odd, as in 0x11021 for x^16+x^12+x^5+1. "
            f"The CRCs with a name are {', '.join(_NAMED_POLYNOMIALS)}"
        )
    return polynomial


def _refuse_abbreviation(polynomial: int) -> None:
    """Refuse a well-known polynomial that lacks its leading term, or is written reflected."""
    for whole in _WELL_KNOWN:
        width = whole.bit_length() - 1
        usual = whole ^ 1 << width
        if polynomial == usual:
            raise ValueError(
                f"the CRC polynomial {polynomial:#x} seems to lack its leading term: write "
                f"{whole:#x} for the usual CRC of {width} bits, or give the CRC's width"
            )
        if polynomial == int(f"{usual:0{width}b}"[::-1], 2):
            raise ValueError(
                f"the CRC polynomial {polynomial:#x} seems to be written backwards: write "
                f"{whole:#x} and set the CRC's reflect_in and reflect_out, or give its width"
            )


NAMED_CRCS = {name: Crc(polynomial) for name, polynomial in _NAMED_POLYNOMIALS.items()}


def resolve_crc(crc: Crc | str | int | None, **settings: Any) -> Crc | None:
    """Return the CRC of a name or a polynomial (also as text: "0x11021"), or None for "none".

    `settings` are further keywords of `Crc`.
    """
    if isinstance(crc, str):
        name = re.sub(r"[\s_-]", "", crc.lower())
        if re.fullmatch(r"0x[0-9a-f]+|0b[01]+", name):
            crc = int(name, 0)
        else:
            crc = NAMED_CRCS.get(checks.choice("crc", name, [*NAMED_CRCS, "none"]))
    if crc is None:
        if settings:
            raise ValueError(f"the CRC's {next(iter(settings))} is set, but the code has no CRC")
        return None
    if isinstance(crc, Crc):
        if settings.get("width", crc.width) != crc.width:
            raise ValueError(
                f"the CRC has {crc.width} bits, not {settings['width']!r}: a width only completes "
                f"a polynomial. For another CRC, name it ({', '.join(NAMED_CRCS)})"
            )
        return crc._replace(**settings)
    if isinstance(crc, bool) or not isinstance(crc, int | np.integer):
        raise TypeError(f"crc must be a name such as 'crc16', a polynomial or None, not {crc!r}")
    if crc in (6, 8, 11, 16, 24, 32) and "width" not in settings:
        raise ValueError(
            f"crc={crc} would be read as a polynomial: name the CRC ({', '.join(NAMED_CRCS)}), "
            "or give the polynomial's width"
        )
    return Crc(crc, **settings)
