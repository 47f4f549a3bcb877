"""The decoding tree: from a frozen set to the nodes at which a decoder stops descending."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from polarsdr.code.mother import MotherCode


class NodeKind(IntEnum):
    """The kinds of node that a decoder handles without descending."""

    RATE0 = 0  # all frozen
    REP = 1  # only the last bit unfrozen; a single unfrozen bit is one too
    RATE1 = 2  # none frozen
    PARITY = 3  # one dynamic frozen bit


class Node(NamedTuple):
    """A subtree that covers `size` bits of u from position `start`."""

    kind: NodeKind
    start: int
    size: int


def terminal_nodes(code: MotherCode, fast: bool) -> list[Node]:
    """Return the nodes in decoding order: the largest special ones if `fast`, else single bits."""
    unfrozen_before = np.searchsorted(code.unfrozen, np.arange(code.n + 1)).tolist()
    parity_before = np.searchsorted(sorted(code.parity_bits), np.arange(code.n + 1)).tolist()

    def kind_of(start: int, size: int) -> NodeKind | None:
        end = start + size
        if size > 1 and not fast:
            return None
        if parity_before[end] > parity_before[start]:
            return NodeKind.PARITY if size == 1 else None
        count = unfrozen_before[end] - unfrozen_before[start]
        if count == 0:
            return NodeKind.RATE0
        if unfrozen_before[end - 1] == unfrozen_before[start]:
            return NodeKind.REP
        return NodeKind.RATE1 if count == size else None

    def descend(start: int, size: int) -> list[Node]:
        kind = kind_of(start, size)
        if kind is not None:
            return [Node(kind, start, size)]
        return descend(start, size // 2) + descend(start + size // 2, size // 2)

    return descend(0, code.n)
