import json
import subprocess
import sys

import pytest

from polarsdr.cli import COMMANDS, main


def call(capsys, *words):
    try:
        status = main(words)
    except SystemExit as exit:
        status = exit.code
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rum loopback", "did you mean 'run'"),
        ("run loopbak", "did you mean 'loopback'"),
        ("run missing.toml", "No such file"),
        ("run loopback --listsize 4", "did you mean --list-size"),
        ("run loopback --decoder fastsscl", "did you mean 'fast-sscl'"),
        ("run loopback --set decodr.list_size=4", "did you mean 'decoder'"),
        ("run loopback --set source.ebno=4", "did you mean 'ebn0'"),
        ("run loopback --set workers", "BLOCK.KEY=VALUE"),
        ("run loopback --n 1", "n must be"),
        ("run loopback --frames 0", "frames must be at least 1"),
        ("run loopback --frames 1.5", "whole number"),
        ("run loopback --budget soon", "budget must be a time"),
        ("run loopback --budget -2ms", "budget in seconds must be"),
        ("run loopback --symbol-rate -1k", "must be at least 1"),
        ("run loopback --address nowhere", "ZeroMQ address"),
        ("run loopback --input missing.bin --publish *", "cannot read missing.bin"),
        ("run loopback --output - --json", "both need standard output"),
        ("run zmq-rx --decoder genie-scl", "only loopback has them"),
        ("run emulator --record there", "--record has no use"),
        ("run zmq-rx --address *", "cannot connect"),
        ("run zmq-rx --address 0", "cannot connect"),
        ("run loopback --record=", "--record needs a value"),
        ("run loopback --set pdu.wait=true", "without pdu, there is no pdu"),
        ("run zmq-rx --sync-word 1ACF --set llrs.window=9k", "with sync_word, there is no llrs"),
        ("run loopback --variant-file missing.py", "missing.py: cannot read it"),
        ("simulate --ebn0=", "--ebn0 needs a value"),
        ("report runs --output=", "--output needs a value"),
        ("monitor --publish 1 --host 127.0.0.1:80", "cannot serve on"),
        ("run file-tx --input in --set source.curve_key=key", "keys are for a ZeroMQ address"),
        ("run record", "needs a value for record"),
    ],
)
def test_a_wrong_call_is_named_and_has_status_2(capsys, words, message):
    status, output, messages = call(capsys, *words.split())
    assert (status, output) == (2, "") and message in messages


@pytest.mark.parametrize(("budget", "warned"), [("2", True), ("2s", False), ("0.002", False)])
def test_a_budget_that_seems_to_lack_its_unit_draws_a_warning(capsys, budget, warned):
    assert ("write 2ms" in call(capsys, "run", "record", "--budget", budget)[2]) == warned


def test_json_has_the_promised_keys_and_nothing_else_is_printed(capsys):
    words = "run loopback --frames 0.2k --ebn0 -1 --publish * --gain 3 --json"
    status, output, messages = call(capsys, *words.split())
    summary = json.loads(output)
    assert status == 0 and "--gain has no use" in messages and "Nearly every CRC" in messages
    assert summary["frames"] == summary["frames_ok"] + summary["frames_failed"] == 200
    assert summary["frame_errors"] >= summary["frames_failed"] > 190
    assert summary["frames_shed"] == summary["samples_lost"] == summary["deadline_misses"] == 0
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["p99"]
    assert summary["latency_ms"]["p99"] <= summary["latency_ms"]["max"]
    assert summary["frames_per_second"] > 0 and summary["isa"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    status, output, _ = call(capsys, command, "--help")
    assert status == 0 and f"polarsdr {command}" in output


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"]])
def test_help_does_not_wait_for_numpy(words):
    command = [sys.executable, "-X", "importtime", "-m", "polarsdr", *words]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "loopback" in result.stdout and "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--address", "ipc://no/folder"], "cannot bind ipc://no/folder"),
        (["--record", "old/runs"], "cannot create old/runs"),
    ],
)
def test_a_refused_run_replaces_nothing(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old").write_bytes(bytes(1000))
    run = ["run", "loopback", "--publish", "*", "--frames", "1", "--ebn0", "9"]
    run += ["--output", "old", "--overwrite"]
    assert main([*run, *words]) == 2 and cause in capsys.readouterr().err
    assert (tmp_path / "old").read_bytes() == bytes(1000)
    assert main(run) == 0 and (tmp_path / "old").stat().st_size == 64


def test_a_file_name_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "in").write_text("hello")
    assert main(["run", "file-tx", "--input=~/in", "--output=~/link.cf32"]) == 0
    assert (tmp_path / "link.cf32").stat().st_size
