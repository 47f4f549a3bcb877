"""A decorator that answers a misspelt keyword with the nearest valid one."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from polarsdr.base import checks

P = ParamSpec("P")
R = TypeVar("R")


def checked_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Wrap `function` so that an unknown keyword's `TypeError` suggests the nearest valid one."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        for name in keywords:
            if name not in valid:
                raise TypeError(checks.unknown("keyword", name, valid))
        return function(*arguments, **keywords)

    return checked
