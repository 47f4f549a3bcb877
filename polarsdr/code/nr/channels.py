"""The three channels that 5G NR protects with polar codes. Clauses are those of TS 38.212."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.keywords import checked_keywords
from polarsdr.code.crc import NAMED_CRCS, Crc
from polarsdr.code.embedding import Code, Embedding
from polarsdr.code.encoder import CodeBlock
from polarsdr.code.nr.allocation import allocate
from polarsdr.code.nr.interleavers import input_pattern
from polarsdr.code.nr.rate_matching import RateMatcher, mother_length
from polarsdr.code.placement import Placement, placement

MAX_BLOCK_BITS = 8192
_MIN_SEGMENTED_BITS = 360  # UCI this long may take two code blocks (clause 6.3.1.2.1)

_A, _E = "the payload size a (option k)", "the sent size e (option n)"


class _RateMatched(Embedding):
    """Segmentation and rate matching. `payload_ranks` undoes the downlink's interleaver."""

    def __init__(
        self,
        block: CodeBlock,
        matcher: RateMatcher,
        a: int,
        e: int,
        payload_ranks: NDArray[np.intp] | None,
        inverted: bool,
    ) -> None:
        super().__init__(block)
        self._matcher, self._payload_ranks, self._inverted = matcher, payload_ranks, inverted
        self._a, self._e, self._blocks = a, e, e // matcher.e
        self._filler = len(block.payload_positions) * self._blocks - a

    def mother_codewords(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        if self._filler:  # clause 5.2.1
            payloads = np.pad(payloads, ((0, 0), (self._filler, 0)))
        return self.block.encode(payloads.reshape(-1, len(self.block.payload_positions)))

    def as_sent(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        sent = self._matcher.match(codewords).reshape(-1, self._blocks * self._matcher.e)
        if self._e % self._blocks:  # clause 6.3.1.5
            sent = np.pad(sent, ((0, 0), (0, 1)))
        if self._inverted:
            sent ^= 1
        return sent

    @cached_property
    def placement(self) -> Placement:
        matcher, bits = self._matcher, len(self.block.payload_positions)
        order = self._payload_ranks
        if self._filler:
            order = np.arange(self._filler, self._filler + self._a)
        return placement(
            self._e,
            np.add.outer(matcher.n * np.arange(self._blocks), matcher.sent).ravel(),
            np.tile(np.isinf(matcher.repeats()), self._blocks),
            self._inverted,
            bits,
            blocks=self._blocks,
            order=order,
        )


class NrCode(Code):
    """A 5G code of `k` payload bits (the standard's A) in `n` sent bits (its E).

    A frame has one or two code blocks. It passes its CRC if both do, and its counters cover both.
    """

    def __init__(
        self,
        a: int,
        e: int,
        crc: Crc,
        *,
        uplink: bool,
        inverted: bool,
        blocks: int = 1,
        padding: int = 0,
        parity_count: int = 0,
    ) -> None:
        self._a = a
        self._inverted = checks.flag("inverted", inverted)
        payload_bits = -(-a // blocks)
        k = payload_bits + padding + crc.width
        shortest = (k + parity_count) * blocks
        longest = 2 * MAX_BLOCK_BITS + 1 if a >= _MIN_SEGMENTED_BITS else MAX_BLOCK_BITS
        self._e = checks.integer(f"with {a} payload bits, {_E}", e, shortest, longest)
        block_e = self._e // blocks
        n = mother_length(k, block_e, 1024 if uplink else 512)
        matcher = RateMatcher(k, block_e, n, interleaved=uplink)
        positions, parity_bits = allocate(k, parity_count, matcher)
        if not uplink:
            positions = positions[np.argsort(input_pattern(k))]
        matrix, offset = crc._affine_map(payload_bits + padding)
        # The padding is known to be zeros, so its positions are simply frozen.
        block = CodeBlock(
            n,
            positions[:payload_bits],
            positions[-crc.width :],
            matrix[:payload_bits],
            offset,
            parity_bits=parity_bits,
            repeats=matcher.repeats(),
        )
        ranks = None if uplink else np.argsort(np.argsort(positions[:payload_bits]))
        self._embedding = _RateMatched(block, matcher, a, self._e, ranks, self._inverted)

    @property
    def n(self) -> int:
        """The number of sent bits, E."""
        return self._e

    @property
    def k(self) -> int:
        """The number of payload bits, A."""
        return self._a

    @property
    def inverted(self) -> bool:
        """Whether the sent bits are complemented."""
        return self._inverted

    def _identity(self) -> str:
        return repr(self)

    def _describe(self, *arguments: object) -> str:
        parts = list(map(str, arguments))
        if self._inverted:
            parts.append("inverted=True")
        return f"{type(self).__name__}({', '.join(parts)})"


class DCI(NrCode):
    """Downlink control information (clause 7.3): 1 to 140 bits in `e`, addressed to `rnti`.

    `e` is 108 times the PDCCH's aggregation level, though any from max(a, 12) + 24 to 8192 is
    taken. The payload is padded to 12 bits, gets CRC24C with the RNTI's mask, and is interleaved.
    `inverted` complements the sent bits, which makes a positive LLR mean 1.
    """

    @checked_keywords
    def __init__(self, a: int, e: int, rnti: int = 0, *, inverted: bool = False) -> None:
        a = checks.integer(_A, a, 1, 140)
        self._rnti = checks.integer("rnti", rnti, 0, 0xFFFF)
        # The CRC also covers 24 ones in front of the payload: this is the register after them.
        crc = NAMED_CRCS["crc24c"]
        register = np.bitwise_xor.reduce(crc._affine_map(24)[0])
        crc = crc._replace(initial=int.from_bytes(np.packbits(register)), final_xor=self._rnti)
        super().__init__(a, e, crc, uplink=False, inverted=inverted, padding=max(0, 12 - a))

    @property
    def rnti(self) -> int:
        """The radio network temporary identifier that masks the CRC."""
        return self._rnti

    def __repr__(self) -> str:
        return self._describe(self.k, self.n, f"rnti={self._rnti:#x}")


class UCI(NrCode):
    """Uplink control information (clause 6.3), on PUCCH or PUSCH: 12 to 1706 bits in `e`.

    Up to 19 bits get CRC6 and three parity-check bits, and more get CRC11. There are two code
    blocks if a ≥ 1013, or if a ≥ 360 and e ≥ 1088. A block has at most 8192 sent bits. `inverted`
    complements the sent bits, which makes a positive LLR mean 1.
    """

    @checked_keywords
    def __init__(self, a: int, e: int, *, inverted: bool = False) -> None:
        if checks.integer(_A, a, 1) < 12:
            raise ValueError(f"{_A} must be at least 12, not {a}: shorter UCI is not polar coded")
        a, e = checks.integer(_A, a, 12, 1706), checks.integer(_E, e, 1)
        super().__init__(
            a,
            e,
            NAMED_CRCS["crc6" if a < 20 else "crc11"],
            uplink=True,
            inverted=inverted,
            blocks=2 if a >= 1013 or (a >= _MIN_SEGMENTED_BITS and e >= 1088) else 1,
            parity_count=3 if a < 20 else 0,
        )

    def __repr__(self) -> str:
        return self._describe(self.k, self.n)


class PBCH(NrCode):
    """The broadcast channel (clauses 7.1.3 to 7.1.5): 32 bits in 864. `Broadcast` reads the 32.

    `inverted` complements the sent bits, which makes a positive LLR mean 1.
    """

    @checked_keywords
    def __init__(self, *, inverted: bool = False) -> None:
        super().__init__(32, 864, NAMED_CRCS["crc24c"], uplink=False, inverted=inverted)

    def __repr__(self) -> str:
        return self._describe()
