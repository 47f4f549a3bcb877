"""Every way out gives the user's bytes, waits where that is free, and owns up to what it lacks."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.blocks import packet_output, pdu
from polarsdr.cli import main
from polarsdr.cli.bench.processes import free_port
from polarsdr.io.packets import kiss, zeromq
from polarsdr.io.packets.kiss_framing import framed
from polarsdr.link import Transmitter
from polarsdr.stream.runner import RunFailed
from tests.radios import some_bytes
from tests.streaming import N, new_peer, receiver, running, soft_samples, wait_until
from tests.support import ROOT

PACKETS = [b"%03d\xc0" % number for number in range(60)]
FILE_RX = ["run", "file-rx", "--input", "air_1Msps.cf32"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_air(*bursts):
    np.concatenate(bursts).tofile("air_1Msps.cf32")


def file_rx(**options):
    return Flowgraph.load("file-rx", input="air_1Msps.cf32", **options)


@pytest.mark.parametrize("mode", ["format-0", "qpsk-1/2"])
@pytest.mark.parametrize("output", ["got", "got/", "-"])
def test_a_hole_gives_status_1_unless_loss_is_allowed(mode, output, capfdbinary):
    sender = Transmitter(1e6, mode=mode)
    bursts = [sender.modulate(some_bytes(size)) for size in (10, 900, 20)]
    bursts[1][9000:14000] = 0
    on_air(*bursts)
    assert main([*FILE_RX, "--output", output]) == 1
    assert b"--allow-loss" in capfdbinary.readouterr().err
    assert main([*FILE_RX, "--output", output, "--overwrite", "--allow-loss"]) == 0
    assert Path("got.incomplete").exists() == (output == "got")
    assert main(FILE_RX) == 0


def test_a_recording_that_gives_nothing_is_no_success():
    on_air(np.zeros(9000, np.complex64))
    with pytest.raises(RunFailed, match="got is incomplete: nothing came"):
        file_rx(output="got").run()


@pytest.mark.parametrize(
    ("fault", "note"),
    [("noise", "1 frame failed"), ("gap", "1,024 samples never arrived"), (None, None)],
)
def test_bare_frames_that_are_missing_leave_a_note(fault, note):
    payloads, samples = soft_samples(20)
    if fault == "noise":
        samples[5 * N : 6 * N] = np.random.default_rng(0).normal(0, samples.std(), N)
    with new_peer() as peer, running(receiver(peer, output="got")) as summary:
        peer.bind()
        peer.send(samples[: 5 * N], 0)
        resumed = 6 * N if fault == "gap" else 5 * N
        peer.send(samples[resumed:], resumed)
        peer.receive(19 if fault == "gap" else 20)
    assert Path("got").read_bytes() == np.delete(payloads, [5] if fault else [], 0).tobytes()
    if fault:
        assert note in summary["errors"][0] and note in Path("got.incomplete").read_text()
    else:
        assert not summary["errors"] and not Path("got.incomplete").exists()


def read_zeromq(kind, port):
    with zmq.Context() as context, context.socket(kind) as reader:
        reader.rcvtimeo = 30_000
        if kind == zmq.SUB:
            reader.subscribe(b"")
        reader.connect(f"tcp://127.0.0.1:{port}")
        return [reader.recv()[-4:] for _ in PACKETS] == PACKETS


def read_kiss(port):
    with socket.create_connection(("127.0.0.1", port), 30) as reader:
        return reader.makefile("rb").read() == b"".join(map(framed, PACKETS))


def read_udp(port):
    with socket.socket(type=socket.SOCK_DGRAM) as reader:
        reader.bind(("127.0.0.1", port))
        reader.settimeout(30)
        return [reader.recv(99) for _ in PACKETS] == PACKETS


@pytest.mark.parametrize(
    ("option", "scheme", "read"),
    [
        ("output", "tcp", lambda port: read_zeromq(zmq.PULL, port)),
        ("output", "kiss", read_kiss),
        ("output", "udp", read_udp),
        ("pdu", "tcp", lambda port: read_zeromq(zmq.SUB, port)),
    ],
    ids=["zeromq", "kiss", "udp", "pdu"],
)
def test_a_recording_waits_for_a_late_reader(option, scheme, read, monkeypatch):
    for module in (packet_output, pdu):
        monkeypatch.setattr(module, "QUIET_WAIT_S", 0.05)
    monkeypatch.setattr(zeromq, "QUEUED_MESSAGES", 5)
    monkeypatch.setattr(kiss, "QUEUED_BYTES", 50)
    on_air(*map(Transmitter(1e6, mode="qpsk-1/2").modulate, PACKETS))
    port = free_port()
    flowgraph = file_rx(**{option: f"{scheme}://127.0.0.1:{port}"})
    with running(flowgraph) as summary:
        wait_until(lambda: "waiting for a reader" in str(flowgraph._shared.warnings))
        assert read(port)
        wait_until(lambda: summary)
    assert summary["complete"] and not summary.get("messages_dropped", summary.get("pdus_unsent"))


@pytest.mark.parametrize("scheme", ["tcp", "kiss", "udp"])
def test_a_live_source_never_waits_and_counts_what_nobody_took(scheme, monkeypatch):
    monkeypatch.setattr(packet_output, "_LIVE_LINGER_S", 0)
    monkeypatch.setattr(zeromq, "QUEUED_MESSAGES", 2)
    on_air(*map(Transmitter(1e6, mode="qpsk-1/2").modulate, PACKETS[:5]))
    started = time.monotonic()
    summary = file_rx(output=f"{scheme}://127.0.0.1:{free_port()}", realtime=True).run()
    assert summary["messages_dropped"] == 5 and not summary["complete"]
    assert time.monotonic() - started < 30


def test_pdus_and_the_log_hold_the_wanted_senders_messages_and_their_facts(capfd):
    ours, name = Transmitter(1e6, mode="qpsk-1/2", repair=1, link_id="A"), "\x1b[2J\u202eü.txt"
    stranger = Transmitter(1e6, link_id="B").modulate(b"a stranger")
    on_air(ours.modulate(b"hello"), stranger, ours.modulate(some_bytes(700), name=name))
    address = f"tcp://127.0.0.1:{free_port()}"
    with zmq.Context() as context, context.socket(zmq.PULL) as reader:
        reader.connect(address)
        options = ["--link-id", "A", "--pdu", address, "--set", "pdu.socket=push"]
        assert main([*FILE_RX, *options, "--log-messages", "-"]) == 0
        pdus = [reader.recv() for _ in range(2)]
        assert not reader.poll(50)
    assert pdus[0].endswith(b"\0\0\0\5\1\0hello") and pdus[1].endswith(some_bytes(700))
    assert all(b"link_id\x02\0\1A" in each and b"level_dbfs" in each for each in pdus)
    lines = capfd.readouterr().out.splitlines()
    assert all(line.isascii() and line.isprintable() for line in lines)
    packet, file = map(json.loads, lines)
    assert (packet["data_hex"], packet["name"], packet["size"]) == (b"hello".hex(), None, 5)
    assert (file["name"], file["size"], "data_hex" in file) == (name, 700, False)
    assert (file["link_id"], file["mode"]) == ("A", "qpsk-1/2")
    assert file["level_dbfs"] == pytest.approx(-6, abs=0.3) and abs(file["offset_hz"]) < 50
    assert file["esn0_db"] > 20 and abs(file["time"] - time.time()) < 600


def test_the_log_replaces_nothing_unasked(capsys):
    on_air(Transmitter(1e6).modulate(b"hello"))
    logging = [*FILE_RX, "--log-messages", "log"]
    assert [main(logging), main(logging), main([*logging, "--append"])] == [0, 2, 0]
    assert len(Path("log").read_text().splitlines()) == 2
    assert main([*logging, "--output", "log", "--overwrite"]) == 2
    assert main([*FILE_RX, "--log-messages", "-", "--output", "-"]) == 2
    assert "both need standard output" in capsys.readouterr().err


def test_the_guesses_of_the_5g_receiver_are_no_loss():
    tool = [sys.executable, ROOT / "tools/nr_cell.py", "--output", "cell.sigmf-meta"]
    subprocess.run([*tool, "--cell", "pci=42", "--seconds", "0.04"], check=True)
    summary = Flowgraph.load("nr-rx", input="cell.sigmf-meta", output="got").run()
    assert summary["frames_ok"] and not summary["frames_failed"]
    assert not Path("got.incomplete").exists()
