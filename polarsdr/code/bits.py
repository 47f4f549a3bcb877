"""Arrays of bits: checking users' bits, packing them into words, and affine maps over GF(2)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

WORD_BITS = 64

# Bit i of frame f is bit i % 64 of words[i // 64, f], so every operation runs along the batch.
Words = NDArray[np.uint64]


def as_bits(what: str, given: ArrayLike) -> NDArray[np.uint8]:
    """Return `given` as a uint8 array, after checking that it holds only 0 and 1."""
    bits = np.asarray(given)
    if bits.dtype.kind not in "buif":
        raise TypeError(f"{what} must be an array of the bits 0 and 1, not of {bits.dtype}")
    if bits.dtype.kind in "bu":
        has_others = bits.max(initial=0) > 1
    else:
        has_others = ((bits != 0) & (bits != 1)).any()
    if has_others:
        raise ValueError(f"{what} must hold only 0 and 1: numpy.unpackbits makes bits of bytes")
    return bits.astype(np.uint8, copy=False)


def as_payloads(payloads: ArrayLike, k: int) -> NDArray[np.uint8]:
    """Return (k,) or (frames, k) payload bits as uint8, after checking their shape and values."""
    bits = as_bits("payloads", payloads)
    if bits.shape[-1:] != (k,):
        raise ValueError(f"payloads must have shape ({k},) or (frames, {k}), not {bits.shape}")
    return bits


def product(bits: NDArray[np.uint8], matrix: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return bits @ matrix over GF(2), computed in float32 so that BLAS does the work."""
    return (np.matmul(bits, matrix, dtype=np.float32).astype(np.int16) & 1).astype(np.uint8)


def pack_words(bits: NDArray[np.uint8]) -> Words:
    """Pack (frames, length) bits into (⌈length / 64⌉, frames) words, padded with zeros."""
    frames, length = bits.shape
    octets = np.zeros((frames, -(-length // WORD_BITS) * 8), np.uint8)
    octets[:, : -(-length // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return octets.view("<u8").T.copy()


def unpack_words(words: Words, length: int) -> NDArray[np.uint8]:
    """Unpack (words, frames) words into (frames, length) bits."""
    return np.unpackbits(words.T.copy().view(np.uint8), axis=1, count=length, bitorder="little")


class AffineMap:
    """bits @ matrix + offset (mod 2), for up to 64 output bits, by one table look-up per byte."""

    def __init__(self, matrix: NDArray[np.uint8], offset: NDArray[np.uint8]) -> None:
        self._width = len(offset)
        self._offset = pack_words(offset[None])
        rows = np.pad(pack_words(matrix)[0], (0, -len(matrix) % WORD_BITS)).reshape(-1, 8)
        rows = rows.astype(np.min_scalar_type((1 << self._width) - 1))
        self._tables = np.zeros((len(rows), 1), rows.dtype)
        for bit in range(8):
            self._tables = np.hstack([self._tables, self._tables ^ rows[:, bit, None]])
        self._table_starts = 256 * np.arange(len(rows)).reshape(-1, 8, 1)

    def __call__(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        return unpack_words(self.of_words(pack_words(bits)), self._width)

    def of_words(self, words: Words) -> Words:
        """Apply the map to packed frames: (words, frames) in, (1, frames) out."""
        octets = words.view(np.uint8).reshape(*words.shape, 8).transpose(0, 2, 1)
        indices = octets.astype(np.intp, order="C")
        indices += self._table_starts
        return np.bitwise_xor.reduce(self._tables.take(indices), axis=(0, 1)) ^ self._offset


class Scatter:
    """Moves bit `sources[i]` of each packed frame to `targets[i]`, by runs of adjacent bits."""

    def __init__(self, sources: NDArray[np.intp], targets: NDArray[np.intp], length: int) -> None:
        order = np.argsort(targets)
        sources, targets = sources[order], targets[order]
        follows = (np.diff(sources, prepend=-2) == 1) & (np.diff(targets, prepend=-2) == 1)
        firsts = np.flatnonzero(~follows | (sources % WORD_BITS == 0) | (targets % WORD_BITS == 0))
        sizes = np.diff(firsts, append=len(order))
        source_words, source_bits = np.divmod(sources[firsts], WORD_BITS)
        target_words, target_bits = np.divmod(targets[firsts], WORD_BITS)
        # Each target word gets a row of runs; empty runs make the rows equally long.
        columns = np.arange(len(firsts)) - np.searchsorted(target_words, target_words)
        runs = np.zeros((4, -(-length // WORD_BITS), columns.max() + 1, 1), np.uint64)
        masks = ~np.uint64(0) >> (WORD_BITS - sizes).astype(np.uint64)
        for row, values in zip(runs, (source_words, source_bits, masks, target_bits), strict=True):
            row[target_words, columns, 0] = values
        self._words = runs[0, :, :, 0].astype(np.intp)
        self._right_shifts, self._masks, self._left_shifts = runs[1:]

    def __call__(self, words: Words) -> Words:
        runs = words.take(self._words, axis=0)
        runs >>= self._right_shifts
        runs &= self._masks
        runs <<= self._left_shifts
        return np.bitwise_or.reduce(runs, axis=1)
