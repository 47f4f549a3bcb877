"""One decision of a list decoder: gate, filter, select and trim."""

import math
from typing import Any

from polarsdr.decoders.plan import Step
from polarsdr.decoders.reference import octets as o
from polarsdr.decoders.reference.compiling import compiled
from polarsdr.decoders.reference.state import (
    FILTER,
    GATE,
    SELECTION,
    TRIM,
    Array,
    Lists,
    Record,
    Setup,
    Slots,
    note_loss,
    words_for,
)


@compiled
def remove_dead(candidates: Array, count: int) -> int:
    alive = 0
    for j in range(count):
        lives = candidates[j].alive
        candidates[alive] = candidates[j]
        alive += lives
    if alive == 0:
        raise ValueError("a rule of this variant removed every path")
    return alive


@compiled
def count_below(metrics: Array, count: int, limit: float) -> int:
    below = o.splat(0.0)
    for j in range(0, count, o.WIDTH):
        is_below = o.less(o.load(metrics, 0, j), o.splat(limit))
        below = o.where(is_below, o.add(below, o.splat(1.0)), below)
    return int(o.total(below))


@compiled
def keep_cheapest(candidates: Array, metrics: Array, list_size: int) -> None:
    """Of equals, the earlier ones stay."""
    count = len(candidates)
    for j in range(count):
        metrics[0, j] = candidates[j].metric
    o.store(metrics, 0, count, o.splat(math.inf))
    limit, too_high, ties = -math.inf, math.inf, 0  # `limit` ends as the last metric that stays
    for candidate in candidates:
        if limit < candidate.metric < too_high:
            room = list_size - count_below(metrics, count, candidate.metric)
            if room > 0:
                limit, ties = candidate.metric, room
            else:
                too_high = candidate.metric
    for candidate in candidates:
        is_tied = candidate.metric == limit
        ties -= is_tied
        candidate.alive = (candidate.metric < limit) | (is_tied & (ties >= 0))


@compiled
def copy_row(array: Array, target: int, source: int, length: int) -> None:
    for i in range(length):
        array[target, i] = array[source, i]


@compiled
def separate_twins(paths: Array, size: int, slots: Slots, taken: Array) -> int:
    """Give a slot of its own to each second child that lives. Returns how many there were."""
    taken[:] = False
    for path in paths:
        taken[path.slot] = True
    free, copies = 0, 0
    for j in range(len(paths) - 1, 0, -1):
        parent = paths[j].slot
        if parent == paths[j - 1].slot:
            while taken[free]:
                free += 1
            taken[free], paths[j].slot, slots.tried[free] = True, free, slots.tried[parent]
            copy_row(slots.owners, free, parent, slots.owners.shape[1])
            copy_row(slots.parities, free, parent, slots.parities.shape[1])
            copy_row(slots.word, free, parent, words_for(size))
            copies += 1
    return copies


@compiled
def note_surprises(paths: Array, parents: Array, surprises: Array, parent_slots: Array) -> None:
    """−ln of each path's share of the list's probability."""
    best, total = math.inf, 0.0
    for path in paths:
        best = min(best, path.metric)
    for path in paths:
        total += math.exp(best - path.metric)
    best -= math.log(total)
    for j in range(len(paths)):
        surprises[paths[j].slot] = paths[j].metric - best
        parent_slots[paths[j].slot] = parents[j].slot


@compiled
def decide(
    count: int,
    size: int,
    step: Step,
    setup: Setup,
    slots: Slots,
    lists: Lists,
    record: Record,
    rules: Any,
) -> int:
    """Step the first `count` paths by their gaps. Returns how many there are then."""
    paths, candidates, counters = lists.paths, lists.candidates, record.counters[0]
    for path in paths[:count]:
        path.splits = setup.list_size > 1 and setup.may_split[step.node_start]
    if setup.has_rules[0]:
        rules[0](paths[:count], step, setup.rule_values[0])

    # Unless a filter is to see it, a flip that cannot beat any path of a full list is not made.
    hopeless = math.inf
    if count == setup.list_size and not setup.has_rules[1]:
        hopeless = -math.inf
        for path in paths[:count]:
            hopeless = max(hopeless, path.metric)
    made = splits = 0
    for path in paths[:count]:
        path.run = 0 if path.splits else path.run + 1
        path.split_count += path.splits
        path.flipped = False
    for path in paths[:count]:
        candidates[made] = candidates[made + 1] = path
        flip = candidates[made + 1]
        flip.metric, flip.flipped = path.metric + path.gap, True
        if path.right:
            candidates[made].right, flip.right = path.right == 1, path.right == 2
            if flip.right and not path.splits:
                note_loss(
                    paths[:0], record, step.position, GATE if setup.list_size > 1 else SELECTION
                )
        made += 1 + (path.splits & (flip.metric <= hopeless))
        splits += path.splits
    counters.splits += splits
    counters.split_steps += splits > 0
    if len(record.splits):
        record.splits[step.position] += splits

    count += splits
    note_loss(candidates[:made], record, step.position, SELECTION)
    if setup.has_rules[1]:
        rules[1](candidates[:made], step, setup.rule_values[1])
        made = remove_dead(candidates, made)
        counters.pruned += count - made
        count = made
        note_loss(candidates[:made], record, step.position, FILTER)

    counters.sorts += count > setup.list_size
    counters.dropped += max(count - setup.list_size, 0)
    if made > setup.list_size:
        keep_cheapest(candidates[:made], lists.metrics, setup.list_size)
        made = remove_dead(candidates, made)
        note_loss(candidates[:made], record, step.position, SELECTION)

    count = made
    if setup.has_rules[2]:
        rules[2](candidates[:made], step, setup.rule_values[2])
        count = remove_dead(candidates, made)
        counters.pruned += made - count
        note_loss(candidates[:count], record, step.position, TRIM)

    flips = 0
    for j in range(count):
        paths[j] = candidates[j]
        flips += paths[j].flipped
    counters.peak_paths = max(counters.peak_paths, count)
    if flips:
        counters.copies += separate_twins(paths[:count], size, slots, lists.taken)
    if len(record.surprises):
        bit = step.position
        note_surprises(paths[:count], candidates, record.surprises[bit], record.parents[bit])
    return count
