"""A frame whose LLRs cannot determine its payload is never good."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.nr import DCI, UCI


def rank(rows):
    basis = []
    for row in rows:
        number = int.from_bytes(np.packbits(row))
        for other in basis:
            number = min(number, number ^ other)
        if number:
            basis.append(number)
    return len(basis)


CODES = [
    PolarCode(8, 4, None),
    PolarCode(64, 20, None),
    PolarCode(128, 60, "crc6", systematic=True),
    PolarCode(256, 100, "crc16", bit_reversed=True),
    UCI(14, 60),
    UCI(30, 50),
]
DECODERS = [Decoder(code, "fast-sscl", list_size=size) for code in CODES for size in (1, 4)]


@given(st.sampled_from(DECODERS), st.floats(0.2, 0.8), st.integers(0, 999), st.booleans())
def test_crc_ok_on_the_word_of_zeros_is_the_rank_of_what_came(decoder, share, seed, as_bytes):
    code = decoder.code
    generator = code.encode(np.eye(code.k, dtype=np.uint8))
    came = np.random.default_rng(seed).random((20, code.n)) > share
    llrs = came * np.int8(9) if as_bytes else np.where(came, 2.0, np.nan).astype(np.float32)
    expected = [rank(generator[:, mask]) == code.k for mask in came]
    assert decoder.decode(llrs).crc_ok.tolist() == expected
    assert decoder.decode(llrs[0]).crc_ok == expected[0]


@pytest.mark.parametrize("engine", ["lanes", "reference"])
@pytest.mark.parametrize("code", [PolarCode(), PolarCode(crc=None), DCI(40, 108), UCI(200, 300)])
def test_clicks_and_half_frames_are_not_good(code, engine):
    llrs = np.zeros((4, code.n))
    llrs[0, 0], llrs[1, ::100], llrs[2, : code.k - 1] = 1, 5, 3
    assert not Decoder(code, engine=engine).decode(llrs).crc_ok.any()


def test_more_llrs_than_payload_bits_may_still_not_be_enough():
    assert (
        not Decoder(PolarCode())
        .decode(np.arange(1024.0).clip(0, 1) * (np.arange(1024) < 600))
        .crc_ok
    )


@pytest.mark.parametrize("kind", [np.uint8, np.int64, bool])
def test_hard_bits_are_refused_with_what_to_pass(kind):
    code = PolarCode()
    word = code.encode(np.arange(512) % 2)
    with pytest.raises(TypeError, match=r"1 - 2.0 \* bits"):
        Decoder(code).decode(word.astype(kind))
    assert not Decoder(code).decode(word.astype(float)).crc_ok
    assert Decoder(code).decode(1 - 2.0 * word).crc_ok


@pytest.mark.parametrize(
    ("code", "ebn0"),
    [(UCI(12, 108), 3.5), (PolarCode(256, 128, "crc8"), 2.5), (PolarCode(256, 128, "crc11"), 2.5)],
)
def test_with_a_short_crc_the_default_decoder_has_the_full_lists_error_rate(code, ebn0):
    sent, llrs = noisy_frames(code, ebn0, 40_000)
    default, full = (
        (Decoder(code, name).decode(llrs).bits != sent).any(axis=1).sum()
        for name in ("adaptive", "fast-sscl")
    )
    assert full > 30 and default <= 1.1 * full
