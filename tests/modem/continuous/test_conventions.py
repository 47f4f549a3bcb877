import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.modem.continuous.sync_word import best_sync_score, parse_sync_word, sync_scores
from polarsdr.modem.dsp.scrambler import scrambling_sequence
from tests.modem.continuous.signals import CCSDS


@pytest.mark.parametrize(
    ("scrambler", "start", "begins"),
    [
        ("ccsds", None, "ff480ec09a"),  # CCSDS 131.0-B
        (" CCSDS", None, "ff480ec09a"),
        ("1 + X^3 + x**5 + x7 + x^8", None, "ff480ec09a"),
        ("pn9", None, "ff87b859b7"),
        ("dvb", None, "03f60834"),
        ("x^15+x+1", "0b0000_0011 1111 011", "03f60834"),
        (None, None, "0000"),
        ("None", None, "0000"),
    ],
)
def test_published_sequences(scrambler, start, begins):
    assert (
        np.packbits(scrambling_sequence(scrambler, start, 201)).tobytes().hex().startswith(begins)
    )


@pytest.mark.parametrize(
    ("scrambler", "start", "message"),
    [
        ("ccsd", None, "did you mean 'ccsds'"),
        ("x^8+x^7", None, "the term 1"),
        ("x^8+x^8+1", None, "twice"),
        ("x^999+1", None, "degree"),
        ("ccsds", "111", "first 8 bits"),
        ("ccsds", "00000000", "not all 0"),
        (None, "1", "needs a polynomial"),
    ],
)
def test_wrong_scramblers_are_named(scrambler, start, message):
    with pytest.raises(ValueError, match=message):
        scrambling_sequence(scrambler, start, 64)


@pytest.mark.parametrize(
    "text",
    [
        "1ACFFC1D",
        "0x1acffc1d",
        " 1A CF FC 1D\r\n",
        "0x1A, 0xCF, 0xFC, 0x1D",
        "1a:cf:fc:1d",
        "0b00011010_11001111_11111100_00011101",
    ],
)
def test_spellings_of_a_sync_word(text):
    assert np.array_equal(parse_sync_word(text), CCSDS)


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "hexadecimal"), ("1ACG", "hexadecimal"), ("0b101", "8 to"), ("01111110", "0b or 0x")],
)
def test_wrong_sync_words_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_sync_word(text)


@given(st.binary(min_size=1, max_size=128))
def test_any_bytes_are_a_sync_word_with_their_leading_zeros(word):
    assert np.packbits(parse_sync_word("0x" + word.hex())).tobytes() == word


@given(st.text("0123456789abxX^+*_ é", max_size=12))
def test_any_text_is_read_or_refused(text):
    for parse in (parse_sync_word, lambda text: scrambling_sequence(text, None, 32)):
        try:
            assert set(parse(text).tolist()) <= {0, 1}
        except ValueError as error:
            assert "sync_word" in str(error) or "scrambler" in str(error)


@given(st.integers(0, 200), st.sampled_from([1e-30, -1, 1, -1e30]))
def test_a_clean_word_scores_best_at_any_place_gain_and_sign(start, gain):
    word = 1 - 2 * CCSDS.astype(np.float32)
    symbols = np.random.default_rng(start).choice(np.float32([-1, 1]), 232)
    symbols[start : start + 32] = word
    scores = sync_scores(symbols * np.float32(gain), word)
    assert abs(scores).argmax() == start
    assert scores[start] == pytest.approx(np.sign(gain) * best_sync_score(32), rel=1e-4)


@pytest.mark.parametrize("noise", [0, 0.7, 100])
def test_random_data_scores_no_more_often_than_the_odds_say(noise):
    rng = np.random.default_rng(0)
    symbols = rng.choice([-1, 1], 500_000) + noise * rng.standard_normal(500_000)
    scores = abs(sync_scores(symbols.astype(np.float32), 1 - 2 * CCSDS.astype(np.float32)))
    assert (scores > 3).any()
    for score in (3, 5, 7, 9):
        assert (scores > score).mean() < np.exp(-score)
