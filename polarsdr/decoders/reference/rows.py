"""The arithmetic on each path's rows of LLRs and bits."""

import math

from polarsdr.code.tree import Kind
from polarsdr.decoders.reference import exact
from polarsdr.decoders.reference import octets as o
from polarsdr.decoders.reference.compiling import compiled
from polarsdr.decoders.reference.state import Array, Slots, llrs_at, sums_at, words_for


@compiled
def descend(paths: Array, level: int, to_the_right: bool, is_exact: bool, slots: Slots) -> None:
    """Compute the LLRs of a child at this level from its parent's."""
    llrs, half, child, parent = slots.llrs, 1 << level, llrs_at(level), llrs_at(level + 1)
    one = o.splat(1.0)  # for idle elements, which must not dwindle to slow denormals
    for path in paths:
        own = path.slot
        source, slots.owners[own, level] = slots.owners[own, level + 1], own
        j = 0
        while j < half:
            a, b = o.load(llrs, source, parent + j), o.load(llrs, source, parent + half + j)
            if to_the_right:
                ones = slots.sums[own, sums_at(level) + (j >> 6)] >> (j & 63)
                result = o.add(b, o.where(ones, o.negated(a), a))
            elif is_exact:
                result = exact.f(o.where(all_ones(half), a, one), o.where(all_ones(half), b, one))
            else:
                result = o.maximum(o.minimum(a, b), o.negated(o.maximum(a, b)))
            o.store(llrs, own, child + j, result)
            j += o.WIDTH


@compiled
def ascend(paths: Array, level: int, top: int, slots: Slots) -> None:
    """Grow each path's word, from a node at `level` to the subtree at `top` that it ends."""
    word, sums = slots.word, slots.sums
    for child in range(level, top):
        size, words, place = 1 << child, 1 << child >> 6, sums_at(child)
        for path in paths:
            own, left = path.slot, slots.owners[path.slot, child]
            if not words:
                word[own, 0] = (sums[left, place] ^ word[own, 0]) | word[own, 0] << size
            for j in range(words):
                word[own, words + j] = word[own, j]
                word[own, j] ^= sums[left, place + j]
    for j in range(words_for(1 << top)):
        for path in paths:
            sums[path.slot, sums_at(top) + j] = word[path.slot, j]


@compiled
def all_ones(size: int) -> int:
    return -1 if size >= 64 else (1 << size) - 1


@compiled
def take_hard_decisions(paths: Array, level: int, slots: Slots) -> None:
    size, place = 1 << level, llrs_at(level)
    for path in paths:
        slots.tried[path.slot] = -1
        for word in range(words_for(size)):
            ones = 0
            for j in range(0, min(size, 64), o.WIDTH):
                llrs = o.load(slots.llrs, path.slot, place + 64 * word + j)
                ones |= o.less(llrs, o.splat(0.0)) << j
            slots.word[path.slot, word] = ones & all_ones(size)


@compiled
def take_repeated_bit(paths: Array, kind: int, level: int, parity: int, slots: Slots) -> None:
    """Charge each path for all zeros or all ones, as the node demands or else as is likelier."""
    size, place, zero = 1 << level, llrs_at(level), o.splat(0.0)
    for path in paths:
        positive = negative = zero
        for j in range(0, size, o.WIDTH):
            llrs = o.where(all_ones(size), o.load(slots.llrs, path.slot, place + j), zero)
            positive = o.add(positive, o.maximum(llrs, zero))
            negative = o.add(negative, o.minimum(llrs, zero))
        for_zeros, for_ones = -o.total(negative), o.total(positive)
        bit = kind == Kind.PARITY and slots.parities[path.slot, parity] != 0
        if kind == Kind.REP:
            bit, path.gap = for_ones < for_zeros, abs(for_ones - for_zeros)
        path.metric += for_ones if bit else for_zeros
        for word in range(words_for(size)):
            slots.word[path.slot, word] = all_ones(size) * bit


@compiled
def charge_for_doubt(paths: Array, level: int, slots: Slots) -> None:
    for path in paths:
        for j in range(0, 1 << level, o.WIDTH):
            costs = exact.doubt(o.load(slots.llrs, path.slot, llrs_at(level) + j))
            path.metric += o.total(o.where(all_ones(1 << level), costs, o.splat(0.0)))


@compiled
def next_weakest(llrs: Array, slot: int, level: int, last: int) -> int:
    """The bit that follows `last` by magnitude, and then by position; the first after -1."""
    size, place = 1 << level, llrs_at(level)
    floor = o.splat(abs(llrs[slot, place + last]) if last >= 0 else -1.0)
    least = found = none = o.splat(math.inf)
    for j in range(0, size, o.WIDTH):
        octet, bits = o.load(llrs, slot, place + j), o.add(o.counting(), o.splat(j))
        sizes = o.where(all_ones(size), o.magnitude(octet), none)
        greater = o.where(o.less(floor, sizes), sizes, none)
        no_less = o.where(o.less(sizes, floor), none, sizes)
        sizes = o.where(o.less(o.splat(last), bits), no_less, greater)
        least, found = o.minimum(sizes, least), o.where(o.less(sizes, least), bits, found)
    return int(o.least(o.where(o.less(o.splat(o.least(least)), least), none, found)))
