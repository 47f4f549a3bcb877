"""What counts as a frame, and how cells are kept through slow searches, gaps and retuning."""

import json
import threading
import time
from contextlib import closing

import numpy as np
import pytest

from polarsdr import Flowgraph
from polarsdr.analysis.names import Mode
from polarsdr.blocks.arrays import ArraySource
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.nr import DCI
from polarsdr.nr.cell_search import CellSearch
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import Cell, noise
from tests.nr.support import followed, run

RATE, CENTRE_HZ = 3.84e6, 1842.05e6
PERIOD = round(0.02 * RATE)


def noisy(samples, snr_db=15):
    return samples + noise(len(samples), RATE, 15_000, snr_db, 0)


def save(path, samples, captures):
    fields = {"core:datatype": "cf32_le", "core:sample_rate": RATE}
    listed = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    path.write_text(json.dumps({"global": fields, "captures": listed}))
    samples.tofile(path.with_suffix(".sigmf-data"))
    return path


def test_the_frames_are_the_blocks_of_known_cells():
    cell = Cell(beams=(0, 2), dci_level=0, delay_s=0.001)
    samples = cell.samples(RATE, CENTRE_HZ, 0.4)
    source = ArraySource(noisy(samples), RATE, CENTRE_HZ)
    with Flowgraph.load("nr-rx", source=source, publish="*").start() as running:
        rows = np.concatenate([batch.rows for batch in running.frames()])
        summary = running.wait()
    assert len(rows) == summary["frames"] == 40
    assert set(rows[["mode", "sequence", "beam"]].tolist()) == {(Mode.PBCH, 321, i) for i in (0, 2)}
    assert summary["frames_failed"] == 0
    assert summary["mean"]["esn0_db"] == pytest.approx(15, abs=1.5)


@pytest.fixture(scope="module")
def cell_with_dcis():
    return noisy(Cell(coreset0=0, delay_s=0.001).samples(7.68e6, CENTRE_HZ, 0.16))


@pytest.mark.parametrize(
    ("options", "list_size", "uses_decoder_block"),
    [
        ({}, 32, False),
        ({"decoder": "fast-sscl", "list_size": 4}, 4, False),
        ({"decoder": "sc-flip"}, 1, True),
        ({"decoder": "sr-scl", "list_size": 4}, 4, True),
    ],
)
def test_pdcch_goes_to_the_selected_decoder(
    options, list_size, uses_decoder_block, cell_with_dcis, monkeypatch
):
    """Only Fast-SSCL, which adaptive runs too, is left to the blind decoder."""
    decoded_codes, process = set(), FrameDecoder.process

    def noting_codes(decoder, batch):
        decoded_codes.add(type(batch.code))
        return process(decoder, batch)

    monkeypatch.setattr(FrameDecoder, "process", noting_codes)
    source = ArraySource(cell_with_dcis, 7.68e6, CENTRE_HZ)
    graph = Flowgraph.load("nr-rx", source=source, scs="15k", rnti=[7], publish="*", **options)
    with graph.start() as running:
        rows = np.concatenate([batch.rows for batch in running.frames()])
        summary = running.wait()
    dcis = rows[rows["mode"] == Mode.PDCCH]
    assert len(dcis) == summary["dcis_decoded"] == 8 and not summary["frames_failed"]
    assert set(dcis["list_size"]) == {list_size}
    assert (DCI in decoded_codes) == uses_decoder_block


def test_an_overloaded_receiver_sheds_pdcch_and_keeps_its_cells(cell_with_dcis):
    receiver, channels = CellReceiver(7.68e6, CENTRE_HZ, (15_000,)), []
    for part, is_hurried in zip(np.split(cell_with_dcis, 4), (0, 1, 1, 0), strict=True):
        receiver.is_hurried, attempts = is_hurried, []
        for attempt in receiver.process(part):
            decode_all([attempt])
            attempts.append(attempt)
        channels.append({attempt.is_pdcch for attempt in attempts})
    assert channels == [{False, True}, {False}, {False}, {False, True}]
    assert [dci["sfn"] for dci in receiver.dcis] == [0, 2, 12, 14]
    assert receiver.cells[0]["blocks"] == 8 and receiver.pdcch_shed_s == pytest.approx(0.08)


def test_a_block_that_fails_is_one_frame():
    samples = Cell(dci_level=0, delay_s=0.001).samples(RATE, CENTRE_HZ, 0.1)
    receiver = followed(samples[: 2 * PERIOD], RATE, CENTRE_HZ)
    attempts = [
        attempt
        for attempt in receiver.process(noisy(samples[2 * PERIOD :]))
        if not attempt.is_unconfirmed
    ]
    assert len(attempts) > 3 and sum(attempt.is_frame for attempt in attempts) == 3
    assert [(cell["blocks"], cell["blocks_failed"]) for cell in receiver.cells] == [(2, 3)]


def test_a_cell_that_has_gone_gives_no_frames_and_says_since_when():
    receiver = followed(Cell(dci_level=0).samples(RATE, CENTRE_HZ, 0.2), RATE, CENTRE_HZ)
    assert receiver.cells[0]["last_heard_s"] == 0.02
    receiver.is_hurried = True  # which spares the search until the cell is lost
    attempts = [*receiver.process(noisy(np.zeros(51 * PERIOD, np.complex64)))]
    assert not any(attempt.is_frame for attempt in attempts) and not receiver.has_cell
    assert receiver.cells[0]["last_heard_s"] == pytest.approx(1.04, abs=0.001)


@pytest.mark.parametrize("stream_goes_on", [True, False])
def test_a_slow_search_still_finds_its_cell(stream_goes_on, monkeypatch):
    """By the time that it ends, 1 s has passed, and the blocks have moved by 0.7 symbols."""
    may_end, find = threading.Event(), CellSearch.find

    def slow(*arguments):
        may_end.wait(30)
        yield from find(*arguments)

    monkeypatch.setattr(CellSearch, "find", slow)
    samples = noisy(Cell(dci_level=0).samples(RATE, CENTRE_HZ, 1.2, ppm=45))
    with closing(CellReceiver(RATE, CENTRE_HZ, (15_000,), live=True)) as receiver:
        decode_all(receiver.process(samples[: 50 * PERIOD]))
        may_end.set()
        at, deadline = 50 * PERIOD, time.monotonic() + 30
        while stream_goes_on and not receiver.cells and time.monotonic() < deadline:
            decode_all(receiver.process(samples[at : (at := at + 1)]))
            time.sleep(0.005)
        receiver.is_hurried = True
        decode_all(receiver.process(samples[at:]) if stream_goes_on else receiver.flush())
    (cell,) = receiver.cells
    assert cell["blocks"] >= (10 if stream_goes_on else 1)
    assert cell["ppm"] == (pytest.approx(45, abs=0.1) if stream_goes_on else None)


def test_a_cell_is_followed_over_gaps_of_known_length(tmp_path):
    samples = noisy(Cell(dci_level=0, delay_s=0.001).samples(RATE, CENTRE_HZ, 0.6, ppm=30))
    kept = [(0, 4 * PERIOD), *((n * PERIOD, n * PERIOD + PERIOD // 5) for n in range(5, 30, 2))]
    starts = np.cumsum([0, *(end - first for first, end in kept)]).tolist()
    captures = [
        {"sample_start": start, "global_index": first, "frequency": CENTRE_HZ}
        for start, (first, _) in zip(starts, kept, strict=False)
    ]
    pieces = np.concatenate([samples[first:end] for first, end in kept])
    summary = run(save(tmp_path / "a.sigmf-meta", pieces, captures), scs="15k")
    assert [cell["blocks"] for cell in summary["cells"]] == [4 + 13]
    assert summary["ppm"] == pytest.approx(30, abs=0.15)


def test_a_recording_that_retunes(tmp_path):
    cells = [low := Cell(1, frequency_hz=622.85e6, delay_s=0.001), Cell(2, delay_s=0.001), low]
    centres = [622.7e6, 1842.2e6, 623e6]
    pieces = [cell.samples(RATE, hz, 0.1, 9) for cell, hz in zip(cells, centres, strict=True)]
    captures = [{"sample_start": 5 * PERIOD * n, "frequency": hz} for n, hz in enumerate(centres)]
    path = save(tmp_path / "a.sigmf-meta", noisy(np.concatenate(pieces)), captures)
    summary = run(path, scs="15k")
    found = [(cell["pci"], cell["ssb_frequency_hz"], cell["blocks"]) for cell in summary["cells"]]
    assert found == [(1, 622.85e6, 10), (2, 1842.05e6, 5)]
    assert abs(summary["ppm"] - 9) <= summary["ppm_uncertainty"] < 0.5
