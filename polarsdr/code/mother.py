"""What the engines know of a code, and what `Decoder` asks of one."""

from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class MotherCode:
    """A polar code x = u·F^⊗n in natural order, with zeros for frozen bits.

    Its *word* is x if the code is systematic, and u otherwise. A path is valid when
    `checks @ word == check_values` (mod 2), which covers any CRC, mask and interleaver.
    """

    n: int
    unfrozen: NDArray[np.intp]  # ascending positions of u that the decoder decides
    payload_positions: NDArray[np.intp]  # ascending positions of the word that it returns
    systematic: bool
    checks: NDArray[np.uint8]  # (count, n); no rows without a CRC
    check_values: NDArray[np.uint8]
    # Dynamic frozen bits: u[position] is the XOR of the earlier bits of u that are listed for it.
    parity_bits: dict[int, NDArray[np.intp]] = field(default_factory=dict)
    # False if rate matching makes its bits unequally reliable: tables of thresholds then mislead.
    uniform: bool = True


@runtime_checkable
class Code(Protocol):
    """`k` payload bits in `n` sent bits, carried by one or more blocks of a mother code."""

    @property
    def n(self) -> int: ...

    @property
    def k(self) -> int: ...

    @property
    def _mother(self) -> MotherCode: ...

    def encode(self, payloads: ArrayLike) -> NDArray[np.uint8]: ...

    def _mother_codewords(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(frames, k) payloads to the x that a decoder should find: (frames × blocks, mother n)."""

    def _to_mother(self, llrs: NDArray) -> NDArray:
        """(frames, n) LLRs as received to (frames × blocks, mother n); a frame's blocks adjoin."""

    def _from_mother(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The blocks' bits at `payload_positions` to (frames, k) payloads."""
