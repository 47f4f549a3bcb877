"""Compiles a code into the tables that the lane kernel runs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import Kind, terminal_nodes
from polarsdr.decoders.lanes.fixed_counters import fixed_counters
from polarsdr.decoders.lanes.program_layout import (
    CHECKS_AT_ONCE,
    CLAMPED,
    LARGEST_REP,
    LLR_CLIP,
    Op,
    Piece,
)

_SHORTEST = 64
_LANE_MAX = 32767
_BOTH_HALVES = np.uint32(0x10001)


@dataclass(frozen=True)
class Program:
    """`n` may exceed the code's length. The code then takes the last positions, after erasures.

    The tables are bytes, laid out as `Readout` in output.pxi says.
    """

    n: int
    k: int
    systematic: bool
    max_flips: int
    early_exit: bool
    ops: bytes
    fixed_counters: bytes
    piece_counts: bytes
    pieces: bytes
    check_masks: bytes
    check_values: bytes


def compile_program(
    code: MotherCode, list_size: int, fast: bool, max_flips: int, early_exit: bool
) -> Program:
    kinds = {(start, size): kind for kind, start, size in terminal_nodes(code, fast=True)}
    # The kernel's root is always a branch.
    n = max(_SHORTEST, code.n if len(kinds) > 1 else 2 * code.n)
    padding = n - code.n
    kinds = {(padding + start, size): kind for (start, size), kind in kinds.items()}
    size = code.n
    while size < n:
        kinds[n - 2 * size, size] = Kind.RATE0
        size *= 2
    whole_rate1 = fast or list_size == 1
    ops = [
        *_subtree(kinds, whole_rate1, 0, n // 2, LLR_CLIP),
        *_subtree(kinds, whole_rate1, n // 2, n // 2, 2 * LLR_CLIP),
    ]
    return Program(
        n=n,
        k=len(code.payload_positions),
        systematic=code.systematic,
        max_flips=max_flips,
        early_exit=early_exit,
        ops=bytes(ops),
        fixed_counters=fixed_counters(code, list_size, fast, max_flips, early_exit),
        **_readout_tables(code, padding),
    )


def _subtree(
    kinds: dict[tuple[int, int], Kind], whole_rate1: bool, start: int, size: int, bound: int
) -> Iterator[Op]:
    """A node's ops in pre-order. No LLR that reaches it exceeds `bound`."""
    kind, half = kinds.get((start, size)), size // 2
    if kind == Kind.RATE0:
        yield Op.RATE0
        return
    if kind == Kind.RATE1 and whole_rate1:
        yield Op.RATE1
        return
    is_rep = size == 1 or (kind == Kind.REP and size <= LARGEST_REP)
    if bound * (size if is_rep else 2) > _LANE_MAX:
        yield Op.CLAMP
        bound = CLAMPED
    if is_rep:
        yield Op.REP
    elif kind == Kind.REP or kinds.get((start, half)) == Kind.RATE0:
        if kind == Kind.REP:  # in min-sum, this is the same as the whole node
            kinds[start + half, half] = Kind.REP
        yield Op.FROZEN_LEFT
        yield from _subtree(kinds, whole_rate1, start + half, half, 2 * bound)
    else:
        yield Op.BRANCH
        yield from _subtree(kinds, whole_rate1, start, half, bound)
        yield from _subtree(kinds, whole_rate1, start + half, half, 2 * bound)


def _readout_tables(code: MotherCode, padding: int) -> dict[str, bytes]:
    only_checked = np.count_nonzero(code.checks, axis=0)
    only_checked[code.payload_positions] = 0
    message = np.concatenate([code.payload_positions, np.flatnonzero(only_checked)])
    spare_checks = -len(code.checks) % CHECKS_AT_ONCE
    checks = _words(np.pad(code.checks[:, message], ((0, spare_checks), (0, -len(message) % 16))))
    grouped = checks.reshape(-1, CHECKS_AT_ONCE, checks.shape[1]).transpose(0, 2, 1)
    return {
        **_pieces(padding + message),
        "check_masks": (grouped.astype(np.uint32) * _BOTH_HALVES).tobytes(),
        "check_values": np.pad(code.check_values, (0, spare_checks)).astype(np.uint16).tobytes(),
    }


def _pieces(sources: NDArray[np.intp]) -> dict[str, bytes]:
    """The runs that take bit `sources[i]` to bit i. None crosses the end of a 16-bit word."""
    targets = np.arange(len(sources))
    follows = np.diff(sources, prepend=-1) == 1
    starts = np.flatnonzero(~follows | (sources % 16 == 0) | (targets % 16 == 0))
    pieces = np.empty(len(starts), Piece)
    pieces["word"], pieces["down"] = np.divmod(sources[starts], 16)
    pieces["up"] = starts % 16
    pieces["mask"] = np.add.reduceat(1 << targets % 16, starts) * _BOTH_HALVES
    counts = np.bincount(starts // 16).astype(np.uint8)
    return {"piece_counts": counts.tobytes(), "pieces": pieces.tobytes()}


def _words(bits: NDArray[np.uint8]) -> NDArray[np.uint16]:
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little")).view("<u2")
