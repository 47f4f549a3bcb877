"""A path far behind the best is never good, and the right one is not far behind."""

import numpy as np
import pytest

from polarsdr import Crc, Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import embedding_of
from polarsdr.nr import DCI

OURS, THEIRS = DCI(39, 432, rnti=0x4601), DCI(39, 432, rnti=0xC601)


@pytest.mark.parametrize(
    ("variant", "keywords"),
    [
        ("adaptive", {}),
        ("adaptive", {"list_size": "auto"}),
        ("fast-sscl", {"list_size": 32}),
        ("fast-sscl", {"list_size": 200}),
        ("pss-ss", {}),
        ("sc-flip", {"attempts": 64}),
        ("fast-sscl", {"list_size": 32, "engine": "reference"}),
    ],
)
def test_another_users_strong_dci_is_never_good(variant, keywords):
    sent, llrs = noisy_frames(THEIRS, 10.0, 30)
    decode = Decoder(OURS, variant, **keywords).decode
    noiseless = 1 - 2 * THEIRS.encode(sent).astype(np.int8)
    for frames in (llrs, llrs * 1e-41, llrs * 1e36, np.rint(llrs).astype(np.int8), noiseless):
        result = decode(frames)
        assert not result.crc_ok.any() and not decode(frames[0]).crc_ok
        np.testing.assert_array_equal(result.bits, sent)


@pytest.mark.parametrize("engine", ["lanes", "reference"])
@pytest.mark.parametrize("certain", [3, 1e4, np.inf])
def test_a_list_that_holds_every_word_does_not_make_any_good(engine, certain):
    ours, theirs = (PolarCode(64, 2, Crc(0x13, final_xor=mask)) for mask in (0, 5))
    sent, llrs = noisy_frames(theirs, 20.0, 20)
    llrs[:, ::9] = 12 * certain * (1 - 2.0 * theirs.encode(sent)[:, ::9])
    assert not Decoder(ours, "scl", list_size=64, engine=engine).decode(llrs).crc_ok.any()


def lags_too_far(llrs, best, chosen, list_size):
    """The rule of `is_far_behind` in path_choice.pxi, for finite LLRs."""
    agreement = np.where(best, -llrs, llrs).astype(float)
    lag = (agreement * (best != chosen)).sum(axis=1)
    sizes = np.abs(agreement) * ((11 + np.log(list_size)) / lag.clip(min=1e-9))[:, None]
    expected = (sizes / (1 + np.exp(sizes.clip(max=700)))).sum(axis=1)
    return (lag > 0) & (expected > (sizes * (agreement < 0)).sum(axis=1) + 5)


def rejected_by_the_rule(code, llrs, size):
    """The kernel's result, which frames have a valid path, and which of those lag too far."""
    decoder = Decoder(code, "fast-sscl", list_size=size)
    result = decoder.decode(llrs, candidates=True)
    found, embedding = result.candidates, embedding_of(code)
    engine, blocks, _ = decoder._passes.engine_input(llrs, None, None, size)
    words, rows = engine.lists(blocks, None)[0], np.arange(len(llrs))
    best = words[rows, np.einsum("fpn,fn->fp", words, blocks.clip(-1e4, 1e4)).argmin(axis=1)]
    chosen = embedding.mother_codewords(found.bits[rows, found.crc_ok.argmax(axis=1)])
    return result, found.crc_ok.any(axis=1), lags_too_far(blocks, best, chosen, size)


def test_the_kernel_follows_the_rule_where_it_is_closest():
    result, valid, far = rejected_by_the_rule(OURS, noisy_frames(THEIRS, 3.0, 600)[1], 32)
    assert (valid & far).sum() > 50 and (valid & ~far).sum() > 50
    assert (result.crc_ok != valid & ~far).sum() <= 3  # the kernel approximates e^x


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(("code", "ebn0_db"), [(PolarCode(128, 100), 4), (DCI(39, 108), 4)])
def test_no_right_frame_is_lost(code, ebn0_db, hard):
    sent, llrs = noisy_frames(code, ebn0_db + 2 if hard else ebn0_db, 1000)
    decoder = Decoder(code, "fast-sscl", list_size=32)
    result = decoder.decode(np.sign(llrs) if hard else llrs, candidates=True)
    found = result.candidates
    listed = ((found.bits == sent[:, None]).all(axis=2) & found.crc_ok).any(axis=1)
    assert (
        listed & ~found.crc_ok.all(axis=1, where=found.metrics <= found.metrics[:, :1])
    ).sum() > 50
    assert result.crc_ok[listed].all()
