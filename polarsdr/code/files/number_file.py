"""Reads a list or table of numbers from a file, however a program or a person wrote it."""

import csv
import re
import unicodedata
from collections import Counter
from itertools import zip_longest

from polarsdr.base.text_files import decoded

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?:#|%|//)[^\n]*", re.DOTALL)
_WRAPPED_NUMBER = re.compile(r"\b(?:np|numpy)\.\w+\(([-+.\de]+)\)")  # np.int64(3)
_CONTINUATION = re.compile(r"(?:\.\.\.|\\)[ \t]*$", re.MULTILINE)
_BRACKETED = re.compile(r"[\[{(]([^\[\]{}()]*)[\]})]")
_SEPARATORS = re.compile(r"""[\s,;:|"'\[\]{}()]+""")
_LABEL = re.compile(r"^\s*[^\W\d][^=:\n]*[=:]")
_NUMBER = re.compile(
    r"0x[\da-f]{1,16}[ul]*|[-+]?inf|[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE
)
_GROUPED = re.compile(r"\d{1,3}(?:[,. '’]\d{3})+")
_TRUTHS = {"true": "1", "false": "0"}


def plain_text(data: bytes) -> str:
    """With plain spaces and line ends, and without comments."""
    text = unicodedata.normalize("NFKC", decoded(data).rstrip("\x1a\0"))
    if "\0" in text:
        raise ValueError("it is not text: save it as plain text, CSV, .npy or .mat")
    text = "\n".join(re.sub("[\ufeff\u200b-\u200f]", "", text).splitlines())
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)


def number_rows(text: str) -> tuple[list[list[float]], list[str]]:
    """The numbers of each line, and remarks on odd lines for when the numbers make no sense.

    Titles and notes above and below the numbers are passed over.
    """
    text = _CONTINUATION.sub("", _WRAPPED_NUMBER.sub(r"\1", text))
    rows: dict[int, list[str]] = {}
    words: dict[int, str] = {}
    for number, line in enumerate(_plain_table(_only_the_list(text).split("\n")), 1):
        tokens = _tokens(line)
        if _LABEL.match(line) and len(labelled := _tokens(_LABEL.sub("", line))) > 2:
            tokens = labelled  # "frozen: 0 1 2", but not "N = 1024"
        word = next((token for token in tokens if not _NUMBER.fullmatch(token)), None)
        if word is not None:
            words[number] = f"line {number} has {word[:40]!r}"
            if sum(map(str.isdigit, tokens)) > max(4, 0.75 * len(tokens)):
                raise ValueError(f"{words[number]} among its numbers")
        elif tokens:
            rows[number] = tokens
    if not rows:
        raise ValueError("it holds no list of numbers")
    cells = [token for row in rows.values() for token in row]
    if max(map(len, cells)) >= 8 and not "".join(cells).strip("01"):  # a mask without separators
        rows = {number: list("".join(row)) for number, row in rows.items()}
    first, last = min(rows), max(rows)
    for number, remark in words.items():
        if first < number < last:
            raise ValueError(f"{remark}, in the middle of the list")
    beside = [words[number] for number in (first - 1, last + 1) if number in words]
    remarks = [f"{remark}, so it was passed over" for remark in beside]
    usual, frequency = Counter(map(len, rows.values())).most_common(1)[0]
    if frequency > 0.9 * len(rows):
        odd = [number for number, row in rows.items() if len(row) != usual and number != last]
        remarks += [f"line {number} is not as long as the others" for number in odd[:1]]
    return [list(map(_value, row)) for row in rows.values()], remarks


def _plain_table(lines: list[str]) -> list[str]:
    """A spreadsheet's lines without its columns of notes, and without thousands separators."""
    filled = [line for line in lines if line.strip()]
    if len(filled) < 8 or max(map(len, filled)) > 200:
        return lines
    marks = (mark for mark in ";\t," if 2 * sum(mark in line for line in filled) > len(filled))
    delimiter = next(marks, ";")
    table = [next(csv.reader([line], delimiter=delimiter)) for line in lines]
    columns = []
    for column in zip_longest(*table, fillvalue=""):
        cells = [cell.strip() for cell in column]
        if all(_is_note(cell) for cell in cells if cell):
            continue
        lengths = {len(cell) for cell in cells if cell.isdigit()}
        if 0 < max(lengths, default=0) <= 3:  # then 1.008 is no fraction, nor 1,008 two numbers
            cells = [
                re.sub(r"\D", "", cell) if _GROUPED.fullmatch(cell) else cell for cell in cells
            ]
        columns.append(cells)
    return [" ".join(row) for row in zip(*columns, strict=True)]


def _is_note(cell: str) -> bool:
    return not all(map(_NUMBER.fullmatch, _tokens(cell)))


def _only_the_list(text: str) -> str:
    """If source code surrounds a list in brackets, that list, on the lines where it stood."""
    lists = []
    for match in _BRACKETED.finditer(text):
        tokens = _tokens(match[1])
        if len(tokens) > 2 and all(map(_NUMBER.fullmatch, tokens)):
            lists.append(match)
    if len(lists) > 1:
        raise ValueError(f"it holds {len(lists)} lists in brackets: keep only one")
    return "\n" * text.count("\n", 0, lists[0].start()) + lists[0][1] if lists else text


def _tokens(line: str) -> list[str]:
    return [_TRUTHS.get(token.lower(), token) for token in _SEPARATORS.split(line) if token]


def _value(token: str) -> float:
    return int(token.rstrip("uUlL"), 16) if "x" in token.lower() else float(token)
