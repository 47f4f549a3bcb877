"""Recordings of real satellites, with nothing given but the nominal symbol rate and centre."""

import json

import numpy as np
import pytest

from polarsdr import Flowgraph
from tests.support import outside_data


@pytest.mark.parametrize("name", ["lilacsat1.wav", "picsat_9k6.wav", "gr01.wav", "ao73.wav"])
def test_every_listed_frame_appears(name, tmp_path):
    truth = json.loads(outside_data("ota_bpsk/truth.json").read_text())[name]
    summary = Flowgraph.load(
        "demod",
        input=outside_data(f"ota_bpsk/{name}"),
        output=tmp_path / "soft.f32",
        symbol_rate=truth["baud_nominal"],
        offset=truth["centre_nominal_hz"],
    ).run()
    signs = np.sign(np.fromfile(tmp_path / "soft.f32", "<f4"))
    assert len(signs) == summary["symbols"]
    assert not summary["hints"]
    for frame in truth["syncs"]:
        bits = frame.get("marker", truth.get("sync_symbols")) + (frame.get("following") or "")
        sent = 1 - 2 * np.array(list(bits), np.float32)
        # Between bursts the symbol clock runs free, so the count is only near the time.
        first = max(round(frame["time_s"] * truth["baud_measured"]) - 200, 0)
        agreeing = abs(np.correlate(signs[first : first + len(sent) + 400], sent)).max()
        assert (1 - agreeing / len(sent)) / 2 < 0.01
