"""sdr-tx, sdr-rx and `devices` as a user runs them, on the test radio and the RTL-SDR driver."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pyarrow.parquet
import pytest

from polarsdr import Flowgraph
from polarsdr.cli import main
from tests.radios import environment_for, load_test_radio, some_bytes
from tests.streaming import command, finish, wait_until
from tests.support import ROOT
from tools.test_radio import build


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


CLEAR_AIR = "ppm=30,drift=50,linewidth=2,noise=-20,short=1"


def demo(size, *options):
    """The demo's exit status, and the receiver's summary."""
    environment_for(build.polartest_environment)
    with open("sent", "wb") as file:
        file.write(some_bytes(size))
    script = [sys.executable, ROOT / "tools/radio_demo.py", "--input", "sent", "--output", "got"]
    script += ["--sending", "--mode format-0", "--symbol-rate", "250k", "--conditions", CLEAR_AIR]
    done = subprocess.run([*script, "--publish", "*", "--json", *options], capture_output=True)
    summaries = [line for line in done.stdout.splitlines() if line.startswith(b"{")]
    assert summaries, done.stderr
    return done.returncode, json.loads(summaries[0])


def dongle():
    """The environment of an RTL-SDR that hears air.cu8, and is plugged in while that exists."""
    return environment_for(lambda: build.standin_environment("rtlsdr")) | {
        "STANDIN_RTLSDR_PLAY": "air.cu8"
    }


@contextmanager
def running(options, environment):
    with command("run", *options.split(), "--json", env=os.environ | environment) as process:
        try:
            yield process
        finally:
            process.kill()


def interrupt(process):
    process.send_signal(signal.SIGINT)
    status, summary, complaints = finish(process)
    assert status == 0, complaints
    return summary


def await_size(path, size):
    wait_until(lambda: path.exists() and path.stat().st_size >= size)


def await_words(words, process):
    assert any(words in line for line in process.stderr)


def test_a_file_crosses_the_test_radio_intact(folder):
    status, summary = demo(6000)
    assert status == 0 and summary["complete"]
    assert (folder / "got").read_bytes() == some_bytes(6000)
    assert summary["offset_hz"] == pytest.approx(-30 * 433.92, abs=200)


def test_an_overflow_is_reported_and_saved_iq_replays_the_same(folder):
    conditions = "ppm=30,noise=-20,overflow=0.15,length=0.05"
    status, live = demo(
        6000, "--conditions", conditions, "--save-iq", "iq.sigmf-meta", "--record", "live"
    )
    assert status == 1 and not live["complete"] and (folder / "got.incomplete").exists()
    assert live["radio_overflows"] == 1 and live["samples_lost"] > 0
    [(first, last)] = live["missing_sequences"]
    assert 10 <= last - first <= 13  # 50 ms hold 11.5 frames
    assert (folder / "got").read_bytes() == some_bytes(6000)[: 60 * first] + some_bytes(6000)[
        60 * (last + 1) :
    ]

    options = {"input": "iq.sigmf-meta", "output": "again", "record": "replay", "allow_loss": True}
    replay = Flowgraph.load("file-rx", **options).run()
    assert replay["frequency_hz"] == 433.92e6 and replay["samples"] == live["samples"]
    assert (folder / "again").read_bytes() == (folder / "got").read_bytes()
    columns = ["sample_index", "sequence", "crc_ok", "esn0_db", "offset_hz"]
    rows = [pyarrow.parquet.read_table(name, columns=columns) for name in ("live", "replay")]
    assert rows[0].equals(rows[1])


def test_ctrl_c_ends_a_transmitter_whose_radio_is_gone(folder):
    (folder / "sent").write_bytes(some_bytes(100_000))
    line = "sdr-tx --input sent --device polartest,unplug=0.01,length=999 --frequency 433.92M"
    environment = environment_for(build.polartest_environment)
    with running(f"{line} --set radio.watchdog_s=0.1", environment) as transmitter:
        await_words("unplugged", transmitter)
        summary = interrupt(transmitter)
    assert summary["bytes_sent"] < 100_000
    assert any("incomplete" in hint for hint in summary["hints"])


def test_the_rtl_sdr_driver_at_9600_symbols_a_second_and_unplugged(folder):
    environment = dongle()
    (folder / "sent").write_bytes(some_bytes(180))
    impairments = {"offset_hz": 21e3, "esn0_db": 6, "gain_db": -25}
    options = {f"impairments.{key}": value for key, value in impairments.items()}
    link = {"symbol_rate": 9600, "sample_rate": 2.4e6}
    Flowgraph.load(
        "file-tx", input="sent", output="air.cu8", mode="format-0", **link, **options
    ).run()
    # The driver discards what comes before its first read, however late that is.
    burst = (folder / "air.cu8").read_bytes()
    (folder / "air.cu8").write_bytes(bytes([127]) * 1_200_000 + burst)
    line = (
        "sdr-rx --device rtlsdr --frequency 433.92M --ppm 12.5 --gain 30 --sample-rate 2.4M "
        "--symbol-rate 9600 --output got --publish * --set radio.watchdog_s=0.5 "
        "--set radio.stream_args=buffers=250"
    )
    with running(line, environment) as receiver:
        await_size(folder / "got", 180)
        os.rename("air.cu8", "away")
        await_words("unplugged", receiver)
        os.rename("away", "air.cu8")
        await_size(folder / "got", 360)
        summary = interrupt(receiver)
    assert (folder / "got").read_bytes() == some_bytes(180) * 2
    assert summary["radio_reopens"] == 1 and summary["samples_lost"] > 0.5 * 2.4e6
    assert summary["frequency_hz"] == pytest.approx(433.92e6, abs=1)  # without the correction
    assert not any("ppm correction" in warning for warning in summary["warnings"])


def test_the_rtl_sdr_drivers_limits(folder):
    (folder / "air.cu8").touch()
    calls = [
        "sdr-rx --budget 2ms --duration 0.1",
        "sdr-rx --budget 2ms --duration 0.1 --set radio.stream_args=bufflen=262144",
        "sdr-rx --sample-rate 600k",
        "sdr-tx --input air.cu8",
    ]
    lines = [f"run {call} --device rtlsdr --frequency 433.92M --publish *" for call in calls]
    script = (
        "import sys; from polarsdr.cli import main\n"
        "for line in sys.argv[1:]: print('exit status', main(line.split()), file=sys.stderr)"
    )
    said = subprocess.run(
        [sys.executable, "-c", script, *lines],
        env=os.environ | dongle(),
        capture_output=True,
        text=True,
    ).stderr
    assert re.findall(r"exit status (\d)", said) == ["0", "0", "2", "2"], said
    small_buffers, large_buffers, rate, transmit, _ = said.split("exit status")
    assert "cannot meet" not in small_buffers and "65.5 ms" in large_buffers
    assert "900.001k to 3.2M" in rate and "cannot transmit" in transmit


@pytest.mark.parametrize("name", ["iq.sigmf-meta", "./iq.sigmf-data"])
def test_two_outputs_cannot_share_a_file(name, folder, capsys):
    load_test_radio()
    line = f"run sdr-rx --device polartest --frequency 868M --save-iq iq --output {name}"
    assert main([*line.split(), "--overwrite", "--publish", "*", "--duration", "0.1"]) == 2
    assert "named twice" in capsys.readouterr().err and not list(folder.iterdir())


def test_when_nothing_is_heard_the_summary_says_where_it_listened():
    load_test_radio()
    options = {"device": "polartest", "frequency": 868e6, "gain": 7, "publish": "*"}
    summary = Flowgraph.load("sdr-rx", duration=0.1, **options).run()
    assert any("868M Hz with 7 dB" in hint for hint in summary["hints"])


def test_demod_is_not_told_to_check_its_radio_for_lack_of_frames():
    load_test_radio()
    options = {"device": "polartest", "frequency": 868e6, "symbol_rate": 9600}
    summary = Flowgraph.load("demod", duration=0.1, **options).run()
    assert not any("listened" in hint for hint in summary["hints"])


def test_devices(capsys):
    load_test_radio()
    assert main(["devices", "--device", "driver=polartest", "--json"]) == 0
    [radio] = json.loads(capsys.readouterr().out)["devices"]
    assert radio["device"] == "driver=polartest"
    assert radio["transmit"][0]["frequency_hz"] == [[1e6, 6e9]]
    assert main(["devices", "--device", "polartest"]) == 0
    assert "--gain         0 to 50 dB (AMP)" in capsys.readouterr().out
    assert main(["devices", "--device", "absent"]) == 0
    assert "no radio found" in capsys.readouterr().out


def test_the_rtl_sdr_driver_overflows_while_the_receiver_is_stopped(folder):
    (folder / "air.cu8").touch()
    environment = dongle()
    line = (
        "sdr-rx --device rtlsdr --frequency 433.92M --sample-rate 1M --publish * --save-iq iq "
        "--set radio.stream_args=buffers=2 --gain auto"
    )
    with running(line, environment) as receiver:
        await_size(folder / "iq.sigmf-data", 1)
        receiver.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        receiver.send_signal(signal.SIGCONT)
        size = (folder / "iq.sigmf-data").stat().st_size
        await_size(folder / "iq.sigmf-data", size + 8 * 800_000)
        summary = interrupt(receiver)
    assert summary["radio_overflows"] and not summary["radio_reopens"]
    assert summary["samples_lost"] > 0 and summary["gain_db"] is None
    assert len(json.loads((folder / "iq.sigmf-meta").read_text())["captures"]) > 1
