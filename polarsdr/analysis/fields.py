"""Fields of a snapshot or of a run's description, which may be missing or malformed."""

import sys
from collections.abc import Mapping
from typing import Any


def field(tree: Any, *keys: str) -> Any:
    """The value under these keys in turn, or None."""
    for key in keys:
        tree = tree.get(key) if isinstance(tree, Mapping) else None
    return tree


def number_field(tree: Any, *keys: str) -> float | None:
    value = field(tree, *keys)
    # The limit keeps out NaN, and leaves sums and products finite.
    return value if isinstance(value, int | float) and abs(value) < sys.maxsize else None


def has_crc(about: Any) -> bool:
    """Descriptions without that key show it in their code's name."""
    return field(about, "has_crc") is not False and "crc=None" not in str(
        field(about, "config", "code")
    )
