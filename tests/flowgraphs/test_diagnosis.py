"""When the link fails, the hint gives the true cause."""

import re

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from tests.radios import some_bytes


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(some_bytes(1200))
    return tmp_path


def send(link, **impairments):
    options = {f"impairments.{key}": value for key, value in impairments.items()}
    Flowgraph.load(
        "file-tx", input="sent", output="air.cf32", overwrite=True, **link, **options
    ).run()
    return np.fromfile("air.cf32", np.complex64)


def hints(samples, link):
    samples.astype(np.complex64).tofile("air.cf32")
    return " ".join(Flowgraph.load("file-rx", input="air.cf32", publish="*", **link).run()["hints"])


def number(pattern, text):
    found = re.search(pattern, text)
    assert found, text
    return float(found[1].replace(",", ""))


LINK = {"symbol_rate": 50e3, "sample_rate": 400e3}


@pytest.mark.parametrize("good_first", [False, True])
def test_a_carrier_beyond_the_search(good_first):
    good = send(LINK, esn0_db=10)[: 9500 * good_first]
    said = hints(np.r_[good, send(LINK, esn0_db=10, offset_hz=85e3)], LINK)
    assert number(r"at \+([\d,]+) Hz lies outside", said) == pytest.approx(85e3, abs=30)
    assert "--ppm" in said and "search_hz" in said


def test_drift():
    link = {"symbol_rate": 1200, "sample_rate": 48e3}
    said = hints(send(link, esn0_db=15, drift_hz_per_s=400), link)
    assert number(r"drifts by \+(\d+) Hz/s", said) == pytest.approx(400, abs=40)
    assert "weak" not in said


def test_a_code_that_needs_more_signal():
    link = LINK | {"k": 992}
    said = hints(send(link, esn0_db=4), link)
    assert "too weak for this code, which needs 7 dB" in said and "same code" not in said


def test_a_clock_error_and_the_advice_on_it():
    samples = send(LINK, esn0_db=15, clock_ppm=1500)
    said = hints(samples, LINK)
    assert number(r"clock error of \+([\d,]+) ppm", said) == pytest.approx(1500, abs=100)
    assert hints(samples, LINK | {"symbol_rate": number(r"--symbol-rate (\d+)", said)}) == ""


@pytest.mark.parametrize("sent_at", [9600, 40e3, 125e3])
def test_a_wrong_symbol_rate(sent_at):
    said = hints(send(LINK | {"symbol_rate": sent_at}, esn0_db=8), LINK)
    assert number(r"has ([\d,]+) symbols/s", said) == pytest.approx(sent_at, rel=1e-3)


def test_a_bare_carrier():
    noise = send(LINK, esn0_db=-40, gain_db=-60)
    said = hints(noise + 0.3 * np.exp(2j * np.pi * 0.0125 * np.arange(len(noise))), LINK)
    assert number(r"bare carrier at \+([\d,]+) Hz", said) == pytest.approx(5000, abs=10)


def test_one_good_frame_does_not_switch_diagnosis_off():
    samples = np.r_[send(LINK, esn0_db=10)[:9500], send(LINK | {"k": 400}, esn0_db=10)]
    assert "same code" in hints(samples, LINK)


@pytest.mark.parametrize(
    ("preamble", "stored", "frames", "hint"), [(2000, "<f4", 10, ""), (0, "<i2", 0, "NaN")]
)
def test_bpsk_rx_after_a_long_run_at_0_hz_and_on_a_wrong_format(preamble, stored, frames, hint):
    rng = np.random.default_rng(0)
    sync = np.tile(np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8)), (10, 1))
    bits = np.hstack([sync, PolarCode().encode(rng.integers(0, 2, (10, 512)))])
    iq = (1.0 - 2 * np.r_[np.zeros(preamble), bits.ravel()]).repeat(5) + 0j
    (3000 * (iq.view(float) + rng.normal(0, 0.5, 2 * len(iq)))).astype(stored).tofile(
        "a_48ksps.cf32"
    )
    options = {"symbol_rate": 9600, "sync_word": "1ACFFC1D", "publish": "*"}
    summary = Flowgraph.load("bpsk-rx", input="a_48ksps.cf32", **options).run()
    assert summary["frames_ok"] == frames and hint in " ".join(summary["hints"])
