"""The tree walk in numba and double precision, written to be read beside the papers.

Every path has a slot with its own LLRs and bits, and a split copies the slot. A node of `size`
bits keeps its LLRs at [size, 2·size) of the slot, and its codeword at the bits that it covers.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from polarsdr.code.tree import Kind
from polarsdr.decoders.plan import PATH, Step

Array = NDArray[Any]


def compiled(function: Callable[..., Any], signature: Any = None) -> Any:
    try:
        return numba.njit(signature, cache=True, nogil=True)(function)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(signature, nogil=True)(function)


class Setup(NamedTuple):
    """The code and the plan, as numbers."""

    nodes: Array  # rows of kind, start and size
    parity_terms: Array  # a row for each dynamic frozen bit: the bits of u that it sums
    checks: Array
    check_values: Array
    systematic: bool
    list_size: int
    exact: bool
    flip_limit: int
    flips_in_order: bool
    early_exit: bool
    flips_take_cycles: bool
    may_split: Array
    rule_values: Array


class Slots(NamedTuple):
    llrs: Array
    codeword: Array
    u: Array
    flip_order: Array  # the bits of the Rate-1 node in hand, in the order of trial


class Record(NamedTuple):
    """What the walk finds out about one frame."""

    word: Array
    counters: Array  # one element of COUNTERS
    live_paths: Array  # after each bit
    splits: Array  # at each bit


@compiled
def f(a: float, b: float, exact: bool) -> float:
    low, high = min(abs(a), abs(b)), max(abs(a), abs(b))
    if exact and low < 1:  # the other form cancels here
        low = 2 * math.atanh(math.tanh(low / 2) * math.tanh(high / 2))
    elif exact:
        low += math.log1p(math.exp(-high - low)) - math.log1p(math.exp(low - high))
    return low if (a < 0) == (b < 0) else -low


@compiled
def cost(llr: float, bit: int, exact: bool) -> float:
    against = max(0.0, llr if bit else -llr)
    return against + math.log1p(math.exp(-abs(llr))) if exact else against


@compiled
def descend(llrs: Array, codeword: Array, start: int, size: int, exact: bool) -> None:
    """Bring one path's LLRs from the last node's common ancestor down to the node at `start`."""
    half = len(codeword)
    if start:
        half = start & -start
        for j in range(half):
            a, b = llrs[2 * half + j], llrs[3 * half + j]
            llrs[half + j] = b - a if codeword[start - half + j] else b + a
    while half > size:
        half //= 2
        for j in range(half):
            llrs[half + j] = f(llrs[2 * half + j], llrs[3 * half + j], exact)


@compiled
def ascend(codeword: Array, u: Array, start: int, size: int) -> None:
    """Note one path's bits of u in a decided node, and finish the ancestors that end with it."""
    end = start + size
    for i in range(start, end):
        u[i] = codeword[i]
    span = 1
    while span < size:
        for i in range(start, end):
            if not i & span:
                u[i] ^= u[i + span]
        span *= 2
    while not end & size:
        for i in range(end - 2 * size, end - size):
            codeword[i] ^= codeword[i + size]
        size *= 2


@compiled
def remove_dead(candidates: Array) -> Array:
    count = 0
    for j in range(len(candidates)):
        if candidates[j].alive:
            candidates[count] = candidates[j]
            count += 1
    if count == 0:
        raise ValueError("a rule of this variant removed every path")
    return candidates[:count]


@compiled
def decide(
    paths: Array, step: Step, setup: Setup, slots: Slots, record: Record, rules: Any
) -> Array:
    """One decision: gate, filter, select and trim. Each survivor has a slot to itself."""
    gate, filter_, trim = rules
    counters = record.counters[0]
    for path in paths:
        path.splits = setup.list_size > 1 and setup.may_split[step.node_start]
    gate(paths, step, setup.rule_values[0])

    candidates, count = np.empty(2 * len(paths), PATH), 0
    for path in paths:
        path.run = 0 if path.splits else path.run + 1
        path.split_count += path.splits
        path.flipped = False
        candidates[count] = path
        count += 1
        if path.splits:
            candidates[count] = path
            candidates[count].metric += path.gap
            candidates[count].flipped = True
            count += 1
    counters.splits += count - len(paths)
    counters.split_steps += count > len(paths)
    record.splits[step.position] += count - len(paths)

    filter_(candidates[:count], step, setup.rule_values[1])
    candidates = remove_dead(candidates[:count])
    counters.pruned += count - len(candidates)

    if len(candidates) > setup.list_size:
        counters.sorts += 1
        counters.dropped += len(candidates) - setup.list_size
        for j in np.argsort(candidates["metric"], kind="mergesort")[setup.list_size :]:
            candidates[j].alive = False
        candidates = remove_dead(candidates)

    count = len(candidates)
    trim(candidates, step, setup.rule_values[2])
    candidates = remove_dead(candidates)
    counters.pruned += count - len(candidates)
    counters.peak_paths = max(counters.peak_paths, len(candidates))
    counters.copies += separate_twins(candidates, slots)
    return candidates


@compiled
def separate_twins(paths: Array, slots: Slots) -> int:
    """Copy the slot of each parent whose children both live. Returns the number of copies."""
    taken = np.zeros(len(slots.llrs), np.bool_)
    for path in paths:
        taken[path.slot] = True
    free, copies = 0, 0
    for j in range(len(paths) - 1, 0, -1):
        parent = paths[j].slot
        if parent == paths[j - 1].slot:
            while taken[free]:
                free += 1
            taken[free], paths[j].slot = True, free
            for i in range(slots.llrs.shape[1]):
                slots.llrs[free, i] = slots.llrs[parent, i]
            for i in range(slots.u.shape[1]):
                slots.codeword[free, i] = slots.codeword[parent, i]
                slots.u[free, i] = slots.u[parent, i]
            for i in range(slots.flip_order.shape[1]):
                slots.flip_order[free, i] = slots.flip_order[parent, i]
            copies += 1
    return copies


@compiled
def take_likelier(paths: Array, node: Array, parity: int, setup: Setup, slots: Slots) -> None:
    """Give each path the node's likeliest codeword, and charge for it."""
    kind, start, size = node
    for path in paths:
        llrs = slots.llrs[path.slot, size : 2 * size]
        bit = 0
        if kind == Kind.REP:
            bit, path.gap = int(llrs.sum() < 0), abs(llrs.sum())
        elif kind == Kind.PARITY:
            bit = int((slots.u[path.slot] & setup.parity_terms[parity]).sum() & 1)
        for j in range(size):
            if kind == Kind.RATE1:
                bit = int(llrs[j] < 0)
            slots.codeword[path.slot, start + j] = bit
            path.metric += cost(llrs[j], bit, setup.exact)
        if kind == Kind.RATE1:
            order = np.argsort(np.abs(llrs), kind="mergesort")
            for j in range(min(size, setup.flip_limit)):
                slots.flip_order[path.slot, j] = j if setup.flips_in_order else order[j]


@compiled
def try_flips(
    paths: Array, size: int, first: Step, setup: Setup, slots: Slots, record: Record, rules: Any
) -> Array:
    """The decisions of a Rate-1 node."""
    start, counters = first.node_start, record.counters[0]
    split_steps_before, taken = counters.split_steps, 0
    for j in range(min(size, setup.flip_limit)):
        for path in paths:
            path.gap = abs(slots.llrs[path.slot, size + slots.flip_order[path.slot, j]])
        step = Step(start + j, start, first.list_size, first.table, first.memory)
        paths = decide(paths, step, setup, slots, record, rules)
        taken += 1
        for path in paths:
            slots.codeword[path.slot, start + slots.flip_order[path.slot, j]] ^= path.flipped
        if setup.early_exit and not paths["flipped"].any():
            break
    for path in paths:
        path.run += size - taken
    split_steps = counters.split_steps - split_steps_before
    counters.time_steps += split_steps
    counters.pss_cycles += setup.flips_take_cycles * max(split_steps - 1, 0)
    return paths


@compiled
def choose(paths: Array, setup: Setup, slots: Slots, word: Array) -> bool:
    """Write the word of the cheapest valid path, or else of the cheapest. Was it valid?"""
    words = slots.codeword if setup.systematic else slots.u
    order = np.argsort(paths["metric"], kind="mergesort")
    chosen, valid = words[paths[order[0]].slot], False
    for j in order:
        candidate, valid = words[paths[j].slot], True
        for row in range(len(setup.checks)):
            valid &= (setup.checks[row] & candidate).sum() & 1 == setup.check_values[row]
        if valid:
            chosen = candidate
            break
    for i in range(len(word)):
        word[i] = chosen[i]
    return valid


def walk(
    llrs: Array,
    table: Array,
    setup: Setup,
    slots: Slots,
    record: Record,
    gate: Any,
    filter_: Any,
    trim: Any,
) -> bool:
    """Decode one frame into `record`, and return its verdict."""
    n, counters, rules = len(llrs), record.counters[0], (gate, filter_, trim)
    memory = np.zeros(setup.list_size + 1)
    paths: Array = np.zeros(1, PATH)
    paths[0].alive = True
    for i in range(n):
        slots.llrs[0, n + i] = llrs[i]
    counters.peak_paths = max(counters.peak_paths, 1)
    counters.time_steps += 2 * (len(setup.nodes) - 1)  # f and g in each internal node
    parity = 0
    for node in setup.nodes:
        kind, start, size = node
        for path in paths:
            descend(slots.llrs[path.slot], slots.codeword[path.slot], start, size, setup.exact)
        counters.llr_updates += len(paths) * ((2 * (start & -start) if start else n) - size)
        take_likelier(paths, node, parity, setup, slots)
        parity += kind == Kind.PARITY
        last = start + size - 1
        if kind == Kind.RATE0:
            counters.time_steps += size > 1
        elif kind == Kind.REP:
            step = Step(last, last, setup.list_size, table, memory)
            paths = decide(paths, step, setup, slots, record, rules)
            counters.time_steps += size > 1 or record.splits[last] > 0
            for path in paths:
                for i in range(start, start + size):
                    slots.codeword[path.slot, i] ^= path.flipped
        elif kind == Kind.RATE1:
            step = Step(start, start, setup.list_size, table, memory)
            paths = try_flips(paths, size, step, setup, slots, record, rules)
        for i in range(start, start + size):
            record.live_paths[i] = len(paths)
        for path in paths:
            ascend(slots.codeword[path.slot], slots.u[path.slot], start, size)
    return choose(paths, setup, slots, record.word)
