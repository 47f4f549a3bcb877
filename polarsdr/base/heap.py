"""Keeps the allocator from handing each batch's memory back to the system."""

import numpy as np

_BLOCK_BYTES = 24 << 20  # below 32 MiB, the most to which glibc raises its mmap threshold


def keep_freed_memory() -> None:
    """Make glibc reuse large blocks, since fresh pages cost more than decoding what they hold.

    Freeing one large block raises the mmap threshold to its size, so smaller ones stay in the heap.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
