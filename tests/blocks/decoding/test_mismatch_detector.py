import time

import numpy as np
import pytest

from polarsdr import PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.code.awgn import noisy_frames
from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.context import Context
from polarsdr.stream.rows import blank_rows

CODE = PolarCode(256, 128)
REVERSED = PolarCode(256, 128, bit_reversed=True)


def receive(stretches, budget_s=None):
    """The warnings and hints for stretches of (code, Eb/N0, frames), arriving frame by frame."""
    context, block = Context(budget_s=budget_s, live=True), FrameDecoder(CODE)
    block.open(context)
    for code, ebn0_db, count in stretches:
        for llrs in noisy_frames(code, ebn0_db, count)[1]:
            rows = blank_rows(1)
            rows["esn0_db"] = ebn0_db - 3
            list(block.process(SoftFrames(rows, np.array([time.monotonic()]), llrs[None])))
    block.close()
    return list(context.shared.warnings.values()), list(block.hints({}))


@pytest.mark.parametrize("before", [[], [(CODE, -10, 100)], [(PolarCode(256, 200), 6, 33)]])
def test_the_user_is_told_while_it_runs_whatever_came_before(before):
    warnings, hints = receive([*before, (REVERSED, 5, 500 if before else 32)])
    assert warnings == hints
    assert len(hints) == 1
    assert "with --bit-reversed (" in hints[0]


@pytest.mark.parametrize(("frames", "budget_s"), [(4, None), (40, 60.0)])
def test_short_runs_and_runs_with_a_budget_are_diagnosed_at_the_end(frames, budget_s):
    warnings, hints = receive([(REVERSED, 5, frames)], budget_s)
    assert not warnings
    assert "--bit-reversed" in hints[0]


@pytest.mark.parametrize("ebn0_db", [-3, 1, 5])
def test_the_right_code_gets_no_advice(ebn0_db):
    assert receive([(CODE, ebn0_db, 100)]) == ([], [])
