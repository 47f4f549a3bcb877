"""Modems on the shared air, under the programs that people use and among each other."""

import hashlib
import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from polarsdr.blocks.radio_source import RadioSource
from polarsdr.io.packets.kiss_framing import DATA
from tests.radios import opened, receive, some_bytes
from tests.stations import on_air
from tests.streaming import PATIENCE_S, wait_until
from tests.support import ROOT, need_system_package


@pytest.fixture
def station(tmp_path):
    with on_air(tmp_path / "air") as start:
        yield start


@contextmanager
def program(*words):
    """It is ended after a while, so that a wait for its output cannot last for ever."""
    words = ["timeout", 2 * PATIENCE_S, *words]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(list(map(str, words)), **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_two_reticulum_nodes_prove_every_packet_and_pass_a_resource(station, tmp_path):
    data = some_bytes(100_000)
    (tmp_path / "resource").write_bytes(data)
    stations = [station(mode="auto", symbol_rate=200e3, sample_rate=480e3) for _ in range(2)]
    node = [sys.executable, ROOT / "tests" / "reticulum_node.py"]
    with (
        program(*node, tmp_path / "a", stations[0].port) as answerer,
        program(*node, tmp_path / "b", stations[1].port, 20, tmp_path / "resource") as caller,
    ):
        assert caller.stdout.readline() == b"listening\n"
        answerer.stdin.write(b"announce\n")
        report = json.loads(caller.stdout.readline())
        assert (report["proven"], report["is_whole"]) == (20, True)
        assert answerer.stdout.readline().decode().strip() == hashlib.sha256(data).hexdigest()


def test_kissutil_sends_and_hears_on_one_connection(station):
    need_system_package(shutil.which("kissutil"), "direwolf")
    ours, theirs = station("half=1"), station().connect()
    with program("stdbuf", "-oL", "kissutil", "-h", "127.0.0.1", "-p", ours.port) as kissutil:
        # It drops what is typed before it has connected.
        while ours.sending("tx_delay_ms") != 30:
            kissutil.stdin.write(b"d 3\n")
            time.sleep(0.05)
        kissutil.stdin.write(b"N0CALL>APRS:>polar question\n")
        command, frame = theirs.receive()
        assert command == DATA and frame.endswith(b"\x03\xf0>polar question")
        theirs.send(frame.replace(b"question", b"answer"))
        assert b"N0CALL>APRS:>polar answer" in next(
            line for line in kissutil.stdout if b"N0CALL" in line
        )


def exchange_beacons(clients):
    """Send one packet from each in turn, since a loss only shows between two that arrive."""
    for sender in clients:
        sender.send(b"beacon")
        for client in set(clients) - {sender}:
            while client.receive() != (DATA, b"beacon"):
                pass


def test_three_stations_defer_to_the_one_that_is_on_the_air(station, tmp_path):
    """Losses under random traffic depend on the computer's load, so a benchmark measures those."""
    rates = {"symbol_rate": 20e3, "sample_rate": 48e3}  # which a busy computer can keep up with
    stations = [station(**rates), station(**rates), station("half=1", **rates)]
    clients, packet = [each.connect() for each in stations], some_bytes(300)
    for first, second in ((0, 1), (1, 2), (2, 0)):
        sent = [each.sending("messages_sent") for each in stations]
        with opened(RadioSource, f"air={tmp_path / 'air'},noise=-60", sample_rate=48e3) as scope:
            clients[first].send(packet)
            receive(scope, lambda seen: sum(len(b) for b in seen if b.data.std() > 0.02) > 2400)
        clients[second].send(packet[::-1])
        for number, client in enumerate(clients):
            assert number == first or client.receive() == (DATA, packet)
            assert number == second or client.receive() == (DATA, packet[::-1])
        wait_until(lambda n=second, before=sent: stations[n].sending("messages_sent") > before[n])


def test_packets_that_collide_are_counted(station):
    stations = [station(full_duplex=True) for _ in range(3)]
    clients = [each.connect() for each in stations]
    exchange_beacons(clients)
    for client in clients[:2]:
        client.send(some_bytes(3000))
    wait_until(lambda: all(each.sending("messages_sent") == 2 for each in stations[:2]))
    exchange_beacons(clients)
    wait_until(lambda: stations[2].receiving("messages_complete") >= 4)
    assert stations[2].receiving("messages_incomplete") == 2
    stations[2].running.stop()
    assert "2 senders share the channel" in " ".join(stations[2].running.wait()["hints"])
