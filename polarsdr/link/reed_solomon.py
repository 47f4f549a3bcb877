"""The link's erasure code: any R shards, of data or of repair, give back all R of the data.

docs/repair-code.md defines it.

>>> data = np.frombuffer(b"abcdef", np.uint8).reshape(3, 2)
>>> repairs = encode(data, 2)
>>> decode(3, [1, 3, 4], np.vstack([data[1], repairs])).tobytes()
b'abcdef'
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa


def encode(data: NDArray[np.uint8], count: int, first: int = 0) -> NDArray[np.uint8]:
    """Compute `count` repair shards of (R, size) `data`, from number `first` on, as (count, size).

    R is at most 32,768, and `size` is even. A repair shard does not depend on `count` or `first`.
    """
    return _kernel().encode(data, count, first)


def decode(
    data_count: int, numbers: Sequence[int] | NDArray[np.integer], shards: NDArray[np.uint8]
) -> NDArray[np.uint8]:
    """Recover all R = `data_count` data shards as (R, size), from R or more `shards` in any order.

    `numbers` names each row of `shards`: i for data shard i, and R + j for repair shard j.
    """
    return _kernel().decode(data_count, numbers, shards)


@cache
def _kernel() -> Any:
    return isa.load("link.repair")
