"""Reads a list or table of whole numbers from a file, however a program or a person wrote it."""

import codecs
import io
import re
import unicodedata
from pathlib import Path

import numpy as np

MAX_BYTES = 64 << 20

_COMMENT = re.compile(r"/\*.*?\*/|(?:#|%|//)[^\n]*", re.DOTALL)
_WRAPPED_NUMBER = re.compile(r"\b(?:np|numpy)\.\w+\(([-+.\de]+)\)")  # np.int64(3)
_CONTINUATION = re.compile(r"(?:\.\.\.|\\)[ \t]*$", re.MULTILINE)
_BRACKETED = re.compile(r"[\[{(]([^\[\]{}()]*)[\]})]")
_SEPARATORS = re.compile(r"""[\s,;:|"'\[\]{}()]+""")
_LABEL = re.compile(r"^\s*[^\W\d][^=:\n]*[=:]")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_TRUTHS = {"true": "1", "false": "0"}


def read_text(path: Path) -> str:
    """The file's text with plain spaces and line ends. A NumPy array is written out as text."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read it: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES >> 20} MiB")
    if data.startswith(b"\x93NUMPY"):
        rows = np.atleast_2d(np.load(io.BytesIO(data), allow_pickle=False))
        return "\n".join(" ".join(map(str, row.ravel().tolist())) for row in rows)
    text = _decoded(data).rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is not text: save it as plain text, CSV or .npy")
    text = unicodedata.normalize("NFKC", text)
    return "\n".join(re.sub("[\ufeff\u200b-\u200f]", "", text).splitlines())


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    for start, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if len(data) > 1 and not any(data[start:64:2]):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def without_comments(text: str) -> str:
    return _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)


def number_rows(text: str) -> list[list[int]]:
    """The numbers of each line. Titles and notes above and below them are passed over."""
    text = _CONTINUATION.sub("", _WRAPPED_NUMBER.sub(r"\1", text))
    rows: list[list[int]] = []
    stray = ""
    for line_number, line in enumerate(_only_the_list(text).split("\n"), 1):
        tokens = _tokens(line)
        labelled = _tokens(_LABEL.sub("", line))
        if len(labelled) > 2:  # "frozen: 0 1 2", but not "N = 1024"
            tokens = labelled
        word = next((token for token in tokens if not _NUMBER.fullmatch(token)), None)
        if word is None and tokens:
            if stray:
                raise ValueError(stray)
            rows.append([number for token in tokens for number in _whole(token, line_number)])
        elif word is not None:
            fault = f"line {line_number} has {word[:40]!r} among its numbers"
            if sum(map(str.isdigit, tokens)) > max(4, 0.75 * len(tokens)):
                raise ValueError(fault)
            stray = stray or (fault if rows else "")
    if not rows:
        raise ValueError("it holds no list of numbers")
    return rows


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


def _whole(token: str, line_number: int) -> list[int]:
    if len(token) >= 8 and not token.strip("01"):  # a mask, written without separators
        return [int(digit) for digit in token]
    value = float(token)
    if not value.is_integer() or not 0 <= value < 1e9:
        raise ValueError(f"line {line_number} has {token[:40]}, which is not a bit position")
    return [int(value)]
