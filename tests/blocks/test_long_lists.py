"""How far the decoder block takes a frame that fails, on each kind of source."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.analysis.report.answers import answers
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.decoding.costs import Costs
from polarsdr.blocks.decoding.spare_time import SpareTime
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders import long_lists
from polarsdr.decoders.bank import DecoderBank
from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Reason
from polarsdr.stream.rows import blank_rows
from tests.analysis.recorded import json_of

CODE, OTHER = PolarCode(256, 128, "crc24c"), PolarCode(512, 256, "crc24c")
LLRS = noisy_frames(CODE, 2.25, 300)[1]


def rows_of(batches, context, code=CODE, age_s=0.0, **keys):
    """The rows that (code, LLRs) batches get."""
    block, decoded = FrameDecoder(code, **keys), []
    block.open(context)
    for named, llrs in batches:
        context.load.idle_s += 60  # the chain has had time to spare, however busy the machine is
        arrival = np.full(len(llrs), time.monotonic() - age_s)
        decoded += block.process(SoftFrames(blank_rows(len(llrs)), arrival, llrs, code=named))
    decoded += block.flush()
    block.close()
    return np.concatenate([each.rows for each in decoded])


@pytest.mark.parametrize(("step", "workers"), [(1, 1), (37, 1), (37, 3)])
def test_a_recording_gets_one_result_from_the_block_and_from_the_bank(step, workers, monkeypatch):
    monkeypatch.setattr(long_lists, "_INITIAL_CREDIT", 0)
    streams = [(CODE, noisy_frames(CODE, 1.25, 200)[1]), (OTHER, noisy_frames(OTHER, 1.5, 200)[1])]
    bank = DecoderBank("adaptive", {})
    expected = np.concatenate([bank.decode(*stream).crc_ok for stream in streams])
    cut = [(code, llrs[at : at + step]) for code, llrs in streams for at in range(0, 200, step)]
    rows = rows_of(cut, Context(), workers=workers)
    assert (rows["crc_ok"] == expected).all() and Reason.OUT_OF_TIME in rows["reason"]
    assert ((rows["list_size"] > 8) == (rows["long_list_us"] > 0)).all()


@pytest.mark.parametrize("keys", [{"list_size": 8}, {"code": PolarCode(256, 128)}], ids=str)
def test_a_given_size_and_a_short_crc_stay_at_eight(keys):
    rows = rows_of([(None, LLRS)], Context(), **keys)
    assert rows["list_size"].max() == 8 and not rows["long_list_us"].any()


def test_the_links_frames_get_long_lists_whatever_the_flowgraphs_own_code():
    rows = rows_of([(CODE, LLRS)], Context(live=True, budget_s=60), PolarCode(64, 32, "crc6"))
    assert rows["list_size"].max() > 8


def test_a_budget_buys_long_lists_until_the_deadline():
    context = Context(live=True, budget_s=60)
    rows = rows_of([(None, LLRS)], context)
    failed = rows[~rows["crc_ok"] & (rows["reason"] != Reason.HOPELESS)]
    assert len(failed) and (failed["list_size"] == FrameDecoder(CODE).passes.longest).all()
    late = rows_of([(None, LLRS)], Context(live=True, budget_s=60), age_s=50)
    assert not late["long_list_us"].any() and late["crc_ok"].sum() < rows["crc_ok"].sum()


def test_a_live_source_without_a_budget_gets_none_while_frames_wait():
    assert rows_of([(None, LLRS)], Context(live=True))["long_list_us"].any()
    behind = Context(live=True)
    behind.load.backlog = 0.5
    rows = rows_of([(None, LLRS)], behind)
    assert not rows["long_list_us"].any() and Reason.OUT_OF_TIME in rows["reason"]


@pytest.mark.parametrize("load", [0.1, 0.5, 0.9, 0.99])
def test_spare_time_builds_no_backlog(load):
    """A frame comes every millisecond, and each could use any number of passes of 0.3 ms."""
    machine, costs = SimpleNamespace(now=0.0, idle_s=0.0), Costs({32: (3e-4, 3e-4)})
    spare, latencies, spent_s = SpareTime(0.02, lambda: machine.idle_s, lambda: machine.now), [], 0
    for arrival in np.arange(20_000) * 1e-3:
        machine.idle_s += max(arrival - machine.now, 0)
        machine.now = max(machine.now, arrival) + load * 1e-3
        spare.offer(costs, np.inf)
        while spare.grants(32):
            spare.charge(32, 3e-4)
            machine.now, spent_s = machine.now + 3e-4, spent_s + 3e-4
        latencies.append(machine.now - arrival)
    assert max(latencies) < 0.022 and np.median(latencies[-5000:]) < 0.005
    assert (spent_s > 0.6 * 20 * (1 - load)) == (load < 0.99)


def test_the_summary_and_the_report_count_the_rescued(tmp_path, capsys):
    options = {"n": 256, "k": 128, "crc": "crc24c", "ebn0": 2.25, "frames": 300}
    options |= {"symbol_rate": 1e6, "budget": 30}
    usual = Flowgraph.load("loopback", list_size=8, **options).run()
    summary = Flowgraph.load("loopback", record=str(tmp_path / "runs"), **options).run()
    assert summary["frames_rescued"] == summary["frames_ok"] - usual["frames_ok"] > 10
    (reported,) = json_of(capsys, "report", tmp_path / "runs")["recordings"]
    assert reported["frames_rescued"] == summary["frames_rescued"]
    assert reported["long_list_seconds"] == pytest.approx(summary["long_list_seconds"], rel=0.01)
    assert summary["long_list_seconds"] > 0
    assert answers(reported)[-1][1].startswith(f"{summary['frames_rescued']} (")
