"""Extracts the one list of numbers that a text, .npy or .mat file holds."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from itertools import dropwhile, zip_longest

import numpy as np

from polarsdr.base import checks
from polarsdr.base.text_files import decoded

NPY_MAGIC, MAT_MAGIC = b"\x93NUMPY", b"MATLAB "
Rows = list[list[float]]

# Comments, zero-width characters, and the line continuations of MATLAB and C.
_IGNORED = re.compile(
    r"(?s:/\*.*?(?:\*/|\Z))|(?:#|%|//).*|[\ufeff\u200b-\u200f]|(?m:(?:\.{3}|\\) *$)"
)
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.\w+\(([-+.\de]+)\)")  # np.int64(3)
_BRACKETED = re.compile(r"[\[{(]([^\[\]{}()]*)[\]})]")
_SEPARATORS = re.compile(r"""[\s,;:=|"'\[\]{}()]+""")
_NUMBER = re.compile(
    r"0x[\da-f]{1,16}[ul]*|[-+]?inf|[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE
)
_THOUSANDS = re.compile(r"^(\d{1,3})[,. '](\d{3})$")
_BOOLEANS = {"true": "1", "false": "0"}
_MIN_LIST = 3  # fewer numbers after a key, or in brackets, are a setting such as "N = 1024"
_MIN_MASK_DIGITS = 8  # a shorter run of 0s and 1s may be a position, such as 1011
_MIN_KEYED_MASK_DIGITS = 64  # after a key, a shorter run may be a seed or a CRC polynomial
_MIN_TABLE_ROWS = 8  # fewer lines are not taken for a spreadsheet


def array_numbers(data: bytes) -> list[float]:
    """Return the numbers of a .npy file, or of the only table in a .mat file."""
    is_matlab = data.startswith(MAT_MAGIC)
    load = checks.optional_module("scipy.io", "formats").loadmat if is_matlab else np.load
    try:
        stored = load(io.BytesIO(data))  # neither unpickles by default
    except NotImplementedError:
        raise ValueError("it is of MATLAB's version 7.3: save it with -v7") from None
    except Exception as error:  # a damaged header can raise almost anything
        kind = ".mat" if is_matlab else ".npy"
        raise ValueError(f"it is a damaged {kind} file, or holds no numbers: {error}") from None
    min_size = 2 if is_matlab else 1  # a workspace also holds scalars, such as N
    arrays = {
        name: array
        for name, array in (stored if is_matlab else {"": stored}).items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and array.size >= min_size
    }
    if len(arrays) != 1:
        raise ValueError(f"it must hold one table of numbers, not {', '.join(arrays) or 'none'}")
    table = np.atleast_2d(*arrays.values()).astype(float)
    if len(table) == 2:  # a row of ranks above a row of positions
        table = table.T
    return _without_row_numbers(table.reshape(len(table), -1).tolist())


def plain_text(data: bytes) -> str:
    """Decode a text file and remove its comments. Every line keeps its number."""
    text = unicodedata.normalize("NFKC", decoded(data).rstrip("\x1a\0"))
    if "\0" in text:
        raise ValueError("it is not text: save it as plain text, CSV, .npy or .mat")
    text = _NUMPY_SCALAR.sub(r"\1", "\n".join(text.splitlines()))
    return _IGNORED.sub(lambda match: "\n" * match[0].count("\n"), text)


def text_numbers(text: str, n: int) -> list[float]:
    """Return the list of numbers in `plain_text`, for a code of `n` bits.

    The list may stand in brackets amid source code, after a key, or on lines of its own between
    titles and notes. Of several lists, the only one with `n` numbers is taken.
    """
    bracketed = [match[1] for match in _BRACKETED.finditer(text) if _is_list(_tokens(match[1]))]
    lists = [rows for part in bracketed or [text] for rows in _lists_of_rows(part, n)]
    found = [_without_row_numbers(_values(rows)) for rows in lists]
    if not found:
        raise ValueError("it holds no list of numbers")
    candidates = [numbers for numbers in found if len(numbers) == n] or found
    if len(candidates) > 1:
        raise ValueError(f"it holds {len(candidates)} lists of numbers: keep only one")
    return candidates[0]


def is_consecutive(numbers: Sequence[float]) -> bool:
    """Return whether the numbers count up in steps of 1, from 0 or 1."""
    return numbers[0] in (0, 1) and all(x == numbers[0] + i for i, x in enumerate(numbers))


def _lists_of_rows(text: str, n: int) -> list[list[list[str]]]:
    """Group the lines of numbers into lists. A key begins a new list, and a title ends one."""
    lists: list[list[list[str]]] = []
    interruption = None
    for line_number, line in enumerate(_plain_table(text.split("\n")), 1):
        tokens = _tokens(line)
        values = list(dropwhile(lambda t: t[0].isalpha() and not _NUMBER.fullmatch(t), tokens))
        word = next((token for token in tokens if not _NUMBER.fullmatch(token)), None)
        if word is None:
            if tokens and interruption:
                raise ValueError(f"{interruption}, in the middle of the list")
            if tokens and lists:
                lists[-1].append(tokens)
            elif tokens:
                lists.append([tokens])
        elif _is_list(values) or _is_mask(values, min(n, _MIN_KEYED_MASK_DIGITS)):
            lists.append([values])
            interruption = None
        elif sum(map(str.isdigit, values)) > max(4, 0.75 * len(tokens)):  # too many for a title
            stray = next(token for token in values if not _NUMBER.fullmatch(token))
            raise ValueError(f"line {line_number} has {stray[:40]!r} among its numbers")
        elif lists and not interruption:
            interruption = f"line {line_number} has {word[:40]!r}"
    return lists


def _plain_table(lines: list[str]) -> list[str]:
    """Remove a spreadsheet's columns of notes, and its thousands separators."""
    filled = [line for line in lines if line.strip()]
    if len(filled) < _MIN_TABLE_ROWS or max(map(len, filled)) > csv.field_size_limit():
        return lines
    delimiters = [mark for mark in ";\t," if 2 * sum(mark in line for line in filled) > len(filled)]
    if not delimiters:
        return lines
    table = [next(csv.reader([line], delimiter=delimiters[0])) for line in lines]
    columns = []
    for column in zip_longest(*table, fillvalue=""):
        cells = [cell.strip() for cell in column if _are_numbers(_tokens(cell))]
        plain = [cell for cell in cells if not _THOUSANDS.match(cell)]
        # 1.008 means 1008 only among whole numbers that go up to three digits.
        if "".join(plain).isdigit() and max(map(len, plain)) == 3:
            columns.append([_THOUSANDS.sub(r"\1\2", cell.strip()) for cell in column])
        elif cells:
            columns.append(list(column))
    return [" ".join(row) for row in zip(*columns, strict=True)]


def _without_row_numbers(rows: Rows) -> list[float]:
    """Flatten the rows. Leading columns that number the rows give their order, and are dropped."""
    if len(rows) >= _MIN_LIST and len(set(map(len, rows))) == 1:
        while len(rows[0]) > 1 and is_consecutive(sorted(row[0] for row in rows)):
            rows = [row[1:] for row in sorted(rows)]
    return [number for row in rows for number in row]


def _values(rows: list[list[str]]) -> Rows:
    """Convert tokens to numbers. A mask without separators gives a number for each digit."""
    tokens = [token for row in rows for token in row]
    if _is_mask(tokens, _MIN_MASK_DIGITS):
        return [list(map(int, "".join(tokens)))]
    return [
        [int(token.rstrip("uUlL"), 16) if "x" in token.lower() else float(token) for token in row]
        for row in rows
    ]


def _tokens(text: str) -> list[str]:
    return [_BOOLEANS.get(token.lower(), token) for token in _SEPARATORS.split(text) if token]


def _are_numbers(tokens: list[str]) -> bool:
    return bool(tokens) and all(map(_NUMBER.fullmatch, tokens))


def _is_list(tokens: list[str]) -> bool:
    return len(tokens) >= _MIN_LIST and _are_numbers(tokens)


def _is_mask(tokens: list[str], min_digits: int) -> bool:
    return max(map(len, tokens), default=0) >= min_digits and not "".join(tokens).strip("01")
