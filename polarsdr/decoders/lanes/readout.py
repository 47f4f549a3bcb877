"""The tables by which the kernel extracts a codeword's payload and tests its CRC."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import checks_on_codeword
from polarsdr.decoders.lanes.program_layout import BitRun

_CHECKS_AT_ONCE = 16  # in the widest register
_BOTH_HALVES = np.uint32(0x10001)


def readout_tables(code: MotherCode, padding: int) -> dict[str, bytes]:
    """Return the `Program` fields for the payload and the CRC, for a code after `padding` bits.

    Each CRC bit is a parity check on the codeword, stored as a mask for each 32 bits.
    """
    checks = code.checks if code.systematic else checks_on_codeword(code.checks)
    spare = -len(checks) % _CHECKS_AT_ONCE
    packed = np.packbits(np.pad(checks, ((0, spare), (padding, 0))), axis=1, bitorder="little")
    return {
        **_bit_runs(padding + code.payload_positions),
        "check_masks": np.ascontiguousarray(packed).view("<u4").T.tobytes(),
        "check_values": np.pad(code.check_values, (0, spare)).astype(np.uint32).tobytes(),
    }


def _bit_runs(sources: NDArray[np.intp]) -> dict[str, bytes]:
    """The runs that take bit `sources[i]` to bit i. None crosses the end of a 16-bit word."""
    targets = np.arange(len(sources))
    follows = np.diff(sources, prepend=-1) == 1
    starts = np.flatnonzero(~follows | (sources % 16 == 0) | (targets % 16 == 0))
    bit_runs = np.empty(len(starts), BitRun)
    bit_runs["word"], bit_runs["down"] = np.divmod(sources[starts], 16)
    bit_runs["up"] = starts % 16
    bit_runs["mask"] = np.add.reduceat(1 << targets % 16, starts) * _BOTH_HALVES
    counts = np.bincount(starts // 16).astype(np.uint8)
    return {"run_counts": counts.tobytes(), "bit_runs": bit_runs.tobytes()}
