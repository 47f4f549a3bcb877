"""Input that is no signal gives no good frame, and payloads of zeros still arrive."""

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.framer import SyncWordFramer
from polarsdr.blocks.llrs import Llrs
from polarsdr.cli.bench.processes import free_port
from polarsdr.nr import PBCH, UCI
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context
from tests.streaming import running

CODE = PolarCode()
TIME = np.arange(40 * 1024)
NOISE = np.random.default_rng(0).normal(size=len(TIME))
NO_SIGNALS = {
    "DC": 0.7 + 0 * NOISE,
    "negative DC": -3e4 + 0 * NOISE,
    "noisy DC": 0.7 + 0.1 * NOISE,
    "DC in noise": -1 + 0.7 * NOISE,
    "silence": 0 * NOISE,
    "hum": np.sin(TIME / 2000) + 0.05 * NOISE,
    "a square wave": np.sign(np.sin(TIME * np.pi / 4096 + 1e-3)),
    "a tone": np.cos(TIME * np.pi / 2 + 1),
    "magnitudes": np.abs(NOISE),
}
SYNC = 1 - 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8))


def decoded(samples, code=CODE, framer=None, **keys):
    """Whether each frame is good, and the decoder."""
    cutter, decoder, context = framer or Llrs(code), FrameDecoder(code, **keys), Context()
    cutter.open(context)
    decoder.open(context)
    soft = [*cutter.process(Samples(samples.astype(np.float32).ravel())), *cutter.flush()]
    good = [ok for each in soft for out in decoder.process(each) for ok in out.rows["crc_ok"]]
    return np.array(good), decoder


def on_air(payloads, sigma, sync=()):
    words = np.hstack([np.tile(sync, (len(payloads), 1)), 1 - 2.0 * CODE.encode(payloads)])
    return words + np.random.default_rng(1).normal(0, sigma, words.shape)


def payloads_with_zeros(where):
    payloads = np.random.default_rng(2).integers(0, 2, (40, CODE.k), np.uint8)
    payloads[where] = 0
    return payloads


@pytest.mark.parametrize("name", NO_SIGNALS)
def test_no_signal_gives_no_good_frame(name):
    good, _ = decoded(NO_SIGNALS[name])
    assert len(good) == 40 and not good.any()
    assert not decoded(NO_SIGNALS[name], framer=SyncWordFramer(CODE, "1ACFFC1D"))[0].any()


@pytest.mark.parametrize(
    "code",
    [
        PolarCode(256, 128, None),
        PolarCode(200, 99, "crc24c", systematic=True),
        PolarCode(128, 48, inverted=True),
        UCI(64, 200),
        PBCH(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("level", [0.7, -0.7])
def test_dc_fails_with_any_code(code, level):
    good, _ = decoded(level + 0.1 * NOISE, code)
    assert len(good) >= 40 and not good.any()


def test_the_user_is_told_and_can_allow_it():
    _, decoder = decoded(NO_SIGNALS["noisy DC"])
    assert decoder.counts()["frames_constant"] == 40
    assert "allow_constant" in decoder.context.shared.warnings["constant"]
    assert decoded(NO_SIGNALS["noisy DC"], allow_constant=True)[0].all()


@pytest.mark.parametrize("sigma", [0, 0.1, 0.65])
def test_zeros_that_go_on_from_a_signal_are_good_and_dc_after_it_is_not(sigma):
    signal = on_air(payloads_with_zeros(slice(1, 30)), sigma).ravel()
    assert decoded(signal)[0].all()
    for dc in (0.7 + sigma * NOISE, np.sqrt(1 + sigma**2) + (0.3 if sigma < 0.3 else 0) * NOISE):
        assert decoded(np.concatenate([signal, dc]))[0].tolist() == [True] * 40 + [False] * 40


def test_a_sync_word_shows_that_zeros_were_sent_until_it_stops():
    signal = on_air(payloads_with_zeros(slice(None)), 0.5, SYNC).ravel()
    samples = np.concatenate([signal, NO_SIGNALS["noisy DC"]])
    good, _ = decoded(samples, framer=SyncWordFramer(CODE, "1ACFFC1D"))
    assert good[:40].all() and not good[40:].any()


@pytest.mark.parametrize("data", [bytes(20_001), b"\0", bytes(128) + b"end"], ids=len)
def test_a_file_of_zeros_arrives_at_its_true_length(data, tmp_path):
    (tmp_path / "sent").write_bytes(data)
    address, frames = f"tcp://127.0.0.1:{free_port()}", -(-len(data) // 64)
    sender = Flowgraph.load("emulator", address=address, input=str(tmp_path / "sent"), ebn0=5)
    ends = {"frames": frames, "duration": 60, "output": str(tmp_path / "got")}
    with running(sender):
        summary = Flowgraph.load("zmq-rx", address=address, **ends).run()
    assert (tmp_path / "got").read_bytes() == data and not summary["warnings"]
