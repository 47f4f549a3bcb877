"""`polarsdr simulate` on real workers, local and Dask's, and the folder that it keeps."""

import asyncio
import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

from polarsdr import Decoder, PolarCode, simulate
from polarsdr.analysis.sweep import pools
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.named_decoders import name_decoders
from polarsdr.analysis.sweep.results import Results, resuming
from polarsdr.analysis.sweep.task import Task, run_task
from tests.analysis.recorded import PATIENCE_S, json_of, refusal, started, wait_for
from tests.analysis.sweep.inline import inline, run_inline  # noqa: F401
from tests.decoders.own_variants import own_registry, write_variant  # noqa: F401
from tests.decoders.sampling import agrees
from tests.support import ROOT

FIRST_FORMAT = ROOT / "tests/analysis/sweep/sweep-v1"
CODE = ("--n", 128, "--k", 48, "--seed", 7)
SMALL = ("simulate", *CODE, "--decoder", "sc", "--decoder", "fast-sscl:list_size=2/4")
SMALL += ("--ebn0", "2:4:1", "--min-errors", 200, "--max-frames", "20k")
ENDLESS = ("simulate", *CODE, "--decoder", "sc", "--ebn0", 4, "--min-errors", "1e9")
ENDLESS += ("--max-frames", "1e12")
PRUNED = ("simulate", *CODE, "--decoder", "prune-delta:delta=3", "--ebn0", 2, "--max-frames", 300)
pytestmark = pytest.mark.usefixtures("own_registry")


def saved_frames(folder):
    return sum(point.frames for point in Results.load(folder).points.values())


def points_without_workers(capsys, *words):
    with pytest.MonkeyPatch.context() as patch:
        run_inline(patch)
        return json_of(capsys, *words)["points"]


def assert_same_points(points, expected):
    for point, other in zip(map(dict, points), expected, strict=True):
        assert point.pop("decoder") == other.pop("decoder")
        assert point == pytest.approx(other, rel=1e-9)


def test_a_sweep_agrees_with_the_first_formats_rates_and_writes_its_files(tmp_path, capsys):
    results = json_of(capsys, *SMALL, "--workers", 2, "--output", tmp_path)
    assert results["finished"] and results["format_version"] == 3
    assert_same_points(results["points"], points_without_workers(capsys, *SMALL))
    for point, old in zip(results["points"], Results.load(FIRST_FORMAT).rows(), strict=True):
        assert agrees(point["frame_errors"], point["frames"], old["frame_errors"], old["frames"])
    with (tmp_path / "sweep.csv").open() as file:
        table = [(row["decoder"], int(row["frame_errors"])) for row in csv.DictReader(file)]
    assert table == [(point["decoder"], point["frame_errors"]) for point in results["points"]]
    for name in ("error-rate.png", "work.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    paper = (tmp_path / "paper.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in paper and b"/FontFile2" in paper and b"/Type3" not in paper
    assert json_of(capsys, "report", tmp_path)["sweeps"][0]["points"] == results["points"]


def test_the_first_format_resumes_with_only_the_base_install(tmp_path):
    shutil.copy(FIRST_FORMAT / "sweep.json", tmp_path)
    absent = dict.fromkeys(["matplotlib", "pyarrow", "duckdb", "dask", "distributed", "scipy"])
    script = (
        f"import sys; sys.modules.update({absent}); from polarsdr.cli import main; exit(main())"
    )
    words = [*SMALL, "--decoder", "adaptive", "--ebn0", 2, "--output", tmp_path, "--workers", 1]
    command = [sys.executable, "-c", script, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "no plots" in done.stderr and 'pip install ".[report]"' in done.stderr
    assert "adaptive" in done.stdout and "adaptive" in (tmp_path / "sweep.csv").read_text()
    assert Results.load(tmp_path).rows()[:-1] == Results.load(FIRST_FORMAT).rows()


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "popen_loky" in " ".join(child.cmdline())]


def test_a_killed_worker_and_an_interruption_change_no_count(tmp_path, capsys):
    options = ("--workers", 2, "--output", tmp_path, "--json")
    with started(*ENDLESS, *options, start_new_session=True) as sweep:
        before = wait_for(lambda: saved_frames(tmp_path))
        victim = workers_of(sweep)[0]
        victim.kill()
        wait_for(lambda: not victim.is_running() and saved_frames(tmp_path) > before)
        workers = workers_of(sweep)
        os.killpg(sweep.pid, signal.SIGINT)
        output, errors = sweep.communicate(timeout=PATIENCE_S)
    assert sweep.returncode == 0 and "resumes" in errors and "Traceback" not in errors
    assert not any(worker.is_running() for worker in workers)
    interrupted = json.loads(output)
    frames = interrupted["points"][0]["frames"]
    assert not interrupted["finished"] and frames == saved_frames(tmp_path)
    assert points_without_workers(capsys, *ENDLESS, "--max-frames", frames) == interrupted["points"]


def test_a_task_is_run_again_when_its_worker_dies():
    (choice,) = name_decoders("sc").values()
    task = Task(Experiment(PolarCode(64, 16), 0, 8), 1.0, range(1), {choice: range(100)})
    pool, before = pools.LocalPool(1), set(workers_of(psutil.Process()))
    try:
        pool.submit(task)
        (worker,) = set(workers_of(psutil.Process())) - before
        worker.kill()
        ((_, result),) = wait_for(lambda: pool.collect(1))
    finally:
        pool.close()
    assert result.sums[0, 0, :5].tolist() == run_task(task).sums[0, 0, :5].tolist()


def assert_own_decoders_count_as_the_built_in(**where):
    class Spoiling:  # local, so that no worker can import it
        def __init__(self, code):
            self.decoder = Decoder(code, "fast-sscl", list_size=2)

        def decode(self, llrs):
            result = self.decoder.decode(llrs)
            llrs[:] = 0
            return result

    code = PolarCode(128, 48)
    decoders = {"object": Spoiling(code), "class": Spoiling, "text": "fast-sscl:list_size=2"}
    decoders["Decoder"] = Decoder(code, "fast-sscl", list_size=2)
    points = simulate(code, decoders, ebn0=2, baseline="text", **where).points
    assert [point.pop("decoder") for point in points] == list(decoders)
    assert all(point == points[0] for point in points) and 0.01 < points[0]["fer"] < 0.5


def test_a_users_whole_decoder_runs_on_workers():
    assert_own_decoders_count_as_the_built_in(workers=1)


def test_a_dask_cluster_gives_the_same_counts_after_losing_a_worker(tmp_path, capsys):
    folder, contact = tmp_path / "sweep", tmp_path / "scheduler.json"
    quiet = {"module": "dask", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        words = ("scheduler", *local, "--port", 0, "--scheduler-file", contact)
        scheduler = stack.enter_context(started(*words, **quiet))
        address = json.loads(wait_for(lambda: "}" in (t := contact.read_text()) and t))["address"]
        words = ("worker", address, *local, "--no-nanny", "--local-directory", tmp_path)
        doomed = stack.enter_context(started(*words, "--nthreads", 1, **quiet))
        sweep = stack.enter_context(started(*ENDLESS, "--scheduler", address, "--output", folder))
        wait_for(lambda: saved_frames(folder))
        doomed.kill()  # it is the only worker, and holds two tasks
        next(line for line in sweep.stderr if "frames, waiting" in line and " 0 frames" not in line)
        stack.enter_context(started(*words, "--nthreads", 2, **quiet))

        assert_same_points(
            json_of(capsys, *SMALL, "--scheduler", address)["points"],
            points_without_workers(capsys, *SMALL),
        )
        own = ("--variant-file", write_variant(tmp_path), "--decoder", "near")
        built_in, ours = json_of(capsys, *PRUNED, *own, "--scheduler", address)["points"]
        assert ours | {"decoder": "prune-delta:delta=3"} == built_in
        assert_own_decoders_count_as_the_built_in(scheduler=address)
        before = saved_frames(folder)
        wait_for(lambda: saved_frames(folder) > before)
        scheduler.kill()
        errors = sweep.communicate(timeout=PATIENCE_S)[1]
    assert sweep.returncode == 1 and "lost the Dask scheduler" in errors
    assert "Traceback" not in errors
    straight = points_without_workers(capsys, *ENDLESS, "--max-frames", saved_frames(folder))
    assert straight == Results.load(folder).as_json()["points"]


@pytest.mark.parametrize(
    ("status", "cause"), [("finished", "lost the Dask scheduler"), ("error", "a worker of")]
)
def test_a_broken_fetch_is_told_from_a_failed_task(status, cause):
    class Failing:
        def __await__(self):
            raise OSError("Stream is closed")

    future, pool = Failing(), object.__new__(pools.DaskPool)
    future.status, pool._address = status, "tcp://127.0.0.1:8786"
    with pytest.raises(Exception, match=cause):
        asyncio.run(pool._fetch(future))


def test_a_users_variant_reaches_the_workers_and_never_mixes_with_its_old_self(tmp_path, capsys):
    words = (*PRUNED, "--variant-file", write_variant(tmp_path), "--workers", 1)
    words += ("--output", tmp_path / "out")
    built_in, ours = json_of(capsys, *words, "--decoder", "near")["points"]
    assert ours | {"decoder": "prune-delta:delta=3"} == built_in and ours["pruned"]

    write_variant(tmp_path, "delta=3", "delta=4")
    assert "another version of its file" in refusal(capsys, *words, "--decoder", "near")
    assert [row["decoder"] for row in Results.load(tmp_path / "out").rows()][1] == "near"


def test_ctrl_c_while_decoders_are_built_still_gives_the_json(monkeypatch, capsys):
    monkeypatch.setattr(Experiment, "decoder", lambda *_: signal.raise_signal(signal.SIGINT))
    results = json_of(capsys, *SMALL)
    assert results["points"] == [] and not results["finished"]


@pytest.mark.usefixtures("inline")
def test_a_5g_code_and_the_genie(capsys):
    words = ("simulate", "--code", "uci", "--k", 30, "--n", 101, "--ebn0", "-1:1:2")
    words += ("--decoder", "sc", "--decoder", "genie-scl", "--max-frames", 300, "--workers", 1)
    sc_low, sc_high, genie_low, genie_high = (p["fer"] for p in json_of(capsys, *words)["points"])
    assert sc_low > sc_high > genie_high and sc_low > genie_low > genie_high


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--decoder", "fast-scl"), "'fast-sscl'"),
        (("--decoder", "prune-delta:detla=3"), "'delta'"),
        (("--decoder", "scl:list_size=big"), "list_size"),
        (("--decoder", "sc,scl"), "repeat --decoder"),
        (("--decoder", "mine.py"), "--variant-file mine.py"),
        (("--list-size", "1M"), "--list-size"),
        (("--min-errors", 0), "--min-errors"),
        (("--max-frames", 1.5), "--max-frames"),
        (("--workers", 0), "--workers"),
        (("--seed", -1), "--seed"),
        (("--n", 1), "n must be"),
        (("--scheduler", "smtp://127.0.0.1:1"), "--scheduler"),
        (("--scheduler", "127.0.0.1"), "missing port"),
    ],
)
def test_wrong_options_are_named_before_anything_is_written(tmp_path, capsys, words, cause):
    assert cause in refusal(capsys, "simulate", *words, "--output", tmp_path / "out")
    assert not list(tmp_path.glob("out/*"))


def test_a_folder_is_never_mixed_up_or_overwritten(tmp_path, capsys):
    again, state = (*SMALL, "--output", tmp_path), tmp_path / "sweep.json"
    (tmp_path / "sweep.csv").write_text("mine")
    assert "would be replaced" in refusal(capsys, *again)
    shutil.copy(FIRST_FORMAT / "sweep.json", state)
    text = state.read_text()
    assert "--seed 7" in refusal(capsys, *again, "--seed", 8)
    assert "--list-size 8" in refusal(capsys, *again, "--list-size", 4)
    assert "another code" in refusal(capsys, *again, "--systematic")
    with resuming(tmp_path, Results.load(tmp_path)):
        assert "another sweep" in refusal(capsys, *again)
    assert state.read_text() == text
    for spoilt, cause in (
        (text[:200], "damaged"),
        ("[" * 1_000_000, "damaged"),
        (text.replace('"sorts"', '"torts"'), "lacks 'sorts'"),
        (re.sub('"format_version": .', '"format_version": 4', text), "format version 4"),
    ):
        state.write_text(spoilt)
        assert cause in refusal(capsys, *again)
    assert (tmp_path / "sweep.csv").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_resaved_sweep_reads_the_same(tmp_path, encoding):
    text = (FIRST_FORMAT / "sweep.json").read_text()
    (tmp_path / "sweep.json").write_text(text, encoding, newline="\r\n")
    assert Results.load(tmp_path).rows() == Results.load(FIRST_FORMAT).rows()
