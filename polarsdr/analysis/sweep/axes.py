"""Parses a sweep's two axes as users type them: the decoders, and the channel's levels."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from polarsdr.base import checks

MAX_LEVELS = 1000
MAX_EBN0_DB = 60
_VALUE = re.compile(r"[\w.+-]+|\[ *[\w.+-][\w.+, -]*\]")
_CONSTANTS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class DecoderChoice:
    """A variant and its keywords, which are sorted so that equal choices print alike."""

    variant: str
    parameters: tuple[tuple[str, Any], ...] = ()

    def changed(self, **parameters: Any) -> "DecoderChoice":
        """Return this choice with some keywords added or replaced."""
        keywords = dict(self.parameters) | parameters
        return DecoderChoice(self.variant, tuple(sorted(keywords.items())))

    def __str__(self) -> str:
        settings = ",".join(f"{key}={_format_value(value)}" for key, value in self.parameters)
        return f"{self.variant}:{settings}" if settings else self.variant


def parse_decoders(text: str) -> list[DecoderChoice]:
    """Parse `name:key=value,...`. `a/b` gives a decoder for each value; `[1,4]` is a sequence."""
    variant, _, settings = text.partition(":")
    if variant.endswith(".py"):
        raise ValueError(f"--decoder takes a variant's name: give --variant-file {variant} too")
    if re.search("[,/]", variant):
        raise ValueError(
            f"--decoder {text}: write NAME:KEY=VALUE, and repeat --decoder for each variant"
        )
    alternatives: dict[str, list[Any]] = {}
    # Commas inside brackets belong to a value.
    assignments = re.split(r",(?![^\[\]]*\])", settings) if settings.strip() else []
    for setting in assignments:
        key, _, values = (part.strip() for part in setting.partition("="))
        key = key.replace("-", "_")
        if not key or not all(_VALUE.fullmatch(value.strip()) for value in values.split("/")):
            raise ValueError(
                f"--decoder {text}: {setting.strip()!r} is not key=value. "
                "Write, for example, prune-delta:delta=12,list_size=4/8"
            )
        if key in alternatives:
            raise ValueError(f"--decoder {text} gives {key} twice. For two decoders: {key}=A/B")
        alternatives[key] = [_parse_value(value) for value in values.split("/")]
    keys = sorted(alternatives)
    return [
        DecoderChoice(variant.strip(), tuple(zip(keys, values, strict=True)))
        for values in itertools.product(*(alternatives[key] for key in keys))
    ]


def parse_levels(text: str, axis: str = "ebn0") -> list[float]:
    """Parse `START:STOP:STEP` (STOP included), a number, or a list of these, in rising order."""
    levels = {level for part in text.split(",") for level in _parse_range(part, text, f"--{axis}")}
    checks.integer(f"the number of values of --{axis}", len(levels), 1, MAX_LEVELS)
    return sorted(levels)


def checked_levels(given: float | str | Iterable[float], axis: str) -> list[float]:
    """Return the rising levels of `axis`, from text, one number or several."""
    if not isinstance(given, str):
        values = given if isinstance(given, Iterable) else [given]
        given = ",".join(repr(checks.real(axis, value)) for value in values)
    return parse_levels(given, axis)


def _parse_range(part: str, text: str, option: str) -> list[float]:
    try:
        # Decimal, so that 0:0.3:0.1 ends on 0.3.
        numbers = [Decimal(number.replace("−", "-")) for number in part.split(":")]
    except InvalidOperation:
        numbers = []
    if len(numbers) not in (1, 3) or not all(number.is_finite() for number in numbers):
        raise ValueError(
            f"{option} must be START:STOP:STEP, such as 1:3:0.5, or a list, not {text!r}"
        )
    start, stop, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], Decimal(1))
    for end in (start, stop):
        checks.real(option, float(end), -MAX_EBN0_DB, MAX_EBN0_DB)
    checks.real(f"the STEP of {option}", float(step), 1e-6, 2 * MAX_EBN0_DB)
    if stop < start:
        raise ValueError(f"{option} {text}: STOP is below START. The order is START:STOP:STEP")
    count = int((stop - start) / step) + 1
    checks.integer(f"the number of values of {option}", count, 1, MAX_LEVELS)
    digits = 15 if option == "--probability" else 6
    # Adding 0.0 turns −0.0 into 0.0.
    return [round(float(start + index * step), digits) + 0.0 for index in range(count)]


def _parse_value(text: str) -> Any:
    text = text.strip()
    if text.startswith("[") and text.endswith("]"):
        return tuple(_parse_value(item) for item in text[1:-1].split(","))
    try:
        number = float(text)
    except ValueError:
        return _CONSTANTS.get(text.lower(), text)
    return int(number) if math.isfinite(number) and number.is_integer() else number


def _format_value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_format_value, value))}]"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
