from numpy.typing import NDArray

from polarsdr.code.placement import Placement

def to_blocks(placement: Placement, llrs: NDArray, blocks: NDArray) -> None:
    """Fill (frames × blocks, mother n) float32 `blocks` from (frames, n) float32 `llrs`."""

def to_payloads(placement: Placement, bits: NDArray, payloads: NDArray) -> None:
    """Fill (frames, k) uint8 `payloads` from the blocks' bits, ordered by rising position."""
