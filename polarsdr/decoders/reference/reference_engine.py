"""The reference engine: runs any plan, rules in Python included. Importing it loads numba."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.code.bits import WORD_BITS, pack_words, unpack_words
from polarsdr.code.transform import checks_on_codeword, transform_words
from polarsdr.decoders.lanes.erasures import erasure_test
from polarsdr.decoders.plan import PATH, Plan, Rule, Step, Table
from polarsdr.decoders.reference.compiling import cached
from polarsdr.decoders.reference.frames import Found, walk_frames
from polarsdr.decoders.reference.octets import WIDTH
from polarsdr.decoders.reference.state import Lists, Setup, Slots
from polarsdr.decoders.result import COUNTERS, STAGES, Outputs, Trace

_CHUNK_LLRS = 1 << 17  # walked in one call
_STEP = numba.typeof(Step(0, 0, 1, np.zeros(1, np.float32), np.zeros(1)))
_RULE = numba.void(numba.from_dtype(PATH)[::1], _STEP, numba.float64)


def _no_rule(paths: Any, step: Step, value: float) -> None:
    pass


@cache
def _compiled_rule(function: Callable[..., None]) -> Any:
    function = getattr(function, "py_func", function)
    if str(function.__module__).startswith("polarsdr."):
        return cached(function, _RULE)
    try:
        return numba.njit(_RULE, boundscheck=True)(function)
    except Exception as error:  # not all of numba's refusals are a NumbaError
        raise ValueError(f"numba cannot compile the rule {_fault(function, error)}") from error


def _fault(function: Callable[..., None], error: Exception) -> str:
    """The rule, and the gist of numba's long message."""
    text = re.sub(r"\x1b\[[\d;]*m|Failed in nopython mode pipeline.*", "", str(error))
    cause = " ".join(text.strip().partition("\n\n")[0].partition("\nDuring:")[0].split())
    if not isinstance(error, numba.NumbaError):
        cause = f"{type(error).__name__}: {cause}"
    return f"{getattr(function, '__name__', function)}: {cause}"


@cache
def _compiled_walk(*arrays: Any) -> Any:
    # Rules go in as function pointers, so that one compilation of the walk serves them all.
    return cached(walk_frames, (*arrays, *[numba.types.FunctionType(_RULE)] * 3), _nrt=False)


def _frames_entries(table: Table, frames: NDArray[np.intp]) -> NDArray[np.float32]:
    if table.rows is None:
        return table.entries[:1].copy()
    fractions, rows = np.modf(table.rows[frames])
    entries, between = table.entries[rows.astype(np.intp)], fractions > 0
    rises = table.entries[rows[between].astype(np.intp) + 1] - entries[between]
    entries[between] += fractions[between, None].astype(np.float32) * rises
    return entries


class ReferenceEngine:
    def __init__(self, plan: Plan) -> None:
        self._mother = mother = plan.mother
        rules = [rule or Rule(_no_rule) for rule in plan.rules]
        feeds = np.zeros(mother.parity_terms.shape[::-1], np.uint8)
        for _, start, size in plan.nodes if mother.parity_bits else ():
            node = slice(start, start + size)
            feeds[node] = checks_on_codeword(mother.parity_terms[:, node]).T
        checks = mother.checks if mother.systematic else checks_on_codeword(mother.checks)
        self._setup = Setup(
            np.array([(*node, node.size.bit_length() - 1) for node in plan.nodes], np.int64),
            feeds,
            pack_words(checks).T.astype(np.int64, order="C"),
            np.array(mother.check_values, np.int64),
            np.ones(mother.n, bool) if plan.may_split is None else np.array(plan.may_split, bool),
            plan.list_size,
            plan.exact,
            plan.flip_limit,
            plan.flips_in_order,
            plan.early_exit and not plan.flips_in_order,
            plan.flips_take_cycles,
            tuple(float(rule.value) for rule in rules),  # type: ignore[arg-type]
            tuple(rule is not None for rule in plan.rules),  # type: ignore[arg-type]
        )
        self._rules = [_compiled_rule(rule.function) for rule in rules]
        self._erasures = erasure_test(mother, load("decoders.lanes.lane_kernel"))
        self._no_table = Table(np.zeros((1, mother.n), np.float32))
        table = self._no_table.entries
        arrays = table, table, self._setup, *self._memory(0), self._found(0, 0)
        self._walk = _compiled_walk(*map(numba.typeof, arrays))

    def decode(
        self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs, table: Table | None = None
    ) -> None:
        mother = self._mother
        for chunk, found in self._walked(llrs, rows, table, out.counters):
            words = found.codewords if mother.systematic else transform_words(found.codewords)
            bits = unpack_words(words, mother.n).take(mother.payload_positions, axis=1)
            out.bits[chunk], out.crc_ok[chunk] = bits, found.valid
            out.counters[chunk] = found.counters

    def trace(
        self,
        llrs: NDArray,
        rows: NDArray[np.intp],
        table: Table | None,
        out: Trace,
        sent: NDArray[np.uint8] | None,
    ) -> NDArray[np.bool_]:
        """Fill these rows of `out`, and return their verdicts. `sent` holds the codewords."""
        valid = np.zeros(len(llrs), np.bool_)
        truths = None if sent is None else self._nodes_words(sent)
        for chunk, found in self._walked(llrs, rows, table, truths=truths):
            if sent is not None:
                out.lost_at[chunk] = np.where(found.lost[:, 1], found.lost[:, 0], -1)
                out.lost_by[chunk] = np.take(STAGES, found.lost[:, 1])
            out.live_paths[chunk], out.splits[chunk] = found.live_paths, found.splits
            valid[chunk] = found.valid
        return valid[rows]

    def lists(self, llrs: NDArray, table: Table | None) -> tuple[NDArray[np.uint8], NDArray]:
        """Each frame's (list_size, n) codewords at the end, and how many of them are paths."""
        parts = [found for _, found in self._walked(llrs, None, table, lists=True)]
        packed = np.concatenate([part.lists for part in parts]).view(np.uint8)
        words = np.unpackbits(packed, axis=2, count=self._mother.n, bitorder="little")
        return words, np.concatenate([part.counts for part in parts])

    def _nodes_words(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        def transformed(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
            return unpack_words(transform_words(pack_words(bits)), bits.shape[1])

        parts = np.hsplit(transformed(codewords), self._setup.nodes[1:, 1])
        return np.hstack([*map(transformed, parts)])

    def surprises(self, llrs: NDArray) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
        """Each frame's codeword, and −ln of that path's share of the list at each step it took."""
        parts = [found for _, found in self._walked(llrs, None, None, history=self._mother.n)]
        codewords = unpack_words(np.hstack([f.codewords for f in parts]), self._mother.n)
        return codewords, np.vstack([f.surprises for f in parts])

    def as_seen(self, llrs: NDArray) -> NDArray:
        return llrs

    def _walked(
        self,
        llrs: NDArray,
        rows: NDArray[np.intp] | None,
        table: Table | None,
        counters: NDArray[np.void] | None = None,
        history: int = 0,
        truths: NDArray[np.uint8] | None = None,
        lists: bool = False,
    ) -> Iterator[tuple[NDArray[np.intp], Found]]:
        rows = np.arange(len(llrs)) if rows is None else rows
        memory, step = self._memory(history), max(1, _CHUNK_LLRS // self._mother.n)
        for first in range(0, len(rows), step):
            chunk = rows[first : first + step]
            found = self._found(len(chunk), self._mother.n if counters is None else 0, lists)
            if truths is not None:
                found = found._replace(truths=truths[chunk])
            if counters is not None:
                found.counters[:] = counters[chunk]
            frames, entries = (
                llrs[chunk].astype(np.float32, copy=False),
                _frames_entries(table or self._no_table, chunk),
            )
            self._walk(frames, entries, self._setup, *memory, found, *self._rules)
            self._erasures.overrule(frames, found.valid)
            yield chunk, found

    def _memory(self, history: int) -> tuple[Slots, Lists, tuple[NDArray, NDArray]]:
        """Of the root's LLRs, only the first slot's are ever touched."""
        size, n = self._setup.list_size, self._mother.n
        levels, words = n.bit_length(), -(-n // WORD_BITS)
        slots = Slots(
            _aligned_zeros(size, 2 * n + WIDTH * (levels + 2) & -WIDTH),
            np.zeros((size, 2 * words + levels), np.int64),
            np.zeros((size, levels), np.uint32),
            np.zeros((size, words), np.int64),
            np.zeros((size, len(self._mother.parity_bits)), np.uint8),
            np.zeros(size, np.int64),
        )
        paths, candidates = np.zeros(size, PATH), np.zeros(2 * size, PATH)
        metrics = np.zeros((1, 2 * size + WIDTH))
        lists = Lists(paths, candidates, metrics, np.zeros(size, bool), np.zeros(size + 1))
        return slots, lists, (np.zeros((history, size)), np.zeros((history, size), np.int32))

    def _found(self, frames: int, traced_bits: int, lists: bool = False) -> Found:
        return Found(
            np.empty((-(-self._mother.n // WORD_BITS), frames), np.uint64),
            np.empty(frames, np.bool_),
            np.zeros(frames, COUNTERS),
            np.empty((frames, traced_bits), np.int32),
            np.zeros((frames, traced_bits), np.int32),
            np.zeros((frames, traced_bits), np.float32),
            np.zeros((frames, 0), np.uint8),
            np.zeros((frames, 2), np.int64),
            np.zeros(
                (frames, lists * self._setup.list_size, -(-self._mother.n // WORD_BITS)), np.int64
            ),
            np.zeros(frames, np.int64),
        )


def _aligned_zeros(rows: int, columns: int) -> NDArray[np.float64]:
    """Each octet lies in one line of the cache."""
    room = np.zeros(rows * columns + WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][: rows * columns].reshape(rows, -1)
