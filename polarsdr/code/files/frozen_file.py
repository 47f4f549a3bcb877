"""Reads a code's unfrozen positions from a file of positions, a mask, an order or scores.

A file seldom says which of these it holds, or whether it counts from 0. So each format is tried,
and a reading is accepted only if all others are ruled out: by their range, by their count, or by
the partial order that polar codes obey on every channel.
"""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.text_files import read_bounded
from polarsdr.code.files import number_file
from polarsdr.code.files.number_file import is_consecutive

SCORE_FORMATS = ("lowest-best", "highest-best")
FORMATS = ("frozen", "info", "best-first", "worst-first", *SCORE_FORMATS)
MAX_BYTES = 64 << 20

# AFF3CT's .pc files start with the length, the channel, and its noise level or * for any.
_AFF3CT_HEADER = re.compile(
    r'^[ \t"]*(\d+)[\s,;"]+(?:awgn|bec|bsc)[\s,;"]+(\*|\d[\d.,e+-]*)', re.IGNORECASE | re.MULTILINE
)
# Real orders break the partial order a little (5G's by up to 4 %), misread ones by 27 % or more.
_MAX_VIOLATIONS = 0.1
# Whole numbers up to n, of which this share are distinct, are an order with a typo, not scores.
_NEARLY_ALL = 0.9


class _Reading(NamedTuple):
    format: str
    index_base: int | None  # None for a mask or scores, which hold no indices
    unfrozen: NDArray[np.intp]
    obeys_partial_order: bool


def read_info_positions(
    path: str | os.PathLike[str],
    n: int,
    k: int,
    count: int,
    frozen_format: str | None = None,
    index_base: int | None = None,
) -> NDArray[np.intp]:
    """Return the `count` unfrozen positions, ascending, that a file gives a code of `n` bits.

    `count` is `k` plus the CRC's bits. A given `frozen_format` is obeyed, with a warning if
    another fits better. A file that leaves a doubt raises a `ValueError` that lists the choices.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"frozen_file must be a path, not {type(path).__name__}")
    if frozen_format is not None:
        checks.choice("frozen_format", frozen_format, FORMATS)
    if index_base is not None:
        checks.integer("index_base", index_base, 0, 1)
    try:
        data, readings = read_bounded(Path(path).expanduser(), MAX_BYTES), []
        if data.startswith((number_file.NPY_MAGIC, number_file.MAT_MAGIC)):
            numbers = number_file.array_numbers(data)
        else:
            text = number_file.plain_text(data)
            if header := _AFF3CT_HEADER.search(text):
                if header[2] != "*" and int(header[1]) != n:
                    raise ValueError(f"its order was computed for n={header[1]} alone, not n={n}")
                text = "\n" * text.count("\n", 0, header.end()) + text[header.end() :]
                frozen_format = frozen_format or "best-first"
            numbers = number_file.text_numbers(text, n)
            if "0x" in text.lower():
                readings = _hex_mask_readings(numbers, n, count)
        readings = readings or _readings(np.array(numbers, float), n, k, count, frozen_format)
        chosen = _choose(readings, frozen_format, index_base)
    except ValueError as error:
        raise ValueError(f"frozen_file {path}: {error}") from None
    better = [reading for reading in readings if reading.obeys_partial_order]
    if better and not chosen.obeys_partial_order:
        warnings.warn(
            f"frozen_file {path}: with {_describe([chosen])} it freezes bits that are better than "
            f"those it keeps. It looks like {_describe(better[:1])}",
            stacklevel=4,
        )
    return chosen.unfrozen


def _choose(readings: list[_Reading], wanted: str | None, base: int | None) -> _Reading:
    """Return the one reading that the user's options and the partial order leave."""
    allowed = [
        reading
        for reading in readings
        if wanted in (None, reading.format) and (base is None or reading.index_base in (None, base))
    ]
    if not allowed:
        raise ValueError(f"it does not fit {_options(wanted, base)}. It fits {_describe(readings)}")
    left = [reading for reading in allowed if reading.obeys_partial_order] or allowed
    if any(not np.array_equal(reading.unfrozen, left[0].unfrozen) for reading in left):
        raise ValueError(f"it can be read in several ways. Say which: {_describe(left)}")
    if wanted is None and not left[0].obeys_partial_order:
        raise ValueError(
            f"it fits only {_describe(left[:1])}, which freezes bits that are better than those it "
            "keeps. Check n, k and crc, or give that frozen_format if it is meant"
        )
    return left[0]


def _options(frozen_format: str | None, index_base: int | None) -> str:
    options = [f'frozen_format="{frozen_format}"'] if frozen_format else []
    if index_base is not None:
        options.append(f"index_base={index_base}")
    return ", ".join(options)


def _describe(readings: list[_Reading]) -> str:
    return "; or ".join(dict.fromkeys(_options(each.format, each.index_base) for each in readings))


def _readings(numbers: NDArray, n: int, k: int, count: int, wanted: str | None) -> list[_Reading]:
    """Return every way to get `count` of `n` positions from the numbers, or say why none fits."""
    by_score = list(_score_readings(numbers, count)) if len(numbers) == n else []
    if wanted not in SCORE_FORMATS:
        by_score = [reading for reading in by_score if reading.obeys_partial_order]
    try:
        by_position = list(_position_readings(numbers, n, k, count))
    except ValueError:
        is_whole = (numbers == numbers.round()).all() and numbers.min() >= 0 and numbers.max() <= n
        if not by_score or (is_whole and len(set(numbers)) > _NEARLY_ALL * n):
            raise
        return by_score
    if wanted not in SCORE_FORMATS and any(each.obeys_partial_order for each in by_position):
        return by_position  # a short order may also pass as ranks
    return by_position + by_score


def _position_readings(numbers: NDArray, n: int, k: int, count: int) -> Iterator[_Reading]:
    """Read the numbers as a reliability order, a mask of `n` bits, or a set of positions."""
    if strays := [x for x in numbers.tolist() if not (0 <= x < 2**31 and x.is_integer())]:
        raise ValueError(
            f"it has {strays[0]:g}, which is no position, and {len(numbers)} numbers, "
            f"where n={n} needs a score for each bit"
        )
    positions, size = numbers.astype(np.intp), len(numbers)
    low, high = int(positions.min()), int(positions.max())
    is_permutation = size.bit_count() == 1 and is_consecutive(sorted(positions.tolist()))
    is_sorted = is_consecutive(positions.tolist())
    # Up to four positions, a real order is sorted, and a real set may be a permutation.
    if is_permutation and size >= n:
        if is_sorted and count < n and n > 4:
            raise ValueError(f"it only counts from {low} to {high}, and ranks nothing")
        for name, order in (
            ("best-first", positions[::-1] - low),
            ("worst-first", positions - low),
        ):
            yield _Reading(name, low, np.sort(order[order < n][-count:]), _is_worst_first(order))
        return
    if is_permutation and size > 4 and not is_sorted:
        raise ValueError(f"it is a reliability order for n={size}, too short for n={n}")
    masks: dict[int | None, NDArray[np.bool_]] = {None: positions == 1}
    if size != n or high > 1:
        values, repeats = np.unique(positions, return_counts=True)
        if repeats.max() > 1 and high <= 1:
            raise ValueError(f"its mask has {size} bits, but n={n}")
        if repeats.max() > 1:
            raise ValueError(f"it lists {values[repeats.argmax()]} more than once")
        bases = [base for base in (0, 1) if base <= low and high < n + base]
        if not bases:
            raise ValueError(
                f"its {size} positions, from {low} to {high}, are neither a set for n={n} nor a "
                "whole reliability order"
            )
        masks = {base: np.isin(np.arange(n), positions - base) for base in bases}
    for base, mask in masks.items():
        if mask.sum() not in (count, n - count):
            raise ValueError(
                f"it marks {mask.sum()} positions, but n={n}, k={k} and {count - k} CRC bits mean "
                f"{n - count} frozen and {count} unfrozen ones. Check n, k and crc"
            )
        yield from _mask_readings(mask, base, count)


def _mask_readings(mask: NDArray[np.bool_], base: int | None, count: int) -> Iterator[_Reading]:
    for name, unfrozen in (("frozen", ~mask), ("info", mask)):
        if unfrozen.sum() == count:
            yield _Reading(name, base, np.flatnonzero(unfrozen), _is_upward_closed(unfrozen))


def _hex_mask_readings(words: list[float], n: int, count: int) -> list[_Reading]:
    """Read the numbers as a mask in words of 8 to 64 bits, with either end of a word first."""
    width, spare = divmod(n, len(words))
    if spare or width not in (8, 16, 32, 64) or not all(0 <= word < 1 << width for word in words):
        return []
    bits = np.array([[int(word) >> bit & 1 for bit in range(width)] for word in words], bool)
    masks = bits.ravel(), bits[:, ::-1].ravel()
    readings = [reading for mask in masks for reading in _mask_readings(mask, None, count)]
    return [reading for reading in readings if reading.obeys_partial_order]


def _score_readings(scores: NDArray, count: int) -> Iterator[_Reading]:
    """Read the numbers as error rates, capacities or ranks. A tie goes to the higher position."""
    for name, quality in zip(SCORE_FORMATS, (-scores, scores), strict=True):
        order = np.argsort(quality, kind="stable")
        if len(set(scores)) > 2 and len(set(np.diff(order))) > 1:  # no mask, and no sorted list
            # Ties fall in a plausible order by themselves, so the two ends must differ too.
            is_plausible = _is_worst_first(order) and quality[0] < quality[-1]
            yield _Reading(name, None, np.sort(order[-count:]), is_plausible)


def _is_upward_closed(unfrozen: NDArray[np.bool_]) -> bool:
    """Return whether setting a binary digit, which improves a position, never freezes it."""
    digits = range(len(unfrozen).bit_length() - 1)
    halves = (unfrozen.reshape(-1, 2, 1 << digit) for digit in digits)
    return not any((half[:, 0] > half[:, 1]).any() for half in halves)


def _is_worst_first(order: NDArray[np.intp]) -> bool:
    """Return whether these positions can run from the least reliable to the most.

    On any channel, a position gets better when its lowest binary digit is set, and when a set
    digit moves up by one.
    """
    ranks = np.argsort(order)
    pairs = [ranks.reshape(-1, 2).T]
    for digit in range(len(ranks).bit_length() - 2):
        pairs.append(ranks.reshape(-1, 4, 1 << digit)[:, 1:3].swapaxes(0, 1).reshape(2, -1))
    worse, better = np.hstack(pairs)
    return bool(np.mean(worse > better) <= _MAX_VIOLATIONS)
