"""Codes and decoders that the tests of the variants share."""

import numpy as np
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.decoders.registry import variant_names

# SC-flip needs a CRC and has no list, so it has tests of its own.
VARIANTS = [name for name in variant_names() if name != "sc-flip"]
SMALL = PolarCode(128, 56, "crc8")


def decoder(code, name, **keywords):
    """With a calibration that is short enough for a test."""
    if "prune-sum" in (name, keywords.get("inner")):
        keywords.setdefault("calibration_frames", 300)
    return Decoder(code, name, **keywords)


def tight_decoder(code, name, **keywords):
    """With rules that act on short codes, and the only nodes that the variant takes."""
    tight = {
        "sr-scl": {"omega": 6},
        "esr-scl": {"omega": 6},
        "ca-sr-scl": {"split_gap": 1},
        "pss-ds": {"theta": 9},
        "genie-scl": {"corrections": 2, "nodes": "bit"},
        "prune-sum": {"ebn0": 6, "calibration_frames": 200},
        "prune-dynamic": {"ptol": 0.02},
        "prune-delta": {"delta": 5},
        "scl": {"nodes": "bit"},
        "sscl": {"nodes": "fast"},
        "fast-sscl": {"nodes": "fast"},
    }
    if name == "prune-sum":  # it must decode some frames to calibrate
        code = PolarCode(code.n, code.k, code.crc, systematic=code.systematic)
    return Decoder(code, name, **keywords | tight.get(name, {}))


@st.composite
def codes(draw, longest=128, most_bits=None):
    """Designed codes, and arbitrary sets, whose nodes no design makes."""
    n = 1 << draw(st.integers(1, longest.bit_length() - 1))
    room = min(n, most_bits or n)
    crc = draw(st.sampled_from([None, "crc6"])) if room > 6 else None
    count = draw(st.integers(7 if crc else 1, room))
    seed = draw(st.none() | st.integers(0, 1000))
    positions = None if seed is None else np.random.default_rng(seed).permutation(n)[:count]
    k = count - 6 if crc else count
    return PolarCode(n, k, crc, info_positions=positions, systematic=draw(st.booleans()))


def assert_same(result, expected, counters=True):
    np.testing.assert_array_equal(result.bits, expected.bits)
    np.testing.assert_array_equal(result.crc_ok, expected.crc_ok)
    if not counters:
        return
    for name in expected.stats:
        np.testing.assert_allclose(result.stats[name], expected.stats[name], 1e-12, err_msg=name)
