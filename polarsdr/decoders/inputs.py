"""Checks the arguments of `decode`, and converts LLRs to the types that the engines read."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.code.bits import as_payloads

_ENGINE_TYPES = (np.dtype(np.float32), np.dtype(np.int8))
_FLOAT32_EXPONENTS = (-125, 127)


def checked_llrs(llrs: ArrayLike, n: int) -> NDArray:
    """Return `llrs` as a real array of shape (..., n). Refuse arrays that look like hard bits."""
    array = np.asarray(llrs)
    if array.dtype.kind not in "fiub":
        hint = ": take the real part, once the phase is right" if array.dtype.kind == "c" else ""
        raise TypeError(f"llrs must be real numbers, not {array.dtype}{hint}")
    if array.dtype not in _ENGINE_TYPES and _holds_hard_bits(array):
        raise TypeError(
            f"llrs must be signed soft values, but these {array.dtype} look like hard bits or "
            "bytes. For bits, pass 1 - 2.0 * bits"
        )
    if array.shape[-1:] != (n,):
        raise ValueError(f"llrs must have shape ({n},) or (frames, {n}), not {array.shape}")
    return array


def _holds_hard_bits(array: NDArray) -> bool:
    if array.dtype.kind != "i":
        return array.dtype.kind in "ub"
    return array.size > 0 and array.min() == 0 and array.max() == 1


def checked_ebn0(ebn0: ArrayLike, frames: int) -> NDArray[np.float64]:
    """Return one Eb/N0 in dB for each frame, from one number or `frames` of them."""
    array = np.asarray(ebn0)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"ebn0 must be a number of dB, or one per frame, not {ebn0!r}")
    if array.shape not in ((), (frames,)):
        raise ValueError(f"ebn0 must be one number or {frames} of them, not shape {array.shape}")
    return np.full(frames, array, np.float64)


def checked_sent(sent: ArrayLike, frames: int, k: int) -> NDArray[np.uint8]:
    """Return the sent payloads as (frames, k) bits."""
    payloads = as_payloads(sent, k).reshape(-1, k)
    if len(payloads) != frames:
        raise ValueError(f"sent holds {len(payloads)} payloads, but llrs holds {frames} frames")
    return payloads


def engine_ready(llrs: NDArray) -> bool:
    """Whether the engines can read `llrs` in place: contiguous, aligned float32 or int8."""
    flags = llrs.flags
    return llrs.dtype in _ENGINE_TYPES and flags.c_contiguous and flags.aligned


def for_engines(llrs: NDArray, any_scale: bool) -> NDArray:
    """Return (frames, n) LLRs as contiguous float32 or int8.

    With `any_scale`, a frame beyond the range of float32 is rescaled to fit.
    """
    if llrs.dtype in _ENGINE_TYPES:
        return llrs if engine_ready(llrs) else llrs.copy(order="C")
    if any_scale:
        try:
            with np.errstate(over="raise", under="raise", invalid="ignore"):
                return llrs.astype(np.float32, order="C")
        except FloatingPointError:
            llrs = _within_float32(llrs)
    with np.errstate(all="ignore"):
        return llrs.astype(np.float32, order="C")


def _within_float32(llrs: NDArray) -> NDArray:
    """Scale each frame that does not fit float32 by its median exponent, which ignores spikes."""
    llrs = llrs.copy()
    low, high = _FLOAT32_EXPONENTS
    for frame in llrs:
        exponents = np.frexp(frame[np.isfinite(frame) & (frame != 0)])[1]
        if len(exponents) and (exponents.min() < low or exponents.max() > high):
            with np.errstate(all="ignore"):
                np.ldexp(frame, -int(np.median(exponents)), out=frame)
    return llrs
