"""A receiver that is left running: its own /metrics, and its log."""

import logging
import re
import socket
import subprocess
import sys
import time
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from polarsdr import Flowgraph
from polarsdr.analysis.monitor.live import LiveState
from polarsdr.analysis.monitor.metrics import exposition
from polarsdr.blocks.arrays import ArraySource
from polarsdr.cli import main
from polarsdr.link import Transmitter
from tests.analysis.recorded import refusal, wait_for

LOOPBACK = ["run", "loopback", "--n", "128", "--k", "48", "--frames", "5"]
fetch = build_opener(ProxyHandler({})).open


def parsed(text):
    return {
        (sample.name.removeprefix("polarsdr_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text.decode())
        for sample in family.samples
    }


def test_a_receiver_serves_its_messages_and_each_senders_esn0():
    rng = np.random.default_rng(0)
    near, far = (Transmitter(1e6, link_id=name) for name in ("NEAR", "FAR"))
    bursts = [near.modulate(b"%d" % number) for number in range(3)]
    del bursts[1]
    pause = np.zeros(20_000, np.complex64)
    bursts.append(far.modulate(b"far") / 4)
    iq = np.concatenate([part for burst in bursts for part in (pause, burst)] + [pause] * 20)
    iq += 0.03 * rng.standard_normal(2 * len(iq), np.float32).view(np.complex64)

    def pieces():
        yield iq
        while True:
            time.sleep(0.02)
            yield iq[-1000:]

    with Flowgraph.load(
        "sdr-rx", source=ArraySource(pieces(), 1e6), metrics="0"
    ).start() as running:
        url = running.summary()["metrics"]

        def scraped():
            with fetch(url) as answer:
                found = parsed(answer.read())
            return found.get(("messages_total",)) == 3 and found["messages_lost",] and found

        found = wait_for(scraped)
        for request, status in (
            (Request(url, headers={"Host": "elsewhere.example"}), 403),
            (url.removesuffix("metrics"), 404),
        ):
            with pytest.raises(HTTPError) as refused:
                fetch(request)
            refused.value.close()
            assert refused.value.code == status
    assert url.startswith("http://127.0.0.1:")
    assert (found["up",], found["messages_lost",]) == (1, 1)
    assert found["frames_total", "ok"] >= 3
    apart_db = found["sender_esn0_db", "NEAR"] - found["sender_esn0_db", "FAR"]
    assert apart_db == pytest.approx(12, abs=3)
    assert found["sender_last_heard_timestamp_seconds", "FAR"] == pytest.approx(time.time(), abs=99)
    with pytest.raises(OSError):
        fetch(url)


def test_a_radios_faults_are_counted_and_odd_stations_are_harmless():
    stations = [{"link_id": 'a"\n\ud800', "esn0_db": 1}, {"esn0_db": 2}, {"esn0_db": 3}, 7]
    summary = {"radio_overflows": 4, "radio_reopens": 2, "stations": stations}
    state = LiveState(None)
    state.update({"run": "r", "summary": summary}, {}, 0)
    found = parsed(exposition([state.view(0) | {"receiver": ""}]))
    assert (found["overflows_total",], found["reopens_total",]) == (4, 2)
    assert [value for (name, *_), value in found.items() if name == "sender_esn0_db"] == [2, 1]
    assert ("messages_lost",) not in found


def test_a_modem_adds_what_it_sent_and_lost():
    sending = {"messages_sent": 5, "messages_unsent": 2, "messages_dropped": 3}
    summary = {"channel_busy": 0.1, "channel_busy_seconds": 1.5, "sending": sending}
    state = LiveState(None)
    state.update({"run": "r", "summary": summary}, {}, 0)
    found = parsed(exposition([state.view(0) | {"receiver": ""}]))
    kinds = "", "_unsent", "_dropped"
    assert [found[f"sending_messages{kind}_total",] for kind in kinds] == [5, 2, 3]
    assert found["channel_busy_seconds_total",] == 1.5 and ("messages_dropped_total",) not in found


def test_a_file_that_is_arriving_is_not_lost_and_a_busy_receiver_is_up():
    state = LiveState(None)
    state.update({"run": "r", "summary": {"messages_incomplete": 1, "messages_arriving": 1}}, {}, 0)
    busy, gone = (parsed(exposition([state.view(now) | {"receiver": ""}])) for now in (4, 11))
    assert (busy["up",], busy["messages_lost",], gone) == (1, 0, {("up",): 0})


def test_a_wrong_address_or_a_port_in_use_is_named(capsys):
    for wrong in ("70000", "http://x/metrics", "localhost"):
        assert "metrics must be a port" in refusal(capsys, *LOOPBACK, "--metrics", wrong)
    assert "--keep has no use" in refusal(capsys, *LOOPBACK, "--keep", "2GB")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main([*LOOPBACK, "--metrics", str(port)]) == 1
    assert f"port {port}: Address already in use" in capsys.readouterr().err


def test_without_a_terminal_the_start_and_each_warning_have_a_time(tmp_path, capsys):
    (tmp_path / "notes.txt").touch()
    assert main([*LOOPBACK, "--record", str(tmp_path), "--keep", "30d,2GB"]) == 0
    start, warning = capsys.readouterr().err.splitlines()
    at = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d polarsdr: "
    assert re.match(at + "started loopback, run .*decoder adaptive", start)
    assert re.match(at + "warning: .*notes.txt", warning)


def test_a_program_gets_them_through_logging(tmp_path, caplog, capsys):
    (tmp_path / "100%.txt").touch()
    with caplog.at_level(logging.INFO, "polarsdr"):
        Flowgraph.load("loopback", n=128, k=48, frames=5, record=tmp_path).run()
    assert [record.levelname for record in caplog.records] == ["INFO", "WARNING"]
    assert "100%.txt" in caplog.messages[1] and not capsys.readouterr().err


def test_a_receiver_without_metrics_does_not_load_their_server():
    script = "import sys, polarsdr; polarsdr.Flowgraph.load('zmq-rx'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "polarsdr.blocks.metrics" in loaded
    assert not {"prometheus_client", "http.server"} & {*loaded}
