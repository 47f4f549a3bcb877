"""file-tx and file-rx, as a user runs them."""

import gzip
import json
import os
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.cli import main
from polarsdr.decoders.registry import variant_names
from polarsdr.io.recordings.writer import RecordingWriter
from tests.radios import some_bytes
from tests.streaming import command, running, wait_until

FRAME_SYMBOLS = 64 + 1024


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(some_bytes(3000))
    return tmp_path


def transmit(output, **options):
    return Flowgraph.load(
        "file-tx", **{"input": "sent", "output": output, "mode": "format-0"} | options
    ).run()


def receive(input, **options):
    return Flowgraph.load("file-rx", input=input, output="got", allow_loss=True, **options).run()


@pytest.mark.parametrize(
    "name", ["a.sigmf-meta", "a.wav", "a_1Msps.cf32", "a_1Msps.cs16", "a_1Msps.cs8", "a_1Msps.cu8"]
)
def test_a_file_crosses_each_format(name, folder):
    transmit(name)
    summary = receive(name)
    assert summary["complete"] and summary["frames_ok"] == 50
    assert (folder / "got").read_bytes() == some_bytes(3000)


@pytest.mark.parametrize("sign", [1, -1])
def test_8_bits_off_tune_with_a_clock_error(sign, folder):
    impairments = {
        "offset_hz": sign * 37.5e3,
        "clock_ppm": sign * 100,
        "esn0_db": 2,
        "gain_db": -10,
    }
    name = "g001_433.92M_1000k.cu8"
    transmit(name, **{f"impairments.{key}": value for key, value in impairments.items()})
    summary = receive(name)
    assert (folder / "got").read_bytes() == some_bytes(3000)
    assert summary["offset_hz"] == pytest.approx(sign * 37.5e3, abs=200)
    assert summary["frequency_hz"] == 433.92e6


def test_real_audio_with_the_carrier_as_offset(folder):
    link = {"symbol_rate": 4800, "offset": 12000}
    transmit("a.cf32", sample_rate=48000, **link)
    np.fromfile("a.cf32", np.complex64).real.tofile("audio.raw")
    receive("audio.raw", format="rf32_le", sample_rate=48000, **link)
    assert (folder / "got").read_bytes() == some_bytes(3000)


def test_a_recording_cut_short_is_not_passed_off_as_whole(folder):
    transmit("a.wav")
    os.truncate("a.wav", os.path.getsize("a.wav") // 2)
    summary = receive("a.wav")
    assert not summary["complete"] and (folder / "got.incomplete").exists()
    assert any("cut short" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("written", "read"), [("wav", []), ("cs8", ["--format", "cs8", "--sample-rate", "1M"])]
)
def test_pipes_from_end_to_end(written, read):
    pipes = ["--input", "-", "--output", "-"]
    with (
        command("run", "file-tx", *pipes, "--format", written, stdin=subprocess.PIPE) as sender,
        command("run", "file-rx", *pipes, "--publish", "*", *read, stdin=sender.stdout) as receiver,
    ):
        sender.stdin.write("through two pipes " * 200)
        sender.stdin.close()
        assert receiver.stdout.read() == "through two pipes " * 200
    assert sender.returncode == receiver.returncode == 0


def test_a_stalled_pipe_does_not_hold_up_the_end():
    out, into = os.pipe()
    summary = transmit(f"/dev/fd/{into}", format="cf32", duration=0.1)
    os.close(out), os.close(into)
    assert summary["samples_saved"] < 50 * 4 * FRAME_SYMBOLS


def test_a_named_pipe_is_opened_in_start_up_where_ctrl_c_can_break_in():
    os.mkfifo("air.cs8")
    reader = os.open("air.cs8", os.O_RDONLY | os.O_NONBLOCK)
    with closing(RecordingWriter("air.cs8", 1e6)), pytest.raises(BlockingIOError):
        os.read(reader, 1)  # without a writer, this is the end of the file
    os.close(reader)


def test_a_slow_link_stops_within_a_frame(folder):
    slow = {"symbol_rate": 10, "sample_rate": 1e6}  # a frame is 218 MB
    with running(Flowgraph.load("file-tx", input="sent", output="a.cs8", **slow)) as summary:
        wait_until((folder / "a.cs8").exists)
    (folder / "a.cs8").unlink()
    assert summary["frames"] < 5 and summary["bytes_sent"] == 60 * summary["frames"]
    assert "incomplete" in summary["hints"][0]


def test_a_compressed_recording_is_not_read_as_samples(folder):
    (folder / "a.cu8.gz").write_bytes(gzip.compress(bytes(100)))
    assert receive("a.cu8.gz", format="cu8", sample_rate=1e6)["samples"] == 50


def test_a_crc_of_the_users_starts_from_ones_like_a_named_one():
    transmit("a.wav", crc="0x1021", crc_width=16)
    assert receive("a.wav", crc="crc16")["complete"]


@pytest.mark.parametrize("decoder", [name for name in variant_names() if name != "genie-scl"])
def test_every_variant_receives(decoder, folder):
    (folder / "sent").write_bytes(some_bytes(30))
    code = {"n": 128, "k": 48, "list_size": 2}
    transmit("a.wav", n=128, k=48, **{"impairments.esn0_db": 4, "impairments.gain_db": -20})
    assert receive("a.wav", decoder=decoder, **code)["complete"]


def test_zeromq_messages_stay_messages(folder):
    address = f"ipc://{folder}/bytes"
    messages = [b"first", b"", some_bytes(2500)]
    transmitter = Flowgraph.load("file-tx", input=address, output="a.wav", duration=60)

    def stop_when_sent():
        if transmitter.summary().get("bytes_sent") == 2505:
            transmitter.stop()

    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger = 0
        socket.connect(address)
        for message in messages:
            socket.send(message)
        transmitter.run(stop_when_sent)
    assert receive("a.wav")["messages_complete"] == 3
    assert (folder / "got").read_bytes() == b"".join(messages)


def test_a_quiet_pipe_does_not_hold_up_the_end():
    out, into = os.pipe()
    summary = receive(f"/dev/fd/{out}", format="cu8", sample_rate=1e6, duration=0.2)
    os.close(out), os.close(into)
    assert summary["samples"] == 0 and summary["hints"]


def test_replay_in_real_time_has_deadlines(folder):
    transmit("a.wav")
    with pytest.raises(ValueError, match="--realtime"):
        receive("a.wav", budget=1.0)
    began = time.monotonic()
    summary = receive("a.wav", realtime=True, budget=60.0)
    assert time.monotonic() - began >= 50 * FRAME_SYMBOLS / 250e3
    assert summary["frames_ok"] == 50 and summary["deadline_misses"] == 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("file-rx", "--input"),
        ("file-rx --input absent.wav", "cannot read absent.wav"),
        ("file-rx --input sent", "give --format"),
        ("file-rx --input sent --format cu8", "give --sample-rate"),
        (
            "file-rx --input sent --format cu8 --sample-rate 1M --output sent --overwrite",
            "an input",
        ),
        ("file-rx --input sent --format wave", "did you mean 'wav'"),
        ("file-rx --input a.sigmf-meta --format cu8", "drop --format"),
        ("file-tx --input sent", "--output"),
        ("file-tx --input sent --output sent --format cs8", "an input"),
        ("file-tx --output a.wav", "--input"),
        ("sdr-tx --input sent --device polartest", "needs --frequency"),
    ],
)
def test_wrong_calls(line, cause, folder, capsys):
    publish = ["--publish", "*"] if "rx" in line else []
    assert main(["run", *line.split(), *publish]) == 2
    assert cause in capsys.readouterr().err
    assert {path.name: path.stat().st_size for path in folder.iterdir()} == {"sent": 3000}


def test_memory_stays_flat_on_a_recording_ten_times_as_long(folder):
    (folder / "sent").write_bytes(some_bytes(30_000))
    transmit("a.cs8", sample_rate=500e3)
    burst = (folder / "a.cs8").read_bytes()

    def peak_megabytes(repeats):
        (folder / "long.cs8").write_bytes(burst * repeats)
        line = "run file-rx --input long.cs8 --sample-rate 500k --publish * --json"
        peak = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        script = f"from polarsdr.cli import main; main({line.split()}); {peak}"
        printed = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
        assert json.loads(printed[0])["frames_ok"] == 500 * repeats
        return int(printed[1]) / 1024

    if not os.path.exists("/proc/self/status"):
        pytest.skip("peak memory is read from /proc")
    # As complex64, the long one would take 170 MB.
    assert peak_megabytes(20) < peak_megabytes(2) + 10
