"""The two sides of a code: `Code` for users, and its `Embedding` for decoders."""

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
    """How a code's frames lie in blocks of a mother code. In this base class, a frame is one."""

    def __init__(self, block: CodeBlock) -> None:
        self.block = block

    @property
    def is_identity(self) -> bool:
        return type(self) is Embedding

    def mother_codewords(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(frames, k) payloads to the x that a decoder should find: (frames × blocks, mother n)."""
        return self.block.encode(payloads)

    @cached_property
    def placement(self) -> Placement:
        n, k = self.block.n, len(self.block.payload_positions)
        return placement(n, np.arange(n), np.zeros(n, bool), False, k)

    def to_mother(self, llrs: NDArray) -> NDArray:
        """(frames, n) LLRs as received to (frames × blocks, mother n); a frame's blocks adjoin.

        Repeats are added, punctured bits are 0, and shortened bits are infinite.
        """
        if self.is_identity:
            return llrs
        blocks = np.empty((len(llrs) * self.placement.blocks, self.block.n), np.float32)
        _kernel().to_blocks(self.placement, np.require(llrs, np.float32, ["C", "A"]), blocks)
        return blocks

    def from_mother(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The blocks' bits at `payload_positions` to (frames, k) payloads."""
        if self.is_identity:
            return bits
        payloads = np.empty((len(bits) // self.placement.blocks, self.placement.k), np.uint8)
        _kernel().to_payloads(self.placement, np.ascontiguousarray(bits), payloads)
        return payloads

    def as_sent(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The blocks' codewords, which it may overwrite, to the (frames, n) bits that are sent."""
        return codewords


class Code(ABC):
    """`k` payload bits in `n` sent bits. `embedding_of` keeps the rest out of its public names."""

    _embedding: Embedding

    @property
    @abstractmethod
    def n(self) -> int: ...

    @property
    @abstractmethod
    def k(self) -> int: ...

    @abstractmethod
    def _identity(self) -> Hashable:
        """What two codes share if they send the same bits."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def encode(self, payloads: ArrayLike) -> NDArray[np.uint8]:
        """(k,) or (frames, k) payload bits to (n,) or (frames, n) sent bits."""
        bits = as_payloads(payloads, self.k)
        codewords = self._embedding.mother_codewords(bits.reshape(-1, self.k))
        return self._embedding.as_sent(codewords).reshape(*bits.shape[:-1], self.n)


def embedding_of(code: Code) -> Embedding:
    return code._embedding


def mother_of(code: Code) -> MotherCode:
    return code._embedding.block.mother
