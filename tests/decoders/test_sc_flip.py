"""SC-flip in floating point. test_fixed_point.py has its ties, and more codes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import mother_of
from tests.decoders.cases import SMALL, assert_same
from tests.decoders.fixed_point_model import Model


@pytest.mark.parametrize("systematic", [False, True])
def test_it_finds_what_one_attempt_after_another_would(systematic):
    code = PolarCode(64, 24, "crc16", systematic=systematic)
    llrs = noisy_frames(code, 3.0, 70)[1]
    result = Decoder(code, "sc-flip", attempts=20, engine="reference").decode(llrs)
    model = Model(mother_of(code), "sc-flip", 100, 100, own={"attempts": 20})
    assert [*zip(result.bits.tolist(), result.crc_ok, strict=True)] == [
        model.decode(frame) for frame in llrs.tolist()
    ]
    plain = Decoder(code, "sc", engine="reference").decode(llrs)
    tries = result.stats["llr_updates"] // plain.stats["llr_updates"]
    assert ((tries == 1) == plain.crc_ok).all() and (tries[~result.crc_ok] == 21).all()
    assert plain.crc_ok.sum() + 5 < result.crc_ok.sum() < len(llrs) and (~plain.crc_ok).sum() > 16


def test_a_result_depends_on_neither_the_batch_nor_other_threads():
    llrs = noisy_frames(SMALL, 0.5, 200)[1]
    llrs[::7, ::9], llrs[::5, 3] = np.nan, np.inf
    decoder = Decoder(SMALL, "sc-flip")
    expected = decoder.decode(llrs)
    assert [decoder.decode(frame).bits.tolist() for frame in llrs] == expected.bits.tolist()
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(decoder.decode, [llrs] * 16):
            assert_same(result, expected)
