"""When the link fails, the hint gives the true cause."""

import re
import socket
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks.radio_sink import RadioSink
from polarsdr.blocks.receiver import _frame_counts
from polarsdr.cli.status import summary_text
from polarsdr.flowgraphs.document import SHIPPED
from polarsdr.link import Transmitter
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.pulse import pulse_shaper
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context
from tests.radios import FREQUENCY, load_test_radio, some_bytes
from tests.streaming import Given, wait_until


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(some_bytes(1200))
    return tmp_path


def send(link, mode=None, **impairments):
    options = {f"impairments.{key}": value for key, value in impairments.items()}
    options |= {"mode": mode} if mode else {}
    Flowgraph.load(
        "file-tx", input="sent", output="air.cf32", overwrite=True, **link, **options
    ).run()
    return np.fromfile("air.cf32", np.complex64)


def summary_of(samples, link):
    samples.astype(np.complex64).tofile("air.cf32")
    return Flowgraph.load("file-rx", input="air.cf32", publish="*", **link).run()


def hints(samples, link):
    return " ".join(summary_of(samples, link)["hints"])


def number(pattern, text):
    found = re.search(pattern, text)
    assert found, text
    return float(found[1].replace(",", ""))


LINK = {"symbol_rate": 50e3, "sample_rate": 400e3}


@pytest.mark.parametrize("good_first", [False, True])
def test_a_carrier_beyond_the_search(good_first):
    good = send(LINK, "format-0", esn0_db=10)[: 9500 * good_first]
    said = hints(np.r_[good, send(LINK, esn0_db=10, offset_hz=85e3)], LINK)
    assert number(r"at \+([\d,]+) Hz lies outside", said) == pytest.approx(85e3, abs=30)
    assert "--ppm" in said and "search_hz" in said


@pytest.mark.parametrize("mode", ["format-0", "bpsk-1/2"])
def test_drift(mode):
    link = {"symbol_rate": 1200, "sample_rate": 48e3}
    said = hints(send(link, mode, esn0_db=15, drift_hz_per_s=400), link)
    assert number(r"drifts by \+(\d+) Hz/s", said) == pytest.approx(400, abs=40)
    assert "weak" not in said


def test_a_drift_of_400_hz_a_second_at_2400_symbols_loses_nothing():
    link = {"symbol_rate": 2400, "sample_rate": 48e3}
    summary = summary_of(send(link, "format-0", esn0_db=15, drift_hz_per_s=400), link)
    assert summary["complete"] and not summary["hints"]


@pytest.mark.parametrize(
    ("impairment", "cause"),
    [
        ({}, "drops out"),
        ({"drift_hz_per_s": 50e3}, r"drifts by \+(49|50),\d+ Hz/s"),
        ({"fading_hz": 20, "rician_k_db": 6}, "faded during"),
        ({"echo_db": -8}, "an echo"),
    ],
)
def test_a_few_frames_lost_from_a_strong_signal_get_a_cause(impairment, cause):
    link = {"symbol_rate": 50e3, "sample_rate": 200e3}
    samples = send(link, "format-0", esn0_db=15, **impairment)
    samples[3 * 4352 : 4 * 4352] = 0
    assert re.search(f"frames were lost at a mean Es/N0 of 1.* {cause}", hints(samples, link))


@pytest.mark.parametrize(
    ("sending", "is_whole", "advice"),
    [
        ({"repair": "50%"}, True, ": (try another|move an antenna)"),
        ({"repair": "0%"}, False, ": raise the sender's --repair"),
        ({"mode": "format-0"}, False, ": send in a --mode with --repair"),
    ],
)
def test_repair_is_advised_only_if_a_message_was_lost(sending, is_whole, advice):
    samples = send(LINK | sending, esn0_db=15)
    samples[40_000:70_000] = 0
    summary = summary_of(samples, LINK)
    said = " ".join(summary["hints"])
    assert summary["complete"] == is_whole and "That is strong enough" in said
    assert ("--repair" in said) != is_whole
    assert re.search(advice, said)


@pytest.mark.parametrize("realtime", [False, True])
def test_a_message_that_is_still_arriving_is_no_lost_frame(realtime):
    samples = send(LINK, esn0_db=15)
    summary = summary_of(samples[: len(samples) // 2], LINK | {"realtime": realtime})
    assert summary["messages_arriving"] == 1 and summary["frames_ok"] > 3
    assert "were lost" not in " ".join(summary["hints"] + summary["warnings"])


@pytest.mark.parametrize(("esn0_db", "verdict"), [(-1.4, "is too weak"), (1, "has little margin")])
def test_a_few_frames_lost_from_a_weak_signal_get_a_cause(esn0_db, verdict):
    samples = send(LINK | {"repair": "0%"}, esn0_db=esn0_db)
    samples[40_000:60_000] = 0
    summary = summary_of(samples, LINK)
    assert f"The signal {verdict} for this code" in " ".join(summary["hints"])
    assert re.search(r"file progress +[\d,]+ of 1,2\d\d bytes", summary_text(summary))


def test_a_message_that_the_output_refuses_is_not_blamed_on_the_air(folder):
    (folder / "sent").write_bytes(some_bytes(66_000))
    link = {"symbol_rate": 50e3, "sample_rate": 100e3}
    samples = send(link, "qpsk-3/4", esn0_db=15)
    samples[40_000:70_000] = 0
    with socket.socket(type=socket.SOCK_DGRAM) as reader:
        reader.bind(("127.0.0.1", 0))
        said = hints(samples, link | {"output": f"udp://127.0.0.1:{reader.getsockname()[1]}"})
    assert "That is strong enough" in said and "--repair" not in said
    assert "the output did not take every message" in said


def test_a_wrong_link_id_is_told_with_the_senders_that_were_heard():
    samples = np.r_[send(LINK), send(LINK | {"link_id": "B"})]
    summary = summary_of(samples, LINK | {"link_id": "A"})
    assert re.search(r"foreign link ids +B, none\n", summary_text(summary))
    assert "only from a sender without an id, 'B': check --link-id" in summary["hints"][0]


@pytest.mark.parametrize("skipped", [0, 1000])
def test_samples_that_a_budget_skipped_are_not_blamed_on_the_air(skipped):
    summary = summary_of(send(LINK, esn0_db=15), LINK)
    summary |= {"messages_incomplete": 1, "samples_skipped": skipped}
    assert _frame_counts(summary, has_ended=True).messages_lost == (0 if skipped else 1)


def test_the_mode_auto_is_explained_to_a_one_way_sender():
    with pytest.raises(ValueError, match="auto needs sdr-modem"):
        send(LINK, "auto")


@pytest.mark.parametrize(("mode", "offset"), [("qpsk-1/2", 0), ("bpsk-1/2", 100e3)])
def test_swapped_i_and_q_are_named_and_mended(mode, offset):
    link = LINK | {"offset": offset}
    samples = send(link, mode, esn0_db=12)
    swapped = samples.imag + 1j * samples.real
    assert re.search("I and Q (are )?swapped: give --swap-iq", hints(swapped, link))
    summary = summary_of(swapped, link | {"swap_iq": True})
    assert summary["bytes_received"] == 1200 and not summary["hints"]


def test_qpsk_that_is_too_weak_is_not_taken_for_swapped():
    said = hints(send(LINK, "qpsk-3/4", esn0_db=2), LINK)
    assert "too weak" in said and "swap" not in said


@pytest.mark.parametrize("name", ["bpsk-rx", "demod"])
def test_swap_iq_brings_a_mirrored_bpsk_signal_back_to_its_offset(name):
    payloads = np.random.default_rng(0).integers(0, 2, (10, 512), np.uint8)
    sync = np.tile(np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8)), (10, 1))
    bits = np.hstack([sync, PolarCode().encode(payloads)]).ravel()
    iq = pulse_shaper(20).process(np.pad(0.5 - bits, 200))
    iq = Channel(192e3, 9600, Impairment(12, offset_hz=60e3), 0).process(iq)
    (iq.imag + 1j * iq.real).tofile("a_192ksps.cf32")
    options = {"input": "a_192ksps.cf32", "symbol_rate": 9600, "offset": 60e3, "output": "got"}
    if name == "bpsk-rx":
        options |= {"sync_word": "1ACFFC1D", "publish": "*"}
    summary = Flowgraph.load(name, swap_iq=True, **options).run()
    if name == "bpsk-rx":
        assert Path("got").read_bytes() == np.packbits(payloads).tobytes()
    else:
        hard = (np.fromfile("got", "<f4") < 0).view(np.uint8).tobytes()
        assert bits[200:-200].tobytes() in hard or (1 - bits[200:-200]).tobytes() in hard
        assert summary["offset_hz"] == pytest.approx(60e3, abs=20)


def test_swap_iq_mends_the_samples_of_a_radio(folder):
    load_test_radio()
    iq = Transmitter(400e3, 50e3, mode="qpsk-1/2", offset=100e3).modulate(b"hello")
    air = f"polartest,air={folder / 'air'}"
    options = LINK | {"device": air, "frequency": FREQUENCY, "gain": 30, "offset": 100e3}
    receiver = Flowgraph.load("sdr-rx", swap_iq=True, duration=60, publish="*", **options)
    with closing(RadioSink(air, FREQUENCY, 400e3)) as radio, receiver.start() as running:
        messages = running.messages()
        radio.open(Context(sample_rate=400e3))
        wait_until(lambda: running.summary().get("samples"))
        radio.write(Samples(iq.imag + 1j * iq.real, ends_burst=True))
        assert next(messages).data == b"hello"


@pytest.mark.parametrize("name", ["sdr-rx", "sdr-modem", "file-rx", "bpsk-rx", "demod", "nr-rx"])
def test_every_receiver_of_iq_swaps_before_it_demodulates(name):
    types = [
        block["type"] for block in tomllib.loads((SHIPPED / f"{name}.toml").read_text())["block"]
    ]
    assert set(types[: types.index("swap-iq")]) <= {"save-iq"}


def test_a_code_that_needs_more_signal():
    link = LINK | {"k": 992}
    said = hints(send(link, esn0_db=4), link)
    assert "too weak for this code, which needs 7 dB" in said and "same code" not in said


def test_a_clock_error_and_the_advice_on_it():
    samples = send(LINK, esn0_db=15, clock_ppm=1500)
    said = hints(samples, LINK)
    assert number(r"clock error of \+([\d,]+) ppm", said) == pytest.approx(1500, abs=100)
    assert hints(samples, LINK | {"symbol_rate": number(r"--symbol-rate (\d+)", said)}) == ""


@pytest.mark.parametrize("sent_at", [9600, 40e3, 125e3])
def test_a_wrong_symbol_rate(sent_at):
    said = hints(send(LINK | {"symbol_rate": sent_at}, esn0_db=8), LINK)
    assert number(r"has ([\d,]+) symbols/s", said) == pytest.approx(sent_at, rel=1e-3)


def test_a_bare_carrier():
    noise = send(LINK, esn0_db=-40, gain_db=-60)
    said = hints(noise + 0.3 * np.exp(2j * np.pi * 0.0125 * np.arange(len(noise))), LINK)
    assert number(r"bare carrier at \+([\d,]+) Hz", said) == pytest.approx(5000, abs=10)


def test_one_good_frame_does_not_switch_diagnosis_off():
    samples = np.r_[send(LINK, "format-0", esn0_db=10)[:9500], send(LINK | {"k": 400}, esn0_db=10)]
    assert "same code" in hints(samples, LINK)


@pytest.mark.parametrize(
    ("preamble", "stored", "frames", "hint"), [(2000, "<f4", 10, ""), (0, "<i2", 0, "NaN")]
)
def test_bpsk_rx_after_a_long_run_at_0_hz_and_on_a_wrong_format(preamble, stored, frames, hint):
    rng = np.random.default_rng(0)
    sync = np.tile(np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8)), (10, 1))
    bits = np.hstack([sync, PolarCode().encode(rng.integers(0, 2, (10, 512)))])
    iq = (1.0 - 2 * np.r_[np.zeros(preamble), bits.ravel()]).repeat(5) + 0j
    (3000 * (iq.view(float) + rng.normal(0, 0.5, 2 * len(iq)))).astype(stored).tofile(
        "a_48ksps.cf32"
    )
    options = {"symbol_rate": 9600, "sync_word": "1ACFFC1D", "publish": "*"}
    summary = Flowgraph.load("bpsk-rx", input="a_48ksps.cf32", **options).run()
    assert summary["frames_ok"] == frames and hint in " ".join(summary["hints"])


@pytest.mark.parametrize(("is_known", "cause"), [(False, "drops out"), (True, "never arrived")])
def test_lost_packets_are_not_counted_as_frames_and_a_sources_loss_is_named(is_known, cause):
    samples = Transmitter(1e6).modulate_stream([b"%04d" % number for number in range(1000)])
    samples += 0.05 * np.random.default_rng(0).standard_normal(2 * len(samples)).view(complex)
    cut, rest = len(samples) // 2, len(samples) * 7 // 10
    after = Samples(samples[rest:], *((rest, 0.0, True, rest - cut) if is_known else (cut,)))
    source = Given(Samples, [Samples(samples[:cut]), after])
    summary = Flowgraph.load("file-rx", source=source).run()
    said = summary["hints"][0]
    assert summary["messages_incomplete"] > 100 and cause in said
    assert said.startswith("Some frames were lost")
