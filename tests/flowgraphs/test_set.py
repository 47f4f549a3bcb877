"""`set` and `polarsdr set`, on the shipped receivers."""

import json
import socket
from contextlib import closing

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.blocks.arrays import ArraySource
from polarsdr.blocks.decoding.selection import Request
from polarsdr.cli import main
from polarsdr.io.zmq import private
from tests.streaming import N, soft_samples, wait_until


def started(source=None, **options):
    source = source or ArraySource(real=True, live=True)
    return Flowgraph.load("zmq-rx", source=source, **{"list_size": 2} | options).start()


def rows_of(running):
    return np.concatenate([batch.rows for batch in running.frames()])


def push_and_wait(source, running, samples):
    total = running.summary()["frames"] + len(samples) // N
    source.push(samples)
    wait_until(lambda: running.summary()["frames"] == total)


@pytest.mark.parametrize("workers", [1, 2])
def test_decoders_take_over_between_frames_and_each_row_says_which(workers):
    payloads, samples = soft_samples(40)
    source, parts = ArraySource(real=True, live=True), np.split(samples, 4)
    changes = [{"decoder": "scl", "list_size": 4}, {"budget": "30s"}]
    changes += [{"decoder": "prune-delta:delta=12", "budget": "none"}, {}]
    with started(source, workers=workers) as running:
        for part, values in zip(parts, changes, strict=True):
            push_and_wait(source, running, part)
            in_force = running.set(**values)
        source.end()
        batches = list(running.frames())
    assert in_force == {"decoder": "prune-delta:delta=12", "list_size": 4, "budget": None}
    assert b"".join(batch.good_bytes() for batch in batches) == payloads.tobytes()
    rows = np.concatenate([batch.rows for batch in batches]).reshape(4, 10)
    assert rows["decoder"].T.tolist() == [[b"adaptive", b"scl", b"scl", b"prune-delta"]] * 10
    assert rows["max_list_size"].T.tolist() == [[2, 4, 4, 4]] * 10
    assert rows["list_size"][:, 0].tolist() == [1, 4, 4, 4]
    assert rows["llr_updates"][3].mean() < rows["llr_updates"][1].mean()
    np.testing.assert_array_equal(rows["budget_us"][:, 0], [np.nan, np.nan, 30e6, np.nan])
    assert rows["changes"][0, 0] == 0 and (np.diff(rows["changes"][:, 0]) > 0).all()
    assert np.isnan(rows["frequency_hz"]).all()


def test_a_wrong_value_changes_nothing():
    wrong = [{"decoder": name} for name in ("nothing", "genie-scl", "scl:theta=1", "sc:a=1/2", 3)]
    wrong += [{"list_size": size} for size in (0, "many", 1 << 20)]
    wrong += [{"budget": "soon"}, {"budget": -1}, {"gain": 3}, {"workers": 2}]
    with started() as running:
        before = running.set()
        for values in wrong:
            with pytest.raises((ValueError, TypeError)):
                running.set(**{"decoder": "scl", "list_size": 4, "budget": "5ms"} | values)
        assert running.set() == before and running.summary()["changes"] == 0


def test_which_keywords_outlast_a_change():
    first = Request("adaptive", {"list_size": 8, "schedule": [1, 8], "llr_step": 0.25})
    other = first.changed({"decoder": "pss-ds:theta=24"}, first)
    assert other.keywords == {"list_size": 8, "llr_step": 0.25, "theta": 24}
    assert other.changed({"list_size": 4}, first).keywords["theta"] == 24
    assert other.changed({"decoder": "adaptive"}, first) == first
    assert "schedule" not in first.changed({"list_size": 4}, first).keywords
    assert first.changed({"decoder": "scl:list_size=2"}, first).keywords["list_size"] == 2


def test_the_command_changes_the_one_receiver_and_tells_several_apart(capsys):
    def command(*words):
        return main(["set", *words]), "".join(capsys.readouterr())

    assert command("gain=3")[0] == 1
    with started() as first:
        line = "zmq-rx-1: decoder=scl list_size=4 budget=5ms\n"
        assert command("decoder=scl", "list-size=4", "budget=5ms") == (0, line)
        for words in (["list_size=0"], ["gain=3"], ["sc"], ["a=1", "a=2"], ["--receiver", "x"]):
            assert command(*words)[0] == 2
        assert command() == (0, line)
        with started() as second:
            status, text = command("decoder=sscl")
            assert status == 2 and "zmq-rx-1 or zmq-rx-2" in text
            assert command("--receiver", "zmq-rx-2", "decoder=sscl")[0] == 0
            assert (first.set()["decoder"], second.set()["decoder"]) == ("scl", "sscl")
            assert list(json.loads(command("--json")[1])) == ["zmq-rx-1", "zmq-rx-2"]
    assert not list(private.private_folder().iterdir())


def test_a_killed_receivers_control_socket_is_passed_over_and_cleared():
    folder = private.private_folder()
    for name in ("old-1.pub", "old-1.ctl", "zmq-rx-1.ctl"):
        with socket.socket(socket.AF_UNIX) as left:
            left.bind(str(folder / name))
    assert not private.controls_in(folder)
    with started():
        assert main(["set", "list_size=4"]) == 0
        assert sorted(path.name for path in folder.iterdir()) == ["zmq-rx-1.ctl", "zmq-rx-1.pub"]


def test_only_a_request_on_the_private_socket_changes_anything():
    request = json.dumps({"version": 1, "set": {"decoder": "scl"}}).encode()
    with started(publish="*") as running, zmq.Context() as context:
        with closing(context.socket(zmq.XSUB)) as subscriber:
            subscriber.connect(running.summary()["publish"])
            subscriber.send(request)
            subscriber.send(b"\x01snapshot")
            assert subscriber.poll(60_000)
        [path] = private.controls_in(private.private_folder()).values()
        for line in (b"\xff", b"[]", b"[" * 5000, request.replace(b"1", b"2"), request[:-1]):
            with socket.socket(socket.AF_UNIX) as client, client.makefile("rb") as answers:
                client.connect(str(path))
                client.sendall(line + b"\n")
                assert json.loads(answers.readline())["refused"]
        assert running.set()["decoder"] == "adaptive"
