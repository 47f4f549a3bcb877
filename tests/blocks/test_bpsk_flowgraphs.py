"""`demod`, `bpsk-rx`, and `zmq-rx` with a sync word, from the command line."""

import json
import threading
import wave

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.demodulator import BpskDemodulator
from polarsdr.blocks.framer import SyncWordFramer
from polarsdr.blocks.radio_sink import RadioSink
from polarsdr.cli import main
from polarsdr.modem.dsp.scrambler import scrambling_sequence
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context
from tests.modem.continuous.signals import CCSDS, bpsk, demodulate
from tests.radios import FREQUENCY, load_test_radio

CODE = PolarCode()
RECEIVER = ["--sync-word", "1ACFFC1D", "--publish", "*"]


def frames_of(count, scrambler="ccsds", code=CODE):
    """The payloads' bytes, and the frames' bits."""
    payloads = np.random.default_rng(0).integers(0, 2, (count, code.k), np.uint8)
    codewords = code.encode(payloads) ^ scrambling_sequence(scrambler, None, code.n)
    return np.packbits(payloads).tobytes(), np.hstack([np.tile(CCSDS, (count, 1)), codewords])


def recording(path, samples):
    samples.tofile(path)
    return ["--input", path, "--sample-rate", "4800", "--symbol-rate", "1200"]


def audio_file(path, samples):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, 48000, 0, "NONE", ""))
        file.writeframes((samples / abs(samples).max() * 30000).astype("<i2").tobytes())
    return ["--input", path, "--symbol-rate", "1200"]


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main(["run", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_drifting_audio_at_half_a_decibel_gives_every_byte(run, tmp_path):
    data, frames = frames_of(7)
    conditions = {"carrier_hz": 2000, "drift_hz_per_s": -150, "clock_ppm": -5000, "gap": 700}
    signal = bpsk([frames.ravel()], 0.5, sample_rate=48000, real=True, **conditions)
    source = audio_file(tmp_path / "pass.wav", signal.samples)
    output = tmp_path / "data.bin"
    options = ["--offset", "1.5k", "--scrambler", "ccsds", "--output", output]
    summary = run("bpsk-rx", *source, *RECEIVER, *options)
    assert output.read_bytes() == data
    assert (summary["frames"], summary["frames_ok"], summary["hints"]) == (7, 7, [])
    assert summary["mean"]["esn0_db"] == pytest.approx(0.5, abs=0.8)


def test_frames_cross_the_test_radio(tmp_path):
    load_test_radio()
    data, frames = frames_of(20)
    rates = {"sample_rate": 480e3, "symbol_rate": 48e3}
    samples = 0.3 * bpsk([frames.ravel()], 60, carrier_hz=100e3, gap=500, **rates).samples
    air = f"polartest,air={tmp_path / 'air'}"
    transmitter = RadioSink(air, FREQUENCY, 480e3)
    transmitter.open(Context(sample_rate=480e3))
    thread = threading.Thread(target=transmitter.write, args=[Samples(samples, ends_burst=True)])
    receiver = Flowgraph.load(
        "bpsk-rx",
        device=f"{air},ppm=30",
        frequency=FREQUENCY,
        gain=30,
        offset=100e3,
        **{"sync_word": "1ACFFC1D", "scrambler": "ccsds", "publish": "*", **rates},
        frames=20,
        duration=60,
        output=tmp_path / "o",
    )
    try:
        summary = receiver.run(on_tick=lambda: thread.ident or thread.start())
    finally:
        transmitter.context.stopping.set()
        thread.join()
        transmitter.close()
    assert (tmp_path / "o").read_bytes() == data
    assert summary["mean"]["offset_hz"] == pytest.approx(100e3 - 30e-6 * FREQUENCY, abs=200)


def test_demod_writes_raw_float32(run, tmp_path):
    signal = bpsk([3000], 7, carrier_hz=-250)
    summary = run(
        "demod", *recording(tmp_path / "in.cf32", signal.samples), "--output", tmp_path / "o"
    )
    assert np.array_equal(np.fromfile(tmp_path / "o", "<f4"), demodulate(signal.samples).values)
    assert summary["offset_hz"] == pytest.approx(-250, abs=2)
    assert summary["signal_esn0_db"] == pytest.approx(7, abs=0.7)


def test_rows_give_each_frames_place_and_carrier_across_a_gap():
    _, frames = frames_of(4, None)
    signal = bpsk(list(frames), 6, gap=400, carrier_hz=300)
    cut = int(signal.positions[2 * 1056]) - 200
    batches = [
        Samples(signal.samples[: cut - 500], 1000),
        Samples(signal.samples[cut:], 1000 + cut, gap=True, lost=500),
    ]
    demodulator, framer = BpskDemodulator(1200), SyncWordFramer(CODE, "1ACFFC1D")
    for block in (demodulator, framer):
        block.open(Context(sample_rate=4800))
    symbols = [out for batch in batches for out in demodulator.process(batch)]
    found = [out for batch in [*symbols, *demodulator.flush()] for out in framer.process(batch)]
    rows = np.concatenate([batch.rows for batch in [*found, *framer.flush()]])
    np.testing.assert_allclose(rows["sample_index"], 1000 + signal.positions[::1056], atol=1.5)
    np.testing.assert_allclose(rows["offset_hz"], 300, atol=3)
    assert (rows["sync_quality"] > 0.85).all()


def test_zmq_rx_frames_a_stream_by_its_sync_word(run, tmp_path):
    data, frames = frames_of(50)
    rng = np.random.default_rng(1)
    soft = np.r_[np.zeros(333), 2.0 * frames.ravel() - 1]  # bit 1 as +1
    soft = (40 * (soft + 0.6 * rng.standard_normal(len(soft)))).astype("<f4")
    soft[5000:5010] = np.nan
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger, sender.sndtimeo = 0, 60_000
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        pieces = np.array_split(soft, 37)
        thread = threading.Thread(target=lambda: [sender.send(piece) for piece in pieces])
        thread.start()
        summary = run(
            *("zmq-rx", "--address", port, "--set", "source.socket=pull"),
            *("--set", "source.tagged=false", *RECEIVER, "--scrambler", "x^8+x^7+x^5+x^3+1"),
            *("--frames", 50, "--duration", 60, "--output", tmp_path / "data.bin"),
        )
        thread.join()
    assert summary["frames_ok"] == 50
    assert (tmp_path / "data.bin").read_bytes() == data


@pytest.mark.parametrize(
    ("sent", "options", "hint"),
    [
        ({}, [], "decode with --scrambler ccsds"),
        ({"scrambler": None}, ["--scrambler", "dvb"], "decode with --scrambler none"),
        ({"scrambler": None, "code": PolarCode(bit_reversed=True)}, [], "--bit-reversed"),
        ({}, ["--sync-word", "352EF853"], "352EF853 was not found"),
        ({}, ["--offset", "-1500"], "No BPSK stood out"),
    ],
)
def test_says_why_nothing_decodes(run, tmp_path, sent, options, hint):
    signal = bpsk([frames_of(6, **sent)[1].ravel()], 5, carrier_hz=400)
    summary = run("bpsk-rx", *recording(tmp_path / "in.cf32", signal.samples), *RECEIVER, *options)
    assert not summary["frames_ok"]
    assert hint in " ".join(summary["hints"] + summary["warnings"])


@pytest.mark.parametrize("symbol_rate", [1200, 600, 300])
def test_too_low_a_symbol_rate_is_told_although_the_carrier_is_clear(run, tmp_path, symbol_rate):
    signal = bpsk([frames_of(6)[1].ravel()], 8, carrier_hz=40)
    source = recording(tmp_path / "in.cf32", signal.samples)
    summary = run("demod", *source, "--symbol-rate", symbol_rate, "--output", tmp_path / "soft.f32")
    assert ["two levels" in hint for hint in summary["hints"]] == [True] * (symbol_rate < 1200)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["demod"], "real audio, so --offset"),
        (["demod", "--offset", "1500", "--symbol-rate", "30k"], "samples per symbol"),
        (["bpsk-rx", "--offset", "1500"], "--sync-word"),
        (["bpsk-rx", "--offset", "1500", "--sync-word", "1ACFFC1G"], "hexadecimal"),
        (["bpsk-rx", "--offset", "1500", *RECEIVER, "--scrambler", "cssds"], "mean 'ccsds'"),
    ],
)
def test_a_wrong_call_is_refused_before_any_output(tmp_path, capsys, words, message):
    source = audio_file(tmp_path / "in.wav", np.ones(100))
    words = ["run", words[0], *source, *words[1:], "--output", tmp_path / "out"]
    assert main(list(map(str, words))) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
