"""Dynamic frozen bits, which are sums of earlier bits: listed by a user, or of a PAC code."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks
from polarsdr.code.bits import as_bits, product
from polarsdr.code.encoder import CodeBlock

MAX_LENGTH = 4096  # the matrices grow with its square
Bits = NDArray[np.uint8]


def checked_taps(convolution: ArrayLike) -> tuple[int, ...]:
    """Return a PAC code's convolution taps as a tuple of bits, of which the first must be 1."""
    taps = as_bits("convolution", convolution)
    if taps.ndim != 1 or not len(taps) or not taps[0]:
        raise ValueError("convolution must list taps from tap 0, which is 1: (1, 0, 1, 1, 0, 1, 1)")
    return tuple(taps.tolist())


def with_listed_bits(block: CodeBlock, listed: Mapping[int, ArrayLike]) -> CodeBlock:
    """Return the block with each listed position of u as the XOR of its earlier positions."""
    if not isinstance(listed, Mapping):
        raise TypeError("dynamic_frozen must map frozen positions to earlier ones: {9: [3, 7]}")
    terms = np.zeros((block.n, block.n), np.uint8)  # each bit of u, as a sum of unfrozen bits
    terms[block.mother.unfrozen, block.mother.unfrozen] = 1
    what, parity_bits = "each position in dynamic_frozen", {}
    for position in sorted(checks.integer(what, key, 0, block.n - 1) for key in listed):
        if terms[position].any():
            raise ValueError(f"dynamic_frozen lists {position}, which is not a frozen position")
        for source in np.ravel(listed[position]).tolist():
            if checks.integer(what, source, 0) >= position:
                raise ValueError(f"dynamic_frozen: bit {position} cannot depend on bit {source}")
            terms[position] ^= terms[source]
        if terms[position].any():
            parity_bits[position] = np.flatnonzero(terms[position])
    return replace(block, parity_bits=parity_bits)


def convolved(block: CodeBlock, taps: tuple[int, ...]) -> tuple[CodeBlock, tuple[Bits, Bits]]:
    """Express a PAC code as a block with dynamic frozen bits.

    Returns that block, the (k, k) matrix from the payload to its information bits, and the inverse.
    The convolution is triangular, so the unfrozen bits of u determine all the others.
    """
    unfrozen, k = block.mother.unfrozen, len(block.payload_positions)
    to_u = np.zeros((len(unfrozen), block.n + len(taps)), np.uint8)
    for delay in np.flatnonzero(taps):
        to_u[np.arange(len(unfrozen)), unfrozen + delay] = 1
    to_u = to_u[:, : block.n]
    if block.repeats is not None:
        to_u[:, np.isinf(block.repeats)] = 0  # or the shortened bits would not be known
    forward = to_u[:, unfrozen]
    inverse = np.eye(len(unfrozen), dtype=np.uint8)
    for row in reversed(range(len(unfrozen))):
        inverse[row] ^= np.bitwise_xor.reduce(inverse[np.flatnonzero(forward[row])[1:]], axis=0)
    terms = product(inverse, to_u)
    dependent = np.setdiff1d(np.flatnonzero(terms.any(axis=0)), unfrozen)
    to_crc = forward[:k, k:] ^ product(block.crc_matrix, forward[k:, k:])
    block = replace(
        block,
        crc_matrix=product(inverse[:k, :k], to_crc),
        crc_offset=product(block.crc_offset, forward[k:, k:]),
        parity_bits={int(position): unfrozen[terms[:, position] > 0] for position in dependent},
    )
    return block, (forward[:k, :k], inverse[:k, :k])
