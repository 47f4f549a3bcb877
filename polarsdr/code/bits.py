"""Arrays of bits: checking users' payloads, and affine maps over GF(2)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def as_payloads(payloads: ArrayLike, k: int) -> NDArray[np.uint8]:
    """One payload or a batch of them, as `uint8` bits in the shape given."""
    bits = np.asarray(payloads)
    if bits.dtype.kind not in "buif":
        raise TypeError(f"payloads must be an array of the bits 0 and 1, not of {bits.dtype}")
    if bits.ndim not in (1, 2) or bits.shape[-1] != k:
        raise ValueError(f"payloads must have shape ({k},) or (frames, {k}), not {bits.shape}")
    if bits.max(initial=0) > 1 if bits.dtype.kind in "bu" else ((bits != 0) & (bits != 1)).any():
        raise ValueError("payloads must hold only 0 and 1: numpy.unpackbits makes bits of bytes")
    return bits.astype(np.uint8, copy=False)


class AffineMap:
    """bits @ matrix + offset (mod 2), for up to 64 output bits, by one table look-up per byte."""

    def __init__(self, matrix: NDArray[np.uint8], offset: NDArray[np.uint8]) -> None:
        self._offset = offset
        padded = np.pad(matrix, ((0, -len(matrix) % 8), (0, 64 - matrix.shape[1])))
        rows = np.ascontiguousarray(np.packbits(padded, axis=1)).view(np.uint64).reshape(-1, 8)
        self._tables = np.zeros((len(rows), 1), np.uint64)
        for bit in reversed(range(8)):
            self._tables = np.hstack([self._tables, self._tables ^ rows[:, bit, None]])
        self._table_starts = 256 * np.arange(len(rows))[:, None]

    def __call__(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        entries = self._tables.take(np.packbits(bits, axis=1).T + self._table_starts)
        octets = np.bitwise_xor.reduce(entries, axis=0).view(np.uint8).reshape(-1, 8)
        return np.unpackbits(octets, axis=1, count=len(self._offset)) ^ self._offset
