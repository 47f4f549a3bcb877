"""`PolarCode`: a frozen set, a CRC and the encoder."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr import checks
from polarsdr.code.bits import AffineMap, as_payloads
from polarsdr.code.construction import most_reliable, noise_variance
from polarsdr.code.crc import NAMED_CRCS, Crc, resolve_crc
from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import polar_transform

MAX_LENGTH = 1 << 20


class PolarCode:
    """A polar code of `n` bits that carries `k` payload bits, followed by their CRC.

    The unfrozen positions are `info_positions`, or else the best by the Gaussian approximation
    at `design_ebn0` (dB, per payload bit). A systematic code shows the payload and its CRC at
    those positions of the codeword.

    >>> PolarCode(8, 4, crc=None, info_positions=[3, 5, 6, 7]).encode([1, 0, 1, 1])
    array([1, 0, 1, 0, 0, 1, 0, 1], dtype=uint8)
    """

    def __init__(
        self,
        n: int = 1024,
        k: int = 512,
        crc: Crc | str | int | None = "crc16",
        *,
        design_ebn0: float = 2.0,
        info_positions: ArrayLike | None = None,
        systematic: bool = False,
    ) -> None:
        self._n = _checked_length(n)
        self._k = checks.integer("k", k, 1, self._n)
        self._crc = resolve_crc(crc)
        self._systematic = checks.flag("systematic", systematic)
        self._design_ebn0 = checks.real("design_ebn0", design_ebn0, -20, 40)
        count = self._k + (self._crc.width if self._crc else 0)
        if count > self._n:
            raise ValueError(
                f"k={k} and {count - k} CRC bits do not fit in n={n}: lower k, or use a shorter "
                "crc or none"
            )
        if info_positions is None:
            variance = noise_variance(self._n, self._k, self._design_ebn0)
            self._positions = most_reliable(self._n, count, variance)
        else:
            self._positions = _checked_positions(info_positions, self._n, self._k, count)
        self._positions.flags.writeable = False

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
        return self._systematic

    @property
    def info_positions(self) -> NDArray[np.intp]:
        """The positions of the payload and then the CRC, ascending."""
        return self._positions

    def __repr__(self) -> str:
        name = next((name for name, crc in NAMED_CRCS.items() if crc == self._crc), self._crc)
        return f"PolarCode({self._n}, {self._k}, crc={name!r}, systematic={self._systematic})"

    def encode(self, payloads: ArrayLike) -> NDArray[np.uint8]:
        """(k,) or (frames, k) payload bits to (n,) or (frames, n) codeword bits."""
        bits = as_payloads(payloads, self._k)
        message = bits.reshape(-1, self._k)
        if self._crc:
            message = np.hstack([message, self._crc_map(message)])
        word = np.zeros((len(message), self._n), np.uint8)
        for first, position, length in self._runs:
            word[:, position : position + length] = message[:, first : first + length]
        codewords = self._systematic_codewords(word) if self._systematic else polar_transform(word)
        return codewords.reshape(*bits.shape[:-1], self._n)

    def _systematic_codewords(self, word: NDArray[np.uint8]) -> NDArray[np.uint8]:
        # The transform on the unfrozen positions is unit triangular, so feeding the error back
        # ends within log2(n) + 1 rounds; a set that obeys the polar partial order needs one.
        unfrozen = np.zeros(self._n, np.uint8)
        unfrozen[self._positions] = 1
        codewords, error = np.zeros_like(word), word
        while error.any():
            codewords ^= polar_transform(polar_transform(error) & unfrozen)
            error = (codewords & unfrozen) ^ word
        return codewords

    @cached_property
    def _runs(self) -> list[tuple[int, int, int]]:
        """(message index, position, length) of each run of adjacent unfrozen positions."""
        firsts = np.flatnonzero(np.diff(self._positions, prepend=-2) > 1)
        lengths = np.diff(firsts, append=len(self._positions))
        return list(zip(firsts, self._positions[firsts], lengths, strict=True))

    @cached_property
    def _crc_terms(self) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        if self._crc is None:
            return np.zeros((self._k, 0), np.uint8), np.zeros(0, np.uint8)
        return self._crc.affine_map(self._k)

    @cached_property
    def _crc_map(self) -> AffineMap:
        return AffineMap(*self._crc_terms)

    @cached_property
    def _mother(self) -> MotherCode:
        matrix, offset = self._crc_terms
        parity_checks = np.zeros((len(offset), self._n), np.uint8)
        parity_checks[:, self._positions] = np.hstack([matrix.T, np.eye(len(offset), dtype="u1")])
        payload_positions = self._positions[: self._k]
        return MotherCode(
            self._n, self._positions, payload_positions, self._systematic, parity_checks, offset
        )

    def _mother_codewords(self, payloads: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return self.encode(payloads)

    def _to_mother(self, llrs: NDArray) -> NDArray:
        return llrs

    def _from_mother(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return bits


def _checked_length(n: int) -> int:
    n = checks.integer("n", n, 2, MAX_LENGTH)
    if n & (n - 1):
        below = 1 << (n.bit_length() - 1)
        raise ValueError(f"n must be a power of two, such as {below} or {2 * below}, not {n}")
    return n


def _checked_positions(given: ArrayLike, n: int, k: int, count: int) -> NDArray[np.intp]:
    positions = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    if positions.shape != (count,):
        raise ValueError(
            f"info_positions must list {count} positions (k={k} and {count - k} CRC bits), "
            f"not {positions.size if positions.ndim == 1 else f'shape {positions.shape}'}"
        )
    if positions.dtype.kind not in "iu":
        raise TypeError(f"info_positions must be whole numbers, not {positions.dtype}")
    positions = np.sort(positions).astype(np.intp)
    if positions[0] < 0 or positions[-1] >= n:
        stray = positions[0] if positions[0] < 0 else positions[-1]
        raise ValueError(f"info_positions must lie from 0 to {n - 1}, but include {stray}")
    repeated = positions[1:][np.diff(positions) == 0]
    if repeated.size:
        raise ValueError(f"info_positions lists {repeated[0]} more than once")
    return positions
