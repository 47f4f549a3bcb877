"""`PolarCode`: a frozen set, a CRC and the conventions of its codewords."""

import math
import os
import warnings
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks
from polarsdr.base.keywords import checked_keywords
from polarsdr.code import dynamic
from polarsdr.code.bits import as_bits
from polarsdr.code.construction import noise_variance
from polarsdr.code.conventions import Conventions
from polarsdr.code.crc import NAMED_CRCS, Crc, resolve_crc
from polarsdr.code.design import (
    CONSTRUCTIONS,
    RATE_MATCHINGS,
    Design,
    design,
    mother_length,
    repeats_of,
)
from polarsdr.code.embedding import Code, Embedding
from polarsdr.code.encoder import CodeBlock
from polarsdr.code.files.frozen_file import read_info_positions
from polarsdr.code.transform import bit_reversal

MAX_LENGTH = 1 << 20
_DEFAULT_DESIGN_EBN0_DB = 2.0


class PolarCode(Code):
    """A polar code of `n` bits that carries `k` payload bits, followed by their CRC.

    The unfrozen positions come from one of:

    - `construction`: "ga" (the default), the Gaussian approximation at `design_ebn0` (dB, per
      payload bit); "5g", the order of 5G NR; "bec", for erasures of probability `design_erasure`
      or else as bad as `design_ebn0`; "pw", by polarisation weight; or "rm", Reed-Muller's rule;
    - `info_positions`, counted from 0;
    - `frozen_file`, a file with a set of positions, a mask, a reliability order or scores. Where it
      can be read in several ways, `frozen_format` ("frozen", "info", "best-first", "worst-first",
      "lowest-best" or "highest-best") and `index_base` (0 or 1) say which.

    A `systematic` code shows the payload and its CRC at those positions of the codeword. The frozen
    bits are 0, or `frozen_values` in rising position. Codewords are sent in `bit_reversed` order if
    asked, and complemented if `inverted`, which makes a positive LLR mean a codeword bit of 1.

    `n` runs from 2 to 2^20. If it is no power of two, positions count in the next one, N, and the
    code takes neither `bit_reversed` nor `frozen_values`. `rate_matching` is then "shorten", which
    omits the positions whose bit-reversed index is `n` or more, or "puncture", which omits the
    first N − n. By default "ga" and "bec" take the better, and the other constructions shorten.

    `convolution` lists the taps of a PAC code, from tap 0. `dynamic_frozen` maps frozen positions
    to the earlier bits whose XOR they are. Both need an `n` of at most 4096, and go with neither
    `systematic` nor `frozen_values`.

    >>> PolarCode(128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1)).k
    64
    >>> PolarCode(8, 4, crc=None, info_positions=[3, 5, 6, 7]).encode([1, 0, 1, 1])
    array([1, 0, 1, 0, 0, 1, 0, 1], dtype=uint8)
    """

    @checked_keywords
    def __init__(
        self,
        n: int = 1024,
        k: int = 512,
        crc: Crc | str | int | None = "crc16",
        *,
        design_ebn0: float = 2.0,
        construction: str | None = None,
        info_positions: ArrayLike | None = None,
        frozen_file: str | os.PathLike[str] | None = None,
        frozen_format: str | None = None,
        index_base: int | None = None,
        frozen_values: ArrayLike | None = None,
        systematic: bool = False,
        bit_reversed: bool = False,
        inverted: bool = False,
        design_erasure: float | None = None,
        rate_matching: str | None = None,
        convolution: ArrayLike | None = None,
        dynamic_frozen: Mapping[int, ArrayLike] | None = None,
    ) -> None:
        self._n = n = checks.integer("n", n, 2, MAX_LENGTH)
        self._k = k = checks.integer("k", k, 1)
        self._crc = resolve_crc(crc)
        self._design_ebn0 = checks.real("design_ebn0", design_ebn0, -20, 40)
        self._bit_reversed = checks.flag("bit_reversed", bit_reversed)
        self._inverted = checks.flag("inverted", inverted)
        self._taps = None if convolution is None else dynamic.checked_taps(convolution)
        self._dynamic_frozen, self._design_erasure = dynamic_frozen, design_erasure
        length, count = mother_length(n), k + (self._crc.width if self._crc else 0)
        if count > n:
            advice = "lower k, or use a shorter crc or none" if k <= n else "lower k"
            raise ValueError(f"k={k} and {count - k} CRC bits do not fit in n={n}: {advice}")
        if rate_matching is not None:
            checks.choice("rate_matching", rate_matching, RATE_MATCHINGS)
        self._origin = _origin(
            construction=construction, info_positions=info_positions, frozen_file=frozen_file
        )
        if design_erasure is not None and self._origin != "bec":
            raise ValueError("design_erasure is for construction='bec'")
        uses_design_ebn0 = self._origin in ("ga", "bec") and not design_erasure
        if self._design_ebn0 != _DEFAULT_DESIGN_EBN0_DB and not uses_design_ebn0:
            warnings.warn(
                f"design_ebn0 has no effect on the frozen set of {self._source()}", stacklevel=3
            )
        if frozen_file is not None:
            info_positions = read_info_positions(
                frozen_file, length, k, count, frozen_format, index_base
            )
        elif frozen_format is not None or index_base is not None:
            raise ValueError("frozen_format and index_base describe a frozen_file: none is given")
        if info_positions is None:
            variance = noise_variance(n, k, self._design_ebn0)
            if design_erasure is None:
                design_erasure = math.exp(-0.5 / variance)
            erasure = checks.real("design_erasure", design_erasure, 0, 1)
            self._design = design(n, count, self._origin, variance, erasure, rate_matching)
        else:
            positions = _checked_positions(info_positions, length, k, count)
            self._design = _given_design(n, positions, rate_matching)
        self._frozen_values = _checked_values(frozen_values, length - count)
        self._embedding = self._embed(checks.flag("systematic", systematic))

    @property
    def n(self) -> int:
        """The number of sent bits in a frame."""
        return self._n

    @property
    def k(self) -> int:
        """The number of payload bits in a frame, without the CRC."""
        return self._k

    @property
    def crc(self) -> Crc | None:
        """The CRC that follows the payload, or None."""
        return self._crc

    @property
    def design_ebn0(self) -> float:
        """The Eb/N0 in dB for which "ga" and "bec" design."""
        return self._design_ebn0

    @property
    def systematic(self) -> bool:
        """Whether the payload and its CRC show at `info_positions` of the codeword."""
        return self._embedding.block.systematic

    @property
    def bit_reversed(self) -> bool:
        """Whether codewords are sent in bit-reversed order."""
        return self._bit_reversed

    @property
    def inverted(self) -> bool:
        """Whether codewords are complemented, so that a positive LLR means 1."""
        return self._inverted

    @property
    def info_positions(self) -> NDArray[np.intp]:
        """The positions of the payload and then the CRC, ascending."""
        return _read_only(self._design.positions)

    @property
    def reliabilities(self) -> NDArray[np.float64] | None:
        """What the construction ranked each position by, higher for better; None without one.

        That is the mean LLR for "ga", the log odds against an erasure for "bec", the row's weight
        for "rm", the polarisation weight for "pw", and the rank for "5g".
        """
        values = self._design.reliabilities
        return None if values is None else _read_only(values)

    @property
    def rate_matching(self) -> str | None:
        """Either "shorten" or "puncture", or None if `n` is a power of two."""
        return self._design.rate_matching

    def __repr__(self) -> str:
        name = next((name for name, crc in NAMED_CRCS.items() if crc == self._crc), self._crc)
        parts = [f"{self._n}, {self._k}, crc={name!r}"]
        if self._origin not in CONSTRUCTIONS:
            parts.append(f"{self._origin}=...")
        elif self._origin != "ga":
            parts.append(self._source())
        if self._origin in ("ga", "bec") and self._design_ebn0 != _DEFAULT_DESIGN_EBN0_DB:
            parts.append(f"design_ebn0={self._design_ebn0:g}")
        optional: dict[str, Any] = {
            "design_erasure": self._design_erasure,
            "rate_matching": self.rate_matching,
            "convolution": self._taps,
        }
        parts += [f"{key}={value!r}" for key, value in optional.items() if value is not None]
        if self._dynamic_frozen:
            parts.append("dynamic_frozen=...")
        if self._frozen_values.any():
            parts.append("frozen_values=...")
        switches = ("systematic", "bit_reversed", "inverted")
        parts += [f"{switch}=True" for switch in switches if getattr(self, switch)]
        return f"PolarCode({', '.join(parts)})"

    def _source(self) -> str:
        return f"construction={self._origin!r}" if self._origin in CONSTRUCTIONS else self._origin

    def _embed(self, systematic: bool) -> Embedding:
        k, positions, length = self._k, self._design.positions, mother_length(self._n)
        repeats = repeats_of(self._n, self.rate_matching)
        has_ones, is_dynamic = self._frozen_values.any(), self._taps or self._dynamic_frozen
        if repeats is not None and (self._bit_reversed or has_ones):
            raise ValueError("bit_reversed and frozen_values need an n that is a power of two")
        if is_dynamic and (systematic or has_ones or length > dynamic.MAX_LENGTH):
            raise ValueError(
                "convolution and dynamic_frozen go with neither systematic nor frozen_values, and "
                f"need an n of at most {dynamic.MAX_LENGTH}"
            )
        no_crc = np.zeros((k, 0), np.uint8), np.zeros(0, np.uint8)
        crc_map = self._crc._affine_map(k) if self._crc else no_crc
        block = CodeBlock(length, positions[:k], positions[k:], *crc_map, systematic, {}, repeats)
        precoding = None
        if self._taps and self._dynamic_frozen:
            raise ValueError("convolution and dynamic_frozen both set frozen bits: give only one")
        if self._taps:
            block, precoding = dynamic.convolved(block, self._taps)
        elif self._dynamic_frozen is not None:
            block = dynamic.with_listed_bits(block, self._dynamic_frozen)
        sent = bit_reversal(length) if self._bit_reversed else None
        if repeats is not None:
            sent = np.flatnonzero(repeats == 1)
            if np.isinf(repeats[list(block.parity_bits)]).any():
                raise ValueError("dynamic_frozen lists a position that shortening sets to 0")
        if sent is None and not (self._inverted or has_ones or precoding):
            return Embedding(block)
        return Conventions(block, self._frozen_values, self._inverted, sent, precoding)

    def _identity(self) -> Hashable:
        return self._comparison_key

    @cached_property
    def _comparison_key(self) -> Hashable:
        block = self._embedding.block
        bits: list[NDArray] = [
            self._design.positions,
            self._frozen_values,
            *block.parity_bits.values(),
        ]
        switches = self.systematic, self._bit_reversed, self._inverted
        shape = self._n, self.rate_matching, self._taps, *block.parity_bits
        return shape, self._crc, switches, *(each.tobytes() for each in bits)

    def _replace(self, **changes: Any) -> "PolarCode":
        """Return this code with some keywords changed.

        The unfrozen positions stay, unless `changes` has a `construction`.
        """
        kept = ("n", "k", "crc", "systematic", "bit_reversed", "inverted", "rate_matching")
        keywords = {name: getattr(self, name) for name in kept}
        keywords.update(convolution=self._taps, dynamic_frozen=self._dynamic_frozen)
        if changes.get("construction") == "ga":
            keywords["design_ebn0"] = self._design_ebn0
        elif "construction" not in changes:
            keywords.update(info_positions=self.info_positions, frozen_values=self._frozen_values)
        return PolarCode(**keywords | changes)


def _read_only(array: NDArray) -> NDArray:
    view = array.view()
    view.flags.writeable = False
    return view


def _given_design(n: int, positions: NDArray[np.intp], rate_matching: str | None) -> Design:
    """Pair a user's positions with the first rate matching that leaves them all usable."""
    for matching in (rate_matching,) if rate_matching else RATE_MATCHINGS:
        if (repeats := repeats_of(n, matching)) is None:
            return Design(positions, None)
        if (repeats[positions] == 1).all():
            return Design(positions, matching)
    raise ValueError(
        f"n={n} is no power of two, and the unfrozen positions include some that it must freeze: "
        "give a construction instead"
    )


def _origin(**sources: object) -> str:
    """Return the construction's name, or else the keyword that gives the positions."""
    given = [name for name, source in sources.items() if source is not None]
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} both set the frozen bits: give only one")
    if given != ["construction"]:
        return given[0] if given else "ga"
    name = sources["construction"]
    name = name.strip().lower() if isinstance(name, str) else name
    return checks.choice("construction", "5g" if name == "nr" else name, CONSTRUCTIONS)


def _checked_positions(given: ArrayLike, n: int, k: int, count: int) -> NDArray[np.intp]:
    if isinstance(given, str | os.PathLike):
        raise TypeError("info_positions must be a list of numbers: a path goes in frozen_file")
    positions = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    if positions.shape != (count,):
        raise ValueError(
            f"info_positions must list {count} positions (k={k} and {count - k} CRC bits), "
            f"not {positions.size if positions.ndim == 1 else f'shape {positions.shape}'}"
        )
    if positions.dtype.kind not in "iu":
        raise TypeError(f"info_positions must be whole numbers, not {positions.dtype}")
    positions = np.sort(positions)
    if positions[0] < 0 or int(positions[-1]) >= n:
        stray = positions[0] if positions[0] < 0 else positions[-1]
        raise ValueError(f"info_positions must lie from 0 to {n - 1}, but include {stray}")
    repeated = positions[1:][np.diff(positions) == 0]
    if repeated.size:
        raise ValueError(f"info_positions lists {repeated[0]} more than once")
    return positions.astype(np.intp)


def _checked_values(given: ArrayLike | None, count: int) -> NDArray[np.uint8]:
    if given is None:
        return np.zeros(count, np.uint8)
    values = as_bits("frozen_values", given)
    if values.shape != (count,):
        raise ValueError(f"frozen_values must list {count} bits, not shape {values.shape}")
    return values.copy()
