"""CRCs, held as affine maps over GF(2) so that decoders can test them as parity checks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr import checks

MAX_WIDTH = 64


@dataclass(frozen=True)
class Crc:
    """A CRC whose register takes the message's first bit first.

    `polynomial` includes its leading term, as in 0x11021 for x^16 + x^12 + x^5 + 1.
    `initial` is the register's start value, and `final_xor` is applied to its end value.
    """

    polynomial: int
    initial: int = 0
    final_xor: int = 0

    def __post_init__(self) -> None:
        checks.integer("the CRC polynomial", self.polynomial, 3, (2 << MAX_WIDTH) - 1)
        checks.integer("the CRC's initial value", self.initial, 0, (1 << self.width) - 1)
        checks.integer("the CRC's final_xor", self.final_xor, 0, (1 << self.width) - 1)

    @property
    def width(self) -> int:
        return int(self.polynomial).bit_length() - 1

    def affine_map(self, message_bits: int) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """`(matrix, offset)`, with CRC bits = message @ matrix + offset (mod 2), top bit first."""
        rows, response, start = [], self.polynomial ^ (1 << self.width), self.initial
        for _ in range(message_bits):
            rows.append(response)
            response, start = self._shift(response), self._shift(start)
        return self._bits(rows[::-1]), self._bits([start ^ self.final_xor])[0]

    def _shift(self, register: int) -> int:
        register <<= 1
        return register ^ self.polynomial if register >> self.width else register

    def _bits(self, registers: list[int]) -> NDArray[np.uint8]:
        octets = np.array(registers, ">u8").view(np.uint8).reshape(-1, 8)
        return np.unpackbits(octets, axis=1)[:, -self.width :]


NAMED_CRCS = {
    "crc6": Crc(0x61),  # crc6 to crc24c: TS 38.212, clause 5.1
    "crc8": Crc(0x19B),  # TS 36.212, clause 5.1.1
    "crc11": Crc(0xE21),
    "crc16": Crc(0x11021),
    "crc24a": Crc(0x1864CFB),
    "crc24b": Crc(0x1800063),
    "crc24c": Crc(0x1B2B117),
    "crc32": Crc(0x104C11DB7),
}


def resolve_crc(crc: Crc | str | int | None) -> Crc | None:
    """A CRC from its name, its polynomial (also as text, such as "0x11021"), or "none"."""
    if crc is None or isinstance(crc, Crc):
        return crc
    if not isinstance(crc, str):
        return Crc(checks.integer("crc", crc, 3))
    name = crc.strip().lower().replace("-", "")
    if name.startswith("0x") and name[2:] and set(name[2:]) <= set("0123456789abcdef"):
        return Crc(int(name, 16))
    return NAMED_CRCS.get(checks.choice("crc", name, [*NAMED_CRCS, "none"]))
