import time

import numpy as np
import pytest

from polarsdr import PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders import passes
from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.context import Context
from polarsdr.stream.rows import blank_rows


@pytest.mark.parametrize("budget_s", [None, 10.0])
def test_a_live_decoder_builds_no_engine_once_frames_flow(budget_s, monkeypatch):
    other = PolarCode(256, 104, "crc24c")
    decoder = FrameDecoder(PolarCode(128, 40, "crc24c"))
    decoder.open(Context(budget_s=budget_s, live=True, codes=(other,)))
    monkeypatch.setattr(passes, "build_engine", lambda *_: pytest.fail("an engine was built"))
    llrs, arrival = noisy_frames(other, 1.0, 50)[1], np.full(50, time.monotonic())
    decoded = decoder.process(SoftFrames(blank_rows(50), arrival, llrs, code=other))
    assert sum(map(len, decoded)) == 50
