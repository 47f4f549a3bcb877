"""How the reference engine's functions are compiled."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def cached(function: Callable[..., Any], signature: Any, **options: Any) -> Any:
    """For a function that Python calls, or takes the address of."""
    try:
        return numba.njit(signature, cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(signature, **_OPTIONS, **options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    """For a part of the walk. It makes no array, so no time goes on counting references."""
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, **bare, **_OPTIONS)(function)
