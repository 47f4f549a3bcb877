"""The link and its ways in and out, from the command line."""

import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pyarrow.parquet
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.dsp.iq import phasors
from tests.radios import environment_for
from tests.support import need_system_package
from tools import radio_demo
from tools.test_radio import build

DATA = random.Random(1).randbytes(20_000)


def receive(path, **options):
    return Flowgraph.load("file-rx", input=path, sample_rate="1M", **options).run()


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def await_bound(port, kind):
    for _ in range(600):
        with socket.socket(type=kind) as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                return
        time.sleep(0.05)
    raise TimeoutError


@contextmanager
def running(*arguments, **keywords):
    command = [sys.executable, "-m", "polarsdr", "run", *map(str, arguments)]
    with subprocess.Popen(command, **keywords) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_two_damaged_sendings_of_a_folder_add_up(tmp_path):
    (tmp_path / "in").mkdir()
    files = {"a.bin": DATA, "empty": b"", "brief ü.txt": b"hi"}
    for name, data in files.items():
        (tmp_path / "in" / name).write_bytes(data)
    sendings = []
    for repair, lost in (("0%", slice(0, 300_000)), ("10%", slice(400_000, 700_000))):
        path = tmp_path / f"{repair}.cf32"
        Flowgraph.load(
            "file-tx", input=tmp_path / "in", output=path, mode="qpsk-1/2", repair=repair
        ).run()
        sendings.append(np.fromfile(path, np.complex64))
        sendings[-1][lost] = 0
    sendings[0].tofile(path)
    summary = receive(path, output=f"{tmp_path}/first/", allow_loss=True)
    assert not summary["complete"] and summary["messages_incomplete"] == 1
    assert not (tmp_path / "first" / "a.bin").exists()
    np.concatenate(sendings).tofile(path)
    summary = receive(path, output=f"{tmp_path}/out/", record=tmp_path / "rows")
    assert summary["complete"] and summary["messages_complete"] == 3
    assert {each.name: each.read_bytes() for each in (tmp_path / "out").iterdir()} == files
    rows = pyarrow.parquet.read_table(tmp_path / "rows").to_pandas()
    assert set(rows["mode"]) == {"qpsk-1/2"}
    assert rows["level_dbfs"].median() == pytest.approx(-6.02, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"decoder": "sr-scl"},
        {"decoder": "pss-ds"},
        {"workers": 2},
        {"budget": "1s", "realtime": True},
    ],
)
def test_both_formats_and_every_mode_in_one_stream(tmp_path, options):
    modes = ["format-0", "bpsk-1/4", "qpsk-3/4", "format-0", "bpsk-1/2", "qpsk-1/2"]
    bursts = [Transmitter(1e6, mode=m).modulate(DATA[i * 300 :][:300]) for i, m in enumerate(modes)]
    np.concatenate(bursts).tofile(tmp_path / "all.cf32")
    summary = receive(tmp_path / "all.cf32", output=tmp_path / "out", **options)
    assert (tmp_path / "out").read_bytes() == DATA[:1800] and summary["complete"]


def test_format_0_gives_only_whole_messages_to_zeromq(tmp_path):
    sender, port = Transmitter(1e6, mode="format-0"), free_port()
    bursts = [sender.modulate(DATA[:size]) for size in (200, 400, 1)]
    bursts[1][9000:12000] = 0
    np.concatenate(bursts).tofile(tmp_path / "a.cf32")
    with zmq.Context() as context, context.socket(zmq.PULL) as reader:
        reader.connect(f"tcp://127.0.0.1:{port}")
        summary = receive(tmp_path / "a.cf32", output=f"tcp://127.0.0.1:{port}")
        assert [reader.recv() for _ in range(2)] == [DATA[:200], DATA[:1]]
    assert summary["messages_incomplete"] == 1


def test_a_doppler_file_undoes_a_fast_pass(tmp_path):
    iq = Transmitter(48e3, 1200, mode="qpsk-1/2").modulate(DATA[:400])
    seconds = np.arange(len(iq)) / 48e3
    (iq * phasors(9000 * seconds - 400 * seconds**2)).tofile(tmp_path / "a.cf32")
    (tmp_path / "pass.txt").write_text("1700000000 9000\n1700000010.0\t1000\n")
    options = {
        "input": tmp_path / "a.cf32",
        "sample_rate": 48e3,
        "symbol_rate": 1200,
        "publish": "*",
    }
    assert not Flowgraph.load("file-rx", **options).run()["complete"]
    summary = Flowgraph.load("file-rx", doppler=tmp_path / "pass.txt", **options).run()
    assert summary["complete"] and abs(summary["offset_hz"]) < 2


@pytest.mark.parametrize("mode", [[], ["--mode", "format-0"]])
def test_kissutil_talks_to_kissutil(mode):
    need_system_package(shutil.which("kissutil"), "direwolf")
    near, far = free_port(), free_port()
    pipe = ["--format", "cf32", "--sample-rate", "1M"]
    sending = ["file-tx", "--input", f"kiss://:{near}", "--output", "-", *pipe, *mode]
    hearing = ["file-rx", "--input", "-", "--output", f"kiss://:{far}", "--publish", "*", *pipe]
    with (
        running(*sending, stdout=subprocess.PIPE) as sender,
        running(*hearing, stdin=sender.stdout),
    ):
        await_bound(near, socket.SOCK_STREAM)
        clients = [kissutil(near)]
        try:
            time.sleep(0.5)
            clients[0].stdin.write(b"N0CALL>APRS:>polar <0xc0><0xdb> codes\n")
            await_bound(far, socket.SOCK_STREAM)
            clients.append(kissutil(far))
            heard = next(line for line in clients[1].stdout if b"N0CALL" in line)
        finally:
            for client in clients:
                client.kill()
                client.communicate()
    assert b"N0CALL>APRS:>polar " in heard and b" codes" in heard


def kissutil(port):
    command = ["stdbuf", "-oL", "kissutil", "-h", "127.0.0.1", "-p", str(port)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)


def through_the_test_radio(air, symbol_rate, packets, pause_s, conditions, *sending):
    """Sends datagrams to sdr-tx, and expects them from sdr-rx. Returns the summaries of both."""
    environment = os.environ | environment_for(build.polartest_environment)
    keywords, port = {"stdout": subprocess.PIPE, "env": environment}, free_port(socket.SOCK_DGRAM)
    radio = ["--json", "--frequency", "433.92M", "--symbol-rate", symbol_rate]
    radio += ["--sample-rate", 4 * symbol_rate, "--device", f"polartest,air={air}"]
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ours.settimeout(20)
        hearing = ["--output", f"udp://127.0.0.1:{ours.getsockname()[1]}"]
        with running(
            "sdr-rx", *hearing, *radio[:-1], f"{radio[-1]},{conditions}", **keywords
        ) as rx:
            assert radio_demo.await_listener(air, rx)
            sending = ["--input", f"udp://:{port}", "--max-delay", "1min", *sending]
            with running("sdr-tx", *sending, *radio, **keywords) as tx:
                await_bound(port, socket.SOCK_DGRAM)
                for packet in packets:
                    ours.sendto(packet, ("127.0.0.1", port))
                    time.sleep(pause_s)
                assert [ours.recv(1 << 16) for _ in packets] == packets
                for process in (tx, rx):
                    process.terminate()
                return json.load(tx.stdout), json.load(rx.stdout)


def test_a_stream_of_datagrams_comes_whole_through_fades(tmp_path):
    packets = [DATA[100 * number :][: 32 + number * 37 % 400] for number in range(120)]
    fades = "noise=-30,ppm=10,fades=0.05,fade=0.01"  # 10 ms in every 200
    sending = "--mode", "qpsk-1/2", "--repair", "50%"
    sent, heard = through_the_test_radio(tmp_path / "air", 250e3, packets, 0.015, fades, *sending)
    assert (sent["messages_sent"], sent["messages_dropped"]) == (120, 0)
    assert heard["frames_ok"] < sent["frames"] - 5
    assert (heard["messages_complete"], heard["complete"]) == (120, True)


def test_datagrams_of_any_size_pass_fades_a_carrier_and_an_echo(tmp_path):
    conditions = "noise=-30,ppm=10,fades=0.09,fade=0.01,interferer=6,beside=20e3,echo=-10"
    packets = [DATA[size : 2 * size] for size in (1, 0, 2, 40, 300, 1500, 3000, 1, 577)]
    sending = "--mode", "qpsk-1/2", "--repair", "200%"
    heard = through_the_test_radio(tmp_path / "air", 100e3, packets, 0, conditions, *sending)[1]
    assert heard["frames_failed"] > 0


def test_a_pipe_is_a_new_message_each_time(tmp_path):
    command = [sys.executable, "-m", "polarsdr", "run", "file-tx", "--input", "-", "--output", "-"]
    command += ["--format", "cf32", "--mode", "QPSK-1/2", "--link-id", "007"]
    sent = b"".join(subprocess.check_output(command, input=b"ping") for _ in range(2))
    receiver = Receiver(1e6, link_id="007")
    packets = receiver.push(np.frombuffer(sent, np.complex64)) + receiver.flush()
    assert [(packet.data, packet.name) for packet in packets] == [(b"ping", None)] * 2
