"""One modem, between its clients and a stand-in for the air."""

import json
import socket
import time
from functools import partial

import numpy as np
import pytest
import zmq

from polarsdr import Flowgraph
from polarsdr.blocks.modem import access
from polarsdr.blocks.modem.station import station_of
from polarsdr.blocks.modem.turns import Turns, turns_after
from polarsdr.cli import main
from polarsdr.cli.bench.processes import free_port
from polarsdr.cli.status import summary_text
from polarsdr.io.packets import kiss
from polarsdr.io.packets.kiss_framing import ACKMODE, DATA
from tests import modems
from tests.modems import SYMBOL_RATE, at_level, burst_of
from tests.radios import load_test_radio, some_bytes
from tests.streaming import wait_until
from tools.kiss_client import KissClient

TX_DELAY, PERSISTENCE, SLOT_TIME, TX_TAIL, FULL_DUPLEX = range(1, 6)


@pytest.fixture
def modem(monkeypatch):
    return partial(modems.modem, monkeypatch)


def test_one_connection_sends_and_hears_and_nothing_goes_out_unasked(modem):
    with modem(link_id="ME") as harness:
        harness.receive_signal(burst_of(b"down\xc0", b"", link_id="YOU", mode="qpsk-1/2"))
        assert [harness.client.receive() for _ in range(2)] == [(DATA, b"down\xc0"), (DATA, b"")]
        assert not harness.sink.bursts
        harness.client.send(b"up\xdb")
        harness.await_sent(1)
    assert [(each.link_id, each.data) for each in harness.packets_sent()] == [("ME", b"up\xdb")]
    [station], sending = harness.final["stations"], harness.final["sending"]
    assert (station["link_id"], station["messages"], station["mode"]) == ("YOU", 2, "qpsk-1/2")
    assert station["esn0_db"] == pytest.approx(20, abs=2)
    assert sending["airtime_seconds"] == pytest.approx(np.diff(harness.spans()).sum(), abs=1e-4)
    assert 0 < harness.final["channel_busy_seconds"] < 0.1 and json.dumps(harness.final)
    text = summary_text(harness.final)
    assert "YOU" in text and "sending: messages sent" in text


def test_a_pair_of_udp_addresses_serves_too(modem):
    up, down = free_port(), free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as program:
        program.bind(("127.0.0.1", down))
        program.settimeout(60)
        with modem(input=f"udp://:{up}", output=f"udp://:{down}") as harness:
            program.sendto(b"up", ("127.0.0.1", up))
            harness.await_sent(1)
            harness.receive_signal(burst_of(b"down"))
            assert program.recv(99) == b"down"
    assert [each.data for each in harness.packets_sent()] == [b"up"]


def test_a_pair_of_zeromq_addresses_serves_too(modem):
    up, down = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as push,
        context.socket(zmq.PULL) as pull,
        modem(input=up, output=down) as harness,
    ):
        push.linger = 0
        push.connect(up)
        pull.connect(down)
        push.send(b"up")
        harness.await_sent(1)
        harness.receive_signal(burst_of(b"down"))
        assert pull.poll(60_000) and pull.recv() == b"down"
    assert [each.data for each in harness.packets_sent()] == [b"up"]


@pytest.mark.parametrize("full_duplex", [False, True])
def test_it_never_delivers_its_own_packets_but_does_a_namesakes(modem, full_duplex):
    with modem(link_id="ME", repair="50%", full_duplex=full_duplex) as harness:
        harness.sink.is_echoing = True
        harness.client.send(b"same")
        harness.await_sent(1)
        wait_until(
            lambda: harness.summary()["frames_own"] == harness.summary()["sending"]["frames"] > 1
        )
        harness.receive_signal(burst_of(b"same", b"end", link_id="ME"))
        assert [harness.client.receive()[1] for _ in range(2)] == [b"same", b"end"]
    assert harness.final["messages_complete"] == harness.final["stations"][0]["messages"] == 2


@pytest.mark.parametrize("esn0_db", [20, -7])
def test_it_waits_for_a_signal_to_end_even_if_that_is_too_weak_to_decode(modem, esn0_db):
    with modem(persistence=255) as harness:
        harness.receive_signal(burst_of(some_bytes(1500), esn0_db=esn0_db, mode="bpsk-1/4"))
        wait_until(lambda: harness.summary()["channel_busy_seconds"] > 0.05)
        harness.client.send(b"after you")
        harness.await_sent(1)
    assert 0 < harness.source.ended_at < harness.spans()[0, 0]
    assert harness.final["messages_complete"] == (esn0_db > 0)
    assert harness.final["channel_busy_seconds"] == pytest.approx(0.7, abs=0.1)


def test_a_bare_carrier_does_not_hold_it_and_full_duplex_does_not_listen(modem):
    with modem() as harness:
        harness.receive_signal(
            np.tile(0.3 * np.exp(2j * np.pi * np.arange(50) / 50).astype("c8"), 100_000)
        )
        wait_until(lambda: len(harness.source.signals[0]) < 4_950_000)
        harness.client.send(b"over a carrier")
        harness.await_sent(1)
        assert harness.summary()["channel_busy_seconds"] < 0.1
        harness.source.is_unplugged = True
        harness.client.send(b"\1", FULL_DUPLEX)
        harness.client.send(b"deaf")
        harness.await_sent(2)


def test_an_answer_waits_until_a_station_with_a_slow_radio_hears_again(modem):
    with modem() as slow:
        station_of(slow.source.context).turnaround_s = 0.15
        slow.client.send(b"question")
        slow.await_sent(1)
    with modem(persistence=255) as quick:
        quick.receive_signal(at_level(slow.sink.bursts[0][1], 20))
        assert quick.client.receive() == (DATA, b"question")
        quick.client.send(b"answer")
        quick.await_sent(1)
    assert quick.spans()[0, 0] - quick.source.ended_at >= 0.15
    assert np.diff(quick.spans()) < 0.02  # it does not take the tail over


def test_stations_agree_on_turns_that_do_not_overlap():
    runs, tail_s, step_s = [40, 10, 30, 20], 0.006, 0.001
    turns = {
        run: turns_after(1.0, tail_s, step_s, 30, run, [each for each in runs if each != run])
        for run in runs
    }
    starts = sorted((start, run) for run in runs for start in turns[run].own)
    assert [run for _, run in starts] == [40, 10, 20] * 2
    [end] = {each.end for each in turns.values()}
    edges = [start for start, _ in starts] + [end]
    assert edges[0] == 1.0 + tail_s and min(np.diff(edges)) > turns[10].grace_s + tail_s
    first, second = turns[10].own
    assert [turns[10].first_for(at) for at in (0, first + tail_s, end)] == [first, second, None]
    assert turns_after(1.0, tail_s, step_s, 0, 1, range(2, 20)) is None


@pytest.mark.parametrize("is_next", [True, False])
def test_after_a_slow_radios_burst_it_waits_for_its_turn(modem, monkeypatch, is_next):
    monkeypatch.setattr(access, "_TURN_PERSISTENCE", 255)
    with modem() as slow:
        station_of(slow.source.context).turnaround_s = tail_s = 0.15
        slow.client.send(b"question")
        slow.await_sent(1)
    with modem() as quick:
        quick.client.send(b"here")
        quick.await_sent(1)
        station = station_of(quick.source.context)
        sender = station_of(slow.source.context).own_run
        station.own_run = sender + 2
        third = sender + (3 if is_next else 1)
        monkeypatch.setattr(station.heard, "recent_runs", lambda now: [sender, third])
        chosen = []
        monkeypatch.setattr(Turns, "first_for", lambda self, at: chosen.append(self) or self.own[0])
        quick.receive_signal(at_level(slow.sink.bursts[0][1], 20))
        assert quick.client.receive() == (DATA, b"question")
        quick.client.send(b"answer")
        quick.await_sent(2)
    turn_at = chosen[-1].own[0]
    expected_s = tail_s if is_next else 2.5 * tail_s
    assert turn_at - quick.source.ended_at == pytest.approx(expected_s, abs=0.03)
    assert quick.spans()[1, 0] >= turn_at


def test_it_sends_nothing_while_it_cannot_listen(modem):
    with modem() as harness:
        harness.source.is_unplugged = True
        time.sleep(0.1)
        harness.client.send(b"waits")
        time.sleep(0.3)
        assert not harness.sink.bursts and harness.summary()["sending"]["messages_waiting"] == 1
        harness.source.is_unplugged = False
        harness.await_sent(1)


def test_it_sends_nothing_before_it_has_measured_the_noise(modem):
    with modem(starts_unplugged=True, persistence=255) as harness:
        harness.client.send(b"waits")
        wait_until(
            lambda: harness.summary()["sending"].get("messages_waiting") or harness.sink.bursts
        )
        time.sleep(0.1)
        assert not harness.sink.bursts
        harness.source.is_unplugged = False
        harness.await_sent(1)


def test_a_client_sets_the_delay_the_tail_and_the_slots(modem, monkeypatch):
    draws = iter([200, 101, 100, 0])
    monkeypatch.setattr("random.Random.randrange", lambda *_: next(draws))
    with modem(tx_delay=0) as harness:
        for command, value in {TX_DELAY: 5, TX_TAIL: 2, PERSISTENCE: 100, SLOT_TIME: 10}.items():
            harness.client.send(bytes([value]), command)
        asked_at = time.monotonic()
        harness.client.send(b"one")
        harness.await_sent(1)
        harness.client.send(b"\0", TX_DELAY)
        harness.client.send(b"\0", TX_TAIL)
        harness.client.send(b"two")
        harness.await_sent(2)
    (start, end), (next_start, next_end) = harness.spans()
    assert start - asked_at >= 0.2 and next_start - end >= 0.2 - 1e-3
    assert (end - start) - (next_end - next_start) == pytest.approx(0.07, abs=1e-4)
    assert abs(harness.sink.bursts[0][1][100:20_000]).mean() > 0.4  # others can sense the delay
    assert [each.data for each in harness.packets_sent()] == [b"one", b"two"]


def test_ackmode_is_answered_when_the_packet_has_left_and_not_if_it_was_lost(modem):
    with modem(max_transmission="100ms") as harness:
        other, harness.sink.lost_bursts = KissClient(harness.port), [1]
        harness.client.send(b"\xc0\xdb" + some_bytes(300), ACKMODE)
        assert harness.client.receive() == (ACKMODE, b"\xc0\xdb")
        assert time.monotonic() > harness.spans()[0, 1] - 30 / SYMBOL_RATE
        harness.client.send(b"no" + some_bytes(700), ACKMODE)  # its last frame does leave
        harness.client.send(b"plain")
        other.send(b"ok", ACKMODE)
        assert other.receive() == (ACKMODE, b"ok")
        harness.client.send(b"my" + b"last", ACKMODE)
        assert harness.client.receive() == (ACKMODE, b"my")
        other.close()
    sending = harness.final["sending"]
    assert (sending["messages_sent"], sending["messages_unsent"]) == (4, 1)


def test_sdr_tx_answers_ackmode_too():
    load_test_radio()
    port, radio = free_port(), {"device": "polartest", "frequency": 433.92e6}
    with Flowgraph.load("sdr-tx", input=f"kiss://:{port}", **radio).start():
        client = KissClient(port)
        client.send(b"idpacket", ACKMODE)
        assert client.receive() == (ACKMODE, b"id")
        client.close()


def test_transmissions_are_bounded_and_keep_the_duty_cycle(modem):
    packets = [some_bytes(size) for size in (1200, *range(20, 40))]
    with modem(max_transmission="80ms", duty_cycle="40%", repair="10%", tx_delay="5ms") as harness:
        list(map(harness.client.send, packets))
        harness.await_sent(len(packets))
    starts, ends = harness.spans().T
    assert len(starts) > 4 and (ends - starts).max() <= 0.08
    assert ((ends - starts)[:-1] / np.diff(starts)).max() <= 0.401
    assert [each.data for each in harness.packets_sent()] == packets


def test_mode_auto_follows_the_weakest_station(modem):
    with modem(mode="auto") as harness:
        for sent, (name, esn0_db) in enumerate([("", 0), ("NEAR", 20), ("FAR", 4.5)], 1):
            if name:
                harness.receive_signal(burst_of(some_bytes(100), link_id=name, esn0_db=esn0_db))
                harness.client.receive()
            harness.client.send(b"hello")
            harness.await_sent(sent)
    assert [each.mode for each in harness.packets_sent()] == ["bpsk-1/4", "qpsk-3/4", "bpsk-1/2"]
    assert [each["link_id"] for each in harness.final["stations"]] == ["FAR", "NEAR"]
    assert harness.final["sending"]["persistence"] == 84


def test_a_client_that_stalls_or_leaves_costs_the_others_nothing(modem, monkeypatch):
    packets = [some_bytes(size) for size in range(2000, 2006)]
    monkeypatch.setattr(kiss, "QUEUED_BYTES", 3000)
    with modem() as harness:
        server = harness.source.context.share(f"kiss://127.0.0.1:{harness.port}", None)
        stalled, leaver = KissClient(harness.port), KissClient(harness.port)
        wait_until(lambda: len(server._clients) == 3)
        link = list(server._clients)[1]
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
        stalled.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        for _ in range(30):  # until the system's buffers are full
            with pytest.raises(BlockingIOError):
                while link.send(bytes(4096)):
                    pass
            time.sleep(0.01)
        leaver.send(b"idgone", ACKMODE)
        leaver.socket.sendall(b"\xc0\0half")
        leaver.close()
        harness.await_sent(1)
        time.sleep(0.01)
        harness.receive_signal(burst_of(*packets, mode="qpsk-3/4"))
        assert [harness.client.receive()[1] for _ in packets] == packets
        wait_until(lambda: harness.summary()["messages_dropped"] == 4)
        stalled.close()
        wait_until(lambda: harness.summary()["messages_dropped"] == 6)
    assert harness.final["sending"]["messages_dropped"] == 1 and not harness.final["errors"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "give --kiss"),
        ("--input udp://:5000", "has no output"),
        ("--kiss 8001 --input udp://:5000", "leave out --input"),
        ("--input udp://:5000 --output udp://:5000", "give two addresses"),
        ("--kiss udp://:8001", "a TCP port"),
        ("--input letter.txt --output udp://:5001", "cannot be a file"),
        ("--kiss 8001 --duty-cycle 10", "such as 10%"),
        ("--kiss 8001 --duty-cycle 0%", "such as 10%"),
        ("--kiss 8001 --persistence 256", "255"),
        ("--kiss 8001 --tx-delay 300", "tx_delay in seconds"),
        ("--kiss 8001 --max-transmission 1ms", "must hold a frame"),
        ("--kiss 8001 --mode format-0", "auto"),
        ("--kiss 8001 --n 512 --k 256", "a mode settles the code"),
    ],
)
def test_wrong_options_are_named_before_anything_opens(options, cause, capsys):
    radio = ["--device", "polartest", "--frequency", "433.92M", "--duration", "1ms"]
    assert main(["run", "sdr-modem", *radio, *options.split()]) == 2
    assert cause in capsys.readouterr().err
