"""Compiles a code into the tables that the lane kernel runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import Kind, terminal_nodes
from polarsdr.decoders.lanes_counters import fixed_counters

# These mirror the kernel's constants.
_SHORTEST = 64
_LLR_CLIP, _CLAMPED, _LANE_MAX = 255, 2047, 32767
_LARGEST_REP = 16
_CHECKS_AT_ONCE = 8


class Op(IntEnum):
    BRANCH = 0
    FROZEN_LEFT = 1
    RATE0 = 2
    REP = 3
    RATE1 = 4
    CLAMP = 5  # before a node whose sums could overflow


@dataclass(frozen=True)
class Program:
    """`n` may exceed the code's length. The code then takes the last positions, after erasures.

    The tables are bytes, laid out as `Readout` in lanes_output.pxi says.
    """

    n: int
    k: int
    systematic: bool
    max_flips: int
    early_exit: bool
    ops: bytes
    fixed_counters: bytes
    word_numbers: bytes
    check_masks: bytes
    check_values: bytes
    payload_masks: bytes
    payload_counts: bytes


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
        *_subtree(kinds, whole_rate1, 0, n // 2, _LLR_CLIP),
        *_subtree(kinds, whole_rate1, n // 2, n // 2, 2 * _LLR_CLIP),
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
    is_rep = size == 1 or (kind == Kind.REP and size <= _LARGEST_REP)
    if bound * (size if is_rep else 2) > _LANE_MAX:
        yield Op.CLAMP
        bound = _CLAMPED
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
    spare_checks = -len(code.checks) % _CHECKS_AT_ONCE
    checks = _words(np.pad(code.checks, ((0, spare_checks), (padding, 0))))
    is_payload = np.zeros(padding + code.n, bool)
    is_payload[padding + code.payload_positions] = True
    used = np.flatnonzero(checks.any(axis=0) | is_payload.reshape(-1, 16).any(axis=1))
    is_payload = is_payload.reshape(-1, 16)[used]
    payload_first = np.argsort(~is_payload, axis=1, kind="stable")
    grouped = checks[:, used].reshape(-1, _CHECKS_AT_ONCE, len(used)).transpose(0, 2, 1)
    return {
        "word_numbers": used.astype(np.uint32).tobytes(),
        "check_masks": (grouped.astype(np.uint32) * 0x10001).astype(np.uint32).tobytes(),
        "check_values": np.pad(code.check_values, (0, spare_checks)).astype(np.uint16).tobytes(),
        "payload_masks": (1 << payload_first).astype(np.uint16).tobytes(),
        "payload_counts": is_payload.sum(axis=1).astype(np.uint8).tobytes(),
    }


def _words(bits: NDArray[np.uint8]) -> NDArray[np.uint16]:
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little")).view("<u2")
