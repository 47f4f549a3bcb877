"""The tables by which the kernel takes payloads and verdicts from its words of u."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.mother import MotherCode
from polarsdr.decoders.lanes.program_layout import CHECKS_AT_ONCE, Piece

_BOTH_HALVES = np.uint32(0x10001)


def readout_tables(code: MotherCode, padding: int) -> dict[str, bytes]:
    only_checked = np.count_nonzero(code.checks, axis=0)
    only_checked[code.payload_positions] = 0
    message = np.concatenate([code.payload_positions, np.flatnonzero(only_checked)])
    spare_checks = -len(code.checks) % CHECKS_AT_ONCE
    checks = _words(np.pad(code.checks[:, message], ((0, spare_checks), (0, -len(message) % 16))))
    grouped = checks.reshape(-1, CHECKS_AT_ONCE, checks.shape[1]).transpose(0, 2, 1)
    return {
        **_pieces(padding + message),
        "check_masks": (grouped.astype(np.uint32) * _BOTH_HALVES).tobytes(),
        "check_values": np.pad(code.check_values, (0, spare_checks)).astype(np.uint16).tobytes(),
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


def _words(bits: NDArray[np.uint8]) -> NDArray[np.uint16]:
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little")).view("<u2")
