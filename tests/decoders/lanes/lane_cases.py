"""Codes, inputs and a way to run them, for the lane engine's tests."""

import numpy as np
from hypothesis import strategies as st

from polarsdr import PolarCode
from polarsdr.code.awgn import noisy_frames


@st.composite
def codes(draw, longest=512):
    """Designed codes, and arbitrary sets, which make nodes that no design does."""
    n = 1 << draw(st.integers(1, longest.bit_length() - 1))
    crc, width = draw(
        st.sampled_from([(None, 0), ("crc6", 6), ("crc11", 11)] if n > 16 else [(None, 0)])
    )
    k = draw(st.integers(max(1, n // 32), n - width))
    positions = None
    if draw(st.booleans()):
        rng = np.random.default_rng(draw(st.integers(0, 1000)))
        positions = rng.permutation(n)[: k + width]
    return PolarCode(n, k, crc, info_positions=positions, systematic=draw(st.booleans()))


def awkward_llrs(code, seed):
    """41 frames, which fill no vector evenly: ordinary ones, and every odd kind."""
    rng = np.random.default_rng(seed)
    llrs = np.concatenate([noisy_frames(code, ebn0, 10, rng)[1] for ebn0 in (-20, 1, 3, 30)])
    llrs = np.vstack([llrs, np.zeros(code.n, np.float32)])
    oddities = np.float32([np.nan, np.inf, -np.inf, 0, 3e38, -3e38, 1e-44])
    for frame in llrs[::3]:
        spots = rng.random(code.n) < rng.random() ** 3
        frame[spots] = rng.choice(oddities, spots.sum())
    llrs[10] = np.round(llrs[10] / 2)  # many ties
    llrs[11] *= np.float32(1e-40)
    return llrs


def as_bytes(llrs):
    return np.nan_to_num(llrs).clip(-128, 127).astype(np.int8)


def zeros_sent(code, llrs):
    return np.zeros((len(llrs), code.k), np.uint8)
