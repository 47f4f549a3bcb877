"""`polarsdr vectors`, and its files in numpy and in Icarus Verilog."""

import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
from polarsdr.cli import main
from tests.support import examples, need_system_package, shell_script

CODE = ["--n", "64", "--k", "24", "--crc", "crc8"]
SR_SCL = "adaptive:inner=sr-scl,llr_bits=5,metric_bits=7,channel_bits=4,fraction_bits=1"
SIGNED = ("llrs", "mother_llrs", "decision_llrs", "thresholds")


def vectors(folder, *words):
    assert main(["vectors", *CODE, "--frames", "20", "--output", str(folder), *words]) == 0
    return np.load(folder / "vectors.npz")


def simulated(folder, source):
    need_system_package(shutil.which("iverilog"), "iverilog")
    (folder / "bench.v").write_text(source)
    subprocess.run(["iverilog", "-o", "bench", "bench.v"], cwd=folder, check=True)
    done = subprocess.run(["vvp", "bench"], cwd=folder, check=True, capture_output=True, text=True)
    assert not done.stderr
    return [int(word) for word in done.stdout.split()]  # a warning or an x would be no number


@pytest.mark.parametrize("unit", ["fraction_bits=2", "llr_step=0.25"])
def test_the_decoder_gives_the_expected_outputs_for_the_inputs(tmp_path, capsys, unit):
    name = f"prune-delta:llr_bits=7,metric_bits=8,{unit}"
    found = vectors(tmp_path, "--decoder", name, "--list-size", "4", "--ebn0", "1", "--json")
    keywords = {"list_size": 4, "llr_bits": 7, "metric_bits": 8, "llr_step": 0.25}
    code = PolarCode(64, 24, "crc8")
    result = Decoder(code, "prune-delta", **keywords).decode(found["llrs"])
    assert (result.bits == found["bits"]).all() and (result.crc_ok == found["crc_ok"]).all()
    # A true LLR's mean is 4 Es/N0.
    mean = (found["llrs"] * (1 - 2.0 * code.encode(found["sent"]))).mean() * 0.25
    assert mean == pytest.approx(4 * 24 / 64 * 10**0.1, abs=0.2)
    summary = json.loads(capsys.readouterr().out)
    assert 0 < summary["frame_errors"] == (found["bits"] != found["sent"]).any(axis=1).sum()
    assert found["version"] == 1 and json.loads(str(found["settings"]))["llr_step"] == 0.25


def test_icarus_verilog_reads_every_word_of_every_file(tmp_path):
    found = vectors(tmp_path, "--decoder", SR_SCL, "--decisions")
    names = sorted(path.stem for path in tmp_path.glob("*.hex"))
    assert {*found} - {*names} == {"version", "settings", "true_thresholds"}
    lines = ["module bench;", '`include "vectors.vh"', "integer i;"]
    steps = ['$display("%0d %0d", DECISIONS, DECISION_LLR_BITS);']
    widths = {}
    for name in names:
        widths[name] = int(re.search(r"of (\d+) bits", (tmp_path / f"{name}.hex").read_text())[1])
        size = found[name].size
        lines += [
            f"reg {'signed' * (name in SIGNED)} [{widths[name] - 1}:0] {name} [0:{size - 1}];"
        ]
        steps += [f'$readmemh("{name}.hex", {name});']
        steps += [f'for (i = 0; i < {size}; i = i + 1) $display("%0d", {name}[i]);']
    source = "\n".join([*lines, "initial begin", *steps, "end", "endmodule", ""])
    expected = [len(found["decision_positions"]), widths["decision_llrs"]]
    expected += [word for name in names for word in found[name].ravel().tolist()]
    assert simulated(tmp_path, source) == expected


def test_the_manuals_command_and_test_bench_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(shell_script("fixed-point").splitlines()[-1])[1:]) == 0
    found = np.load("vectors/vectors.npz")
    shown = simulated(tmp_path / "vectors", examples("fixed-point", "verilog")[0])
    assert shown == [found["llrs"][-1, -1], found["bits"][-1, -1]]


def test_a_second_run_leaves_nothing_of_the_first_and_keeps_other_files(tmp_path):
    vectors(tmp_path, "--decisions")
    (tmp_path / "bench.v").write_text("mine")
    assert "decision_bits" not in vectors(tmp_path)
    assert not list(tmp_path.glob("decision*")) and (tmp_path / "bench.v").exists()


@pytest.mark.parametrize("name", ["llrs.hex", "vectors.vh", "vectors.npz"])
def test_another_programs_files_are_never_replaced(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["vectors", "--output", str(tmp_path)]) == 2
    assert "a folder of its own" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--decoder scl", "scl:llr_bits=6,metric_bits=8"),
        ("--decoder scl:llr_bits=5/6,metric_bits=8", "several decoders"),
        ("--decoder sc-flip:llr_bits=5,metric_bits=8 --decisions", "no list"),
        ("--frames 1M", "at most 32768 frames"),
        ("--frames 0", "at least 1"),
        ("--code uci --k 501 --n 1501 --decisions", "one block"),
    ],
)
def test_a_wrong_call_names_its_cause(tmp_path, capsys, words, cause):
    assert main(["vectors", "--output", str(tmp_path), *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
