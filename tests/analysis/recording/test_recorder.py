"""Recording from a receiver and from another process, also through kills and full disks."""

import io
import json
import os
import resource
import signal
import threading
from contextlib import closing

import polars as pl
import pyarrow.parquet as pq
import pytest
import zmq

import polarsdr
from polarsdr.analysis.recording import journal, saver
from polarsdr.blocks.recorder import Recorder
from polarsdr.blocks.telemetry_source import TelemetrySource
from polarsdr.cli.bench.processes import free_port
from polarsdr.decoders.result import COUNTERS
from polarsdr.stream import messages
from polarsdr.stream.context import Context, Shared
from polarsdr.stream.rows import ROW
from tests.analysis.recorded import (
    HOSTILE,
    PATIENCE_S,
    json_of,
    plain_rows,
    refusal,
    started,
    wait_for,
)

LOOPBACK = ("run", "loopback", "--n", 128, "--k", 48)
ENDLESS = (*LOOPBACK, "--publish", "*", "--duration", "10min", "--symbol-rate", "100k")


def descriptions(folder):
    paths = sorted(folder.glob("*.parquet"))
    return [json.loads(pq.read_schema(path).metadata[b"polarsdr"]) for path in paths]


def saved_rows(folder):
    """Those of a running receiver's first file."""
    for path in folder.glob("*.parquet"):
        with path.open("rb") as file:
            journal.encode(file, copy := io.BytesIO())
        return pq.read_metadata(copy).num_rows
    return 0


def test_a_receiver_and_a_separate_process_record_the_same(tmp_path, capsys):
    own, remote, publish = tmp_path / "own", tmp_path / "remote", free_port()
    receiver = (*LOOPBACK, "--frames", 300, "--record", own, "--publish", publish)
    receiver += ("--set", "publisher.wait_for_subscriber=true")
    follower = ("run", "record", "--record", remote, "--publish", publish, "--json")
    with started(*follower, "--frames", 600) as recorder:
        first = json_of(capsys, *receiver, "--decoder", "sc")
        second = json_of(capsys, *receiver, "--decoder", "fast-sscl", "--list-size", 4)
        followed = json.loads(recorder.communicate(timeout=PATIENCE_S)[0])

    table = pq.read_table(own)
    assert table["frame"].to_pylist() == [*range(300), *range(300)]
    assert table["decoder"].to_pylist() == ["sc"] * 300 + ["fast-sscl"] * 300
    assert set(COUNTERS.names) < set(table.column_names)
    good = first["frames_ok"] + second["frames_ok"]
    assert sum(table["crc_ok"].to_pylist()) == good == followed["frames_ok"] < 600
    assert (followed["frames"], followed["rows_missed"]) == (600, 0)
    assert pq.read_table(remote).equals(table)
    # The recorder stopped at its last row, so it need not have got the second run's totals.
    untimed, unended = {"listened": None}, {"listened": None, "totals": None}
    assert descriptions(remote)[0] | untimed == descriptions(own)[0] | untimed
    assert descriptions(own)[0]["totals"]["samples"] > 0
    assert descriptions(remote)[1] | unended == descriptions(own)[1] | unended
    last_s = table["time_ns"][299].as_py() / 1e9
    for folder in (own, remote):
        listened = descriptions(folder)[0]["listened"]
        assert listened["until"] > last_s
        assert listened["until"] - listened["from"] == pytest.approx(first["seconds"], abs=1e-5)
    description = descriptions(own)[1]
    assert (description["software_version"], description["isa"]) == (
        polarsdr.__version__,
        second["isa"],
    )
    assert description["cpu"] and description["config"]["link"]["n"] == 128
    assert description["run"] == table["run"][-1].as_py() != table["run"][0].as_py()

    reported = json_of(capsys, "report", own)["recordings"][1]
    for key in ("frames", "frames_ok", "frames_failed", "frame_errors", "samples_lost"):
        assert reported[key] == second[key]
    assert reported["latency_ms"] == pytest.approx(second["latency_ms"], rel=0.02)


def test_record_finds_several_receivers_by_itself(tmp_path):
    receiver = (*LOOPBACK, "--frames", 400, "--symbol-rate", "100k")
    receiver += ("--set", "publisher.wait_for_subscriber=true")
    with (
        started("run", "record", "--record", tmp_path, "--frames", 800, "--json") as recorder,
        started(*receiver, "--decoder", "sc"),
        started(*receiver, "--decoder", "scl"),
    ):
        followed = json.loads(recorder.communicate(timeout=PATIENCE_S)[0])
    assert (followed["frames"], followed["rows_missed"]) == (800, 0)
    assert sorted(description["decoder"] for description in descriptions(tmp_path)) == ["sc", "scl"]
    assert sorted(pq.read_table(tmp_path)["frame"].to_pylist()) == sorted([*range(400)] * 2)


def test_after_sigkill_the_folder_opens_whole(tmp_path, capsys):
    with started(*ENDLESS, "--record", tmp_path, start_new_session=True) as receiver:
        seen = wait_for(lambda: saved_rows(tmp_path))
        os.killpg(receiver.pid, signal.SIGKILL)
        receiver.wait()
    json_of(capsys, "report", tmp_path)
    frames = pq.read_table(tmp_path)["frame"].to_pylist()
    assert len(frames) >= seen and frames == list(range(len(frames)))
    assert len(pl.read_parquet(tmp_path)) == len(frames)


def test_a_full_disk_ends_the_run_and_keeps_what_was_saved(tmp_path, capsys):
    with started(*ENDLESS, "--record", tmp_path) as receiver:
        seen = wait_for(lambda: saved_rows(tmp_path))
        resource.prlimit(receiver.pid, resource.RLIMIT_FSIZE, (1000, 1000))
        errors = receiver.communicate(timeout=PATIENCE_S)[1]
    assert receiver.returncode == 1
    assert f"--record: {tmp_path}" in errors and "too large" in errors and "Traceback" not in errors
    json_of(capsys, "report", tmp_path)
    assert pq.read_table(tmp_path).num_rows >= seen and len(os.listdir(tmp_path)) == 1


def test_rows_wait_for_a_stalled_disk_and_none_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(saver, "EARLY_SAVE_BYTES", 10 * ROW.itemsize)
    monkeypatch.setattr(saver, "BUFFER_BYTES", 25 * ROW.itemsize)
    disk = threading.Event()
    with closing(Recorder(tmp_path)) as recorder:
        recorder.open(Context())
        append = journal.Journal.append
        monkeypatch.setattr(journal.Journal, "append", lambda *its: disk.wait() and append(*its))
        adding = threading.Thread(target=recorder.write_rows, args=(plain_rows(200),))
        adding.start()
        adding.join(0.2)
        was_held = adding.is_alive()
        disk.set()
        adding.join()
    assert was_held and pq.read_table(tmp_path)["frame"].to_pylist() == list(range(200))


def test_a_run_without_frames_opens_and_foreign_files_are_named(tmp_path):
    (tmp_path / "notes.txt").write_text("kept")
    context = Context(Shared({"name": HOSTILE}))
    with closing(Recorder(tmp_path)) as recorder:
        recorder.open(context)
    assert "notes.txt" in context.shared.warnings["other files"]
    assert pq.read_table(next(tmp_path.glob("*.parquet"))).num_rows == 0
    assert descriptions(tmp_path)[0]["config"] == {"name": HOSTILE}


def test_a_file_is_not_a_folder(tmp_path, capsys):
    (tmp_path / "file").write_text("kept")
    assert "is a file" in refusal(capsys, *ENDLESS, "--record", tmp_path / "file")
    assert "record" in refusal(capsys, "run", "record")


def test_the_source_counts_what_it_missed_and_skips_what_is_malformed():
    unnamed = plain_rows(1, 15)
    unnamed["status"] = 200
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger, publisher.rcvtimeo = 0, PATIENCE_S * 1000
        port = publisher.bind_to_random_port("tcp://127.0.0.1")
        with closing(TelemetrySource(str(port))) as source:
            source.open(Context())
            assert {publisher.recv() for _ in range(2)} == {b"\1telemetry", b"\1snapshot"}
            for parts in (
                messages.pack_telemetry("a", plain_rows(5, 10)),
                [b"telemetry", b"{"],
                messages.pack_telemetry("a", unnamed),
                messages.pack_snapshot("a", {"decoder": "sc", "summary": {"frames": 15}}, {}),
                messages.pack_telemetry("a", plain_rows(5, 22)),
                messages.pack_telemetry("never described", plain_rows(3)),
            ):
                publisher.send_multipart(parts)
            batches = [wait_for(lambda: source.read(0.05)) for _ in range(3)]
    assert [(batch.about["decoder"], len(batch)) for batch in batches] == [
        ("sc", 5),
        ("sc", 5),
        ("unknown", 3),
    ]
    counts = source.counts()
    assert (counts["rows_missed"], counts["messages_malformed"]) == (7, 2)
    assert "7 rows" in next(iter(source.hints(counts)))
