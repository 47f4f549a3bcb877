"""`Code`, which users see, and its `Embedding` in a mother code, which decoders see.

Decoders know only plain polar codes whose length is a power of two. An embedding states everything
else as the tables of a `Placement`, which one kernel applies to batches and to single frames.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import isa
from polarsdr.code.bits import as_payloads
from polarsdr.code.encoder import CodeBlock
from polarsdr.code.mother import MotherCode
from polarsdr.code.placement import Placement, placement


@cache
def _kernel() -> Any:
    return isa.load("code.recovery")


class Embedding:
    """Maps a code's frames to blocks of its mother code. This base class is the identity."""

    def __init__(self, block: CodeBlock) -> None:
        self.block = block

    @property
    def is_identity(self) -> bool:
        """Whether a frame is exactly one codeword of the mother code."""
        return type(self) is Embedding

    def mother_codewords(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Encode (frames, k) payloads to (frames × blocks, mother n) mother codewords."""
        return self.block.encode(payloads)

    @cached_property
    def placement(self) -> Placement:
        """The tables with which the kernels do `to_mother` and `from_mother`."""
        n, k = self.block.n, len(self.block.payload_positions)
        return placement(n, np.arange(n), np.zeros(n, bool), False, k)

    def to_mother(self, llrs: NDArray) -> NDArray:
        """Recover the rate: (frames, n) received LLRs to (frames × blocks, mother n).

        A frame's blocks are adjacent. Repeated bits are added, punctured bits are 0, and shortened
        bits are infinite.
        """
        if self.is_identity:
            return llrs
        blocks = np.empty((len(llrs) * self.placement.blocks, self.block.n), np.float32)
        _kernel().to_blocks(self.placement, np.require(llrs, np.float32, ["C", "A"]), blocks)
        return blocks

    def from_mother(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Turn the blocks' decoded bits, by rising position, into (frames, k) payloads."""
        if self.is_identity:
            return bits
        payloads = np.empty((len(bits) // self.placement.blocks, self.placement.k), np.uint8)
        _kernel().to_payloads(self.placement, np.ascontiguousarray(bits), payloads)
        return payloads

    def as_sent(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Rate-match mother codewords, which may be overwritten, to (frames, n) sent bits."""
        return codewords


class Code(ABC):
    """A code that carries `k` payload bits in `n` sent bits."""

    _embedding: Embedding

    @property
    @abstractmethod
    def n(self) -> int:
        """The number of sent bits in a frame."""

    @property
    @abstractmethod
    def k(self) -> int:
        """The number of payload bits in a frame, without the CRC."""

    @abstractmethod
    def _identity(self) -> Hashable:
        """Return a value that two codes share if they send the same bits."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def encode(self, payloads: ArrayLike) -> NDArray[np.uint8]:
        """Encode (k,) or (frames, k) payload bits to (n,) or (frames, n) sent bits, as uint8."""
        bits = as_payloads(payloads, self.k)
        codewords = self._embedding.mother_codewords(bits.reshape(-1, self.k))
        return self._embedding.as_sent(codewords).reshape(*bits.shape[:-1], self.n)


def embedding_of(code: Code) -> Embedding:
    """Return a code's embedding, which is kept out of the code's public attributes."""
    return code._embedding


def mother_of(code: Code) -> MotherCode:
    """Return the mother code that decoders run on."""
    return code._embedding.block.mother
