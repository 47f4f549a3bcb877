"""The tables by which the kernel takes payloads and verdicts from its codewords."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import checks_on_codeword
from polarsdr.decoders.lanes.program_layout import Piece

_CHECKS_AT_ONCE = 16  # in the widest register
_BOTH_HALVES = np.uint32(0x10001)


def readout_tables(code: MotherCode, padding: int) -> dict[str, bytes]:
    """The checks are sums of the codeword's bits: for each 32 of those, a mask for each check."""
    checks = code.checks if code.systematic else checks_on_codeword(code.checks)
    spare = -len(checks) % _CHECKS_AT_ONCE
    packed = np.packbits(np.pad(checks, ((0, spare), (padding, 0))), axis=1, bitorder="little")
    return {
        **_pieces(padding + code.payload_positions),
        "check_masks": np.ascontiguousarray(packed).view("<u4").T.tobytes(),
        "check_values": np.pad(code.check_values, (0, spare)).astype(np.uint32).tobytes(),
    }


def _pieces(sources: NDArray[np.intp]) -> dict[str, bytes]:
    """The runs that take bit `sources[i]` to bit i. None crosses the end of a 16-bit word."""
    targets = np.arange(len(sources))
    follows = np.diff(sources, prepend=-1) == 1
    starts = np.flatnonzero(~follows | (sources % 16 == 0) | (targets % 16 == 0))
    pieces = np.empty(len(starts), Piece)
    pieces["word"], pieces["down"] = np.divmod(sources[starts], 16)
    pieces["up"] = starts % 16
    pieces["mask"] = np.add.reduceat(1 << targets % 16, starts) * _BOTH_HALVES
    counts = np.bincount(starts // 16).astype(np.uint8)
    return {"piece_counts": counts.tobytes(), "pieces": pieces.tobytes()}
