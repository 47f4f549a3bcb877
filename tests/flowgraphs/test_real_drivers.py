"""Debian's HackRF and Airspy drivers over stand-in libraries, and `polarsdr doctor`."""

import os
import re
import signal
import subprocess
import sys

import pytest

from polarsdr import Flowgraph
from polarsdr.cli import main
from polarsdr.io.soapy.drivers import DRIVERS
from tests.radios import environment_for, load_test_radio, some_bytes
from tests.streaming import command, finish, wait_until
from tests.support import ROOT
from tools.test_radio import build


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def start(radio, line):
    environment = os.environ | environment_for(lambda: build.standin_environment(radio))
    environment |= {"STANDIN_HACKRF_AIR": "air_8Msps.cs8", "STANDIN_AIRSPY_PLAY": "air.cf32"}
    words = [*line.split(), "--device", radio, "--frequency", "433.92M", "--json"]
    return command(*words, env=environment)


def true_gain(messages):
    return int(re.search(r"stand-in HackRF: (\d+) dB", messages)[1])


def heard():
    return Flowgraph.load("file-rx", input="air_8Msps.cs8", output="got", allow_loss=True).run()


@pytest.mark.parametrize(
    ("option", "gain"), [("", 0), ("--gain 30", 30), ("--set radio.gains=AMP=14", 14)]
)
def test_a_hackrf_sends_all_at_the_gain_that_is_reported(option, gain, folder):
    (folder / "sent").write_bytes(some_bytes(600))
    status, summary, messages = finish(start("hackrf", f"run sdr-tx --input sent {option}"))
    assert (status, summary["gain_db"], true_gain(messages)) == (0, gain, gain)
    assert heard()["complete"] and summary["bytes_sent"] == 600


def test_an_interrupted_sender_counts_just_what_left_the_radio(folder):
    (folder / "sent").write_bytes(some_bytes(1_000_000))
    with start("hackrf", "run sdr-tx --input sent --mode format-0") as sender:
        wait_until((folder / "air_8Msps.cs8").exists)
        sender.send_signal(signal.SIGINT)
        summary = finish(sender)[1]
    assert 0 < summary["bytes_sent"] == heard()["bytes_received"]


@pytest.mark.parametrize(
    ("option", "gain"), [("", 32), ("--gain 30", 30), ("--gain 77", 76), ("--gain 110", 110)]
)
def test_a_hackrf_receives_at_the_gain_that_is_reported(option, gain):
    line = f"run sdr-rx --publish * --duration 0.1 {option}"
    _, summary, messages = finish(start("hackrf", line))
    assert summary["gain_db"] == true_gain(messages) == gain


def test_the_hackrfs_stages_never_give_less_for_more():
    totals = [sum(DRIVERS["hackrf"].split_gain(db).values()) for db in range(117)]
    assert totals == sorted(totals) and all(0 <= db - total < 2 for db, total in enumerate(totals))


def test_an_airspys_stages_share_the_gain():
    for steps in range(46):
        stages = DRIVERS["airspy"].split_gain(steps).values()
        assert sum(stages) == steps and max(stages) - min(stages) <= 1 and max(stages) <= 15


def test_the_doctor_names_the_folder_that_has_no_modules(folder):
    environment = os.environ | {"SOAPY_SDR_ROOT": str(folder), "SOAPY_SDR_PLUGIN_PATH": ""}
    status, report, _ = finish(command("doctor", "--device", "rtlsdr", "--json", env=environment))
    assert status == 1 and f"SOAPY_SDR_ROOT, which is {folder}" in report["checks"][-1]["advice"]


def test_an_airspy_gets_a_rate_that_it_has(folder):
    (folder / "sent").write_bytes(some_bytes(600))
    Flowgraph.load("file-tx", input="sent", output="air.cf32", sample_rate=2.5e6).run()
    (folder / "air.cf32").write_bytes(bytes(8_000_000) + (folder / "air.cf32").read_bytes())
    line = "run sdr-rx --publish * --duration 30 --set deframer.messages=1"
    summary = finish(start("airspy", line))[1]
    assert summary["sample_rate"] == 2.5e6 and summary["complete"]
    status, _, messages = finish(start("airspy", f"{line} --sample-rate 2M"))
    assert status == 2 and "It offers 10M, 2.5M" in messages


def test_a_driver_that_keeps_its_first_search_is_loaded_again():
    script = (
        "from dataclasses import replace; from polarsdr.io.soapy.drivers import DRIVERS\n"
        "from tests.blocks.test_radio import RadioSource, opened, receive\n"
        "DRIVERS['polartest'] = replace(DRIVERS['polartest'], keeps_first_search=True)\n"
        "with opened(RadioSource, 'unplug=0.04,length=999', watchdog_s=0.1) as source:\n"
        "    receive(source, lambda batches: batches[-1].gap)"
    )
    environment = os.environ | environment_for(build.polartest_environment)
    subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=ROOT, check=True, timeout=30
    )


@pytest.mark.parametrize(
    ("arguments", "check", "advice"),
    [
        ("polartest", None, "The radio works"),
        ("absent", "device", "no radio found"),
        ("polartest,dead=1", "device", "does not start"),
        ("polartest,speed=5", "sample rate", "try --sample-rate"),
        ("polartest,noise=-90,dc=0", "level", "Raise --gain"),
        ("polartest,noise=3", "clipping", "Lower --gain"),
        ("polartest,dc=0.3", "DC", "--offset"),
    ],
)
def test_the_doctor_names_the_fault_and_the_remedy(arguments, check, advice, capsys):
    load_test_radio()
    status = main(["doctor", "--device", arguments, "--sample-rate", "100k", "--duration", "0.6"])
    said = capsys.readouterr().out
    assert status == (1 if check else 0)
    assert re.findall(r"FAULT +(.+?)  ", said) == ([check] if check else []) and advice in said


def test_the_doctor_without_the_library():
    environment = os.environ | {"POLARSDR_SOAPY_LIBRARY": "absent.so"}
    status, report, _ = finish(command("doctor", "--json", env=environment))
    assert status == 1 and "not installed" in report["checks"][0]["advice"]
