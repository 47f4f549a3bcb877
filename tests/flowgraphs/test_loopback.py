"""`loopback` and `emulator` as processes: signals, pipes, full disks and addresses in use."""

import os
import pty
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.cli.signal_handler import SignalHandler
from polarsdr.stream.runner import RunFailed
from tests.streaming import PATIENCE_S, command, finish, new_peer, wait_until
from tools import soak

needs_proc = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs Linux's /proc")
LOOPBACK = ("run", "loopback", "--publish", "*")


def children(pid):
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            if int(path.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(int(path.parent.name))
        except OSError:
            continue
    return found


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def test_the_error_rate_is_the_decoders_and_the_seed_settles_it():
    options = {"frames": 3000, "ebn0": 1.5, "publish": "*"}
    first, again = (Flowgraph.load("loopback", seed=7, **options).run() for _ in range(2))
    assert (first["frames"], first["samples_lost"]) == (3000, 0)
    assert 110 < first["frame_errors"] < 205  # 5.1e-2, within four sigma
    assert first["frames_failed"] == pytest.approx(first["frame_errors"], abs=3)
    assert first["mean"] == pytest.approx(again["mean"])
    assert first["mean"]["esn0_db"] == pytest.approx(1.5 - 3.01, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"code": "uci", "k": 501, "n": 1501},
        {"n": 8, "k": 4, "crc": "none", "ebn0": 15, "symbol_rate": "20k", "budget": "10s"},
        {"decoder": "genie-scl", "n": 128, "k": 40},
    ],
)
def test_other_codes_and_the_genie(options):
    summary = Flowgraph.load(
        "loopback", **{"ebn0": 7, "frames": 300, "publish": "*"} | options
    ).run()
    assert (summary["frames_ok"], summary["frame_errors"]) == (300, 0)


def test_a_file_comes_out_as_it_went_in(tmp_path):
    data = np.random.default_rng(0).bytes(64 * 300 + 10)
    (tmp_path / "in").write_bytes(data)
    files = {"input": tmp_path / "in", "output": tmp_path / "out"}
    assert Flowgraph.load("loopback", ebn0=6, publish="*", **files).run()["frame_errors"] == 0
    assert (tmp_path / "out").read_bytes() == data
    with pytest.raises(ValueError, match="is an input"):
        Flowgraph.load(
            "loopback", publish="*", input=files["input"], output=files["input"], overwrite=True
        ).run()
    assert (tmp_path / "in").read_bytes() == data


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_the_emulator_waits_for_a_slow_receiver_and_nothing_is_lost(transport, tmp_path_factory):
    with new_peer() as peer:
        path = tmp_path_factory.mktemp("ipc") / "s"
        common = ["--address", peer.address if transport == "tcp" else f"ipc://{path}", "--json"]
    common += ["--frames", 9000]
    emulator = command("run", "emulator", *common)
    slow = ["--decoder", "fast-sscl", "--list-size", 16, "--publish", "*", "--duration", 30]
    status, summary, _ = finish(command("run", "zmq-rx", *common, *slow))
    assert (status, summary["frames"], summary["samples_lost"]) == (0, 9000, 0)
    status, summary, _ = finish(emulator)
    assert (status, summary["frames"]) == (0, 9000)


def test_only_a_paced_emulator_runs_without_a_subscriber():
    paced = Flowgraph.load("emulator", address="*", symbol_rate="1M", frames=100).run()
    assert paced["frames"] == 100 and paced["seconds"] > 0.05
    waiting = Flowgraph.load("emulator", address="*", duration="10ms").run()
    assert waiting["frames"] == 0 and "nobody subscribed" in waiting["hints"][0]


@needs_proc
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_behind(number):
    with new_peer() as peer:
        process = command("run", "loopback", *peer.options(), "--duration", "inf")
        peer.receive(1)
        (emulator,) = children(process.pid)
        process.send_signal(number)
        status, summary, _ = finish(process)
    wait_until(lambda: has_ended(emulator))
    if number != signal.SIGKILL:
        assert status == 0 and summary["frames"] > 0


@needs_proc
def test_the_death_of_the_emulator_fails_the_run():
    with new_peer() as peer:
        process = command("run", "loopback", *peer.options(), "--duration", "inf")
        peer.receive(1)
        os.kill(children(process.pid)[0], signal.SIGKILL)
        status, summary, messages = finish(process)
    assert status == 1 and summary["frames"] > 0 and "the emulator stopped" in messages


def test_a_closed_output_pipe_fails_the_run():
    process = command(*LOOPBACK, "--output", "-", "--duration", "inf", text=False)
    assert len(process.stdout.read(64)) == 64
    process.stdout.close()
    messages = process.stderr.read().decode()
    assert process.wait() == 1 and "Traceback" not in messages
    assert "cannot write standard output" in messages and "passed" in messages


def test_an_unread_output_pipe_does_not_outlast_the_run():
    unread, full = os.pipe()
    os.set_blocking(full, False)
    os.write(full, bytes(1 << 24))
    os.set_blocking(full, True)
    with command(*LOOPBACK, "--output", "-", "--duration", "1s", stdout=full) as process:
        assert process.wait(PATIENCE_S) == 1
        assert "lacks the last frames" in process.stderr.read()
    os.close(unread), os.close(full)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_fails_the_run_with_its_frames_counted():
    with pytest.raises(RunFailed, match="/dev/full: No space left") as failure:
        Flowgraph.load("loopback", publish="*", output="/dev/full").run()
    assert failure.value.summary["frames"] > 0


@pytest.mark.parametrize(
    ("flowgraph", "option"),
    [("loopback", "address"), ("emulator", "address"), ("zmq-rx", "publish")],
)
def test_an_address_in_use_fails_the_run(flowgraph, option):
    with new_peer() as peer:
        taken = peer.context.socket(zmq.PUB)
        taken.bind(peer.address)
        spare = {"loopback": {"publish": "*"}, "zmq-rx": {"address": peer.publish}}
        with pytest.raises(RunFailed, match=f"cannot bind {peer.address}: Address already in use"):
            Flowgraph.load(flowgraph, **{option: peer.address}, **spare.get(flowgraph, {})).run()


def test_a_terminal_gets_a_status_line():
    ours, theirs = pty.openpty()
    options = ("--symbol-rate", "100k", "--duration", "inf")
    process = command(*LOOPBACK, *options, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    shown = b""
    while b" frames | " not in shown:
        shown += os.read(ours, 1000)
    process.terminate()
    assert "frame errors" in process.communicate()[0] and b"\n" not in shown
    os.close(ours), os.close(theirs)


def test_one_round_of_every_fault_adds_up():
    summary = soak.run(seconds=0, calm_s=0.05, symbol_rate=1e6, budget="5ms", radio=False)["zmq-rx"]
    assert summary["faults"] == len(soak.FAULTS) and summary["samples_lost"] > 0
    assert summary["changes"] == 2


def test_the_emulator_sends_a_pipe(tmp_path):
    data = np.random.default_rng(1).bytes(64 * 50)
    with new_peer() as peer:
        options = ("--address", peer.address, "--ebn0", 8, "--input", "-", "--json")
        emulator = command("run", "emulator", *options, stdin=subprocess.PIPE)
        for start in range(0, len(data), 1000):
            os.write(emulator.stdin.fileno(), data[start : start + 1000])
        files = {"output": tmp_path / "out", "publish": "*"}
        Flowgraph.load("zmq-rx", address=peer.address, frames=50, **files).run()
        assert finish(emulator)[1]["frames"] == 50
    assert (tmp_path / "out").read_bytes() == data


def test_a_signal_breaks_off_a_start_up_that_is_stuck(tmp_path):
    os.mkfifo(tmp_path / "unread")  # opening it waits for a reader
    with new_peer() as peer:
        options = ("--publish", peer.publish, "--output", tmp_path / "unread", "--json")
        joined = peer.subscriber.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
        process = command("run", "loopback", *options)
        joined.recv_multipart()
        process.terminate()
        status, summary, _ = finish(process)
    assert (status, summary["frames"]) == (0, 0)


# What each does, and the time that it gets to clean up. A callback must end without that timer.
STUCK_START_UPS = {
    "in native code": ("libc.sigblock(-1); flood()", 0.1),
    "in a callback": ("ctypes.CFUNCTYPE(None)(lambda: flood() and sleep(100))(); sleep(100)", 100),
    "in a catch-all": ("try: flood(); sleep(100)\n    except BaseException: sleep(100)", 0.1),
}


@pytest.mark.parametrize(("work", "clean_up_s"), STUCK_START_UPS.values(), ids=STUCK_START_UPS)
@pytest.mark.parametrize("words", [LOOPBACK, ("simulate", "--ebn0", "2")], ids=["run", "simulate"])
def test_a_signal_ends_a_start_up_that_cannot_be_interrupted(words, work, clean_up_s, tmp_path):
    """As numba's first compilation is. A write that overfills a pipe shows that it has begun."""
    (tmp_path / "slow.py").write_text(
        "import ctypes\nfrom time import sleep\n"
        "from polarsdr.decoders.registry import variant\n"
        f"from polarsdr.cli import signal_handler\nsignal_handler._CLEAN_UP_S = {clean_up_s}\n"
        "libc = ctypes.CDLL(None)\n"
        "flood = lambda: libc.write(2, bytes(1 << 24), 1 << 24)\n"
        f"@variant('slow')\ndef slow(plan):\n    'Slow.'\n    {work}\n"
    )
    with command(*words, "--variant-file", tmp_path / "slow.py", "--decoder", "slow") as process:
        assert process.stderr.read(1) == "\0"
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
        assert process.stdout.read() == ""
        assert not process.stderr.read().strip("\0")


def test_a_start_up_is_broken_off_only_once():
    """A second `KeyboardInterrupt` would land in the code that cleans up after the first."""
    raised = []
    with pytest.raises(KeyboardInterrupt), SignalHandler(grace_s=PATIENCE_S):
        for count in range(1, 7):
            try:
                signal.raise_signal(signal.SIGTERM)
            except KeyboardInterrupt:
                raised.append(count)
    assert raised == [3]
