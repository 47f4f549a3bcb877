"""Fields of a snapshot or of a run's description, which may be missing or malformed."""

import sys
from collections.abc import Mapping
from typing import Any


def field(tree: Any, *keys: str) -> Any:
    """Return the value under these nested keys, or None if there is none."""
    for key in keys:
        tree = tree.get(key) if isinstance(tree, Mapping) else None
    return tree


def number_field(tree: Any, *keys: str) -> float | None:
    """Return the number under these nested keys, or None if it is missing or unusable."""
    value = field(tree, *keys)
    # The limit keeps out NaN, and leaves sums and products finite.
    return value if isinstance(value, int | float) and abs(value) < sys.maxsize else None


def has_crc(about: Any) -> bool:
    """Return whether a run's code has a CRC. Older descriptions show it in the code's name."""
    if field(about, "has_crc") is False:
        return False
    return "crc=None" not in str(field(about, "config", "code"))
