"""Checks of users' arguments, with messages that name the cause.

In each, `what` names the argument. A wrong type raises `TypeError`, a wrong value `ValueError`.
"""

import difflib
import importlib
import math
import numbers
from collections.abc import Collection
from types import ModuleType

# Of a suggested name. It accepts "crc16" for "16", but not "lanes" for "paths".
_MIN_SIMILARITY = 0.55


def unknown(what: str, name: object, valid: Collection[str]) -> str:
    """Return the message for a name that is not in `valid`, suggesting a similar one."""
    if not valid:
        return f"unknown {what} {name!r}: there are none here"
    spellings = {each.lower(): each for each in valid}
    similar = difflib.get_close_matches(str(name).lower(), spellings, n=1, cutoff=_MIN_SIMILARITY)
    guess = f": did you mean {spellings[similar[0]]!r}?" if similar else ""
    return f"unknown {what} {name!r}{guess} (valid: {', '.join(valid)})"


def choice(what: str, name: object, valid: Collection[str]) -> str:
    """Return `name` if it is one of `valid`."""
    if not isinstance(name, str):
        raise TypeError(f"{what} must be one of {', '.join(valid)}, not {name!r}")
    if name not in valid:
        raise ValueError(unknown(what, name, valid))
    return name


def integer(what: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int if it lies from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number, not {value!r}")
    _check_range(what, int(value), low, math.inf if high is None else high)
    return int(value)


def real(what: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float if it is finite and lies from `low` to `high`, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be finite, not {value}")
    _check_range(what, float(value), low, high)
    return float(value)


def flag(what: str, value: object) -> bool:
    """Return `value` as a bool if it is true, false, 1 or 0."""
    if value not in (True, False):
        raise TypeError(f"{what} must be true or false, not {value!r}")
    return bool(value)


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a module of the optional dependency group `extra`, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise ValueError(
            f'{error.name} is not installed. In the polarsdr folder, run: pip install ".[{extra}]"'
        ) from None


def _check_range(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        bounds = f"at least {low:.12g}" if high == math.inf else f"from {low:.12g} to {high:.12g}"
        raise ValueError(f"{what} must be {bounds}, not {value}")
