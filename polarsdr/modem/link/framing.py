"""Moved."""

from polarsdr.link.format0 import (  # noqa: F401
    FIRST,
    HEADER,
    LAST,
    MAX_CAPACITY,
    SEQUENCES,
    Framer,
    frame_capacity,
    link_code,
)
