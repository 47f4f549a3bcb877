"""Sets up the test of whether a frame's LLRs can determine its payload. Both engines use it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polarsdr.code.bits import pack_words
from polarsdr.code.mother import MotherCode
from polarsdr.decoders.lanes.program_layout import Role

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Erasures

TRUSTED_CRC_BITS = 11  # a shorter CRC passes wrong codewords too often to rely on
# With a trusted CRC, one erasure in this many bits of redundancy needs no test.
_REDUNDANCY_PER_ERASURE = 12


def erasure_test(code: MotherCode, lane_kernel: Any) -> "Erasures":
    """Build the erasure test for `code`, from the loaded `lane_kernel` module."""
    roles = np.full(code.n, Role.FROZEN_BIT, np.uint8)
    roles[code.unfrozen], roles[list(code.parity_bits)] = Role.UNFROZEN_BIT, Role.PARITY_BIT
    tables = roles, pack_words(roles[None] == Role.UNFROZEN_BIT), code.parity_terms, code.checks
    return lane_kernel.Erasures(
        _tolerated(code), code.systematic, *(table.tobytes() for table in tables)
    )


def _tolerated(code: MotherCode) -> int:
    """Return how many erasures need no test: fewer than the minimum distance, or so few that a
    trusted CRC settles the frame.
    """
    weights = sum(code.unfrozen >> digit & 1 for digit in range(code.n.bit_length()))
    count = 0 if code.repeats is None else int(np.count_nonzero(code.repeats == 0))
    if len(code.checks) >= TRUSTED_CRC_BITS:
        sent = code.n if code.repeats is None else np.isfinite(code.repeats).sum() - count
        count += int(sent - len(code.unfrozen)) // _REDUNDANCY_PER_ERASURE
    return max(count, (1 << int(np.min(weights))) - 1)
