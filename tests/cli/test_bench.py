"""The benchmarks run and do real work. Their speeds are never judged here."""

import math
import re

import pytest

from tests.analysis.recorded import json_of, refusal
from tests.radios import load_test_radio
from tools.test_radio import build


@pytest.mark.parametrize(
    "suite", ["scaling", "variants", "nr", "stream", "latency", "research", "link", "cells"]
)
def test_a_suite_gives_named_figures(capsys, suite):
    figures = json_of(capsys, "bench", suite, "--quick")["figures"]
    assert len({figure["name"] for figure in figures}) == len(figures) > 5
    assert all(math.isfinite(figure["value"]) and figure["unit"] for figure in figures)


def test_the_timed_decoders_really_decode(capsys):
    figures = json_of(capsys, "bench", "decoders", "--quick")["figures"]
    errors = {f["name"]: int(re.match(r"\d+", f["note"])[0]) for f in figures if f["note"]}
    single, listed = (errors[f"(1024, 512) at 2 dB: {name}"] for name in ("SC", "L=8"))
    assert len(errors) == 13 and max(errors.values()) < 256 / 4 and listed < single / 4


def test_an_unknown_suite_is_named(capsys):
    assert "did you mean 'decoders'" in refusal(capsys, "bench", "decoder")


def test_the_modems_echo_packets_on_the_test_radio(capsys, monkeypatch):
    load_test_radio()
    for name, value in build.polartest_environment().items():
        monkeypatch.setenv(name, value)
    median, airtime, *_ = json_of(capsys, "bench", "modem", "--quick")["figures"]
    assert 8 < airtime["value"] < median["value"] < math.inf
