"""Converts settings, as typed on a command line or in TOML, to a stage's argument types."""

import inspect
import os
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import NoneType, SimpleNamespace, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import msgspec

from polarsdr.base import units

Seconds = Annotated[float, "seconds"]  # as text, with a unit: 2ms
FileName = Annotated[str, "file"]  # a leading ~ is the home folder
InputFile = Annotated[str, "input file"]  # the same, and no output may replace it

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}
_PATH_TYPES = (FileName, InputFile, Path)
_TYPE_NAMES: dict[Any, str] = {
    **dict.fromkeys((str, FileName, InputFile), "text in quotes"),
    **dict.fromkeys((list, tuple, Sequence), "a list"),
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    Seconds: "a time, such as 2ms",
}


class Signature:
    """The arguments of a stage's constructor, with their types and defaults.

    `**keywords` stand for the arguments of the class `forwards_to`, or else of the base class. If
    that has no constructor, any keyword is accepted, and `takes_any` is true.
    """

    def __init__(self, stage: type) -> None:
        self.parameters: dict[str, inspect.Parameter] = {}
        self.takes_any = False
        self._types: dict[str, Any] = {}
        bases = stage.__mro__[:-1]
        for base in (stage, stage.forwards_to) if hasattr(stage, "forwards_to") else bases:
            if "__init__" not in vars(base):
                continue
            init = vars(base)["__init__"]
            own = list(inspect.signature(init).parameters.values())[1:]
            named = {p.name: p for p in own if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
            self.parameters |= {key: p for key, p in named.items() if key not in self.parameters}
            self._types = {key: _annotation(init, p) for key, p in named.items()} | self._types
            self.takes_any = any(p.kind == p.VAR_KEYWORD for p in own)
            if not self.takes_any:
                break

    def defaults(self) -> dict[str, Any]:
        """Return the default of each argument that has one."""
        return {key: p.default for key, p in self.parameters.items() if p.default is not p.empty}

    def input_files(self) -> list[str]:
        """Return the arguments that name a file which no output may replace."""
        return [key for key, wanted in self._types.items() if InputFile in _union_members(wanted)]

    def convert(self, key: str, value: Any) -> Any:
        """Convert `value` to the annotated type of the argument `key`."""
        return convert(key, value, self._types.get(key, Any))


def convert(key: str, value: Any, wanted: Any) -> Any:
    """Convert the setting `key` to the type `wanted`, or raise an error that names it.

    Text is parsed with its units. If `wanted` is not plain data, text goes through `guess`.
    """
    members = _union_members(wanted)
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, str):
        value = _parse_text(key, value, members)
    words = [_type_name(member) for member in members if member is not NoneType]
    if not all(words):
        return value
    try:
        plain = value.tolist() if hasattr(value, "tolist") else value
        return msgspec.convert(plain, wanted, strict=False)
    except msgspec.ValidationError:
        raise TypeError(f"{key} must be {' or '.join(words)}, not {value!r}") from None
    except TypeError:  # a union that msgspec cannot tell apart
        return value


def guess(text: str) -> Any:
    """Parse text as a number, a boolean or a list such as [1,8] or 1,8, or else return it."""
    with suppress(ValueError):
        return units.number("", text)
    spellings = [text.lower(), f"[{text}]"] if "," in text or text.isalpha() else [text]
    for spelling in spellings:
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text


def _parse_text(key: str, text: str, members: Sequence[Any]) -> Any:
    """Parse text, with its units, as one of the types `members`."""
    word, kinds = text.strip().lower(), [each for each in members if each is not NoneType]
    if any(each in _PATH_TYPES for each in kinds):
        return os.path.expanduser(text)
    if str in kinds:
        return text
    for choice in (x for each in kinds if get_origin(each) is Literal for x in get_args(each)):
        if word == str(choice).lower():
            return choice
    if word == "none" and (NoneType in members or not all(map(_type_name, kinds))):
        return None
    if kinds == [bool]:
        return _BOOLEANS.get(word, text)
    if Seconds in kinds:
        return units.seconds(key, text)
    return units.number(key, text) if all(each in (int, float) for each in kinds) else guess(text)


def _type_name(member: Any) -> str:
    """Describe a type for an error message, or return "" if it is not plain data."""
    if get_origin(member) is Literal:
        return " or ".join(map(str, get_args(member)))
    if get_origin(member) in (list, tuple, Sequence):
        items = [
            each for item in get_args(member) for each in _union_members(item) if each is not ...
        ]
        return "a list" if all(map(_type_name, items)) else ""
    return next((words for kind, words in _TYPE_NAMES.items() if kind == member), "")


def _union_members(wanted: Any) -> tuple[Any, ...]:
    return get_args(wanted) if get_origin(wanted) in (Union, UnionType) else (wanted,)


def _annotation(function: Any, parameter: inspect.Parameter) -> Any:
    # One at a time, since a user's stage may name a type that only type checkers import.
    holder = SimpleNamespace(__annotations__={"it": parameter.annotation})
    try:
        names = inspect.unwrap(function).__globals__
        return get_type_hints(holder, names, include_extras=True)["it"]
    except NameError:
        return Any
