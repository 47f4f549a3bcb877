"""What a file of frozen positions, unfrozen positions or reliabilities means.

A file seldom says which it is, nor whether it counts from 0. A reading is taken only when the
others are ruled out: by their range, by their count, or by the order that all polar codes obey.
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
from polarsdr.code.files import array_file
from polarsdr.code.files.number_file import number_rows, plain_text

FORMATS = ("frozen", "info", "best-first", "worst-first", "lowest-best", "highest-best")
MAX_BYTES = 64 << 20

# AFF3CT's .pc files start with the length, the channel, and its noise level or * for any.
_AFF3CT_HEAD = re.compile(
    r'^[ \t"]*(\d+)[\s,;"]+(?:awgn|bec|bsc)[\s,;"]+(\*|\d[\d.,e+-]*)', re.IGNORECASE | re.MULTILINE
)
# Real orders break the partial order a little (5G's by up to 4 %), misread ones by 27 % or more.
_TOLERATED_DISORDER = 0.1


Rows = list[list[float]]


class _Reading(NamedTuple):
    format: str
    base: int | None  # None for a mask, which has no indices
    positions: NDArray[np.intp]
    orderly: bool


def read_info_positions(
    path: str | os.PathLike[str],
    n: int,
    k: int,
    count: int,
    frozen_format: str | None = None,
    index_base: int | None = None,
) -> NDArray[np.intp]:
    """The `count` unfrozen positions (`k` and the CRC's) that the file gives a code of `n` bits."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"frozen_file must be a path, not {type(path).__name__}")
    if frozen_format is not None:
        checks.choice("frozen_format", frozen_format, FORMATS)
    if index_base is not None:
        checks.integer("index_base", index_base, 0, 1)
    try:
        readings, stated_format = _read(Path(path).expanduser(), n, k, count)
        chosen = _only_reading(readings, frozen_format or stated_format, index_base)
    except ValueError as error:
        raise ValueError(f"frozen_file {path}: {error}") from None
    better = next((reading for reading in readings if reading.orderly), None)
    if better and not chosen.orderly:
        warnings.warn(
            f"frozen_file {path}: with {_options(chosen)} it freezes bits that are better than "
            f"those it keeps. It looks like {_options(better)}",
            stacklevel=4,
        )
    return chosen.positions


def _read(path: Path, n: int, k: int, count: int) -> tuple[list[_Reading], str | None]:
    """The file's readings, and its format if it states one."""
    data = read_bounded(path, MAX_BYTES)
    if data.startswith(array_file.MAGICS):
        return _readings(array_file.array_rows(data), n, k, count), None
    text = plain_text(data)
    if head := _AFF3CT_HEAD.search(text):
        if head[2] != "*" and int(head[1]) != n:
            raise ValueError(f"its order was computed for n={head[1]} alone, not for n={n}")
        text = "\n" * text.count("\n", 0, head.end()) + text[head.end() :]
    rows, remarks = number_rows(text)
    try:
        if "0x" in text.lower() and (masks := _word_masks(rows, n, count)):
            return masks, None
        return _readings(rows, n, k, count), "best-first" if head else None
    except ValueError as error:
        raise ValueError("; ".join([str(error), *remarks])) from None


def _only_reading(readings: list[_Reading], wanted: str | None, base: int | None) -> _Reading:
    allowed = [
        reading
        for reading in readings
        if wanted in (None, reading.format)
        and (base in (None, reading.base) or reading.base is None)
    ]
    if not allowed:
        asked = _options(_Reading(wanted or "", base, readings[0].positions, False))
        raise ValueError(f"it does not fit {asked}. It fits {_choices(readings)}")
    left = [reading for reading in allowed if reading.orderly] or allowed
    if any(not np.array_equal(reading.positions, left[0].positions) for reading in left):
        if len({_options(reading) for reading in left}) == 1:
            raise ValueError("either of its columns may be the positions: keep only that one")
        raise ValueError(f"it can be read in several ways. Say which: {_choices(left)}")
    if wanted is None and not left[0].orderly:
        raise ValueError(
            f"it fits only {_options(left[0])}, which freezes bits that are better than those it "
            "keeps. Check n, k and crc, or give that frozen_format if it is meant"
        )
    return left[0]


def _options(reading: _Reading) -> str:
    parts = [f'frozen_format="{reading.format}"'] if reading.format else []
    return ", ".join(parts + ([] if reading.base is None else [f"index_base={reading.base}"]))


def _choices(readings: list[_Reading]) -> str:
    return "; or ".join(dict.fromkeys(map(_options, readings)))


def _readings(rows: Rows, n: int, k: int, count: int) -> list[_Reading]:
    """Every way to get `count` of `n` positions from the numbers. Raises if there is none."""
    values = np.array([number for row in rows for number in row], float)
    columns = _columns(rows, values)
    scores = columns[-1] if _is_counter(columns[0]) or len(columns) == 1 else values[:0]
    by_score = list(_score_readings(scores, count)) if len(scores) == n else []
    try:
        if strays := [x for x in columns[-1].tolist() if not (0 <= x < 1e9 and x.is_integer())]:
            raise ValueError(
                f"it has {strays[0]:g}, which is no position, and {len(columns[-1])} numbers, "
                f"where n={n} needs a score for each bit"
            )
        readings = list(_position_readings([each.astype(np.intp) for each in columns], n, k, count))
    except ValueError:
        # Nearly a permutation is a damaged order.
        is_damaged = not strays and scores.max(initial=0) <= n < len(set(scores)) / 0.9
        if not by_score or is_damaged:
            raise
        return by_score
    is_settled = any(reading.orderly for reading in readings)
    return readings + [each for each in by_score if each.orderly and not is_settled]


def _score_readings(scores: NDArray, count: int) -> Iterator[_Reading]:
    """Error rates, Bhattacharyya parameters, capacities or ranks. Ties go to the later."""
    for name, goodness in (("lowest-best", -scores), ("highest-best", scores)):
        rising = np.argsort(goodness, kind="stable")
        # Ties are put in a plausible order, so the ends must differ too.
        is_orderly = _is_rising(rising) and goodness[0] < goodness[-1]
        if len(set(scores)) > 2 and (np.diff(rising) != np.diff(rising)[0]).any():  # no sorted set
            yield _Reading(name, None, np.sort(rising[-count:]), is_orderly)


def _word_masks(rows: Rows, n: int, count: int) -> list[_Reading]:
    """A mask in hexadecimal words, whichever of their bits comes first."""
    words = [int(number) for row in rows for number in row]
    width = n // len(words)
    if (
        width * len(words) != n
        or width not in (8, 16, 32, 64)
        or not 0 <= min(words) <= max(words) < 1 << width
    ):
        return []
    bits = np.array([[word >> bit & 1 for bit in range(width)] for word in words], bool)
    readings = [
        _Reading(name, None, np.flatnonzero(unfrozen), _is_upward_closed(unfrozen))
        for mask in (bits.ravel(), bits[:, ::-1].ravel())
        for name, unfrozen in (("frozen", ~mask), ("info", mask))
        if unfrozen.sum() == count
    ]
    return [reading for reading in readings if reading.orderly]


def _position_readings(columns: list[NDArray], n: int, k: int, count: int) -> Iterator[_Reading]:
    numbers = columns[-1]
    if (
        len(numbers) < n
        and len(numbers) > 4
        and _is_permutation(numbers)
        and not all(map(_is_counter, columns))
    ):
        raise ValueError(f"it is a reliability order for n={len(numbers)}, too short for n={n}")
    if all(map(_is_permutation, columns)) and len(numbers) >= n:
        if count < n and n > 4 and all(map(_is_counter, columns)):
            raise ValueError(
                f"it only counts from {numbers[0]} to {numbers[-1]}, and ranks nothing"
            )
        yield from _order_readings(columns, n, count)
        return
    if len(numbers) == n and numbers.max() <= 1:
        sets: dict[int | None, NDArray[np.intp]] = {None: np.flatnonzero(numbers)}
    else:
        _refuse_unless_set(numbers, n)
        low, high = numbers.min(), numbers.max()
        sets = {base: numbers - base for base in (0, 1) if base <= low and high < n + base}
    size = len(next(iter(sets.values())))
    if size not in (count, n - count):
        raise ValueError(
            f"it marks {size} positions, but n={n}, k={k} and {count - k} CRC bits mean "
            f"{n - count} frozen and {count} unfrozen ones. Check n, k and crc"
        )
    for base, marked in sets.items():
        mask = np.isin(np.arange(n), marked)
        for name, unfrozen in (("frozen", ~mask), ("info", mask)):
            if unfrozen.sum() == count:
                yield _Reading(name, base, np.flatnonzero(unfrozen), _is_upward_closed(unfrozen))


def _columns(rows: Rows, numbers: NDArray) -> list[NDArray]:
    """One list, or two that pair ranks with positions. A column of row numbers is dropped."""
    if len(rows) > 2 and len(rows[0]) > 1 and len({len(row) for row in rows}) == 1:
        table = numbers.reshape(len(rows), -1).T
        counter = _is_counter(table[0])
        if counter and len(table) == 3:
            return list(table[1:])
        if counter and len(table) == 2 and not _is_permutation(table[1]):
            return [table[1]]
        if len(table) == 2 and _is_permutation(table[0]) and not _is_permutation(table[1]):
            return [table[1][np.argsort(table[0])]]  # scores, sorted by something else
    if len(numbers) % 2 == 0 and numbers.max() > 1:
        for pair in (numbers.reshape(-1, 2).T, numbers.reshape(2, -1)):
            if all(map(_is_permutation, pair)):
                return list(pair)
    return [numbers]


def _order_readings(columns: list[NDArray[np.intp]], n: int, count: int) -> Iterator[_Reading]:
    orders = columns
    if len(columns) == 2:
        orders = [columns[1][np.argsort(columns[0])], columns[0][np.argsort(columns[1])]]
        plausible = [order for order in orders if _is_rising(order) or _is_rising(order[::-1])]
        orders = plausible or orders
    for order in orders:
        base = int(order.min())
        for name, rising in (("best-first", order[::-1] - base), ("worst-first", order - base)):
            yield _Reading(name, base, np.sort(rising[rising < n][-count:]), _is_rising(rising))


def _refuse_unless_set(numbers: NDArray[np.intp], n: int) -> None:
    values, counts = np.unique(numbers, return_counts=True)
    if counts.max() > 1:
        if values[-1] <= 1:
            raise ValueError(f"its mask has {len(numbers)} bits, but n={n}")
        raise ValueError(f"it lists {values[counts.argmax()]} more than once")
    if values[-1] > n - (values[0] == 0):
        raise ValueError(
            f"its {len(numbers)} positions, from {values[0]} to {values[-1]}, are neither a set "
            f"for n={n} nor a whole reliability order"
        )


def _is_counter(numbers: NDArray[np.intp]) -> bool:
    return bool(numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def _is_permutation(numbers: NDArray[np.intp]) -> bool:
    """Whether these are all the positions of some code, counted from 0 or 1."""
    return len(numbers) > 1 and len(numbers).bit_count() == 1 and _is_counter(np.sort(numbers))


def _is_upward_closed(unfrozen: NDArray[np.bool_]) -> bool:
    """Whether setting a binary digit, which always improves a position, never freezes it."""
    digits = range(len(unfrozen).bit_length() - 1)
    halves = (unfrozen.reshape(-1, 2, 1 << digit) for digit in digits)
    return not any((half[:, 0] > half[:, 1]).any() for half in halves)


def _is_rising(order: NDArray[np.intp]) -> bool:
    """Whether these positions can run from worst to best.

    On any channel, a position gets better when its lowest binary digit is set, and when a set
    digit moves up by one.
    """
    ranks = np.argsort(order)
    pairs = [ranks.reshape(-1, 2).T]
    for digit in range(len(ranks).bit_length() - 2):
        pairs.append(ranks.reshape(-1, 4, 1 << digit)[:, 1:3].swapaxes(0, 1).reshape(2, -1))
    worse, better = np.hstack(pairs)
    return bool(np.mean(worse > better) <= _TOLERATED_DISORDER)
