"""What the reference engine knows, and what it keeps.

Every path has a slot, which holds a node's LLRs and its left child's codeword for each level of
the tree. Those are never copied: `owners` says in which slot a path finds each level.
Bits are packed into words of 64, the first bit lowest.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from polarsdr.decoders.reference.compiling import compiled
from polarsdr.decoders.result import STAGES

Array = NDArray[Any]


class Setup(NamedTuple):
    """The code and the plan, as numbers."""

    nodes: Array  # rows of kind, start, size and level
    parity_feeds: Array  # for each bit of a node's codeword, the dynamic frozen bits that sum it
    checks: Array  # on the codeword
    check_values: Array
    may_split: Array
    list_size: int
    exact: bool
    flip_limit: int
    flips_in_order: bool
    early_exit: bool
    flips_take_cycles: bool
    rule_values: tuple[float, float, float]
    has_rules: tuple[bool, bool, bool]


class Slots(NamedTuple):
    llrs: Array
    sums: Array
    owners: Array
    word: Array  # the codeword of the node in hand
    parities: Array  # what each dynamic frozen bit sums to so far
    tried: Array  # the bit of a Rate-1 node that is on trial


class Lists(NamedTuple):
    paths: Array
    candidates: Array
    metrics: Array  # room for the candidates', in one row
    taken: Array  # room for a mark on each slot
    memory: Array  # the rules' own


class Record(NamedTuple):
    """What the walk finds out about one frame."""

    counters: Array  # one element of COUNTERS
    # For a trace or a calibration, and otherwise empty.
    live_paths: Array  # after each bit
    splits: Array  # at each bit
    # For a calibration, and otherwise empty: by bit and slot, a path's surprise and its parent.
    surprises: Array
    parents: Array
    # For a trace of the sent path, and otherwise empty.
    truth: Array  # each node's right codeword
    lost: Array  # the bit, and the stage's number


GATE, FILTER, SELECTION, TRIM, FLIPS, CHOICE = range(1, len(STAGES))


@compiled
def note_loss(paths: Array, record: Record, position: int, stage: int) -> None:
    if len(record.truth) and not record.lost[1]:
        for path in paths:
            if path.right:
                return
        record.lost[0], record.lost[1] = position, stage


@compiled
def llrs_at(level: int) -> int:
    """Where a level's LLRs start in a slot. Each level has at least an octet to itself."""
    return (1 << level & ~7) + 8 * level


@compiled
def sums_at(level: int) -> int:
    return (1 << level >> 6) + level


@compiled
def words_for(bits: int) -> int:
    return (bits + 63) >> 6
