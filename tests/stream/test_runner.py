import time

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.decoding.decoding import Decoding, DecodingSetup
from polarsdr.blocks.emulator import Emulator
from polarsdr.blocks.llrs import Llrs
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.passes import Passes
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.batches import DecodedFrames, Samples, SoftFrames
from polarsdr.stream.block import Block, Sink, Source
from polarsdr.stream.row_layout import Effort, Reason, Status
from polarsdr.stream.rows import ROW, blank_rows
from polarsdr.stream.runner import RunFailed

CODE = PolarCode(128, 48)


class Rows(Sink):
    takes = DecodedFrames
    closed = False

    def __init__(self):
        self.rows = []

    def write_rows(self, rows):
        self.rows.append(rows)

    def close(self):
        self.closed = True


class EveryOther(Block):
    takes = gives = DecodedFrames

    def process(self, batch):
        yield batch.select(batch.rows["sample_index"] % (2 * CODE.n) == 0)


def chain(*more, **decoder):
    return [Llrs(CODE), FrameDecoder(CODE, **decoder), *more]


@pytest.mark.parametrize("workers", [1, 3])
def test_frames_are_numbered_after_any_veto_and_the_limit_is_exact(workers):
    sink = Rows()
    blocks = chain(EveryOther(), workers=workers)
    assert Flowgraph(Emulator(CODE), blocks, [sink], frames=3333).run()["frames"] == 3333
    rows = np.concatenate(sink.rows)
    assert (rows["frame"] == np.arange(3333)).all()
    assert (rows["sample_index"] == rows["frame"] * 2 * CODE.n).all()
    assert abs(rows["time_ns"] - time.time_ns()).max() < 100e9


def test_workers_hand_on_every_frame_at_the_end():
    summary = Flowgraph(Emulator(CODE, frames=5000), chain(workers=4)).run()
    assert summary["frames"] == 5000


def test_stages_that_do_not_fit_are_named():
    with pytest.raises(TypeError, match="FrameDecoder takes SoftFrames, but Emulator before it"):
        Flowgraph(Emulator(CODE), [FrameDecoder(CODE)])
    with pytest.raises(TypeError, match="Rows is not a block"):
        Flowgraph(Emulator(CODE), [Rows()])


def test_a_budget_needs_a_live_source():
    with pytest.raises(ValueError, match="live source"):
        Flowgraph(Emulator(CODE), chain(), budget=1e-3).run()


def test_an_error_in_any_thread_ends_the_run_and_closes_every_stage():
    class Doomed(Source):
        gives = Samples

        def start(self):
            self.context.spawn(lambda: 1 / 0, "reader")

        def read(self, timeout_s):
            time.sleep(timeout_s)

        def close(self):
            raise OSError(5, "cannot let go")

    sink = Rows()
    with pytest.raises(RunFailed, match=r"reader: ZeroDivisionError.*; cannot let go"):
        Flowgraph(Doomed(), chain(), [sink]).run()
    assert sink.closed


def test_an_error_in_a_worker_is_a_failure_and_not_wrong_input():
    class Widen(Block):
        takes = gives = Llrs.gives

        def process(self, batch):
            yield type(batch)(batch.rows, batch.arrival, np.tile(batch.llrs, 2))

    with pytest.raises(RunFailed, match="128"):
        Flowgraph(Emulator(CODE), [Llrs(CODE), Widen(), FrameDecoder(CODE, workers=2)]).run()


def test_percentiles_are_within_two_percent():
    rows, tally = blank_rows(5000), Tally()
    rows["latency_us"] = np.random.default_rng(0).lognormal(6, 2, len(rows))
    tally.add(blank_rows(900))
    earlier = tally.copy()
    for part in np.array_split(rows, 37):
        tally.add(part)
    tally = tally.since(earlier)
    expected = np.percentile(rows["latency_us"], [50, 99, 100], method="inverted_cdf") / 1e3
    assert list(tally.figures()["latency_ms"].values()) == pytest.approx(expected, rel=0.02)


def test_shed_frames_count_in_the_channels_means_but_not_in_the_decoders():
    rows, tally = blank_rows(2), Tally()
    rows["status"], rows["list_size"], rows["esn0_db"] = [Status.OK, Status.SHED], [8, 0], [1, 3]
    tally.add(rows)
    mean = tally.figures()["mean"]
    assert (mean["list_size"], mean["esn0_db"], mean["offset_hz"]) == (8, 2, None)


def test_totals_take_rows_of_any_content_and_stride():
    rows = np.frombuffer(np.random.default_rng(0).bytes(4000 * ROW.itemsize), ROW)[::2]
    tally = Tally()
    tally.add(rows)
    figures = tally.figures()
    assert figures["frames_shed"] == np.count_nonzero(rows["status"] == Status.SHED)
    assert figures["frame_errors"] == np.count_nonzero(rows["bit_errors"] > 0)
    assert np.isfinite(list(figures["latency_ms"].values())).all()


def test_a_blocks_own_frames_may_be_strided_and_of_other_types():
    sent, llrs = noisy_frames(CODE, 9.0, 20)
    parts = blank_rows(20), np.arange(20), llrs.astype(np.float64), None, sent.astype(bool)
    frames = SoftFrames(*(part if part is None else part[::2] for part in parts))
    decoding = Decoding(DecodingSetup(Passes(CODE, "adaptive", {}), budgeted=False), frames)
    assert decoding.run() == 0
    decoded = decoding.finish()
    assert (decoded.bits == sent[::2]).all() and not decoded.rows["bit_errors"].any()
    assert decoded.arrival.tolist() == list(range(0, 20, 2))


def test_each_row_tells_its_effort_and_why():
    sent, llrs = noisy_frames(CODE, 1.0, 200)
    frames = SoftFrames(blank_rows(200), np.zeros(200), llrs, sent=sent)
    decoding = Decoding(DecodingSetup(Passes(CODE, "fast-sscl", {}), budgeted=True), frames)
    decoding.run(np.arange(10, 200), (1,), as_selected=False)
    decoding.run(decoding.failing(10)[:40], (4,), as_selected=False)
    decoding.run(decoding.failing(10)[:20], (8,), as_selected=False)
    decoded = decoding.finish(shed=10)
    assert set(decoded.rows[["list_size", "status", "effort", "reason"]].tolist()) == {
        (0, Status.SHED, Effort.NONE, Reason.OVERLOAD),
        (1, Status.OK, Effort.CHEAP, Reason.CRC_PASSED),
        (1, Status.FAILED, Effort.CHEAP, Reason.OUT_OF_TIME),
        (4, Status.OK, Effort.REDUCED, Reason.CRC_PASSED),
        (4, Status.FAILED, Effort.REDUCED, Reason.OUT_OF_TIME),
        (8, Status.OK, Effort.FULL, Reason.IN_TIME),
        (8, Status.FAILED, Effort.FULL, Reason.IN_TIME),
    }
    errors = (decoded.bits != sent).sum(axis=1)
    assert decoded.rows["bit_errors"].tolist() == [CODE.k] * 10 + errors[10:].tolist()
    assert np.isnan(decoded.rows["offset_hz"]).all() and (decoded.rows["sequence"] == -1).all()
