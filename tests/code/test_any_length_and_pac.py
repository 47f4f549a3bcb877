"""Codes of any length, other constructions, and dynamic frozen bits."""

from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames

TAPS = (1, 0, 1, 1, 0, 1, 1)


def transform(u):
    matrix = np.ones((1, 1), int)
    while len(matrix) < u.shape[-1]:
        matrix = np.kron([[1, 0], [1, 1]], matrix)
    return u @ matrix % 2


def errors(code, ebn0, frames, **keywords):
    sent, llrs = noisy_frames(code, ebn0, frames, 1)
    return (Decoder(code, "fast-sscl", **keywords).decode(llrs).bits != sent).any(axis=1).sum()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(24, 300),
    st.floats(0.05, 0.7),
    st.sampled_from(["ga", "5g", "bec", "pw", "rm"]),
    st.sampled_from([None, "shorten", "puncture"]),
    st.sampled_from([{}, {"convolution": TAPS}, {"systematic": True}, {"inverted": True}]),
)
def test_any_length_decodes(n, rate, construction, way, more):
    k = max(1, int(rate * n))
    code = PolarCode(n, k, "crc6", construction=construction, rate_matching=way, **more)
    sent = np.random.default_rng(n).integers(0, 2, (5, k), np.uint8)
    result = Decoder(code).decode(4 - 8.0 * code.encode(sent))
    assert result.crc_ok.all() and (result.bits == sent).all()
    positions = {"info_positions": code.info_positions, "rate_matching": code.rate_matching}
    assert PolarCode(n, k, "crc6", **positions, **more) == code


@pytest.mark.parametrize(("n", "k"), [(600, 300), (600, 120), (900, 600)])
def test_any_length_is_about_as_good_as_its_neighbours(n, k):
    shorter = PolarCode(512, 512 * k // n)
    ebn0 = 1.2 + 2 * (k / n) ** 3 * 2
    assert errors(PolarCode(n, k), ebn0, 3000) < 1.3 * errors(shorter, ebn0, 3000)


@pytest.mark.parametrize("crc", [None, "crc8"])
def test_a_pac_code_convolves_before_the_transform(crc):
    code = PolarCode(128, 56, crc, construction="rm", convolution=TAPS)
    plain = PolarCode(128, 56, crc, construction="rm")
    sent = np.random.default_rng(0).integers(0, 2, (9, 56), np.uint8)
    u = np.array([np.convolve(v, TAPS)[:128] for v in transform(plain.encode(sent))]) % 2
    assert (code.encode(sent) == transform(u)).all()


def test_pac_matches_the_reference_decoder():
    code = PolarCode(128, 64, None, construction="rm", convolution=TAPS)
    assert errors(code, 2.0, 40_000, list_size=32) == pytest.approx(812, abs=120)


def test_dynamic_frozen_bits_may_build_on_each_other():
    listed = {8: [7], 9: [8, 5, 2]}
    code = PolarCode(16, 4, None, info_positions=[5, 7, 14, 15], dynamic_frozen=listed)
    u = transform(code.encode(np.eye(4, dtype=np.uint8)))
    assert (u[:, 8] == u[:, 7]).all() and (u[:, 9] == u[:, 7] ^ u[:, 5]).all()
    assert errors(code, 12, 200) == 0
    with pytest.raises(ValueError, match="bit 8 cannot depend on bit 14"):
        PolarCode(16, 4, None, info_positions=[5, 7, 14, 15], dynamic_frozen={8: [14]})


def test_reliabilities():
    reed_muller = PolarCode(128, sum(comb(7, i) for i in range(4)), None, construction="rm")
    assert reed_muller.reliabilities[reed_muller.info_positions].min() == 16
    odds = PolarCode(4, 2, None, construction="bec", design_erasure=0.5).reliabilities
    assert 16 / (1 + np.exp(odds)) == pytest.approx([15, 9, 7, 1])
    weights = PolarCode(16, 8, None, construction="pw").reliabilities
    assert np.argsort(weights).tolist() == [0, 1, 2, 4, 8, 3, 5, 6, 9, 10, 12, 7, 11, 13, 14, 15]
    assert PolarCode(4, 1, None, info_positions=[3]).reliabilities is None
