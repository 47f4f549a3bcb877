"""The ZeroMQ receiver against a sender that misbehaves."""

import json
import struct
from itertools import pairwise

import numpy as np
import pytest
import zmq
import zmq.auth

from polarsdr import Decoder, PolarCode
from polarsdr.blocks.llrs import Llrs
from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.batches import Samples
from polarsdr.stream.messages import unpack_snapshot
from polarsdr.stream.row_layout import Effort, Reason, Status
from tests.streaming import N, new_peer, receiver, running, soft_samples, wait_until

PAYLOADS, SAMPLES = soft_samples(60)


@pytest.fixture
def peer():
    with new_peer() as peer:
        yield peer


def test_messages_cut_anywhere_give_the_frames(peer, tmp_path):
    peer.subscriber = peer.subscribe(b"frames", b"telemetry")
    cuts = [0, *sorted(np.random.default_rng(0).integers(0, len(SAMPLES), 200)), len(SAMPLES)]
    with running(receiver(peer, output=tmp_path / "out")) as summary:
        peer.bind()
        for start, end in pairwise(cuts):
            peer.send(SAMPLES[start:end] * np.float32(1e-4), start)
        rows = peer.receive(60)
    _, header, body = peer.frame_messages[-1]
    frames = np.frombuffer(body, np.dtype(json.loads(header)["dtype"]))
    assert (frames["payload"] == PAYLOADS[frames["frame"]]).all() and frames["crc_ok"].all()
    assert (tmp_path / "out").read_bytes() == PAYLOADS.tobytes()
    assert rows["frame"].tolist() == list(range(60))
    assert rows["sample_index"].tolist() == list(range(0, 60 * N, N))
    assert rows["esn0_db"][-1] == pytest.approx(2.0, abs=0.3)
    parts = rows["waiting_us"], rows["decoding_us"], rows["publishing_us"]
    assert np.min(parts) > 0 and np.allclose(sum(parts), rows["latency_us"])
    assert (summary["frames"], summary["frames_ok"], summary["samples_lost"]) == (60, 60, 0)
    assert summary["frame_errors"] is None and not summary["warnings"]


def test_a_loss_is_counted_and_the_next_whole_frame_is_right(peer):
    with running(receiver(peer)) as summary:
        peer.bind()
        peer.send(SAMPLES[100 : 5 * N + 7], 100)  # joining late is no loss
        peer.send(SAMPLES[8 * N + 1 :], 8 * N + 1)
        rows = peer.receive(55)
    assert (rows["sample_index"] // N).tolist() == [1, 2, 3, 4, *range(9, 60)]
    assert rows["samples_lost"].tolist() == [0] * 4 + [3 * N - 6] + [0] * 50
    assert (summary["frames_ok"], summary["samples_lost"]) == (55, 3 * N - 6)
    assert summary["samples"] == 55 * N + summary["samples_unused"]


@pytest.mark.parametrize("index", [0, 2**32 + 20 * N, 2**63, 2**64 - 100 * N])
def test_a_sender_that_dies_and_restarts_loses_nothing(peer, index):
    with running(receiver(peer)) as summary:
        peer.bind()
        peer.send(SAMPLES[: 10 * N + 500], 0)
        peer.receive(10)
        peer.sender.close()
        wait_until(lambda: _binds(peer))
        peer.send(SAMPLES, index)
        peer.receive(70)
    assert (summary["frames_ok"], summary["samples_lost"], summary["restarts"]) == (70, 0, 1)
    assert summary["disconnections"] == summary["frames_cut"] == 1


def test_a_restarted_senders_missed_start_is_a_loss(peer):
    with running(receiver(peer)) as summary:
        peer.bind()
        peer.send(SAMPLES[: 10 * N], 0)
        peer.send(SAMPLES[3 * N : 5 * N], 3 * N)
        peer.receive(12)
    assert (summary["samples_lost"], summary["restarts"], summary["frames_cut"]) == (3 * N, 1, 0)


def _binds(peer):
    try:
        peer.bind()
    except zmq.ZMQError:
        return False
    return True


def test_bad_messages_are_counted_and_named(peer):
    endless_tag = struct.pack("<3sQQQ", b"\xf0\x5f\x01", 0, 2**63, 0) + b"\x07" * 10**6
    bad = [b"", SAMPLES.tobytes(), pack_header(0)[:9], pack_header(0) + b"12345", endless_tag]
    with running(receiver(peer)) as summary:
        peer.bind()
        for message in [*bad, pack_header(7)]:
            peer.sender.send(message)
        peer.send(SAMPLES, 0)
        peer.receive(60)
    assert (summary["frames_ok"], summary["messages_malformed"]) == (60, len(bad))
    assert "pass_tags" in summary["warnings"][1] and not summary["errors"]


def test_an_oversized_message_does_not_end_the_connection_for_good(peer):
    with running(receiver(peer)) as summary:
        peer.bind()
        peer.send(SAMPLES[: 10 * N], 0)
        peer.sender.send(bytes(MAX_MESSAGE_BYTES + 1))
        assert [peer.sender.recv(), peer.sender.recv()] == [b"\x00", b"\x01"]
        peer.send(SAMPLES[20 * N :], 20 * N)
        peer.receive(50)
    assert (summary["frames_ok"], summary["samples_lost"]) == (50, 10 * N)
    assert summary["messages_oversized"] == 1


def test_nans_silence_and_jumps_in_gain(peer):
    samples = SAMPLES.copy()
    samples[10 * N : 13 * N] = np.nan
    samples[20 * N : 22 * N] = 0
    samples[30 * N :] *= 1e6
    samples[45 * N :] *= 1e-12
    with running(receiver(peer)) as summary:
        peer.bind()
        peer.send(samples, 0)
        rows = peer.receive(60)
    assert np.flatnonzero(~rows["crc_ok"]).tolist() == [10, 11, 12, 20, 21]
    assert summary["frames_failed"] == 5
    json.dumps(summary, allow_nan=False)


@pytest.mark.parametrize(("socket", "kind"), [("sub", zmq.XPUB), ("pull", zmq.PUSH)])
@pytest.mark.parametrize("sample_type", ["float32", "complex64"])
def test_plain_streams(peer, socket, kind, sample_type):
    key = "iq" if socket == "sub" else ""
    settings = {"socket": socket, "sample_type": sample_type, "tagged": "false", "key": key}
    with running(receiver(peer, **{f"source.{k}": v for k, v in settings.items()})) as summary:
        peer.bind(kind)
        for piece in np.array_split(SAMPLES.astype(sample_type), 7):
            peer.sender.send_multipart([b"iq", piece.tobytes()][not key :])
        peer.receive(60)
    assert summary["frames_ok"] == 60


def test_a_key_picks_its_own_stream_and_extra_parts_are_counted(peer):
    with running(receiver(peer, **{"source.key": "ch1", "source.tagged": False})) as summary:
        peer.bind()
        peer.sender.send_multipart([b"ch10", SAMPLES[:100].tobytes()])
        peer.sender.send_multipart([b"ch1", *[SAMPLES[:100].tobytes()] * 2])
        peer.sender.send_multipart([b"ch1", SAMPLES.tobytes()])
        peer.receive(60)
    assert (summary["frames_ok"], summary["messages_malformed"]) == (60, 1)


def test_no_sender_is_explained(peer):
    summary = receiver(peer, duration=0.05).run()
    assert summary["frames"] == 0 and peer.address in summary["hints"][0]


def test_a_sender_of_the_wrong_kind_is_named(peer):
    flowgraph = receiver(peer)
    with running(flowgraph) as summary:
        peer.bind(zmq.PUSH)
        wait_until(lambda: flowgraph._shared.warnings)
    assert "source.socket" in summary["warnings"][0]


def test_a_stalled_subscriber_holds_up_nothing(peer):
    stalled = peer.subscribe(b"", rcvhwm=1, rcvbuf=4096)
    with running(receiver(peer, list_size=1)) as summary:
        peer.bind()
        for turn in range(700):  # more messages and bytes than its queues hold
            peer.send(SAMPLES, turn * len(SAMPLES))
            peer.subscriber.recv_multipart()
    assert summary["frames"] == 700 * 60
    assert stalled.poll(0)


def test_snapshots_come_without_samples_and_with_them(peer):
    monitor = peer.subscribe(b"snapshot")
    with running(receiver(peer)):
        header, arrays = unpack_snapshot(monitor.recv_multipart())
        assert header["config"]["name"] == "zmq-rx" and not len(arrays["samples"])
        peer.bind()
        peer.send(SAMPLES, 0)
        while header["summary"]["frames"] < 60:
            header, arrays = unpack_snapshot(monitor.recv_multipart())
    assert (arrays["samples"] == SAMPLES[-4096:]).all()
    assert np.median(abs(arrays["symbols"])) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("variant", "workers"), [("adaptive", 1), ("fast-sscl", 2), ("sc", 1), ("prune-delta", 2)]
)
def test_an_ample_budget_and_workers_change_nothing(variant, workers):
    _, samples = soft_samples(300, 1.5)
    results = []
    for options in ({}, {"workers": workers, "budget": "1000s"}, {"workers": 2}):
        with new_peer() as peer, running(receiver(peer, decoder=variant, **options)):
            peer.bind()
            peer.send(samples, 0)
            results.append(peer.receive(300))
    for name in ("frame", "crc_ok", "list_size", "llr_updates", "sorts", "peak_paths", "effort"):
        assert results[0][name].tolist() == results[1][name].tolist() == results[2][name].tolist()
    assert set(results[0]["reason"]) == {Reason.NO_BUDGET}
    assert set(results[1]["reason"]) == {Reason.IN_TIME}
    (frames,) = Llrs(PolarCode()).process(Samples(samples))
    alone = Decoder(PolarCode(), variant).decode(frames.llrs)
    assert alone.crc_ok.tolist() == results[0]["crc_ok"].tolist()
    assert all((results[0][name] == values).all() for name, values in alone.stats.items())


def test_an_impossible_budget_is_named_and_every_frame_has_a_row(peer, monkeypatch):
    monkeypatch.setattr(
        "polarsdr.stream.governor._MIN_FRONT_END_LOAD", np.inf
    )  # only the decoder sheds
    with running(receiver(peer, budget="20us")) as summary:
        peer.bind()
        turns = 0
        while not (peer.rows["status"] == Status.SHED).any():
            peer.send(np.tile(SAMPLES, 200), turns * len(SAMPLES))
            turns += 200
            rows = peer.receive(60 * turns)
    assert "cannot be met" in summary["warnings"][0] and "late or shed" in summary["hints"][-1]
    shed = rows[rows["status"] == Status.SHED]
    assert set(shed["effort"]) == {Effort.NONE} and set(shed["reason"]) == {Reason.OVERLOAD}
    assert not shed["crc_ok"].any() and not shed["llr_updates"].any()
    assert summary["frames"] == 60 * turns and summary["frames_shed"] == len(shed)
    assert summary["deadline_misses"] == rows["late"].sum() == len(rows) - len(shed)


def test_curve_admits_only_the_listed_subscribers(peer, tmp_path):
    (tmp_path / "clients").mkdir()
    server = zmq.auth.create_certificates(tmp_path, "server")
    friend = zmq.auth.create_certificates(tmp_path / "clients", "friend")
    server_public, server_secret = zmq.auth.load_certificate(server[1])

    def subscriber(public, secret):
        keys = {"curve_publickey": public, "curve_secretkey": secret}
        return peer.subscribe(b"telemetry", curve_serverkey=server_public, **keys)

    strangers = [peer.subscriber, subscriber(*zmq.curve_keypair())]
    peer.subscriber = subscriber(*zmq.auth.load_certificate(friend[1]))
    options = {"publisher.curve_key": server[1], "publisher.curve_peer": tmp_path / "clients"}
    with running(receiver(peer, **options, **{"source.curve_peer": server[0]})) as summary:
        peer.sender = peer.context.socket(zmq.XPUB)
        peer.sender.curve_server, peer.sender.curve_secretkey = True, server_secret
        peer.sender.bind(peer.address)
        peer.sender.recv()
        peer.send(SAMPLES, 0)
        peer.receive(60)
    assert summary["frames_ok"] == 60
    assert not any(stranger.poll(100) for stranger in strangers)
