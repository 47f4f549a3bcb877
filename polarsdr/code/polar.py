"""`PolarCode`: a frozen set, a CRC and the conventions of its codewords."""

import os
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks
from polarsdr.base.keywords import checked_keywords
from polarsdr.code.bits import as_bits, pack_words, unpack_words
from polarsdr.code.construction import most_reliable, noise_variance
from polarsdr.code.crc import NAMED_CRCS, Crc, resolve_crc
from polarsdr.code.embedding import Code, Embedding
from polarsdr.code.encoder import CodeBlock
from polarsdr.code.files.frozen_file import read_info_positions
from polarsdr.code.nr.reliability import nr_order
from polarsdr.code.transform import bit_reversal, transform_words

MAX_LENGTH = 1 << 20
CONSTRUCTIONS = ("ga", "5g")


class PolarCode(Code):
    """A polar code of `n` bits that carries `k` payload bits, followed by their CRC.

    The unfrozen positions come from one of:

    - `construction`: "ga" (the default), the Gaussian approximation at `design_ebn0` (dB, per
      payload bit); or "5g", the order of 5G NR;
    - `info_positions`, counted from 0;
    - `frozen_file`, a text file with a set of positions or a reliability order. Where it can be
      read in several ways, `frozen_format` ("frozen", "info", "best-first" or "worst-first") and
      `index_base` (0 or 1) say which.

    A `systematic` code shows the payload and its CRC at those positions of the codeword. The frozen
    bits are 0, or `frozen_values` in rising position. Codewords are sent in `bit_reversed` order if
    asked, and complemented if `inverted`, which makes a positive LLR mean a codeword bit of 1.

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
    ) -> None:
        self._n = n = _checked_length(n)
        self._k = k = checks.integer("k", k, 1)
        self._crc = resolve_crc(crc)
        self._design_ebn0 = checks.real("design_ebn0", design_ebn0, -20, 40)
        self._bit_reversed = checks.flag("bit_reversed", bit_reversed)
        self._inverted = checks.flag("inverted", inverted)
        count = k + (self._crc.width if self._crc else 0)
        if count > n:
            raise ValueError(
                f"k={k} and {count - k} CRC bits do not fit in n={n}: lower k"
                + (", or use a shorter crc or none" if k <= n else "")
            )
        self._origin = _origin(
            construction=construction, info_positions=info_positions, frozen_file=frozen_file
        )
        if self._origin != "ga" and self._design_ebn0 != 2:
            source = "construction='5g'" if self._origin == "5g" else self._origin
            warnings.warn(f"design_ebn0 has no effect on the frozen set of {source}", stacklevel=3)
        if frozen_file is not None:
            positions = read_info_positions(frozen_file, n, k, count, frozen_format, index_base)
        elif frozen_format is not None or index_base is not None:
            raise ValueError("frozen_format and index_base describe a frozen_file: none is given")
        elif info_positions is not None:
            positions = _checked_positions(info_positions, n, k, count)
        elif self._origin == "5g":
            positions = np.sort(nr_order(n)[-count:])
        else:
            positions = most_reliable(n, count, noise_variance(n, k, self._design_ebn0))
        self._positions = positions
        self._frozen_values = _checked_values(frozen_values, n - count)
        no_crc = np.zeros((k, 0), np.uint8), np.zeros(0, np.uint8)
        block = CodeBlock(
            n,
            positions[:k],
            positions[k:],
            *(self._crc._affine_map(k) if self._crc else no_crc),
            systematic=checks.flag("systematic", systematic),
        )
        self._embedding = Embedding(block)
        if bit_reversed or inverted or self._frozen_values.any():
            self._embedding = _Conventions(block, self._frozen_values, bit_reversed, inverted)

    @property
    def n(self) -> int:
        return self._n

    @property
    def k(self) -> int:
        return self._k

    @property
    def crc(self) -> Crc | None:
        return self._crc

    @property
    def design_ebn0(self) -> float:
        return self._design_ebn0

    @property
    def systematic(self) -> bool:
        return self._embedding.block.systematic

    @property
    def bit_reversed(self) -> bool:
        return self._bit_reversed

    @property
    def inverted(self) -> bool:
        return self._inverted

    @property
    def info_positions(self) -> NDArray[np.intp]:
        """The positions of the payload and then the CRC, ascending."""
        positions = self._positions.view()
        positions.flags.writeable = False
        return positions

    def __repr__(self) -> str:
        name = next((name for name, crc in NAMED_CRCS.items() if crc == self._crc), self._crc)
        parts = [f"{self._n}, {self._k}, crc={name!r}"]
        if self._origin != "ga":
            parts.append("construction='5g'" if self._origin == "5g" else f"{self._origin}=...")
        elif self._design_ebn0 != 2:
            parts.append(f"design_ebn0={self._design_ebn0:g}")
        if self._frozen_values.any():
            parts.append("frozen_values=...")
        switches = ("systematic", "bit_reversed", "inverted")
        parts += [f"{switch}=True" for switch in switches if getattr(self, switch)]
        return f"PolarCode({', '.join(parts)})"

    def _identity(self) -> Hashable:
        bits = self._positions.tobytes(), self._frozen_values.tobytes()
        return self._n, self._crc, self.systematic, self._bit_reversed, self._inverted, bits

    def _replace(self, **changes: Any) -> "PolarCode":
        """This code with some keywords changed. Only a new construction moves its positions."""
        kept = ("n", "k", "crc", "systematic", "bit_reversed", "inverted")
        keywords = {name: getattr(self, name) for name in kept}
        if changes.get("construction") == "ga":
            keywords["design_ebn0"] = self._design_ebn0
        elif "construction" not in changes:
            keywords.update(info_positions=self._positions, frozen_values=self._frozen_values)
        return PolarCode(**keywords | changes)


class _Conventions(Embedding):
    """A block that is sent with frozen ones, complemented, or in bit-reversed order."""

    def __init__(
        self, block: CodeBlock, frozen_values: NDArray[np.uint8], bit_reversed: bool, inverted: bool
    ) -> None:
        super().__init__(block)
        self._reversal = bit_reversal(block.n) if bit_reversed else None
        self._flips = None  # where a sent word differs from the codeword that has zeros frozen
        if inverted or frozen_values.any():
            u = np.zeros((1, block.n), np.uint8)
            u[0, np.delete(np.arange(block.n), block.mother.unfrozen)] = frozen_values
            word = transform_words(pack_words(u))
            if block.systematic:
                word ^= block.systematic_words(word)
            self._flips = unpack_words(word, block.n) ^ np.uint8(inverted)

    def to_mother(self, llrs: NDArray) -> NDArray:
        llrs = self._reordered(llrs)
        if self._flips is None:
            return llrs
        # Float signs also widen integers, in which the lowest value has no negative.
        return llrs * (1 - 2 * self._flips.astype(np.float32))

    def as_sent(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        if self._flips is not None:
            codewords ^= self._flips
        return self._reordered(codewords)

    def _reordered(self, rows: NDArray) -> NDArray:
        return rows if self._reversal is None else rows.take(self._reversal, axis=1)


def _checked_length(n: int) -> int:
    n = checks.integer("n", n, 2, MAX_LENGTH)
    if n & (n - 1):
        below = 1 << (n.bit_length() - 1)
        raise ValueError(f"n must be a power of two, such as {below} or {2 * below}, not {n}")
    return n


def _origin(**sources: object) -> str:
    """Where the positions come from: a construction's name, or the keyword that has them."""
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
