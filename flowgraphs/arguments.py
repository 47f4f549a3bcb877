"""A stage's constructor arguments: which it has, and what typed text means for each."""

import inspect
import os
import tomllib
from contextlib import suppress
from types import NoneType, SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from polarsdr.base import units

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}


class Signature:
    """`**keywords` stand for the arguments of the class `forwards_to`, or else of the base class.

    If that has no constructor, they stand for any.
    """

    def __init__(self, stage: type) -> None:
        self.parameters: dict[str, inspect.Parameter] = {}
        self.takes_any = False
        self._kinds: dict[str, set[type]] = {}
        bases = stage.__mro__[:-1]
        for base in (stage, stage.forwards_to) if hasattr(stage, "forwards_to") else bases:
            if "__init__" not in vars(base):
                continue
            init = vars(base)["__init__"]
            own = list(inspect.signature(init).parameters.values())[1:]
            named = {p.name: p for p in own if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
            self.parameters |= {key: p for key, p in named.items() if key not in self.parameters}
            self._kinds = {key: _kinds(init, p) for key, p in named.items()} | self._kinds
            self.takes_any = any(p.kind == p.VAR_KEYWORD for p in own)
            if not self.takes_any:
                break

    def defaults(self) -> dict[str, Any]:
        return {key: p.default for key, p in self.parameters.items() if p.default is not p.empty}

    def convert(self, key: str, value: Any) -> Any:
        """The value as the argument's annotation asks."""
        return convert(key, value, self._kinds.get(key, set()))


def _kinds(function: Any, parameter: inspect.Parameter) -> set[type]:
    """The plain types that an argument takes; none if it may be a list, say."""
    # One at a time, since a user's stage may name a type that only type checkers import.
    alone = SimpleNamespace(__annotations__={"it": parameter.annotation})
    try:
        hint = get_type_hints(alone, inspect.unwrap(function).__globals__)["it"]
    except NameError:
        return set()
    members = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    return set() if any(map(get_args, members)) else {str, int, float, bool, NoneType} & {*members}


def convert(key: str, value: Any, kinds: set[type]) -> Any:
    """`kinds` holds the types wanted. If it holds none, text is read as a TOML value."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    wanted = kinds - {NoneType}
    if not isinstance(value, str):
        if wanted == {str} and value is not None:
            raise TypeError(f"{key} must be text in quotes, not {value!r}")
        whole = wanted == {int} and isinstance(value, float) and value.is_integer()
        return int(value) if whole else value
    if str in wanted:
        return value
    if value.strip().lower() == "none" and (NoneType in kinds or not wanted):
        return None
    if wanted == {bool}:
        return _TRUTHS.get(value.strip().lower(), value)
    if not wanted:
        return guess(value)
    if key.endswith("_s") and not key.endswith("_per_s"):
        return units.seconds(key, value)
    return units.number(key, value)


def guess(text: str) -> Any:
    """A number, true or false, or a list such as [1,8] or 1,8; failing that, the text."""
    with suppress(ValueError):
        return units.number("", text)
    for spelling in (text.lower(), f"[{text}]") if "," in text or text.isalpha() else (text,):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return tomllib.loads(f"value = {spelling}")["value"]
    return text
