"""`polarsdr bench` does real work. Its speeds are never judged here."""

import math
import re

from tests.analysis.recorded import json_of, refusal


def figures_of(capsys, suite):
    figures = json_of(capsys, "bench", suite, "--quick")["figures"]
    assert len({figure["name"] for figure in figures}) == len(figures)
    assert all(0 < figure["value"] < math.inf and figure["unit"] for figure in figures)
    return figures


def first_numbers(figures):
    return [int(re.match(r"\d+", figure["note"])[0]) for figure in figures if figure["note"]]


def test_the_timed_decoders_decode(capsys):
    sc, *lists = first_numbers(figures_of(capsys, "decoders"))
    assert len(lists) == 3 and 4 * max(lists) < sc < 256 / 4


def test_the_timed_link_delivers_in_each_mode_and_not_from_noise(capsys):
    assert first_numbers(figures_of(capsys, "link")) == [2, 2, 2, 2, 2, 0]


def test_the_timed_5g_receiver_tracks_its_cell(capsys):
    blocks = first_numbers(figures_of(capsys, "cells"))
    assert len(blocks) == 2 and min(blocks) > 20


def test_each_receiver_is_timed_beside_the_relay(capsys):
    relay, *receivers = figures_of(capsys, "latency")
    assert ["on time" in each["note"] for each in receivers] == [False, True, True]
    for each in receivers:
        assert each["note"].startswith(f"{each['value'] / relay['value']:.2f} times the relay")


def test_an_unknown_suite_is_named(capsys):
    assert "did you mean 'decoders'" in refusal(capsys, "bench", "decoder")
