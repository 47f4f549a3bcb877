"""What a sender is given goes out, or the sender says what did not."""

import os
import socket
import subprocess
import time
from pathlib import Path

import pytest

from polarsdr import Flowgraph
from polarsdr.blocks import packet_input
from polarsdr.blocks.transmitter import LinkTransmitter
from polarsdr.blocks.user_bytes import ByteSource
from polarsdr.cli import main
from polarsdr.cli.bench.processes import free_port
from polarsdr.link import Receiver
from polarsdr.link.format0 import link_code
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.runner import RunFailed
from tests.streaming import command, running, wait_until


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Air(Sink):
    """Receives at once, and calls `meanwhile` for each batch."""

    takes = Samples

    def __init__(self, meanwhile):
        self.receiver, self.packets, self.meanwhile = Receiver(1e6), [], meanwhile

    def write(self, batch):
        self.meanwhile()
        self.packets += self.receiver.push(batch.data)

    def flush(self):
        self.packets += self.receiver.flush()


def sender(air, mode="qpsk-1/2", **source):
    return Flowgraph(ByteSource(**source), [LinkTransmitter(link_code(), mode=mode)], [air])


def make_files(files):
    for name, data in files.items():
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_bytes(data)


def test_a_tree_arrives_as_a_tree_and_hidden_files_are_named(capsys):
    files = {"a": b"1", "sub/a": b"2", "sub/v1.2_of_the_northern_antennas_table": b"3"}
    make_files(files | {".secret\x1b[2J": b"4"})
    assert main(["run", "file-tx", "--input", "out", "--output", "a.sigmf-meta"]) == 0
    assert r"not sent: .secret\x1b[2J" in capsys.readouterr().err
    assert main(["run", "file-rx", "--input", "a.sigmf-meta", "--output", "in/"]) == 0
    came = [path for path in Path("in").rglob("*") if path.is_file()]
    assert {str(path.relative_to("in")): path.read_bytes() for path in came} == files


def test_bad_files_fail_the_run_after_the_others_are_sent():
    make_files(dict.fromkeys(["a", "gone", "huge", "x" * 200 + "/" + "y" * 60, "z"], b"1"))
    os.truncate("out/huge", (256 << 20) + 1)
    air = Air(lambda: Path("out/gone").unlink(missing_ok=True))
    with pytest.raises(RunFailed, match="3 files could not be sent: gone, huge, xxx") as failure:
        sender(air, input="out").run()
    assert [packet.name for packet in air.packets] == ["a", "z"]
    summary, causes = failure.value.summary, ("No such file", "256 MiB", "255 bytes")
    assert all(cause in said for cause, said in zip(causes, summary["warnings"], strict=True))
    assert summary["messages_dropped"] == 3
    with pytest.raises(ValueError, match=r"out/huge.*256 MiB"):
        sender(air, input="out/huge").run()


@pytest.mark.parametrize("mode", ["format-0", "qpsk-1/2"])
def test_a_file_that_is_rewritten_on_the_way_arrives_as_it_was(mode):
    make_files({"log": b"a" * 5000})
    air = Air(lambda: Path("out/log").write_bytes(b"b" * 3000))
    sender(air, mode, input="out/log").run()
    assert [packet.data for packet in air.packets] == [b"a" * 5000]


def test_a_sender_that_is_stopped_says_what_is_left():
    make_files({f"{number:02}": b"x" for number in range(30)})
    flowgraph = sender(Air(lambda: flowgraph.stop()), input="out")
    summary = flowgraph.run()
    assert "29 files not sent: 01, 02, 03, 04, 05 and 24 more" in summary["hints"][0]
    assert summary["messages_dropped"] == 29


def test_an_overloaded_sender_keeps_warning_and_counts_every_packet(monkeypatch):
    monkeypatch.setattr(packet_input, "_REMINDER_S", 0)
    port, heard, air = free_port(), [], Air(lambda: time.sleep(0.03))
    flowgraph = sender(air, input=f"udp://:{port}", max_delay="20ms")
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        sent = []

        def burst():
            if len(heard) >= 2:
                flowgraph.stop()
            for _ in range(10):
                sent.append(len(sent).to_bytes(2) * 500)
                ours.sendto(sent[-1], ("127.0.0.1", port))

        summary = flowgraph.run(burst, heard.append)
    assert "--max-delay" in heard[0] and "still overloaded" in heard[1]
    assert summary["messages_overdue"] > 0 and air.packets
    assert len(air.packets) + summary["messages_dropped"] + summary["messages_unsent"] == len(sent)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"input": "-", "max_delay": "1s"}, "for packets from an address"),
        ({"input": "udp://:5000", "max_delay": "soon"}, "must be a time"),
        ({"input": "udp://:5000", "max_delay": 0}, "at least"),
    ],
)
def test_a_wrong_max_delay_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        ByteSource(**options)


@pytest.mark.parametrize("mode", ["bpsk-1/2", "format-0"])
def test_a_pipe_flows_from_end_to_end(mode):
    words = ["run", "file-tx", "--input", "-", "--output", "air", "--format", "cf32"]
    os.mkfifo("air")
    with command(*words, "--mode", mode, stdin=subprocess.PIPE, text=False) as process:
        options = {"input": "air", "format": "cf32", "sample_rate": 1e6, "output": "got"}
        with running(Flowgraph.load("file-rx", **options)) as summary:
            for expected in (b"one", b"oneone"):
                process.stdin.write(b"one")
                process.stdin.flush()
                wait_until(lambda: os.path.exists("got") and Path("got").read_bytes() == expected)  # noqa: B023
            process.stdin.close()
            wait_until(lambda: summary)
    assert summary["complete"] and not summary["errors"] and process.returncode == 0
