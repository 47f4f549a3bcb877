"""What a released commit stored or pinned still works. Each folder here was written by one.

The outside test data has a larger set of the same shape.
"""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from tests.test_public_surface import surface

from polarsdr import Flowgraph
from polarsdr.cli import main
from tests.streaming import new_peer, running, soft_samples
from tests.support import outside_data

# The rows of each recorded run, and the sweep's options and its frame errors.
RELEASES = {
    ("own", "eba2c44"): (
        [30, 20],
        "--n 64 --k 24 --ebn0 2:3:1",
        [3060, 2060, 2152, 1027, 2355, 1192],
    ),
    ("outside", "eba2c44"): (
        [300, 200],
        "--n 256 --k 104 --ebn0 1:2:1",
        [748, 287, 427, 65, 465, 86],
    ),
}
DECODERS = "--decoder sc --decoder fast-sscl:list_size=4 --decoder esr-scl"


@pytest.fixture(params=RELEASES, ids="-".join)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path):
    origin, commit = release
    source = outside_data("released") if origin == "outside" else Path(__file__).parent
    copy = shutil.copytree(source / commit, tmp_path / commit, copy_function=shutil.copyfile)
    for folder in (copy, copy / "sweep", copy / "telemetry"):
        folder.chmod(0o755)
    return copy


def json_of(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_no_pinned_name_has_gone(stored):
    pinned = (stored / "public_surface.txt").read_text().splitlines()
    assert len(pinned) > 500 and sorted(set(pinned) - set(surface())) == []


def test_telemetry_opens_whole_and_takes_another_run(release, stored, capsys):
    rows, folder = RELEASES[release][0], stored / "telemetry"
    before = pq.read_table(folder)
    assert before["frame"].to_pylist() == [frame for count in rows for frame in range(count)]
    report = json_of(capsys, "report", folder, "--output", stored / "report.html")
    assert sum(each["frames"] for each in report["recordings"]) == sum(rows)
    assert sum(each["frames_ok"] for each in report["recordings"]) == sum(
        before["crc_ok"].to_pylist()
    )
    json_of(capsys, "run", "loopback", "--frames", 7, "--publish", "*", "--record", folder)
    after = pq.read_table(folder)
    assert after.num_rows == sum(rows) + 7
    assert [row for row in after.to_pylist() if row["run"] in before["run"].to_pylist()] == (
        before.to_pylist()
    )


def test_the_sweep_opens_whole_and_resumes(release, stored, capsys):
    _, options, errors = RELEASES[release]
    (sweep,) = json_of(capsys, "report", stored / "sweep")["sweeps"]
    assert [point["frame_errors"] for point in sweep["points"]] == errors
    words = ["simulate", *options.split(), *DECODERS.split(), "--workers", 1]
    goal = sorted(errors)[2]  # which only two points have yet to reach
    resumed = json_of(capsys, *words, "--min-errors", goal, "--output", stored / "sweep")
    for old, new in zip(sweep["points"], resumed["points"], strict=True):
        if old["frame_errors"] >= goal:
            assert new == old
        else:
            assert new["frames"] > old["frames"] and new["frame_errors"] >= goal
            assert new["fer"] == pytest.approx(old["fer"], rel=0.3)


def test_the_link_recording_decodes_with_the_stored_flowgraph(stored):
    files = {"input": stored / "link.sigmf-meta", "output": stored / "received"}
    summary = Flowgraph.load(str(stored / "file-rx.toml"), publish="*", **files).run()
    assert summary["complete"]
    assert files["output"].read_bytes() == (stored / "message.bin").read_bytes()


def test_the_stored_zeromq_flowgraph_receives(stored):
    payloads, samples = soft_samples(5)
    with new_peer() as peer:
        options = {"address": peer.address, "publish": peer.publish, "output": stored / "received"}
        options["publisher.wait_for_subscriber"] = True
        with running(Flowgraph.load(str(stored / "zmq-rx.toml"), **options)):
            peer.bind()
            peer.send(samples, 0)
            peer.receive(5)
    assert options["output"].read_bytes() == payloads.tobytes()
