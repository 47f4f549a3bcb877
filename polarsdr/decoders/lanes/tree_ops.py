"""Compiles a plan's decoding tree into ops, cut into the subtrees that one walker call decodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from polarsdr.code.transform import checks_on_codeword
from polarsdr.code.tree import NodeKind, terminal_nodes
from polarsdr.decoders.lanes.program_layout import CLAMPED, LARGEST_REP, LLR_CLIP, Op
from polarsdr.decoders.plan import Plan

_SHORTEST = 64  # a shorter code is padded to this length
_LANE_MAX = 32767
_SHORTCUT_SIZES = range(4, 4097)  # two bits would save nothing, and more ops would not fit


@dataclass
class Subtree:
    """The ops and decisions of `size` bits of u. `clamps` adds up its clamped ancestors' sizes."""

    start: int
    size: int
    clamps: int
    ops: list[int] = field(default_factory=list)  # in pre-order
    decisions: list[tuple[int, int]] = field(default_factory=list)  # first unfrozen bit, and bits


class TreeOps:
    """Compiles the tree. `subtrees` returns the ops, and fills `feeds` with their operands.

    Each dynamic frozen bit is a bit in one of a path's words of parities.
    A PARITY takes its word and bit from `feeds`. A FEED takes a count, and as many triples of a bit
    of the node's codeword, a word, and the parities in it which that bit changes.
    """

    def __init__(self, plan: Plan, is_masked: bool) -> None:
        mother = plan.mother
        nodes = terminal_nodes(mother, fast=True)
        # The kernel's root is always a branch.
        self.n = max(_SHORTEST, mother.n if len(nodes) > 1 else 2 * mother.n)
        self.padding = self.n - mother.n
        self._kinds = {(self.padding + start, size): kind for kind, start, size in nodes}
        size = mother.n
        while size < self.n:
            self._kinds[self.n - 2 * size, size] = NodeKind.RATE0
            size *= 2
        self._exact, self._is_list = plan.exact, plan.list_size > 1
        self._whole_rate1 = plan.fast_nodes or not self._is_list
        # Masked lists count every bit's work as they go, and exact arithmetic penalises each.
        self._has_shortcuts = not (self._whole_rate1 or is_masked or plan.exact)
        self._is_unfrozen = np.zeros(self.n, np.bool_)
        self._is_unfrozen[self.padding + mother.unfrozen] = True
        self._parities = [self.padding + position for position in sorted(mother.parity_bits)]
        self._terms = np.pad(
            mother.parity_terms, ((0, -len(self._parities) % 16), (self.padding, 0))
        )
        self.feeds: list[int] = []

    def subtrees(self, largest: int | None) -> list[Subtree]:
        """Cut the tree into subtrees of `largest` bits, or leave it whole for None.

        A terminal node is never cut.
        """
        half = self.n // 2
        halves = (0, LLR_CLIP), (half, 2 * LLR_CLIP)
        if largest:
            return [
                each
                for start, bound in halves
                for each in self._cut(start, half, bound, 0, largest)
            ]
        whole = Subtree(0, self.n, 0)
        for start, bound in halves:
            self._add(whole, start, half, bound)
        return [whole]

    def _kind(self, start: int, size: int) -> NodeKind | None:
        kind = self._kinds.get((start, size))
        if kind == NodeKind.RATE1 and not self._whole_rate1:
            return None
        return NodeKind.REP if size == 1 and kind is None else kind

    def _cut(
        self, start: int, size: int, bound: int, clamps: int, largest: int
    ) -> Iterator[Subtree]:
        if size <= largest or self._kind(start, size) is not None:
            subtree = Subtree(start, size, clamps)
            self._add(subtree, start, size, bound)
            yield subtree
            return
        if 2 * bound > _LANE_MAX:
            bound, clamps = CLAMPED, clamps | size
        yield from self._cut(start, size // 2, bound, clamps, largest)
        yield from self._cut(start + size // 2, size // 2, 2 * bound, clamps, largest)

    def _add(self, out: Subtree, start: int, size: int, bound: int) -> None:
        """Append a node's ops. No LLR that reaches it exceeds `bound`."""
        is_past_parities = start >= max(self._parities, default=0)
        may_skip = self._has_shortcuts and size in _SHORTCUT_SIZES and is_past_parities
        first = len(out.ops)
        self._add_node(out, start, size, bound)
        if may_skip and self._is_unfrozen[start : start + size].all():
            out.ops[first:first] = [Op.SHORTCUT, *(len(out.ops) - first).to_bytes(2, "little")]

    def _add_node(self, out: Subtree, start: int, size: int, bound: int) -> None:
        kind, half = self._kind(start, size), size // 2
        is_terminal = kind is not None and (kind != NodeKind.REP or size <= LARGEST_REP)
        if is_terminal and kind != NodeKind.RATE0 and start < max(self._parities, default=0):
            out.ops.append(Op.FEED)
        growth = 1  # the factor by which the node's sums can exceed its LLRs
        if not is_terminal:
            growth = 2
        elif kind == NodeKind.REP:
            growth = size
        if bound * growth > _LANE_MAX:
            out.ops.append(Op.CLAMP)
            bound = CLAMPED
        if is_terminal:
            assert kind is not None
            self._add_terminal(out, kind, start, size)
            return
        if kind == NodeKind.REP:  # too long to decode whole, and equal to these two children
            self._kinds[start, half], self._kinds[start + half, half] = NodeKind.RATE0, NodeKind.REP
        if self._kinds.get((start, half)) == NodeKind.RATE0 and not (self._exact and self._is_list):
            out.ops.append(Op.FROZEN_LEFT)
        else:
            if self._exact:
                out.ops.append(Op.EXACT_F)
            out.ops.append(Op.BRANCH)
            self._add(out, start, half, bound)
        self._add(out, start + half, half, 2 * bound)

    def _add_terminal(self, out: Subtree, kind: NodeKind, start: int, size: int) -> None:
        if self._exact and self._is_list:
            out.ops.append(Op.CORRECT)
        out.ops.append(Op[kind.name])
        if kind == NodeKind.PARITY:
            self.feeds += divmod(self._parities.index(start), 16)
        elif kind != NodeKind.RATE0:
            out.decisions.append((start, size) if kind == NodeKind.RATE1 else (start + size - 1, 1))
        if kind != NodeKind.RATE0 and start < max(self._parities, default=0):
            terms = checks_on_codeword(self._terms[:, start : start + size])
            masks = np.packbits(terms.T.copy(), axis=1, bitorder="little").view("<u2")
            bits, words = masks.nonzero()
            self.feeds += [len(bits), *np.stack([bits, words, masks[bits, words]], 1).ravel()]
