from numpy.typing import NDArray

from polarsdr.code.placement import Placement

def to_blocks(placement: Placement, llrs: NDArray, blocks: NDArray) -> None:
    """Fill (frames × blocks, mother n) float32 LLRs from (frames, n) ones."""

def to_payloads(placement: Placement, bits: NDArray, payloads: NDArray) -> None:
    """Fill (frames, k) payloads from the blocks' bits."""
