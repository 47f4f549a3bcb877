"""Runs that are killed, crowded, starved or cut off from their streams say so."""

import io
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pyarrow.parquet as pq
import pytest
import zmq

from polarsdr import Flowgraph, PolarCode
from polarsdr.blocks import zmq_source
from polarsdr.blocks.emulator import Emulator
from polarsdr.blocks.llrs import Llrs
from polarsdr.cli import main, status
from polarsdr.cli.bench.processes import free_port
from polarsdr.stream import chain_loop
from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.runner import RunFailed
from tests.analysis.recorded import json_of, plain_rows, refusal, started
from tests.radios import some_bytes
from tests.streaming import finish, new_peer, receiver, running, wait_until

PIPED = ["run", "file-rx", "--input", "-", "--format", "cf32", "--sample-rate", "1M"]
PIPED += ["--publish", "*", "--json"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(some_bytes(600))
    Flowgraph.load("file-tx", input="sent", output="link_1Msps.cf32", mode="format-0").run()
    return tmp_path


def replay(**options):
    return Flowgraph.load(
        "file-rx", input="link_1Msps.cf32", output="got", publish="*", **options
    ).run()


def test_a_second_receiver_is_refused_and_a_killed_one_leaves_its_note(folder):
    with started(*PIPED, "--output", "got", stdin=subprocess.PIPE):
        wait_until((folder / "got.incomplete").exists)
        with pytest.raises(ValueError, match="another run is writing got"):
            replay(overwrite=True)
    assert "was killed" in (folder / "got.incomplete").read_text()


def test_appending_keeps_the_bytes_and_the_notes_of_earlier_runs(folder):
    assert not replay(frames=4, allow_loss=True)["complete"]
    note = (folder / "got.incomplete").read_text()
    assert replay(append=True)["complete"]
    assert (folder / "got").read_bytes() == some_bytes(600)[:240] + some_bytes(600)
    assert (folder / "got.incomplete").read_text() == note


def test_a_receiver_of_one_message_ends_when_its_last_frame_is_lost(folder):
    settings = ["--set", "deframer.messages=1", "--set", "deframer.idle_s=0.3"]
    with started(*PIPED, *settings, stdin=subprocess.PIPE) as process:
        process.stdin.buffer.write((folder / "link_1Msps.cf32").read_bytes()[:-20_000])
        process.stdin.flush()
        assert process.wait(60) == 0
        summary = json.load(process.stdout)
    assert (summary["frames_ok"], summary["complete"]) == (9, False)


def test_queued_messages_that_a_sender_drops_are_counted(folder):
    address = f"tcp://127.0.0.1:{free_port()}"
    sender = Flowgraph.load("file-tx", input=address, output="out.cf32", frames=2, mode="format-0")
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger = 0
        socket.connect(address)
        for _ in range(7):
            socket.send(b"hello")
        summary = sender.run()
    assert (summary["frames"], summary["messages_dropped"]) == (2, 5)


def test_silence_with_clicks_gives_no_good_frame_and_a_warning():
    samples = np.zeros(50 * 1024, np.float32)
    samples[::1000] = 1
    with new_peer() as peer, running(receiver(peer)) as summary:
        peer.bind()
        peer.send(samples, 0)
        peer.receive(50)
    assert summary["frames_ok"] == 0 and "samples are constant" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("key", "words"),
    [("bytes_unread", "unread"), ("frames_faded", "faded"), ("frames_cut", "broke off")],
)
def test_a_loss_that_leaves_no_row_makes_the_output_incomplete(key, words, tmp_path, monkeypatch):
    class Lossy(Emulator):
        def counts(self):
            return {key: 3}

    monkeypatch.setattr(Llrs, "counts", lambda self: {})
    source = Lossy(PolarCode(), ebn0=6, frames=5)
    with pytest.raises(RunFailed, match=f"incomplete: .*3 .*{words}"):
        Flowgraph.load("zmq-rx", source=source, output=tmp_path / "got").run()


def test_a_stop_says_that_the_output_ends_before_the_samples_that_wait(tmp_path, monkeypatch):
    code = PolarCode()
    monkeypatch.setattr(zmq_source, "_BATCH_SAMPLES", code.n)
    frame = (1 - 2.0 * code.encode(np.ones(code.k, np.uint8))).astype("<f4").tobytes()
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = 0
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        source = {"source.socket": "pull", "source.tagged": False, "address": str(port)}
        flowgraph = Flowgraph.load("zmq-rx", output=tmp_path / "got", **source)

        def stop_behind():
            for _ in range(20):
                sender.send(frame)
            wait_until(lambda: flowgraph.summary()["samples_waiting"] == 20 * code.n)
            flowgraph.stop()

        summary = flowgraph.run(stop_behind)
    assert (summary["frames"], summary["samples_waiting"]) == (1, 19 * code.n)
    assert f"at least {19 * code.n:,} samples waited" in summary["warnings"][0]


def test_hints_come_once_while_the_run_goes_on(monkeypatch):
    monkeypatch.setattr(chain_loop, "_HINT_PERIOD_S", 0.05)
    heard = []
    Flowgraph.load("zmq-rx", address=str(free_port()), publish="*", duration=0.5).run(
        None, heard.append
    )
    assert len(heard) == 1 and "No sender answered" in heard[0]


def test_quick_interrupts_lose_no_recorded_row(folder):
    words = ["run", "loopback", "--duration", "inf", "--publish", "*", "--record", "rows", "--json"]
    with started(*words) as process:
        wait_until(lambda: any(path.stat().st_size > 50_000 for path in folder.glob("rows/*")))
        for _ in range(3):
            process.send_signal(signal.SIGINT)
            time.sleep(0.012)
        exit_status, summary, _ = finish(process)
    assert (exit_status, pq.read_table("rows").num_rows) == (0, summary["frames"])


def test_a_suspended_recorder_counts_the_rows_that_it_missed_at_the_end(folder, capsys):
    port = free_port()
    words = ["run", "loopback", "--duration", "inf", "--publish", port, "--json"]
    words += ["--n", 32, "--k", 8]
    words += ["--set", "publisher.wait_for_subscriber=true", "--decoder", "sc"]
    with started("run", "record", "--publish", port, "--record", "rows", "--json") as recorder:
        with started(*words) as source:
            wait_until(lambda: list(folder.glob("rows/*")))
            recorder.send_signal(signal.SIGSTOP)
            time.sleep(1.5)
            source.send_signal(signal.SIGINT)
            frames = finish(source)[1]["frames"]
        recorder.send_signal(signal.SIGCONT)
        wait_until(lambda: len(list(folder.glob("rows/*"))) == 2)
        recorder.send_signal(signal.SIGINT)
        summary = finish(recorder)[1]
    first = pq.read_table("rows")["frame"][0].as_py()
    assert summary["rows_missed"] == frames - first - summary["frames"] > 0
    assert (
        json_of(capsys, "report", "rows")["recordings"][0]["rows_missed"] == summary["rows_missed"]
    )


def test_the_status_line_reads_the_signal_of_now(monkeypatch):
    monkeypatch.setattr(status.os, "get_terminal_size", lambda _: status.os.terminal_size((200, 9)))
    stream, tally, clock = io.StringIO(), Tally(), iter(range(99))
    stream.isatty, stream.fileno = (lambda: True), (lambda: 2)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(status, "time", type("Clock", (), {"monotonic": lambda: next(clock) / 4}))
    line = status.StatusLine(stream)
    for esn0_db in [20] * 30 + [0] * 9:
        rows = plain_rows(10)
        rows["esn0_db"] = esn0_db
        tally.add(rows)
        line.show(lambda: tally.figures() | {"samples_lost": 0}, tally)
    assert "Es/N0 0.0 dB" in stream.getvalue().split("\r")[-1]


@pytest.mark.parametrize(
    ("rest", "exit_status", "words"),
    [("--output - >&-", 2, "standard output: it is closed"), (">&-", 0, ""), ("2>&- <&-", 0, "")],
)
def test_closed_standard_streams(rest, exit_status, words):
    line = f"{sys.executable} -m polarsdr run loopback --frames 9 --publish '*' {rest}"
    done = subprocess.run(line, shell=True, capture_output=True, text=True, timeout=60)
    assert done.returncode == exit_status and words in done.stderr
    assert "Error" not in done.stderr


@pytest.mark.parametrize("module", ["argparse", "numpy"])
def test_an_interrupt_during_the_imports_is_quiet(module):
    script = (
        "import os, sys\n"
        "sys.addaudithook(lambda event, names: event == 'import' and "
        f"names[0] == {module!r} and os.kill(os.getpid(), 2))\n"
        "import signal; signal.signal(2, signal.default_int_handler)\n"
        "from polarsdr.cli import main; sys.exit(main(['decoders']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_files_that_would_take_quadratic_time_are_refused(tmp_path, capsys):
    (tmp_path / "a.toml").write_text("a." * 10_000 + "b=1")
    assert "2,000 keys or dots" in refusal(capsys, "run", tmp_path / "a.toml")
    (tmp_path / "frozen").write_text("/* " * 2_000_000)
    assert "no list" in refusal(capsys, "run", "loopback", "--frozen-file", tmp_path / "frozen")


def test_the_usual_name_of_the_list_decoder_leads_to_it(capsys):
    assert main(["run", "loopback", "--decoder", "ca-scl"]) == 2
    assert "did you mean 'scl'" in capsys.readouterr().err
