"""The tree walk in numba and double precision, written to be read beside the papers."""

import math
from typing import Any

from polarsdr.code.tree import Kind
from polarsdr.decoders.plan import Step
from polarsdr.decoders.reference import rows
from polarsdr.decoders.reference.compiling import compiled
from polarsdr.decoders.reference.decision import decide
from polarsdr.decoders.reference.state import (
    CHOICE,
    FLIPS,
    SELECTION,
    Array,
    Lists,
    Record,
    Setup,
    Slots,
    llrs_at,
    note_loss,
    words_for,
)


@compiled
def is_wrong(word: Array, bit: int, truth: int) -> bool:
    return (word[bit >> 6] >> (bit & 63) & 1) != truth


@compiled
def decide_node(
    count: int,
    node: Array,
    table: Array,
    setup: Setup,
    slots: Slots,
    lists: Lists,
    record: Record,
    rules: Any,
) -> int:
    """A repetition node's one decision, or those on a Rate-1 node's weakest bits."""
    repeats, size, level, counters = node[0] == Kind.REP, node[2], node[3], record.counters[0]
    first, bits = (node[1] + size - 1, 1) if repeats else (node[1], size)
    split_steps_before, taken = counters.split_steps, 0
    for j in range(1 if repeats else min(size, setup.flip_limit)):
        for path in lists.paths[: 0 if repeats else count]:
            owner, bit = slots.owners[path.slot, level], j
            if not setup.flips_in_order:
                bit = rows.next_weakest(slots.llrs, owner, level, slots.tried[path.slot])
            slots.tried[path.slot], path.gap = bit, abs(slots.llrs[owner, llrs_at(level) + bit])
        for path in lists.paths[: count if len(record.truth) else 0]:
            bit = 0 if repeats else slots.tried[path.slot]
            path.right *= 1 + is_wrong(slots.word[path.slot], bit, record.truth[node[1] + bit])
        step = Step(first + j, first, setup.list_size, table, lists.memory)
        count = decide(count, size, step, setup, slots, lists, record, rules)
        taken, flips = taken + 1, 0
        for path in lists.paths[:count]:
            flips += path.flipped
            if repeats:
                for word in range(words_for(size)):
                    slots.word[path.slot, word] ^= rows.all_ones(size) * path.flipped
            else:
                bit = slots.tried[path.slot]
                slots.word[path.slot, bit >> 6] ^= int(path.flipped) << (bit & 63)
        if setup.early_exit and not flips:
            break
    for path in lists.paths[:count]:
        path.run += bits - taken
        for bit in range(size if path.right else 0):
            if is_wrong(slots.word[path.slot], bit, record.truth[node[1] + bit]):
                path.right = 0
    note_loss(lists.paths[:count], record, first, FLIPS if setup.list_size > 1 else SELECTION)
    split_steps = counters.split_steps - split_steps_before
    counters.time_steps += max(split_steps, repeats and size > 1)
    counters.pss_cycles += setup.flips_take_cycles * max(split_steps - 1, 0)
    return count


@compiled
def feed_parities(paths: Array, feeds: Array, slots: Slots) -> None:
    for path in paths:
        for j in range(len(feeds)):
            if slots.word[path.slot, j >> 6] >> (j & 63) & 1:
                for parity in range(feeds.shape[1]):
                    slots.parities[path.slot, parity] ^= feeds[j, parity]


@compiled
def is_valid(codeword: Array, setup: Setup) -> bool:
    for row in range(len(setup.checks)):
        total = setup.check_values[row]
        for j in range(len(codeword)):
            total ^= setup.checks[row, j] & codeword[j]
        for span in range(6):
            total ^= total >> (1 << span)
        if total & 1:
            return False
    return True


@compiled
def choose(paths: Array, setup: Setup, codewords: Array) -> tuple[int, bool]:
    """The slot of the cheapest valid path, or else of the cheapest. And was it valid?"""
    first = -1
    for _ in range(len(paths)):
        cheapest = paths[0]
        for path in paths:
            if path.metric < cheapest.metric:
                cheapest = path
        if is_valid(codewords[cheapest.slot], setup):
            return cheapest.slot, True
        first, cheapest.metric = cheapest.slot if first < 0 else first, math.inf
    return first, False


@compiled
def start_frame(slots: Slots, lists: Lists) -> None:
    path = lists.paths[0]
    path.metric, path.run, path.split_count, path.slot, path.alive = 0.0, 0, 0, 0, True
    lists.memory[:], slots.parities[0], slots.owners[0] = 0, 0, 0


@compiled
def walk(
    table: Array, setup: Setup, slots: Slots, lists: Lists, record: Record, rules: Any
) -> tuple[int, bool, int]:
    """Decode the frame at the first slot's root. Returns as `choose` does, and the live paths."""
    counters, paths, root = record.counters[0], lists.paths, slots.owners.shape[1] - 1
    start_frame(slots, lists)
    paths[0].right = len(record.truth) > 0
    counters.peak_paths = max(counters.peak_paths, 1)
    counters.time_steps += 2 * (len(setup.nodes) - 1)  # f and g in each internal node
    count, parity, bits, path_bits = 1, 0, 0, 0
    top = root - 1  # the level of the largest subtree that starts with the next node
    for number in range(len(setup.nodes)):
        node = setup.nodes[number]
        kind, start, size, level = node[0], node[1], node[2], node[3]
        for child in range(top, level - 1, -1):
            rows.descend(paths[:count], child, start >> child & 1, setup.exact, slots)
            counters.llr_updates += count << child
        if setup.exact:
            rows.charge_for_doubt(paths[:count], level, slots)
        if kind == Kind.RATE1:
            rows.take_hard_decisions(paths[:count], level, slots)
        else:
            rows.take_repeated_bit(paths[:count], kind, level, parity, slots)
        parity += kind == Kind.PARITY
        counters.time_steps += kind == Kind.RATE0 and size > 1
        if kind == Kind.REP or kind == Kind.RATE1:
            count = decide_node(count, node, table, setup, slots, lists, record, rules)
            unfrozen = size if kind == Kind.RATE1 else 1
            bits, path_bits = bits + unfrozen, path_bits + count * unfrozen
        record.live_paths[start : start + size] = count
        if setup.parity_feeds.size:
            feed_parities(paths[:count], setup.parity_feeds[start : start + size], slots)
        top = level
        while not start + size >> top & 1:
            top += 1
        rows.ascend(paths[:count], level, top, slots)
    counters.mean_paths += path_bits / bits
    slot, valid = choose(paths[:count], setup, slots.word)
    for path in paths[:count]:
        path.right *= path.slot == slot
    note_loss(paths[:count], record, (1 << root) - 1, CHOICE)
    return slot, valid, count
