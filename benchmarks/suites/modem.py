"""The two-way modem: `sdr-modem` processes on the test radio's shared air, at 250k symbols/s."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.definition import Rows, benchmark
from polarsdr.cli.bench.processes import free_port, start_flowgraph, summary_of
from polarsdr.link import Transmitter
from tools.kiss_client import KissClient
from tools.test_radio import build

_SYMBOL_RATE = 250e3
_ANSWER_TIMEOUT_S, _ROLL_CALL_ATTEMPTS = 1.0, 60
_PAUSE_S = 0.02  # at least, between round trips


@contextmanager
def _stations(
    count: int, sample_rate: float, conditions: str
) -> Iterator[tuple[list[KissClient], list[dict[str, Any]]]]:
    """Start modems on one air. Yields a client of each, and a list that gets their summaries."""
    with tempfile.TemporaryDirectory() as air, ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, build.polartest_environment()))
        ports, modems = [free_port() for _ in range(count)], []
        for number, port in enumerate(ports):
            options = ["--device", f"driver=polartest,air={air},seed={number},{conditions}"]
            options += ["--frequency", "433.92M", "--sample-rate", str(sample_rate)]
            options += ["--symbol-rate", str(_SYMBOL_RATE), "--kiss", str(port)]
            if count > 2:  # so that each sender's losses can be counted
                options += ["--link-id", str(number)]
            modems.append(stack.enter_context(start_flowgraph("sdr-modem", options)))
            stack.callback(modems[-1].kill)
        clients = [stack.enter_context(closing(KissClient(port))) for port in ports]
        for client in clients:
            client.socket.settimeout(_ANSWER_TIMEOUT_S)
        summaries: list[dict[str, Any]] = []
        yield clients, summaries
        for modem in modems:
            modem.terminate()
        summaries += map(summary_of, modems)


def _receive_until(client: KissClient, packet: bytes, heard: list[bytes]) -> bool:
    """Add what the client receives to `heard`. False if `packet` does not come in time."""
    with suppress(TimeoutError):
        while (data := client.receive()[1]) != packet:
            heard.append(data)
        return True
    return False


def _call_the_roll(clients: list[KissClient]) -> list[bytes]:
    """Have each station heard by all the others. Returns the other packets that came meanwhile."""
    heard: list[bytes] = []
    for speaker in clients:
        waiting = [client for client in clients if client is not speaker]
        for _ in range(_ROLL_CALL_ATTEMPTS):
            speaker.send(call := os.urandom(8))
            waiting = [client for client in waiting if not _receive_until(client, call, heard)]
            if not waiting:
                break
        else:
            raise RuntimeError("the stations do not hear each other")
    return heard


@benchmark("timing", "round trip")
def modem_round_trip(quick: bool) -> Rows:
    """A 32-byte packet's round trip between two modems with their defaults, 300 times.

    One KISS client sends the packet, and the other echoes it. The airtime leaves out the TX delay,
    which is the modem's own choice. The rest includes the radio's delay, of up to 2 ms each way.
    """
    trips_ms, rng = np.full(10 if quick else 300, np.inf), np.random.default_rng(0)
    with _stations(2, 1e6, "loss=10") as ((near, far), summaries):
        _call_the_roll([near, far])
        for trip in range(len(trips_ms)):
            time.sleep(_PAUSE_S * (1 + rng.random()))  # out of step with the radios' buffers
            packet, started = rng.bytes(32), time.perf_counter()
            near.send(packet)
            if _receive_until(far, packet, []):
                far.send(packet)
                if _receive_until(near, packet, []):
                    trips_ms[trip] = 1e3 * (time.perf_counter() - started)
    airtime_ms = sum(
        1e3 * sending["airtime_seconds"] / sending["transmissions"] - sending["tx_delay_ms"]
        for sending in (summary["sending"] for summary in summaries)
    )
    for label, percent in {"median": 50, "90th percentile": 90}.items():
        trip_ms = np.percentile(trips_ms, percent, method="higher")
        yield label, {"ms": trip_ms, "above airtime": trip_ms - airtime_ms}


def _offer_packets(count: int, conditions: str) -> dict[str, float]:
    stations, share, size = 3, 0.3, 100
    sample_rate, rng = 2.4 * _SYMBOL_RATE, np.random.default_rng(1)
    airtime_s = len(Transmitter(sample_rate, _SYMBOL_RATE).modulate(bytes(size))) / sample_rate
    with _stations(stations, sample_rate, conditions) as (clients, summaries):
        _call_the_roll(clients)
        started = time.monotonic()
        for moment_s in np.sort(rng.uniform(0, count * airtime_s / share, count)):
            time.sleep(max(started + moment_s - time.monotonic(), 0))
            clients[rng.integers(stations)].send(rng.bytes(size))
        time.sleep(_ANSWER_TIMEOUT_S)  # so that the roll call cannot collide, and count as a loss
        arrived = sum(len(packet) == size for packet in _call_the_roll(clients))
    due = count * (stations - 1)
    counted = sum(summary["messages_incomplete"] for summary in summaries)
    return {"arrived, %": 100 * arrived / due, "lost": due - arrived, "counted as lost": counted}


@benchmark("timing", "radios")
def shared_channel(quick: bool) -> Rows:
    """Three stations that together offer 30% of the channel, in 600 packets of 100 bytes.

    Each packet comes at a random moment, and is due at both other stations. A station can count a
    loss only between two packets that it heard, so a roll call comes first and last.
    """
    count = 20 if quick else 600
    yield "full duplex", _offer_packets(count, "noise=-36")
    yield "half duplex", _offer_packets(count, "noise=-36,half=1")
