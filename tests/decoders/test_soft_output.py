"""Candidates, confidence, soft bits, and traces of the sent path."""

import numpy as np
import pytest

from polarsdr import Decoder, Flowgraph, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.nr import DCI, UCI

PAC = PolarCode(128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1))
REED_MULLER = PolarCode(128, 64, None, construction="rm")
CODES = [PolarCode(128, 56, "crc8"), PAC, PolarCode(100, 40, "crc6", systematic=True), UCI(16, 100)]


@pytest.mark.parametrize("code", [*CODES, DCI(40, 216), PolarCode(8, 2, None)], ids=repr)
@pytest.mark.parametrize(
    ("variant", "keywords"),
    [
        ("fast-sscl", {}),
        ("adaptive", {}),
        ("sr-scl", {}),
        ("sc", {}),
        ("scl", {"engine": "reference"}),
    ],
)
def test_the_decision_is_the_cheapest_valid_candidate(code, variant, keywords):
    llrs = noisy_frames(code, 1.0, 150)[1]
    decoder = Decoder(code, variant, **keywords)
    result = decoder.decode(llrs, candidates=True)
    found, rows = result.candidates, np.arange(150)
    assert (result.bits == decoder.decode(llrs).bits).all()
    assert found.bits.shape == (150, decoder.list_size, code.k)
    assert (found.metrics[:, 1:] >= found.metrics[:, :-1]).all()
    assert (found.crc_ok.any(axis=1) == result.crc_ok).all()
    assert (found.bits[rows, found.crc_ok.argmax(axis=1)] == result.bits).all()
    if code.n < 200:
        against = (code.encode(found.bits) != (llrs < 0)[:, None]) * np.abs(llrs)[:, None]
        assert np.allclose(found.metrics[found.crc_ok], against.sum(axis=2)[found.crc_ok], atol=0.5)


def test_soft_output_is_exact_when_the_list_holds_every_codeword():
    code = PolarCode(12, 3, None, inverted=True)
    payloads = np.unpackbits(np.arange(8, dtype=np.uint8)[:, None], axis=1)[:, 5:]
    words, llrs = code.encode(payloads), noisy_frames(code, 0, 50)[1]
    odds = np.exp(-llrs.astype(float) @ words.T)
    result = Decoder(code, "scl").decode(llrs, soft=True)
    assert np.allclose(result.confidence, odds.max(axis=1) / odds.sum(axis=1), atol=1e-4)
    with np.errstate(divide="ignore"):
        exact = np.log(odds @ (1 - words) / (odds @ words))
    assert np.allclose(result.soft_bits.clip(-30, 30), exact.clip(-30, 30), atol=1e-3)


@pytest.mark.parametrize("code", [*CODES, PolarCode(256, 128, None), REED_MULLER], ids=repr)
@pytest.mark.parametrize(("ebn0", "frames"), [(1.0, 2000), (2.5, 12_000)])
def test_soft_output_is_calibrated(code, ebn0, frames):
    sent, llrs = noisy_frames(code, ebn0, frames)
    result = Decoder(code, "fast-sscl").decode(llrs, soft=True)
    wrong, p_wrong = (result.bits != sent).any(axis=1), 1 - result.confidence
    bit_wrong = (result.soft_bits < 0) != code.encode(sent)
    p_bit_wrong = 1 / (1 + np.exp(np.abs(result.soft_bits).clip(0, 60)))
    for low, high in [(0, 0.01), (0.01, 0.1), (0.1, 0.5), (0.5, 1)]:
        chosen = (low <= p_wrong) & (p_wrong <= high)
        expected = p_wrong[chosen].sum()
        assert wrong[chosen].sum() == pytest.approx(
            expected, abs=0.2 * expected + 4 * expected**0.5
        )
    assert bit_wrong.mean() == pytest.approx(p_bit_wrong.mean(), rel=0.15)


def test_min_confidence_caps_false_alarms():
    code = UCI(16, 100)
    noise = np.random.default_rng(0).normal(0, 1.3, (5000, 100))  # as at 3 dB, without the signal
    assert Decoder(code).decode(noise).crc_ok.mean() > 0.1
    strict = Decoder(code, min_confidence=0.99)
    assert strict.decode(noise).crc_ok.mean() < 0.003
    assert strict.decode(noisy_frames(code, 5, 2000)[1]).crc_ok.mean() > 0.98


def test_confidence_is_a_column(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    options = {"frames": 50, "record": tmp_path, "publish": "*", "decoder.min_confidence": 0.5}
    Flowgraph.load("loopback", ebn0=3, **options).run()
    assert min(parquet.read_table(tmp_path)["confidence"].to_pylist()) > 0.99


@pytest.mark.parametrize(
    ("variant", "keywords", "stage"),
    [
        ("scl", {}, "selection"),
        ("sc", {}, "selection"),
        ("fast-sscl", {"max_flips": 1, "list_size": 32}, "flips"),
        ("prune-delta", {"delta": 2}, "filter"),
        ("sr-scl", {}, "gate"),
        ("prune-sum", {"calibration_frames": 3000}, "selection"),
    ],
)
def test_a_trace_names_the_stage_that_lost_the_sent_path(variant, keywords, stage):
    code = PolarCode(128, 64, None)
    sent, llrs = noisy_frames(code, 0.5, 600)
    decoder = Decoder(code, variant, engine="reference", **keywords)
    trace, wrong = decoder.trace(llrs, sent=sent), (decoder.decode(llrs).bits != sent).any(axis=1)
    assert ((trace.lost_at >= 0) == wrong).all() and ((trace.lost_by != "") == wrong).all()
    assert stage in trace.lost_by
    if variant == "sc":
        first_errors = (decoder.decode(llrs).bits != sent).argmax(axis=1)
        assert (trace.lost_at <= code.info_positions[first_errors])[wrong].all()


def test_batches_have_any_leading_axes():
    code = CODES[0]
    sent = np.random.default_rng(0).integers(0, 2, (3, 2, code.k), np.uint8)
    llrs = 3 - 6.0 * code.encode(sent)
    result = Decoder(code, "sr-scl").decode(llrs, ebn0=np.ones((3, 2)), candidates=True, soft=True)
    assert (result.bits == sent).all() and result.soft_bits.shape == (3, 2, 128)
    assert result.stats["sorts"].shape == result.confidence.shape == (3, 2)
    assert result.candidates.metrics.shape == (3, 2, 8)
    assert Decoder(code).decode(llrs[:0], candidates=True, soft=True).bits.shape == (0, 2, code.k)
