"""`set` and `polarsdr set`, on the shipped receivers."""

import json
import socket
from contextlib import closing
from itertools import chain

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.analysis.names import Mode
from polarsdr.blocks.arrays import ArraySource
from polarsdr.blocks.decoding.selection import Request
from polarsdr.blocks.radio_source import RadioSource
from polarsdr.cli import main
from polarsdr.io.zmq import private
from polarsdr.link import Transmitter
from polarsdr.nr.synthesis import Cell, noise
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink
from tests.blocks.test_bpsk_flowgraphs import frames_of
from tests.modem.continuous.signals import bpsk
from tests.radios import FREQUENCY, load_test_radio
from tests.streaming import soft_samples, wait_until


def started(source=None, **options):
    source = source or ArraySource(real=True, live=True)
    return Flowgraph.load("zmq-rx", source=source, **{"list_size": 2} | options).start()


def rows_of(running):
    return np.concatenate([batch.rows for batch in running.frames()])


def push_all(source, running, samples):
    total = running.summary()["samples"] + len(samples)
    source.push(samples)
    wait_until(lambda: running.summary()["samples"] == total)


@pytest.mark.parametrize("workers", [1, 2])
def test_decoders_take_over_between_frames_and_each_row_says_which(workers):
    payloads, samples = soft_samples(40)
    source, parts = ArraySource(real=True, live=True), np.split(samples, 4)
    changes = [{"decoder": "scl", "list_size": 4}, {"budget": "30s"}]
    changes += [{"decoder": "prune-delta:delta=12", "budget": "none"}, {}]
    with started(source, workers=workers) as running:
        for part, values in zip(parts, changes, strict=True):
            push_all(source, running, part)
            in_force = running.set(**values)
        source.end()
        batches = list(running.frames())
    assert in_force == {"decoder": "prune-delta:delta=12", "list_size": 4, "budget": None}
    assert b"".join(batch.good_bytes() for batch in batches) == payloads.tobytes()
    rows = np.concatenate([batch.rows for batch in batches]).reshape(4, 10)
    assert rows["decoder"].T.tolist() == [[b"adaptive", b"scl", b"scl", b"prune-delta"]] * 10
    assert rows["max_list_size"].T.tolist() == [[2, 4, 4, 4]] * 10
    assert rows["list_size"][:, 0].tolist() == [1, 4, 4, 4]
    assert rows["llr_updates"][3].mean() < rows["llr_updates"][1].mean()
    np.testing.assert_array_equal(rows["budget_us"][:, 0], [np.nan, np.nan, 30e6, np.nan])
    assert rows["changes"][0, 0] == 0 and (np.diff(rows["changes"][:, 0]) > 0).all()
    assert np.isnan(rows["frequency_hz"]).all()


def test_a_wrong_value_changes_nothing():
    wrong = [{"decoder": name} for name in ("nothing", "genie-scl", "scl:theta=1", "sc:a=1/2", 3)]
    wrong += [{"list_size": size} for size in (0, "many", 1 << 20)]
    wrong += [{"budget": "soon"}, {"budget": -1}, {"gain": 3}, {"workers": 2}]
    with started() as running:
        before = running.set()
        for values in wrong:
            with pytest.raises((ValueError, TypeError)):
                running.set(**{"decoder": "scl", "list_size": 4, "budget": "5ms"} | values)
        assert running.set() == before and running.summary()["changes"] == 0


def test_which_keywords_outlast_a_change():
    first = Request("adaptive", {"list_size": 8, "schedule": [1, 8], "llr_step": 0.25})
    other = first.changed({"decoder": "pss-ds:theta=24"}, first)
    assert other.keywords == {"list_size": 8, "llr_step": 0.25, "theta": 24}
    assert other.changed({"list_size": 4}, first).keywords["theta"] == 24
    assert other.changed({"decoder": "adaptive"}, first) == first
    assert "schedule" not in first.changed({"list_size": 4}, first).keywords
    assert first.changed({"decoder": "scl:list_size=2"}, first).keywords["list_size"] == 2


def test_the_command_changes_the_one_receiver_and_tells_several_apart(capsys):
    def command(*words):
        return main(["set", *words]), "".join(capsys.readouterr())

    assert command("gain=3")[0] == 1
    with started() as first:
        line = "zmq-rx-1: decoder=scl list_size=4 budget=5ms\n"
        assert command("decoder=scl", "list-size=4", "budget=5ms") == (0, line)
        for words in (["list_size=0"], ["gain=3"], ["sc"], ["a=1", "a=2"], ["--receiver", "x"]):
            assert command(*words)[0] == 2
        assert command() == (0, line)
        with started() as second:
            status, text = command("decoder=sscl")
            assert status == 2 and "zmq-rx-1 or zmq-rx-2" in text
            assert command("--receiver", "zmq-rx-2", "decoder=sscl")[0] == 0
            assert (first.set()["decoder"], second.set()["decoder"]) == ("scl", "sscl")
            assert list(json.loads(command("--json")[1])) == ["zmq-rx-1", "zmq-rx-2"]
    assert not list(private.private_folder().iterdir())


def test_a_killed_receivers_control_socket_is_passed_over_and_cleared():
    folder = private.private_folder()
    for name in ("old-1.pub", "old-1.ctl", "zmq-rx-1.ctl"):
        with socket.socket(socket.AF_UNIX) as left:
            left.bind(str(folder / name))
    assert not private.controls_in(folder)
    with started():
        assert main(["set", "list_size=4"]) == 0
        assert sorted(path.name for path in folder.iterdir()) == ["zmq-rx-1.ctl", "zmq-rx-1.pub"]


def test_only_a_request_on_the_private_socket_changes_anything():
    request = json.dumps({"version": 1, "set": {"decoder": "scl"}}).encode()
    with started(publish="*") as running, zmq.Context() as context:
        with closing(context.socket(zmq.XSUB)) as subscriber:
            subscriber.linger = 0
            subscriber.connect(running.summary()["publish"])
            subscriber.send(request)
            subscriber.send(b"\x01snapshot")
            assert subscriber.poll(60_000)
        [path] = private.controls_in(private.private_folder()).values()
        for line in (b"\xff", b"[]", b"[" * 5000, request.replace(b"1", b"2"), request[:-1]):
            with socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as answers:
                client.connect(str(path))
                client.sendall(line + b"\n")
                assert json.loads(answers.readline())["refused"]
        assert running.set()["decoder"] == "adaptive"


def test_the_link_follows_an_offset_and_keeps_what_came_before():
    source = ArraySource(sample_rate=1e6)
    with Flowgraph.load("sdr-rx", source=source, list_size=2).start() as running:
        for offset, text in ((0, b"here"), (300e3, b"there")):
            assert running.set(offset=offset)["offset"] == offset
            push_all(source, running, Transmitter(sample_rate=1e6, offset=offset).modulate(text))
            with pytest.raises(ValueError, match="outside the band"):
                running.set(offset="400k")
        source.end()
        assert [message.data for message in running.messages()] == [b"here", b"there"]
        assert rows_of(running)["search_offset_hz"].tolist() == [0, 300e3]


def test_bpsk_follows_an_offset_and_keeps_what_came_before():
    (data, frames), source = frames_of(2), ArraySource(sample_rate=9600)
    options = {"symbol_rate": 1200, "sync_word": "1ACFFC1D", "scrambler": "ccsds", "list_size": 2}
    with Flowgraph.load("bpsk-rx", source=source, **options).start() as running:
        for offset, frame in zip((0, 3000), frames, strict=True):
            running.set(offset=offset)
            signal = bpsk([frame], 10, sample_rate=9600, carrier_hz=offset)
            push_all(source, running, signal.samples)
        with pytest.raises(ValueError, match="offset"):
            running.set(offset="9k")
        source.end()
        batches = list(running.frames())
    assert b"".join(batch.good_bytes() for batch in batches) == data
    assert [batch.rows["search_offset_hz"].tolist() for batch in batches] == [[0], [3000]]


class SampleCollector(Sink):
    """Keeps each stretch of samples with the settings that it came under."""

    takes = Samples

    def __init__(self):
        self.stretches = [[]]

    def write(self, batch):
        self.stretches[-1].append(batch)

    def follow(self, change):
        self.stretches.append([])

    def wait(self, changes):
        wait_until(lambda: sum(map(len, chain(*self.stretches[changes:]))) >= 4096)


@pytest.fixture
def radio():
    load_test_radio()
    device = f"polartest,tone={FREQUENCY + 1e4},noise=-90,bits=16,dc=0"
    source, collector = RadioSource(device, FREQUENCY, 100e3, gain=10), SampleCollector()
    with Flowgraph(source, [], [collector]).start() as running:
        collector.wait(0)
        yield running, collector


def tone_of(batches):
    """Its frequency and its level in dB."""
    samples = np.concatenate([batch.data for batch in batches])
    steps = np.angle(samples[1:] / samples[:-1]) * 100e3 / (2 * np.pi)
    return round(float(np.median(steps)), -1), round(20 * np.log10(np.median(abs(samples))))


def test_a_radios_changes_stand_where_their_samples_begin(radio):
    running, collector = radio
    changes = [{"frequency": FREQUENCY + 3e4}, {"gain": 16}, {"ppm": 10}, {"ppm": 0}]
    for number, values in enumerate(changes, 1):
        assert running.set(**values).items() >= values.items()
        collector.wait(number)
    assert running.set(gain=16.3)["gain"] == 16  # as the radio rounds it
    running.stop()
    summary = running.wait()
    (hz, level), *later = map(tone_of, collector.stretches)
    assert (hz, *later[:2], later[3]) == (1e4, (-2e4, level), *[(-2e4, level + 6)] * 2)
    assert abs(later[2][0] + 2e4) == pytest.approx(4340, abs=100)
    assert [stretch[0].gap for stretch in collector.stretches[1:]] == [True, False, True, True]
    assert tone_of(collector.stretches[0][-1:])[0] == 1e4
    assert tone_of(collector.stretches[1][:1])[0] == -2e4
    assert summary["changes"] == 4 and summary["gain_db"] == 16 and summary["samples_retuning"]


def test_a_radio_refuses_a_wrong_value_and_keeps_the_others_too(radio):
    running, collector = radio
    before = running.set()
    for values in ({"frequency": "9G"}, {"gain": 99}, {"ppm": 1e4}, {"frequency": "none"}):
        with pytest.raises((ValueError, TypeError)):
            running.set(**{"frequency": FREQUENCY + 3e4, "gain": 16} | values)
    heard = len(collector.stretches[0])
    wait_until(lambda: len(collector.stretches[0]) > heard + 3)
    [batches] = collector.stretches
    assert running.set() == before and tone_of(batches[-1:]) == tone_of(batches[:1])


def test_a_new_budget_shortens_the_radios_reads_only_if_it_must(radio):
    running, collector = radio
    running.set(budget="50ms")
    collector.wait(1)
    assert not any(batch.gap for batch in collector.stretches[1])
    running.set(budget="20ms")
    wait_until(lambda: any(len(batch) <= 500 for batch in collector.stretches[2]))


def test_an_unplugged_radio_refuses_a_change():
    load_test_radio()
    source = RadioSource("polartest,unplug=0.01,length=999", FREQUENCY, 100e3, watchdog_s=0.1)
    warnings = []
    with Flowgraph(source, [], [SampleCollector()]).start(on_warning=warnings.append) as running:
        wait_until(lambda: any("unplugged" in warning for warning in warnings))
        with pytest.raises(ValueError, match="until it is back"):
            running.set(gain=30)


def test_saved_samples_note_a_retune(tmp_path):
    load_test_radio()
    options = {"device": "polartest", "frequency": FREQUENCY, "sample_rate": 500e3, "list_size": 2}
    with Flowgraph.load("sdr-rx", save_iq=tmp_path / "iq", **options).start() as running:
        wait_until(lambda: running.summary()["samples"])
        running.set(frequency="868M")
        wait_until(lambda: running.summary()["changes"])
        samples = running.summary()["samples"]
        wait_until(lambda: running.summary()["samples"] > samples)
    captures = json.loads((tmp_path / "iq.sigmf-meta").read_text())["captures"]
    assert [captures[place]["core:frequency"] for place in (0, -1)] == [FREQUENCY, 868e6]


def test_5g_takes_a_list_size_for_both_channels_and_an_offset():
    rate, centre_hz = 7.68e6, 1842.05e6
    samples = Cell().samples(rate, centre_hz, 0.24)
    parts = np.split(samples + noise(len(samples), rate, 15_000, 15, 0), 3)
    source = ArraySource(sample_rate=rate, frequency=centre_hz)
    changes = [{"decoder": "scl", "list_size": 2}, {"offset": 0}, {}]
    with Flowgraph.load("nr-rx", source=source, scs="15k", list_size=4).start() as running:
        for part, values in zip(parts, changes, strict=True):
            push_all(source, running, part)
            running.set(**values)
        with pytest.raises(ValueError, match="outside the band"):
            running.set(offset="5M")
        source.end()
        rows = rows_of(running)
    good = rows[rows["crc_ok"]]
    kinds = set(good[["changes", "mode"]].tolist())
    assert kinds == {(changes, mode) for changes in range(3) for mode in (Mode.PBCH, Mode.PDCCH)}
    assert set(good["list_size"][good["changes"] > 0]) == {2}
    assert len(running.wait()["cells"]) == 1
