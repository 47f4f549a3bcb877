"""What a released commit stored still opens whole. Each folder here was written by one.

The outside test data has a larger set of the same shape.
"""

import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from polarsdr import Flowgraph
from polarsdr.cli import main
from tests.streaming import new_peer, running, soft_samples
from tests.support import outside_data

FIRST = "--decoder sc --decoder fast-sscl:list_size=4 --decoder esr-scl --ebn0"
SECOND = "--decoder sc --decoder esr-scl --baseline fast-sscl --channel rayleigh --esn0"
# The rows of each recorded run, and the sweep's options and its frame errors.
RELEASES = {
    ("own", "eba2c44"): (
        [30, 20],
        f"--n 64 --k 24 {FIRST} 2:3:1",
        [3060, 2060, 2152, 1027, 2355, 1192],
    ),
    ("outside", "eba2c44"): (
        [300, 200],
        f"--n 256 --k 104 {FIRST} 1:2:1",
        [748, 287, 427, 65, 465, 86],
    ),
    ("own", "7c441d4"): (
        [30, 20],
        f"--n 64 --k 24 {SECOND} 1:2:1",
        [2241, 1416, 940, 405, 716, 249],
    ),
    ("outside", "7c441d4"): (
        [300, 200],
        f"--n 256 --k 104 {SECOND} 1:2:1",
        [106, 35, 32, 30, 31, 30],
    ),
}
# What follows message.bin in the recording.
PACKETS = {"eba2c44": [], "7c441d4": [b"bpsk-1/4", b"bpsk-1/2", b"qpsk-3/4"]}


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
    words = ["simulate", *options.split(), "--workers", 1]
    goal = sorted(errors)[2]  # which only two points have yet to reach
    resumed = json_of(capsys, *words, "--min-errors", goal, "--output", stored / "sweep")
    for old, new in zip(sweep["points"], resumed["points"], strict=True):
        if old["frame_errors"] >= goal:
            assert new == old
        else:
            assert new["frames"] > old["frames"] and new["frame_errors"] >= goal
            assert new["fer"] == pytest.approx(old["fer"], rel=0.3)


def test_the_link_recording_decodes_with_the_stored_flowgraph(release, stored):
    files = {"input": stored / "link.sigmf-meta", "output": stored / "received"}
    summary = Flowgraph.load(str(stored / "file-rx.toml"), publish="*", **files).run()
    assert summary["complete"]
    sent = [(stored / "message.bin").read_bytes(), *PACKETS[release[1]]]
    assert files["output"].read_bytes() == b"".join(sent)


def test_every_stored_flowgraph_loads(stored):
    files = {"input": stored / "link.sigmf-meta", "output": stored / "received.cf32"}
    options = {"file-rx": files, "file-tx": files, "nr-rx": {"input": files["input"]}}
    for path in stored.glob("*.toml"):
        assert Flowgraph.load(str(path), **options.get(path.stem, {})).config["source"]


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
