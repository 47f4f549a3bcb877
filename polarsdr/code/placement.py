"""Where a frame's bits lie in the blocks of its mother code, as tables for the kernels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_LONGEST_RUN = 16  # floats that the widest register holds


@dataclass(frozen=True)
class Placement:
    """The tables of rate recovery, and of the payload's order.

    Rate recovery starts from `blank`, adds `run` LLRs from each of `sources` at its place in
    `targets`, and multiplies by `signs`. The payload is the blocks' bits taken in `order`, or else
    multiplied by the matrix `precoding`.
    """

    n: int  # LLRs in a frame; any beyond the runs are not used
    k: int
    blocks: int
    block_bits: int  # of the payload, in each block
    run: int
    sources: NDArray[np.int32]  # (runs,), like the next
    targets: NDArray[np.int32]
    blank: NDArray[np.float32]  # (blocks × mother n,): infinite where shortened, and otherwise 0
    signs: NDArray[np.float32] | None  # like `blank`
    most_repeats: int
    order: NDArray[np.int32] | None
    precoding: NDArray[np.uint8] | None


def placement(
    n: int,
    sent: NDArray[np.intp],
    known: NDArray[np.bool_],
    flipped: NDArray[np.bool_] | bool,
    block_bits: int,
    *,
    blocks: int = 1,
    order: NDArray[np.intp] | None = None,
    precoding: NDArray[np.uint8] | None = None,
) -> Placement:
    """Build the tables for a frame whose bit i is bit `sent[i]` of its blocks.

    That bit is inverted if `flipped[i]`. `known` marks the blocks' bits that shortening sets to 0.
    """
    most_repeats = int(np.bincount(sent).max())
    run, sources = _runs(sent, may_overlap=most_repeats == 1)
    signs = np.ones(len(known), np.float32)
    signs[sent] = np.where(flipped, -1, 1)
    return Placement(
        n=n,
        k=blocks * block_bits if order is None else len(order),
        blocks=blocks,
        block_bits=block_bits,
        run=run,
        sources=sources.astype(np.int32),
        targets=sent[sources].astype(np.int32),
        blank=np.where(known, np.inf, 0).astype(np.float32),
        signs=signs if np.any(flipped) else None,
        most_repeats=most_repeats,
        order=None if order is None else order.astype(np.int32),
        precoding=None if precoding is None else np.ascontiguousarray(precoding, np.uint8),
    )


def _runs(sent: NDArray[np.intp], may_overlap: bool) -> tuple[int, NDArray[np.intp]]:
    """Cut `sent` into runs of adjacent bits, and return their common length and their starts.

    The length is the largest power of two that fits. Runs may overlap where LLRs are only copied.
    """
    edges = np.r_[0, np.flatnonzero(np.diff(sent) != 1) + 1, len(sent)]
    lengths = np.diff(edges)
    run = int(np.gcd.reduce(lengths, initial=_LONGEST_RUN))
    if may_overlap:
        run = min(1 << int(lengths.min()).bit_length() - 1, _LONGEST_RUN)
    places = np.arange(len(sent))
    starts = places[(places - edges[:-1].repeat(lengths)) % run == 0]
    return run, np.minimum(starts, edges[1:].repeat(lengths)[starts] - run)
