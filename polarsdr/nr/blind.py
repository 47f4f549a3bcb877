"""Blind decoding of a slot's PDCCH candidates in one call: TS 38.212, clause 7.3."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks
from polarsdr.base.isa import load
from polarsdr.code.embedding import embedding_of, mother_of
from polarsdr.code.nr.channels import DCI
from polarsdr.decoders import inputs
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.lanes.lane_engine import LaneEngine
from polarsdr.decoders.passes import DEFAULT_LIST_SIZE, MAX_LIST_SIZE
from polarsdr.decoders.result import COUNTERS
from polarsdr.decoders.variants.full_list import fast_sscl
from polarsdr.nr.coreset import SI_RNTI

CCE_BITS = 108
LEVELS = (1, 2, 4, 8, 16)
MAX_RNTIS = 16
_LENGTHS = tuple(CCE_BITS * level for level in LEVELS)
_CRC_BITS, _RNTI_BITS = 24, 16


class Hit(NamedTuple):
    """A decoded DCI: the index of its candidate, its RNTI, and its (size,) payload bits."""

    candidate: int
    rnti: int
    bits: NDArray[np.uint8]


class BlindDecoder:
    """Looks for DCIs of these payload `sizes`, addressed to any of the `rntis`.

    There may be 16, besides SI-RNTI (0xFFFF), which is tested only if it is listed.

    It decodes each candidate once for each size, with Fast-SSCL, and tests every RNTI on the final
    list. One decoder may serve several threads.

    >>> llrs = 1 - 2.0 * DCI(39, 216, rnti=0x4601).encode(np.ones(39, np.uint8))
    >>> [hit] = BlindDecoder(sizes=[39, 56], rntis=[0x4601, 0xFFFF]).decode([llrs])
    >>> hit.candidate, hex(hit.rnti), len(hit.bits)
    (0, '0x4601', 39)
    """

    def __init__(
        self, sizes: Iterable[int], rntis: Iterable[int], list_size: int = DEFAULT_LIST_SIZE
    ) -> None:
        self._sizes = _distinct("sizes", sizes, 1, 140)
        self._rntis = _distinct("rntis", rntis, 0, 0xFFFF)
        if len({*self._rntis} - {SI_RNTI}) > MAX_RNTIS:
            raise ValueError(
                f"give at most {MAX_RNTIS} rntis beside SI-RNTI: those of your own network"
            )
        self._list_size = checks.integer("list_size", list_size, 1, MAX_LIST_SIZE)
        build = load("decoders.lanes.lane_kernel")
        codes = [code for size in self._sizes for code in _codes(size, self._list_size, build)]
        self._search = build.BlindSearch(codes, _LENGTHS, [*map(_masked_checks, self._rntis)])

    @property
    def sizes(self) -> tuple[int, ...]:
        """The payload sizes that it tries, in bits."""
        return self._sizes

    @property
    def rntis(self) -> tuple[int, ...]:
        """The RNTIs that it tests."""
        return self._rntis

    @property
    def list_size(self) -> int:
        """The most paths in a candidate's list."""
        return self._list_size

    def __repr__(self) -> str:
        rntis = ", ".join(map(hex, self._rntis))
        return f"BlindDecoder({list(self._sizes)}, [{rntis}], list_size={self._list_size})"

    def __reduce__(self) -> tuple[Any, ...]:
        return BlindDecoder, (self._sizes, self._rntis, self._list_size)

    def decode(self, candidates: Iterable[ArrayLike]) -> list[Hit]:
        """The hits among descrambled LLR arrays of 108 × level each, by candidate and then size.

        The LLRs may have any scale. A size that does not fit a candidate is passed over.
        """
        return self._decode(list(candidates), None)

    def decode_counting(
        self, candidates: Iterable[ArrayLike]
    ) -> tuple[list[Hit], NDArray[np.void]]:
        """The hits, and a record of the counters for each candidate, summed over the sizes."""
        arrays = list(candidates)
        counters = np.empty(len(arrays), COUNTERS)
        return self._decode(arrays, counters), counters

    def _decode(self, arrays: list[Any], counters: NDArray[np.void] | None) -> list[Hit]:
        found = self._search.decode(arrays, counters)
        if found is None:
            arrays = [_checked(number, llrs) for number, llrs in enumerate(arrays)]
            found = self._search.decode(arrays, counters)
        hits = []
        for number, size, mask, bits in sorted(found):
            if mask is not None:
                hits.append(Hit(number, self._rntis[mask], bits))
            elif hit := self._at_other_scales(number, arrays[number], size):
                hits.append(hit)
        return hits

    def _at_other_scales(self, number: int, llrs: NDArray, size: int) -> Hit | None:
        """Decode, for each RNTI, a candidate whose LLRs span too wide a range for one integer
        scale.
        """
        for rnti in self._rntis:
            result = _decoder(size, len(llrs), rnti, self._list_size).decode(llrs)
            if result.crc_ok:
                return Hit(number, rnti, result.bits)
        return None


@lru_cache(maxsize=256)
def _decoder(size: int, length: int, rnti: int, list_size: int) -> Decoder:
    return Decoder(DCI(size, length, rnti), "fast-sscl", list_size=list_size)


def _codes(size: int, list_size: int, build: Any) -> list[Any]:
    """The kernel's codes for a size. Aggregation levels with one mother code share a kernel."""
    alike = defaultdict(list)
    for length in _LENGTHS:
        if size + _CRC_BITS <= length:
            mother = mother_of(code := DCI(size, length))
            assert mother.repeats is not None
            alike[mother.unfrozen.tobytes(), mother.repeats.clip(max=1).tobytes()].append(code)
    found = []
    for codes in alike.values():
        engine = LaneEngine(fast_sscl.plan(codes[0], list_size))
        frame_input = partial(
            build.FrameInput, is_plain=False, padding=0, step=0, takes_integers=True, row_of=None
        )
        frame_inputs = {code.n: frame_input(embedding_of(code).placement) for code in codes}
        kernels = [engine.kernel_for(1 + count) for count in range(build.BlindSearch.GROUP)]
        found.append(build.BlindCode(frame_inputs, kernels))
    return found


def _masked_checks(rnti: int) -> list[int]:
    """The CRC bits that this RNTI's scrambling inverts: TS 38.212, clause 7.3.2."""
    return [_CRC_BITS - 1 - bit for bit in range(_RNTI_BITS) if rnti >> bit & 1]


def _distinct(what: str, values: object, low: int, high: int) -> tuple[int, ...]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise TypeError(f"{what} must be a list of whole numbers, not {values!r}")
    distinct = dict.fromkeys(checks.integer(f"each of {what}", each, low, high) for each in values)
    if not distinct:
        raise ValueError(f"{what} must hold at least one number")
    return tuple(distinct)


def _checked(number: int, llrs: ArrayLike) -> NDArray:
    shape: Sequence[int] = np.shape(llrs)
    if len(shape) != 1 or shape[0] not in _LENGTHS:
        raise ValueError(
            f"candidate {number} has shape {shape}: give a list of arrays, each of 108, 216, 432, "
            "864 or 1728 LLRs"
        )
    return inputs.for_engines(inputs.checked_llrs(llrs, shape[0])[None], any_scale=True)[0]
