"""Compiles a rule into a C function for the walk to call. Importing this loads numba."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from polarsdr.decoders.plan import PATH, Rule, Step

_STEP = numba.typeof(Step(0, 0, 1, np.zeros(1, np.float32), np.zeros(1)))
_PATH = numba.from_dtype(PATH)
# `RuleFunction` in state.pxd.
_C_FUNCTION = types.intc(
    types.CPointer(_PATH),
    types.int64,
    types.CPointer(types.int64),
    types.CPointer(types.float32),
    types.CPointer(types.float64),
    types.float64,
)


class CompiledRule(NamedTuple):
    """A rule as a C function for the walk, and as a Python call that can raise its exception."""

    c_function: Any
    value: float  # for `c_function`
    python_call: Callable[[Any, Step], None]


def compiled_rule(rule: Rule) -> CompiledRule:
    """Compile `rule` with numba. Raises ValueError if numba refuses a user's function."""
    function = getattr(rule.function, "py_func", rule.function)
    value: Any = rule.value if isinstance(rule.value, tuple) else float(rule.value)
    if str(function.__module__).startswith("polarsdr."):
        c_function = _compile_built_in(function)
    else:
        value_type = numba.typeof(value)
        function = _compile_users_rule(function, value_type)
        if isinstance(value, tuple):
            c_function = _with_constants(function, value, value_type)
        else:
            c_function = _with_number(function)
    number = 0.0 if isinstance(value, tuple) else value
    return CompiledRule(c_function, number, lambda paths, step: function(paths, step, value))


@cache
def _compile_built_in(function: Callable[..., None]) -> Any:
    """Compile a built-in rule, cached on disk under a name that changes with its source."""
    entry = _entry(register_jitable(error_model="numpy")(function))
    digest = hashlib.sha256(inspect.getsource(inspect.getmodule(function) or function).encode())
    entry.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"
    try:
        return numba.cfunc(_C_FUNCTION, cache=True, error_model="numpy")(entry)
    except RuntimeError:  # no folder can hold the cache
        return numba.cfunc(_C_FUNCTION, error_model="numpy")(entry)


@cache
def _compile_users_rule(function: Callable[..., None], value_type: Any) -> Any:
    try:
        return numba.njit(types.void(_PATH[::1], _STEP, value_type), boundscheck=True)(function)
    except Exception as error:  # not all of numba's refusals are a NumbaError
        raise ValueError(
            f"numba cannot compile the rule {_describe_error(function, error)}"
        ) from error


@cache
def _with_number(function: Any) -> Any:
    return numba.cfunc(_C_FUNCTION)(_entry(function))


@lru_cache(maxsize=256)
def _with_constants(function: Any, values: tuple[float, ...], _: Any) -> Any:
    """Compile a rule with its values bound.

    The last argument is their type, which keeps (1, 2) and (1.0, 2.0) apart in the cache.
    """
    bound = numba.njit(inline="always")(lambda paths, step, _: function(paths, step, values))
    return numba.cfunc(_C_FUNCTION)(_entry(bound))


def _entry(function: Any) -> Callable[..., int]:
    """Wrap a rule in the signature of `_C_FUNCTION`. The wrapper returns 1 on an exception."""

    def entry(paths: Any, count: int, numbers: Any, table: Any, memory: Any, value: float) -> int:
        position, node_start, list_size, n = numbers[0], numbers[1], numbers[2], numbers[3]
        arrays = numba.carray(table, n), numba.carray(memory, list_size + 1)
        step = Step(position, node_start, list_size, arrays[0], arrays[1])
        try:
            function(numba.carray(paths, count), step, value)
        except Exception:
            return 1
        return 0

    return entry


def _describe_error(function: Callable[..., None], error: Exception) -> str:
    """Return the rule's name and the first paragraph of numba's error message."""
    text = re.sub(r"\x1b\[[\d;]*m|Failed in nopython mode pipeline.*", "", str(error))
    cause = " ".join(text.strip().partition("\n\n")[0].partition("\nDuring:")[0].split())
    if not isinstance(error, numba.NumbaError):
        cause = f"{type(error).__name__}: {cause}"
    return f"{getattr(function, '__name__', function)}: {cause}"
