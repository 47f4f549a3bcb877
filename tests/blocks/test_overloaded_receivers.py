"""What the receivers do when a budget hurries them, and skips samples."""

import time
from dataclasses import replace

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.demodulator import BpskDemodulator
from polarsdr.blocks.framer import SyncWordFramer
from polarsdr.blocks.output import Output
from polarsdr.blocks.receiver import LinkReceiver
from polarsdr.blocks.recording import RecordingSource
from polarsdr.decoders.decoder import Decoder
from polarsdr.link import Transmitter
from polarsdr.link.losses import Losses
from polarsdr.modem.burst.detection_layout import Distortion
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Block, EndOfStream
from polarsdr.stream.context import Context
from tests.modem.burst.bursts import RATE, WAVEFORM, burst, impair, random_words
from tests.modem.continuous.signals import CCSDS, PADDING, bpsk

CODE = PolarCode()


def distortions(samples, hurried):
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    batches = [*receiver.process(samples, hurried), *receiver.flush()]
    return np.concatenate([batch.distortions for batch in batches]), batches


@pytest.mark.parametrize(("echo_db", "is_needed"), [(-12, False), (-3, True)])
def test_a_hurried_link_equalises_only_the_frames_that_need_it(echo_db, is_needed):
    payloads = random_words(4, CODE.k)
    signal = burst(CODE.encode(payloads))
    samples = impair([signal], esn0_db=10, echo_db=echo_db, echo_symbols=2)
    assert (distortions(samples, False)[0] & Distortion.ECHO).all()
    found, batches = distortions(samples, True)
    assert ((found & Distortion.ECHO > 0) == is_needed).all()
    llrs = np.concatenate([batch.llrs for batch in batches])
    assert (Decoder(CODE).decode(llrs).bits == payloads).all()


def test_a_hurried_link_keeps_to_its_sender_for_a_second():
    waveform, sps = replace(WAVEFORM, symbol_rate=25e3), 8
    receiver = FrameReceiver(waveform, sps * 25e3, search_hz=70e3)

    def heard(offset_hz, hurried):
        signal = np.pad(burst(random_words(2), sps, waveform), 8000)
        samples = impair([signal], sps, 25e3, esn0_db=5, offset_hz=offset_hz)
        return sum(map(len, [*receiver.process(samples, hurried), *receiver.flush()]))

    assert [heard(-50e3, True), heard(-50e3, True), heard(50e3, True)] == [2, 2, 0]
    assert heard(50e3, False) == 2
    later = [heard(-50e3, True) for _ in range(8)]
    assert later[0] == 0 and later[-1] == 2


def test_a_hurried_demodulator_keeps_places_and_times_across_gaps():
    payloads = random_words(40, CODE.k)
    bits = np.hstack([np.tile(CCSDS, (40, 1)), CODE.encode(payloads)])
    samples = bpsk([bits.ravel()], 6, carrier_hz=100).samples[4 * PADDING :]
    length = 4 * bits.shape[1]
    context = Context(sample_rate=4800, live=True, budget_s=1)
    demodulator, framer = BpskDemodulator(1200), SyncWordFramer(CODE, "1ACFFC1D")
    demodulator.open(context)
    framer.open(context)
    context.load.hurried = True
    kept, symbols, end = [(0, 9.5), (15.3, 24.6), (30.4, 39.5)], [], 0
    for first, last in (np.multiply(kept, length).astype(int)).tolist():
        batch = Samples(samples[first:last], first, last / 4800, first > 0, first - end, 4800)
        symbols, end = [*symbols, *demodulator.process(batch)], last
    symbols += demodulator.flush()
    batches = [frames for each in symbols for frames in framer.process(each)]
    numbers = np.concatenate([each.rows["sample_index"] for each in batches]) / length
    assert np.ptp(numbers - np.rint(numbers)) < 0.01
    numbers = np.rint(numbers).astype(int)
    assert numbers.tolist() == [*range(9), *range(16, 24), *range(31, 39)]
    llrs = np.concatenate([each.llrs for each in batches])
    assert (Decoder(CODE).decode(llrs).bits == payloads[numbers]).all()
    # A frame before a gap must not pass for as young as the samples that pushed it out.
    arrival = np.concatenate([each.arrival for each in batches])
    assert arrival[8] == pytest.approx(9.5 * length / 4800, abs=1e-3)


def test_a_replay_seeks_over_stale_samples(tmp_path):
    path = tmp_path / "ramp.cf32"
    np.arange(1 << 20).astype(np.complex64).tofile(path)
    source, context = RecordingSource(path, sample_rate=1e9, realtime=True), Context(budget_s=1)
    source.open(context)
    source.start()
    batches = [source.read(1)]
    time.sleep(0.01)
    context.load.stale_before = time.monotonic()
    with pytest.raises(EndOfStream):
        while True:
            batches.append(source.read(1))
    source.close()
    assert batches[1].gap and batches[1].lost == batches[1].index - batches[0].end > 1 << 19
    assert all(batch.data[0] == batch.index for batch in batches) and batches[-1].end == 1 << 20


class Slow(Block):
    takes = gives = Samples

    def process(self, batch):
        time.sleep(5 * len(batch) / self.context.sample_rate)
        yield batch


@pytest.mark.parametrize("budget", [None, "100ms"])
def test_an_overloaded_replay_says_so_and_counts_what_it_skips(tmp_path, budget):
    sender, path = Transmitter(1e6, RATE, mode="qpsk-1/2"), tmp_path / "link.cf32"
    samples = np.concatenate([sender.modulate(bytes(20)) for _ in range(200)])[:350_000]
    samples.tofile(path)
    source = RecordingSource(path, sample_rate=1e6, realtime=True)
    blocks = [Slow(), LinkReceiver(CODE), FrameDecoder(CODE, list_size=1)]
    summary = Flowgraph(source, blocks, [], budget=budget).run()
    assert summary["frames_ok"] and any("cannot keep up" in each for each in summary["warnings"])
    assert summary["samples"] + summary["samples_lost"] == len(samples)
    assert summary["samples_skipped"] == summary["samples_lost"]
    assert bool(summary["samples_skipped"]) == bool(budget)


@pytest.mark.parametrize("overload", [{}, {"samples_skipped": 1000}, {"frames_shed": 1}])
def test_a_message_lost_to_overload_gets_no_advice_about_the_air(tmp_path, overload):
    context, output = Context(kinds=(Losses,)), Output(tmp_path / "received")
    context.summary = lambda: {"samples_skipped": 0, "frames_shed": 0} | overload
    output.open(context)
    output.tick()
    output.write(Losses(messages_lost=1))
    output.flush()
    output.close()
    (error,) = context.shared.errors
    assert ("overloaded" in error, "--repair" in error) == (bool(overload), not overload)
