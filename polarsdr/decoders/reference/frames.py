"""Walks the frames of a batch in one compiled call."""

from typing import Any, NamedTuple

from polarsdr.decoders.reference.state import Array, Lists, Record, Setup, Slots, llrs_at
from polarsdr.decoders.reference.tree_walk import walk

# Far above any float32, so that it stands for infinity, yet sums of it stay finite.
_CERTAIN = 1e200


class Found(NamedTuple):
    """A row for each frame. Those after `counters` are empty unless they are asked for."""

    codewords: Array  # but here a column, of packed words
    valid: Array
    counters: Array
    live_paths: Array
    splits: Array
    surprises: Array  # of the chosen path, at each step that it took
    truths: Array  # these two as in `Record`
    lost: Array
    lists: Array  # the last list's codewords
    counts: Array


def walk_frames(
    llrs: Array,
    tables: Array,
    setup: Setup,
    slots: Slots,
    lists: Lists,
    history: tuple[Array, Array],
    found: Found,
    gate: Any,
    filter_: Any,
    trim: Any,
) -> None:
    """`tables` has a row for each frame, or one for all."""
    (frames, n), (surprises, parents) = llrs.shape, history
    for frame in range(frames):
        root = llrs_at(slots.owners.shape[1] - 1)
        for i in range(n):
            llr = llrs[frame, i] if llrs[frame, i] == llrs[frame, i] else 0.0
            slots.llrs[0, root + i] = max(min(llr, _CERTAIN), -_CERTAIN)
        counters, splits = found.counters[frame : frame + 1], found.splits[frame]
        record = Record(
            counters,
            found.live_paths[frame],
            splits,
            surprises,
            parents,
            found.truths[frame],
            found.lost[frame],
        )
        table = tables[frame % len(tables)]
        slot, valid, count = walk(table, setup, slots, lists, record, (gate, filter_, trim))
        found.valid[frame], found.counts[frame] = valid, count
        for path in range(min(count, found.lists.shape[1])):
            for i in range(len(found.codewords)):
                found.lists[frame, path, i] = slots.word[lists.paths[path].slot, i]
        for i in range(len(found.codewords)):
            found.codewords[i, frame] = slots.word[slot, i]
        for i in range(len(surprises) - 1, -1, -1):
            if splits[i]:
                found.surprises[frame, i], slot = surprises[i, slot], parents[i, slot]
