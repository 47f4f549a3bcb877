"""Integers lose no more frames than floating point, at any length, rate, input type or scale."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames


def assert_no_more_errors(code, sent, llrs, name="fast-sscl", **keywords):
    """Returns the integers' errors. Rounding wins some frames and loses others, by chance."""
    ours, floats = (
        (Decoder(code, name, engine=engine, **keywords).decode(llrs).bits != sent).any(axis=1)
        for engine in ("lanes", "reference")
    )
    lost, won = (ours & ~floats).sum(), (floats & ~ours).sum()
    assert lost - won <= 1 + 0.05 * floats.sum() + 2 * np.sqrt(lost + won)
    return ours.sum()


def as_bytes_of_rms(llrs, rms):
    return np.rint(llrs * (rms / np.sqrt(np.mean(llrs**2)))).clip(-127, 127).astype(np.int8)


def faded(code, esn0_db, share, depth_db, frames, rng):
    """True LLRs, with a share of the symbols that much weaker."""
    sent = rng.integers(0, 2, (frames, code.k), np.uint8)
    gains = np.where(rng.random((frames, code.n)) < share, 10 ** (-depth_db / 20), 1)
    variance = 0.5 * 10 ** (-esn0_db / 10)
    received = gains * (1 - 2.0 * code.encode(sent)) + rng.normal(0, variance**0.5, gains.shape)
    return sent, (2 * gains * received / variance).astype(np.float32)


@pytest.mark.parametrize(
    ("n", "k", "size", "ebn0", "frames"), [(65536, 2048, 8, 1.0, 60), (16384, 512, 32, 0.6, 200)]
)
def test_long_codes_of_low_rate(n, k, size, ebn0, frames):
    code = PolarCode(n, k)
    sent, llrs = noisy_frames(code, ebn0, frames)
    decoder = Decoder(code, "fast-sscl", list_size=size, engine="lanes")
    assert (decoder.decode(llrs).bits != sent).any(axis=1).sum() <= frames // 200


def test_loud_bytes_on_a_code_of_low_rate():
    code = PolarCode(1024, 32)
    sent, llrs = noisy_frames(code, 2.0, 600)
    assert assert_no_more_errors(code, sent, as_bytes_of_rms(llrs, 80), list_size=32) < 25


@pytest.mark.parametrize("name", ["sc", "fast-sscl", "adaptive"])
@pytest.mark.parametrize("first_loud", [100, 450, 900])
def test_clean_frames_with_a_loud_part(name, first_loud):
    code = PolarCode()
    sent = np.random.default_rng(0).integers(0, 2, (50, code.k))
    llrs = 4.0 - 8 * code.encode(sent)
    llrs[:, first_loud:] *= 1e6
    np.testing.assert_array_equal(Decoder(code, name).decode(llrs).bits, sent)


def test_most_symbols_in_a_deep_fade():
    code = PolarCode(1024, 256)
    frames = faded(code, 2.0, 0.6, 40, 1000, np.random.default_rng(0))
    assert assert_no_more_errors(code, *frames) < 30


@settings(max_examples=40)
@given(
    n=st.sampled_from([64, 256, 1024, 4096]),
    rate=st.sampled_from([1 / 120, 1 / 32, 1 / 8, 1 / 2, 3 / 4, 0.9]),
    size=st.sampled_from([1, 4, 8, 24]),
    ebn0=st.floats(1, 4),
    form=st.sampled_from([1e-30, 1e-3, 1.0, 1e25, 10, 40, 90]),
    seed=st.integers(0, 2**32),
)
def test_any_length_rate_and_scale(n, rate, size, ebn0, form, seed):
    code = PolarCode(n, max(1, round(rate * n) - 11), "crc11")
    sent, llrs = noisy_frames(code, ebn0, min(300, 2**17 // n), seed)
    llrs = as_bytes_of_rms(llrs, form) if isinstance(form, int) else llrs * np.float32(form)
    assert_no_more_errors(code, sent, llrs, list_size=size)


@settings(max_examples=30)
@given(
    k=st.sampled_from([16, 64, 128, 200]),
    size=st.sampled_from([1, 8]),
    esn0=st.floats(0, 12),
    share=st.floats(0.05, 0.9),
    depth_db=st.floats(10, 80),
    seed=st.integers(0, 2**32),
)
def test_any_mixture_of_strong_and_weak_symbols(k, size, esn0, share, depth_db, seed):
    code = PolarCode(256, k)
    frames = faded(code, esn0, share, depth_db, 200, np.random.default_rng(seed))
    assert_no_more_errors(code, *frames, list_size=size)
