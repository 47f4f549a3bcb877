from dataclasses import replace

import numpy as np
import pytest

from polarsdr import PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.llrs import Llrs
from polarsdr.blocks.receiver import LinkReceiver
from polarsdr.blocks.transmitter import LinkTransmitter
from polarsdr.code.awgn import noisy_frames
from polarsdr.link.format0 import link_code
from polarsdr.stream.batches import Bytes, Samples
from polarsdr.stream.block import Block
from polarsdr.stream.harness import check_block, run_block

RAMP = np.arange(1000.0)


def block_of(change):
    class Changing(Block):
        takes = gives = Samples

        def process(self, batch):
            yield replace(batch, data=change(batch.data))

    return Changing


def test_the_seed_settles_cuts_of_every_size_that_keep_the_streams_facts():
    given = Samples(RAMP, 50, 2.0, gap=True, lost=7, ends_burst=True, tags=((60, 1), (900, 2)))
    pieces = run_block(block_of(abs)(), given)
    assert (np.concatenate([piece.data for piece in pieces]) == RAMP).all()
    assert all(piece.index == 50 + piece.data[0] for piece in pieces)
    assert [(piece.gap, piece.lost) for piece in pieces[:2]] == [(True, 7), (False, 0)]
    assert [piece.ends_burst for piece in pieces[-2:]] == [False, True]
    assert sum((piece.tags for piece in pieces), ()) == given.tags
    sizes = [[*map(len, run_block(block_of(abs)(), RAMP, seed))] for seed in (0, 1, None)]
    assert sizes[0] == [*map(len, pieces)] != sizes[1] and sizes[2] == [1000]
    assert min(sizes[0]) == 1 and max(sizes[0]) > 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data - data.mean(), r"depends on the cuts.*value 0 of Samples\.data"),
        (lambda data: data[::2], "depends on the cuts.*values instead of 500"),
        (lambda data: np.negative(data, out=data), "changed its input"),
    ],
)
def test_a_wrong_block_is_caught(change, message):
    with pytest.raises(AssertionError, match=message):
        check_block(block_of(change), RAMP)


def test_the_shipped_blocks_pass():
    code = PolarCode(128, 48)
    sent, llrs = noisy_frames(code, 6.0, 50)
    soft = check_block(lambda: Llrs(code), llrs.ravel())
    [decoded] = check_block(lambda: FrameDecoder(code, "sc"), soft)
    assert (decoded.bits == sent).all()
    message = Bytes(bytes(range(200)), ends_message=True)
    iq = check_block(lambda: LinkTransmitter(link_code(), mode="format-0"), message, rounds=2)
    iq = np.concatenate([batch.data for batch in iq])
    iq += 0.1 * np.random.default_rng(0).normal(size=2 * len(iq)).view(complex)
    assert check_block(lambda: LinkReceiver(link_code()), iq, rounds=2, sample_rate=1e6)
