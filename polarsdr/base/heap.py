"""Keeps the allocator from handing each batch's memory back to the system."""

import numpy as np


def keep_freed_memory() -> None:
    """Fresh pages cost more than decoding the samples in them.

    Once glibc has freed a large block, it keeps blocks up to that size for use again.
    """
    np.empty(24 << 20, np.uint8)
