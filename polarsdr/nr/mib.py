"""The fields of PBCH's 32 payload bits: TS 38.212, clauses 7.1.1 and 7.1.2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks
from polarsdr.code.bits import as_bits
from polarsdr.nr.sequences import gold

# The payload interleaver of table 7.1.1-1: the positions of each field's bits.
_SFN = [16, 23, 18, 17, 8, 30, 10, 6, 24, 7]
_HALF_FRAME = [0]
_SSB = [5, 3, 2]
_OTHER = [1, 4, 9, 11, 12, 13, 14, 15, 19, 20, 21, 22, 25, 26, 27, 28, 29, 31]
_MIB = [_OTHER[0], *_SFN[:6], *_OTHER[1:]]
_SCRAMBLING_PHASE = _SFN[7:9]


@dataclass(frozen=True)
class Broadcast:
    """The fields of a PBCH payload.

    `mib` is the 24 bits of the BCCH-BCH message, first bit highest. `sfn` is the whole system frame
    number, whose top six bits are also in `mib`. `ssb_bits` is the three bits that hold the top of
    the SS/PBCH block index if `l_max` is 64, and otherwise start with the top bit of k_SSB.
    """

    mib: int
    sfn: int
    half_frame: int = 0
    ssb_bits: int = 0

    def __post_init__(self) -> None:
        checks.integer("mib", self.mib, 0, (1 << 24) - 1)
        checks.integer("sfn", self.sfn, 0, 1023)
        checks.integer("half_frame", self.half_frame, 0, 1)
        checks.integer("ssb_bits", self.ssb_bits, 0, 7)
        if int(self.mib) >> 17 & 63 != self.sfn >> 4:
            raise ValueError(f"the MIB's 2nd to 7th bits must be the top six of sfn={self.sfn}")

    @classmethod
    def from_payload(cls, payload: ArrayLike, cell_id: int, l_max: int = 8) -> "Broadcast":
        """Read 32 decoded bits. `l_max` is the most SS/PBCH blocks that the band has in a burst."""
        bits = as_bits("payload", payload)
        if bits.shape != (32,):
            raise ValueError(f"payload must have shape (32,), not {bits.shape}")
        bits = _scrambled(bits, cell_id, l_max)
        return cls(*(_number(bits[field]) for field in (_MIB, _SFN, _HALF_FRAME, _SSB)))

    def to_payload(self, cell_id: int, l_max: int = 8) -> NDArray[np.uint8]:
        """The 32 bits that `PBCH.encode` takes."""
        bits = np.zeros(32, np.uint8)
        values = self.mib, self.sfn, self.half_frame, self.ssb_bits
        for field, value in zip((_MIB, _SFN, _HALF_FRAME, _SSB), values, strict=True):
            bits[field] = int(value) >> np.arange(len(field))[::-1] & 1
        return _scrambled(bits, cell_id, l_max)


def _number(bits: NDArray[np.uint8]) -> int:
    return int("".join(map(str, bits)), 2)


def _scrambled(bits: NDArray[np.uint8], cell_id: int, l_max: int) -> NDArray[np.uint8]:
    """Scramble or descramble (32,) bits: clause 7.1.2. The selecting bits stay as they are."""
    cell_id = checks.integer("cell_id", cell_id, 0, 1007)
    if l_max not in (4, 8, 64):
        raise ValueError(f"l_max must be 4, 8 or 64, not {l_max!r}")
    clear = _SCRAMBLING_PHASE + _HALF_FRAME
    if l_max == 64:
        clear += _SSB
    indices = np.delete(np.arange(32), clear)
    start = len(indices) * _number(bits[_SCRAMBLING_PHASE])
    bits = bits.copy()
    bits[indices] ^= gold(cell_id, start + len(indices))[start:]
    return bits


def mib_fields(broadcast: Broadcast) -> dict[str, Any]:
    """The MIB's fields by name, with their meaning in FR1: TS 38.331."""
    mib = broadcast.mib
    k_ssb = (mib >> 12 & 15) + 16 * (broadcast.ssb_bits >> 2)
    return {
        "sfn": broadcast.sfn,
        "half_frame": broadcast.half_frame,
        "mib_bits": f"{mib:024b}",
        "scs_common_hz": 30_000 if mib >> 16 & 1 else 15_000,
        "k_ssb": k_ssb,
        "dmrs_type_a_position": 2 + (mib >> 11 & 1),
        # Otherwise the next two fields point to another SSB: TS 38.213, clause 13.
        "has_coreset0": k_ssb <= 23,
        "coreset0": mib >> 7 & 15,
        "search_space0": mib >> 3 & 15,
        "cell_barred": not mib >> 2 & 1,
        "intra_freq_reselection": not mib >> 1 & 1,
    }
