"""The reference engine: runs any plan, in floating or fixed point, rules in Python included."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.code.bits import WORD_BITS, pack_words, unpack_words
from polarsdr.code.transform import checks_on_codeword, transform_words
from polarsdr.decoders.plan import Plan, Table
from polarsdr.decoders.reference.crc_guards import CrcGuards
from polarsdr.decoders.result import COUNTERS, STAGES, Outputs, Trace

_CHUNK_LLRS = 1 << 17  # walked in one call
_EXACT_IN_FLOAT32 = 1 << 24


class WalkTables(NamedTuple):
    """A plan as the arrays that the walk reads. Bits are packed 64 to a word, the first lowest."""

    plan: Plan
    nodes: NDArray[np.int64]  # rows of kind, start and size
    checks: NDArray[np.uint64]  # a row for each, on the codeword
    check_values: NDArray[np.uint8]
    parity_feeds: NDArray[np.uint64]  # for each bit of a node's codeword, the dynamic bits it feeds
    may_split: NDArray[np.bool_]
    rules: list[Any]  # the gate, filter and trim, each a `CompiledRule` or None


@dataclass
class WalkOutputs:
    """The arrays that the walk fills, with a row for each frame. It skips those that are None."""

    counters: NDArray[np.void]
    codewords: NDArray[np.uint64]  # of the cheapest valid path, or else of the cheapest
    cheapest: NDArray[np.uint64]
    valid: NDArray[np.bool_]
    counts: NDArray[np.int64]  # of the last list's paths
    lists: Any = None  # the last list's codewords,
    metrics: Any = None  # and their metrics
    live_paths: Any = None  # this and the next by bit, as in `Trace`
    splits: Any = None
    truths: Any = None  # given: each node's right codeword
    lost: Any = None  # where the path of `truths` was lost, and the number of the stage
    entries: Any = None  # of the last frame only: (n, list_size) of the kernel's ENTRY,
    entry_counts: Any = None  # and how many paths each bit's decision left
    surprisals: Any = None  # of the chosen path, by bit; it needs `entries` and `splits`


class Decisions(NamedTuple):
    """One frame's decisions in order: a row for each, and a column for each place in the list."""

    positions: NDArray[np.intp]  # as `Step.position`
    counts: NDArray[np.int32]  # of the paths afterwards
    entries: NDArray[np.void]  # `llr` before; `parent`, `bit` and `metric` afterwards
    last_metrics: NDArray[np.float64]  # at the end of the frame


class ReferenceEngine:
    """Runs a plan one path at a time. Its LLRs are those of the mother code."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._mother = plan, plan.mother
        self._setup, fixed = _setup(plan), plan.fixed_point
        is_narrow = fixed and fixed.largest_llr * plan.mother.n < _EXACT_IN_FLOAT32
        self._kernel = load(
            f"decoders.reference.{'tree_walk_narrow' if is_narrow else 'tree_walk'}"
        )
        self._guards = CrcGuards(plan)

    def decode(
        self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs, table: Table | None = None
    ) -> None:
        """Decode the given rows, as `engines.build_engine` describes."""
        mother = self._mother
        for chunk, walk in self._chunks(llrs, rows, table):
            found = walk(counters=out.counters[chunk])
            words = found.codewords.T if mother.systematic else transform_words(found.codewords.T)
            out.bits[chunk] = unpack_words(words, mother.n).take(mother.payload_positions, axis=1)
            out.crc_ok[chunk], out.counters[chunk] = found.valid, found.counters

    def trace(
        self,
        llrs: NDArray,
        rows: NDArray[np.intp],
        table: Table | None,
        out: Trace,
        sent: NDArray[np.uint8] | None,
    ) -> NDArray[np.bool_]:
        """Fill the given rows of `out`, and return their `crc_ok`. `sent` holds the codewords."""
        valid, n = np.zeros(len(llrs), np.bool_), self._mother.n
        for chunk, walk in self._chunks(llrs, rows, table):
            live_paths, splits = np.zeros((2, len(chunk), n), np.int32)
            truths = None if sent is None else self._nodes_words(sent[chunk])
            lost = np.zeros((len(chunk), 2), np.int64)
            found = walk(live_paths=live_paths, splits=splits, truths=truths, lost=lost)
            out.live_paths[chunk], out.splits[chunk], valid[chunk] = live_paths, splits, found.valid
            if sent is not None:
                is_wrong = (self._unpacked(found.codewords) != sent[chunk]).any(axis=1)
                lost[is_wrong & (lost[:, 1] == 0)] = n - 1, STAGES.index("choice")
                out.lost_at[chunk], out.lost_by[chunk] = lost[:, 0], np.take(STAGES, lost[:, 1])
        return valid[rows]

    def lists(self, llrs: NDArray, table: Table | None) -> tuple[NDArray[np.uint8], NDArray]:
        """Return the final (frames, list_size, n) codewords, and each frame's live path count."""
        lists, counts = self._blank_lists(len(llrs)), np.empty(len(llrs), np.int64)
        for chunk, walk in self._chunks(llrs, None, table):
            counts[chunk] = walk(lists=lists[chunk[0] : chunk[-1] + 1]).counts
        return self._unpacked(lists), counts

    def surprisals(self, llrs: NDArray) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
        """Return the chosen (frames, n) codewords, and their surprisal at each bit.

        A path's surprisal is −ln of its share of the list's probability.
        """
        codewords, surprisals = np.empty(llrs.shape, np.uint8), np.zeros(llrs.shape, np.float32)
        for chunk, walk in self._chunks(llrs, None, None):
            part = surprisals[chunk[0] : chunk[-1] + 1]
            found = walk(surprisals=part, splits=np.zeros(part.shape, np.int32), **self._history())
            codewords[chunk] = self._unpacked(found.codewords)
        return codewords, surprisals

    def decisions(self, llrs: NDArray, row: int, table: Table | None) -> Decisions:
        """Return every decision of one row of the batch, with LLRs and metrics as true LLRs."""
        ((_, walk),) = self._chunks(llrs, np.array([row]), table)
        found = walk(metrics=np.zeros(self._plan.list_size), **self._history())
        positions = np.flatnonzero(found.entry_counts)
        counts, entries = found.entry_counts[positions], found.entries[positions]
        return Decisions(positions, counts, entries, found.metrics[: found.counts[0]])

    def quantised_input(self, llrs: NDArray) -> NDArray:
        """Return the LLRs at the root of the tree: in fixed point, the quantised words."""
        fixed = self._plan.fixed_point
        return fixed.mother_words(llrs) if fixed else llrs

    def _chunks(
        self, llrs: NDArray, rows: NDArray[np.intp] | None, table: Table | None
    ) -> Iterator[tuple[NDArray[np.intp], Any]]:
        """Yield chunks of the rows, each with a function that decodes it into a `WalkOutputs`."""
        rows = np.arange(len(llrs)) if rows is None else rows
        walker, step = self._kernel.TreeWalker(self._setup), max(1, _CHUNK_LLRS // self._mother.n)
        table = table or Table(np.zeros((1, self._mother.n), np.float32))
        for first in range(0, len(rows), step):
            chunk = rows[first : first + step]
            frames = llrs[chunk].astype(np.float32, copy=False)
            yield chunk, partial(self._walk, walker, frames, table_entries(table, chunk))

    def _walk(self, walker: Any, llrs: NDArray, tables: NDArray, **wanted: Any) -> WalkOutputs:
        frames, words = len(llrs), -(-self._mother.n // WORD_BITS)
        wanted.setdefault("counters", np.zeros(frames, COUNTERS))
        found = WalkOutputs(
            codewords=np.empty((frames, words), np.uint64),
            cheapest=np.empty((frames, words), np.uint64),
            valid=np.empty(frames, np.bool_),
            counts=np.empty(frames, np.int64),
            **wanted,
        )
        walker.walk(self.quantised_input(llrs), tables, found)
        behind = np.flatnonzero((found.codewords != found.cheapest).any(axis=1))
        if len(behind):
            best, chosen = (self._unpacked(x[behind]) for x in (found.cheapest, found.codewords))
            behind = behind[self._guards.far_behind(llrs[behind], best, chosen)]
            found.codewords[behind], found.valid[behind] = found.cheapest[behind], False
        self._guards.reject_erased(llrs, found.valid)
        return found

    def _history(self) -> dict[str, NDArray]:
        n, size = self._mother.n, self._plan.list_size
        entries = np.zeros((n, size), self._kernel.ENTRY)
        return {"entries": entries, "entry_counts": np.zeros(n, np.int32)}

    def _blank_lists(self, frames: int) -> NDArray[np.uint64]:
        return np.zeros((frames, self._plan.list_size, -(-self._mother.n // WORD_BITS)), np.uint64)

    def _unpacked(self, words: NDArray[np.uint64]) -> NDArray[np.uint8]:
        return np.unpackbits(words.view(np.uint8), axis=-1, count=self._mother.n, bitorder="little")

    def _nodes_words(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return each terminal node's own codeword, side by side, for (frames, n) codewords."""

        def transformed(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
            return unpack_words(transform_words(pack_words(bits)), bits.shape[1])

        parts = np.hsplit(transformed(codewords), self._setup.nodes[1:, 1])
        return np.hstack([*map(transformed, parts)])


def table_entries(table: Table, frames: NDArray[np.intp]) -> NDArray[np.float32]:
    """Return the table's interpolated row for each of these frames, or one row for all."""
    if table.rows is None:
        return table.entries[:1]
    fractions, rows = np.modf(table.rows[frames])
    entries, between = table.entries[rows.astype(np.intp)], fractions > 0
    rises = table.entries[rows[between].astype(np.intp) + 1] - entries[between]
    entries[between] += fractions[between, None].astype(np.float32) * rises
    return entries


def _setup(plan: Plan) -> WalkTables:
    mother, rules = plan.mother, [*plan.rules]
    if any(rules):
        # Imported late, since numba is slow to load.
        from polarsdr.decoders.reference.compiled_rules import compiled_rule

        rules = [rule and compiled_rule(rule) for rule in rules]  # type: ignore[misc]
    feeds = np.zeros(mother.parity_terms.shape[::-1], np.uint8)
    if mother.parity_bits:
        for _, start, size in plan.nodes:
            node = slice(start, start + size)
            feeds[node] = checks_on_codeword(mother.parity_terms[:, node]).T
    checks = mother.checks if mother.systematic else checks_on_codeword(mother.checks)
    return WalkTables(
        plan,
        np.array(plan.nodes, np.int64),
        pack_words(checks).T.copy(),
        np.array(mother.check_values, np.uint8),
        pack_words(feeds).T.copy(),
        np.ones(mother.n, bool) if plan.may_split is None else np.array(plan.may_split, bool),
        rules,
    )
