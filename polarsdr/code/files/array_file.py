"""The numbers of a NumPy or MATLAB file, as rows."""

import io

import numpy as np

from polarsdr.base import checks

MAGICS = (b"\x93NUMPY", b"MATLAB ")


def array_rows(data: bytes) -> list[list[float]]:
    is_matlab = data.startswith(b"MATLAB ")
    load = checks.optional_module("scipy.io", "formats").loadmat if is_matlab else np.load
    try:
        stored = load(io.BytesIO(data))  # neither unpickles by default
    except NotImplementedError:
        raise ValueError("it is of MATLAB's version 7.3: save it with -v7") from None
    except Exception as error:  # both let the faults of a header through as they come
        kind = ".mat" if is_matlab else ".npy"
        raise ValueError(f"it is a damaged {kind} file, or holds no numbers: {error}") from None
    arrays = {
        name: array
        for name, array in (stored if is_matlab else {"": stored}).items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and array.size > is_matlab
    }
    if len(arrays) != 1:
        raise ValueError(f"it must hold one table of numbers, not {', '.join(arrays) or 'none'}")
    return [row.ravel().astype(float).tolist() for row in np.atleast_2d(*arrays.values())]
