"""A stage's constructor arguments: which it has, and what typed text means for each."""

import inspect
import os
import re
import tomllib
from contextlib import suppress
from typing import Any

from polarsdr import units

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}


class Signature:
    """`**keywords` stand for the arguments of the class `forwards_to`, or else of the base class.

    If that has no constructor, they stand for any.
    """

    def __init__(self, stage: type) -> None:
        self.parameters: dict[str, inspect.Parameter] = {}
        self.takes_any = False
        bases = stage.__mro__[:-1]
        for base in (stage, stage.forwards_to) if hasattr(stage, "forwards_to") else bases:
            if "__init__" not in vars(base):
                continue
            own = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
            named = {p.name: p for p in own if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
            self.parameters |= {key: p for key, p in named.items() if key not in self.parameters}
            self.takes_any = any(p.kind == p.VAR_KEYWORD for p in own)
            if not self.takes_any:
                break

    def defaults(self) -> dict[str, Any]:
        return {key: p.default for key, p in self.parameters.items() if p.default is not p.empty}

    def convert(self, key: str, value: Any) -> Any:
        """The value as the argument's annotation asks."""
        annotation = self.parameters[key].annotation if key in self.parameters else ""
        kinds = set(re.findall(r"\w+", str(annotation))) & {"str", "int", "float", "bool", "None"}
        if re.search(r"\[(?!None)", str(annotation).removeprefix("typing.Optional[")):
            kinds = set()  # a list, say
        return convert(key, value, kinds)


def convert(key: str, value: Any, kinds: set[str]) -> Any:
    """`kinds` names the types wanted. If it names none, text is read as a TOML value."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    wanted = kinds - {"None"}
    if not isinstance(value, str):
        if wanted == {"str"} and value is not None:
            raise TypeError(f"{key} must be text in quotes, not {value!r}")
        whole = wanted == {"int"} and isinstance(value, float) and value.is_integer()
        return int(value) if whole else value
    if "str" in wanted:
        return value
    if value.strip().lower() == "none" and ("None" in kinds or not wanted):
        return None
    if wanted == {"bool"}:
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
