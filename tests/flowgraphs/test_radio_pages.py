"""The commands on the manual's pages about radios, with the test radio for each real one."""

import re
import shlex
import wave

import pytest

from polarsdr.cli import main
from tests.radios import load_test_radio, some_bytes
from tests.support import shell_script

STAND_INS = {
    r"driver=(rtlsdr|hackrf)": "polartest",
    r"/tmp/air": "air",
    r"--input - ": "--input piped ",
    # The commands run in turn, so the receiver's recording holds only noise.
    r"--output replayed.jpg": "--output replayed.jpg --allow-loss",
    r"run zmq-rx": "run zmq-rx --address ipc://samples",
}


def commands(page):
    text = shell_script(page)
    for pattern, stand_in in STAND_INS.items():
        text = re.sub(pattern, stand_in, text)
    return [shlex.split(line, comments=True) for line in re.findall(r"polarsdr (run .*)", text)]


@pytest.mark.parametrize("page", ["sdr-hardware", "iq-files", "other-bpsk-signals"])
def test_the_commands_run_in_order(page, tmp_path, monkeypatch, capsys):
    load_test_radio()
    monkeypatch.chdir(tmp_path)
    for name in ("letter.txt", "photo.jpg", "piped"):
        (tmp_path / name).write_bytes(some_bytes(200))
    with wave.open("pass.wav", "wb") as audio:
        audio.setparams((1, 2, 48000, 0, "NONE", ""))
        audio.writeframes(some_bytes(9600))
    assert commands(page)
    for words in commands(page):
        live = ["--duration", "0.1"] if "--input" not in words else []
        publish = ["--publish", "*"] if words[1].endswith("-rx") else []
        assert main([*words, *live, *publish, "--overwrite"]) == 0, (words, capsys.readouterr().err)
    if page == "iq-files":
        assert (tmp_path / "received.txt").read_bytes() == some_bytes(200)
