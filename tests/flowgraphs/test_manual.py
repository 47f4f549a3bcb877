"""The manual's commands, flowgraph file and subscriber, as they stand but for their addresses."""

import shlex
import subprocess
import sys

import numpy as np
import pytest
import zmq.auth

from polarsdr import Flowgraph, PolarCode
from polarsdr.cli import main
from tests.streaming import new_peer, receiver, running, soft_samples
from tests.support import examples, shell_script

PAGES = ("flowgraphs", "wire-formats", "budget", "telemetry", "gnuradio")


def run_commands():
    for line in "".join(map(shell_script, PAGES)).splitlines():
        if line.startswith("polarsdr run "):
            yield " ".join(shlex.split(line.removesuffix("&"), comments=True)[1:])


@pytest.fixture
def folder(tmp_path_factory, monkeypatch):
    """The working folder. Addresses within it are short enough for ipc."""
    monkeypatch.chdir(path := tmp_path_factory.mktemp("manual"))
    return path


@pytest.mark.parametrize("command", list(run_commands()))
def test_each_command_starts_and_has_a_use_for_all_its_options(command, folder, capsys):
    for name in ("receiver", "emulator"):
        zmq.auth.create_certificates(folder, name)
    frozen = np.setdiff1d(np.arange(256), PolarCode(256, 128, None).info_positions)
    np.savetxt(folder / "frozen.txt", frozen, "%d")
    words = command.split()
    sockets = {"emulator": ["address"], "record": ["publish"]}.get(words[1], ["address", "publish"])
    for option in [*sockets, "pdu"] if "--pdu" in words else sockets:
        words += [f"--{option}", f"ipc://{option}"]
    assert main([*words, "--duration", "1ms"]) == 0
    assert "has no use" not in capsys.readouterr().err


def test_the_flowgraph_file_is_what_it_says(folder):
    (folder / "mine.toml").write_text(*examples("flowgraphs", "toml"))
    config = Flowgraph.load("mine.toml").config
    assert (config["run"]["budget"], config["block"][1]["theta"]) == (2e-3, 24)
    assert [sink["type"] for sink in config["sink"]] == ["publisher"]
    assert len(Flowgraph.load("mine.toml", record="runs").config["sink"]) == 2


def test_the_ten_line_subscriber_prints_what_was_sent():
    script, (payloads, samples) = examples("wire-formats", "python")[0], soft_samples(20)
    address = "tcp://127.0.0.1:5556"
    assert len(script.splitlines()) <= 10 and script.count(address) == 1
    with new_peer() as peer:
        peer.subscriber.close()  # so that the receiver waits for the script
        words = [sys.executable, "-uc", script.replace(address, peer.publish)]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as subscriber:
            try:
                with running(receiver(peer)):
                    peer.bind()
                    peer.send(samples, 0)
                    lines = [subscriber.stdout.readline().split() for _ in payloads]
            finally:
                subscriber.kill()
    assert lines == [[str(i), payload.tobytes().hex()] for i, payload in enumerate(payloads)]
