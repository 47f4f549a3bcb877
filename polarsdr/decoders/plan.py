"""The plan of a decoder: the list size, node types and rules that an engine runs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code, mother_of
from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import Node, terminal_nodes
from polarsdr.decoders.reference.fixed_point import FixedPoint

# What a rule sees of each path or candidate. It answers in `splits` (a gate) or `alive`.
PATH = np.dtype(
    [
        ("metric", np.float64),  # the path metric, with the likelier choice's penalty
        ("gap", np.float64),  # the other choice's extra penalty: |LLR| at a single bit
        ("run", np.int64),  # unfrozen bits since this path last split
        ("split_count", np.int64),  # splits among its ancestors
        ("slot", np.int64),  # internal: where the path's LLRs and partial sums are stored
        ("flipped", np.bool_),  # this candidate took the less likely choice
        ("splits", np.bool_),
        ("alive", np.bool_),
        ("right", np.int8),  # internal, for a trace: 1 on the sent path, 2 if it must flip
    ],
    align=True,
)


class Step(NamedTuple):
    """What a rule sees of a decision."""

    position: int  # the bit of u; step j of a Rate-1 node counts as its bit j
    node_start: int  # the first unfrozen bit of the node
    list_size: int
    table: NDArray[np.float32]  # this frame's row of `Plan.table`
    memory: NDArray[np.float64]  # list_size + 1 numbers for the rules, zero as a frame starts


class Rule(NamedTuple):
    """`function(paths, step, value)`, in the Python that numba compiles, and its `value`."""

    function: Callable[[Any, Step, Any], None]
    value: float | tuple[float, ...] = 0.0


class FrameBatchInfo(NamedTuple):
    """What a plan's `table` function is told about a batch of frames."""

    llrs: NDArray  # (frames, n)
    ebn0_db: NDArray[np.float64] | None  # (frames,); NaN where unknown
    sent: NDArray[np.uint8] | None  # (frames, k)
    largest_llr: float = 1e30  # where the engine saturates


class Table(NamedTuple):
    """A number at each bit, for the rules. Frames may have rows of their own."""

    entries: NDArray[np.float32]  # (rows, n)
    rows: NDArray[np.float64] | None = None  # each frame's, or the first; fractions interpolate


class ConstantTable:
    """A `Plan.table` whose (rows, n) entries are constant, so that a frame needs only its row."""

    def __init__(self, entries: NDArray[np.float32]) -> None:
        self.entries = entries
        entries.flags.writeable = False

    def __call__(self, frames: FrameBatchInfo) -> Table:
        return Table(self.entries)

    def row(self, llrs: NDArray, ebn0_db: float | None) -> float:
        """Return the row for one frame of (n,) LLRs. A fraction interpolates between two rows."""
        return 0.0


def checked_table(table: object, frames: int, n: int) -> Table:
    """Check what a variant's `table` function returned, and convert it for the engines."""
    if not isinstance(table, Table):
        raise TypeError(f"a table function must return Table(entries), not {type(table).__name__}")
    entries = np.ascontiguousarray(table.entries, np.float32)
    if entries.shape[1:] != (n,) or not len(entries):
        raise ValueError(f"a table must have shape (rows, n), not {entries.shape}")
    if table.rows is None:
        return Table(entries)
    rows, last = np.ascontiguousarray(table.rows, np.float64), len(entries) - 1
    if rows.shape != (frames,) or not ((rows >= 0) & (rows <= last)).all():
        raise ValueError(f"a table's rows must hold a number from 0 to {last} for each frame")
    return Table(entries, rows)


@dataclass(frozen=True, eq=False)
class Plan:
    """A list decoder. With no rule it is SCL, or Fast-SSCL on fast nodes.

    At each decision `gate` says which paths split, `filter` removes candidates, the walk keeps
    the `list_size` cheapest, and `trim` removes more.
    """

    code: Code
    list_size: int
    exact: bool
    fast_nodes: bool
    early_exit: bool
    ebn0_db: float | None = None
    max_flips: int | None = None  # of a Rate-1 node's weakest bits; never over list_size − 1
    flips_in_order: bool = False  # try every bit of a Rate-1 node instead, with no early exit
    may_split: NDArray[np.bool_] | None = None  # by `Step.node_start`; None for everywhere
    gate: Rule | None = None
    filter: Rule | None = None
    trim: Rule | None = None
    table: Callable[[FrameBatchInfo], Table] | None = None
    needs_sent: bool = False
    scale_free: bool | None = None  # min-sum may rescale the LLRs; by default, if there is no rule
    fixed_cycles: int = 0  # `pss_cycles` of every frame; 0 where that counter does not apply
    flips_take_cycles: bool = False  # each split step of a Rate-1 node after its first adds one
    attempts: int = 0  # of SC-flip, after SC has failed
    fixed_point: FixedPoint | None = None  # a bit-true model, on the reference engine
    for_failed_frames: bool = False  # it gets only frames that a shorter list has failed

    @property
    def mother(self) -> MotherCode:
        """The mother code, on which the engines work."""
        return mother_of(self.code)

    @cached_property
    def nodes(self) -> list[Node]:
        """The terminal nodes of the decoding tree, from first to last."""
        return terminal_nodes(self.mother, self.fast_nodes)

    @property
    def rules(self) -> tuple[Rule | None, Rule | None, Rule | None]:
        """The gate, the filter and the trim."""
        return self.gate, self.filter, self.trim

    @property
    def any_scale(self) -> bool:
        """Whether decisions are the same at every scale of input."""
        scale_free = not any(self.rules) if self.scale_free is None else self.scale_free
        return scale_free and not self.exact

    @property
    def flip_limit(self) -> int:
        """The most steps that a Rate-1 node takes."""
        n = self.mother.n
        return n if self.flips_in_order else min(self.list_size - 1, self.max_flips or n)
