"""The monitor's readings, its server, and its page in a real browser."""

import http.client
import itertools
import json
import re
import signal
import socket
from contextlib import closing, contextmanager
from functools import partial

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from polarsdr.analysis.monitor.live import LiveState
from polarsdr.analysis.monitor.readings import COUNTS, MEANS
from polarsdr.cli import main
from polarsdr.cli.bench.processes import free_port
from polarsdr.nr.synthesis import Cell
from polarsdr.stream import messages
from tests.analysis.recorded import HOSTILE, PATIENCE_S, refusal, started, wait_for

TONE = (0.1 * np.exp(2j * np.pi * 0.125 * np.arange(4096))).astype(np.complex64)
ARRAYS = {"samples": TONE, "symbols": np.array([1 + 0.25j, -1, np.nan], np.complex64)}


def snapshot(samples, frames=10, failed=0, esn0_db=3.0, run="a", **more):
    recent = {"frames": frames, "frames_ok": frames - failed, "frames_failed": failed}
    recent |= {"seconds": 0.2, "latency_ms": {"p50": 0.5, "max": 1.5}}
    recent["mean"] = {"esn0_db": esn0_db, "offset_hz": -88250, "list_size": 8, "llr_updates": 6072}
    return {"run": run, "summary": {"samples": samples}, "recent": recent, **more}


def test_the_spectrum_shows_a_tone_at_its_frequency_and_power():
    state = LiveState("here")
    state.update(snapshot(1), ARRAYS, 0)
    view = state.view(0)
    assert (np.argmax(view["spectrum_db"]), max(view["spectrum_db"])) == (256 + 64, -20)
    assert view["level_db"] == pytest.approx(-20) and view["symbols"] == [[-1, 0], [1, 0.25]]
    state.update(snapshot(2), {"samples": TONE.real}, 0.2)
    assert np.argmax(state.view(0.2)["spectrum_db"]) == 64 and state.view(0.2)["real"]


def test_readings_weigh_the_last_second_by_frames_and_reach_back_for_rare_ones():
    state = LiveState("here")
    state.update(snapshot(1, esn0_db=20), ARRAYS, 0)
    state.update(snapshot(2, frames=30, failed=4, esn0_db=1), ARRAYS, 2.0)
    state.update(snapshot(3, frames=10, esn0_db=5), ARRAYS, 2.2)
    reading = state.view(2.2)["reading"]
    assert (reading["esn0_db"], reading["error_percent"], reading["frame_rate"]) == (2, 10, 100)
    state.update(snapshot(4, frames=0), ARRAYS, 6)
    assert state.view(6)["reading"]["esn0_db"] == 5


def test_the_decoders_readings_leave_out_shed_frames():
    state, overloaded = LiveState("here"), snapshot(2, frames=990, esn0_db=13)
    overloaded["recent"] |= {"frames_ok": 10, "frames_shed": 980}
    overloaded["recent"]["mean"]["list_size"] = 2
    state.update(snapshot(1), ARRAYS, 0)
    state.update(overloaded, ARRAYS, 0.2)
    reading = state.view(0.2)["reading"]
    assert (reading["list_size"], reading["esn0_db"]) == (5, 12.9)


def test_the_status_says_how_far_the_signal_gets():
    state = LiveState("here")
    statuses = [state.view(0)["status"]]
    for now, samples, frames in ((0, 0, 0), (1, 5, 0), (2, 9, 3), (20, 12, 0), (30, 12, 0)):
        state.update(snapshot(samples, frames), ARRAYS, now)
        statuses.append(state.view(now)["status"])
    assert statuses == [
        "waiting",
        "no samples",
        "no frames",
        "receiving",
        "no frames",
        "no samples",
    ]
    assert state.view(30)["symbols"] == [] and state.view(41)["status"] == "lost"
    assert state.view(100)["history"] == []


JUNK = st.none() | st.floats() | st.integers() | st.text(max_size=2) | st.just([]) | st.just({})


def fields(*keys, **nested):
    return st.fixed_dictionaries(dict.fromkeys(keys, JUNK) | nested)


@given(
    fields(
        *("config", "decoder", "sample_rate", "budget_s", "errors", "time"),
        summary=fields(
            *("samples", "frames", "messages_complete", "channel_busy", "sending"),
            *("wanted_link_id", "foreign_link_ids"),
            file_progress=fields("bytes", "bytes_held"),
            cells=st.lists(fields("number", "snr_db", "last_heard_s") | JUNK, max_size=2) | JUNK,
            stations=st.lists(fields("link_id", "last_heard") | JUNK, max_size=2),
        )
        | JUNK,
        recent=fields(*COUNTS, "seconds", mean=fields(*MEANS), latency_ms=fields("p50", "max")),
    ),
    st.lists(st.floats(width=32), max_size=40),
)
def test_any_snapshot_gives_valid_json(header, values):
    state, array = LiveState("here"), np.array(values, np.float32)
    state.update({**header, "run": "a"}, {"samples": array, "symbols": array}, 0)
    assert json.loads(json.dumps(state.view(0), allow_nan=False))["run"] == "a"


@contextmanager
def monitor_of(publish):
    with started("monitor", "--publish", publish, "--port", 0) as process:
        yield process, re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]


def get(url, path, **headers):
    with closing(http.client.HTTPConnection(url.split("/")[2], timeout=PATIENCE_S)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def inked(tab, card):
    """How many of a canvas's pixels are bright, as only data is."""
    return tab.locator(f"#{card} canvas").evaluate(
        """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
           .data.filter((v, i, all) => i % 4 < 3 && v > 200 && all[i | 3] > 100).length"""
    )


def shows_esn0(tab, esn0_db):
    shown = tab.locator("#esn0 strong").inner_text().replace("−", "-")
    return shown.endswith(" dB") and abs(float(shown.removesuffix(" dB")) - esn0_db) <= 1


def touches_left_edge(tab, card):
    """As a label does that is cut off."""
    return tab.locator(f"#{card} canvas").evaluate(
        """c => c.getContext("2d").getImageData(0, 0, 1, c.height).data.some(Boolean)"""
    )


def test_the_page_follows_a_receiver_through_a_restart(open_page):
    port = free_port()
    receiver = ("run", "loopback", "--publish", port, "--symbol-rate", "200k", "--duration", "9min")
    with monitor_of(port) as (monitor, url), open_page(url) as tab:
        tab.locator(
            "#advice", has_text=f"No receiver publishes on tcp://127.0.0.1:{port}"
        ).wait_for()
        for ebn0, decoder in ((3, "sc"), (8, "adaptive")):
            with started(*receiver, "--ebn0", ebn0, "--decoder", decoder) as process:
                tab.locator("#about", has_text=f"loopback · {decoder}").wait_for()
                tab.locator("#status", has_text="Receiving").wait_for()
                # A figure needs a snapshot with frames in it, and a line needs two.
                wait_for(partial(shows_esn0, tab, ebn0 - 3))
                for card in (
                    "spectrum",
                    "constellation",
                    "esn0",
                    "rate",
                    "latency",
                    "list",
                    "work",
                ):
                    wait_for(partial(inked, tab, card))
                process.terminate()
                process.wait(PATIENCE_S)
        tab.locator("#status", has_text="Finished").wait_for()
        monitor.send_signal(signal.SIGINT)
        assert monitor.communicate(timeout=PATIENCE_S)[1] == "" and monitor.returncode == 0
        tab.locator("#status", has_text="Monitor stopped").wait_for()


def test_the_page_finds_several_receivers_by_itself(open_page):
    receiver = ("run", "loopback", "--symbol-rate", "100k", "--duration", "9min")
    with (
        started("monitor", "--port", 0) as monitor,
        started(*receiver, "--decoder", "sc"),
        started(*receiver, "--decoder", "sscl"),
        open_page(url := re.search(r"http://\S+/", monitor.stdout.readline())[0]) as tab,
    ):
        shown = set()
        for name in ("loopback-2", "loopback-1"):
            with tab.expect_response(f"**/state?receiver={name}") as answer:
                tab.locator("#receiver").select_option(name)
            shown.add(decoder := answer.value.json()["decoder"])
            tab.locator("#about", has_text=f"loopback · {decoder} ·").wait_for()
        assert shown == {"sc", "sscl"}
        up, *_ = text_string_to_metric_families(get(url, "/metrics")[1].decode())
        assert sorted(each.labels["receiver"] for each in up.samples) == [
            "loopback-1",
            "loopback-2",
        ]


def test_names_stay_text_and_bad_messages_and_requests_do_no_harm(open_page):
    with zmq.Context() as context, context.socket(zmq.XPUB) as publisher:
        publisher.linger, publisher.rcvtimeo = 0, PATIENCE_S * 1000
        port = publisher.bind_to_random_port("tcp://127.0.0.1")
        with monitor_of(port) as (_, url), open_page(url) as tab:
            assert publisher.recv() == b"\1snapshot"  # never the frames, which would cost

            def shows(parts, selector, text):
                publisher.send_multipart(parts)
                return text in tab.locator(selector).inner_text()

            wait_for(lambda: shows([b"snapshot", b"{", b""], "#advice", "not JSON"))
            facts = snapshot(1, config={"name": HOSTILE}, budget_s=2e-3, sample_rate=2e6)
            good = messages.pack_snapshot("a", facts, ARRAYS)
            wait_for(lambda: shows(good, "#about", f"{HOSTILE} · 2 MS/s"))
            wait_for(lambda: shows(good, "#offset", "−88.25 kHz"))
            assert "budget 2 ms" in tab.locator("#latency").inner_text()
            assert tab.locator("img").count() == 0
            assert not touches_left_edge(tab, "offset")
            assert get(url, "/state", Host="localhost:9000")[0] == 200
            assert get(url, "/state", Host="attacker.example")[0] == 403
            assert get(url, "/../live.py")[0] == 404


@contextmanager
def fed_monitor(open_page):
    """A tab, and a function that repeats a snapshot until a condition holds."""
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.linger, counter = 0, itertools.count(1)
        with monitor_of(publisher.bind_to_random_port("tcp://127.0.0.1")) as (_, url):

            def feed(until, recent=(), run="a", **more):
                def step():
                    facts = snapshot(next(counter), run=run, **more)
                    facts["recent"] |= dict(recent)
                    publisher.send_multipart(messages.pack_snapshot(run, facts, ARRAYS))
                    return until()

                wait_for(step)

            with open_page(url) as tab:
                yield tab, feed, url


def test_the_page_warns_of_what_is_not_good(open_page):
    with fed_monitor(open_page) as (tab, feed, url):

        def says(selector, text):
            return lambda: text in tab.locator(selector).inner_text()

        slow = {"frames_shed": 990, "deadline_misses": 9, "latency_ms": {"p50": 9, "max": 9}}
        feed(says("#status", "Shedding"), slow, frames=1000, esn0_db=17, budget_s=5e-3)
        assert "Lower the symbol rate" in tab.locator("#advice").inner_text()
        assert tab.locator("#latency strong").get_attribute("class") == "bad"
        feed(says("#status", "Lists are cut"), {"frames_reduced": 5}, run="b", failed=1)
        assert "best 3.0" in tab.locator("#esn0").inner_text()
        feed(says("#status", "Unchecked"), run="c", has_crc=False)
        assert "unknown" in tab.locator("#errors").inner_text()
        feed(says("#errors", "90%"), {"frame_errors": 9}, run="d", has_crc=False)
        feed(says("#status", "Most frames fail"), run="e", frames=1, failed=1)
        feed(says("#status", "Receiving"), run="f")
        metrics = text_string_to_metric_families(get(url, "/metrics")[1].decode())
        values = {family.name: family.samples[0].value for family in metrics}
        assert (values["polarsdr_up"], values["polarsdr_esn0_db"]) == (1, 3)
        feed(says("#status", "No frames"), run="f", frames=0)
        assert tab.locator("#esn0.stale, #constellation.stale, #errors.stale").count() == 3
        assert tab.locator("#spectrum.stale").count() == 0
        assert b"esn0" not in get(url, "/metrics")[1]


def test_the_page_lists_5g_cells(open_page, tmp_path):
    Cell(pci=707).samples(2.4e6, 1842.05e6, 0.16).tofile(path := tmp_path / "cell.cf32")
    path.write_bytes(path.read_bytes() * 40)
    port, radio = free_port(), ("--sample-rate", "2.4M", "--frequency", "1842.05M", "--realtime")
    with (
        monitor_of(port) as (_, url),
        open_page(url) as tab,
        started("run", "nr-rx", "--input", path, *radio, "--publish", port),
    ):
        tab.locator("#cells td", has_text="707").wait_for()
        symbols = np.array(wait_for(lambda: json.loads(get(url, "/state")[1])["symbols"]))
        assert np.median(np.abs(symbols)) == pytest.approx(0.5**0.5, abs=0.1)  # QPSK


def test_figures_are_stale_within_two_seconds_even_if_frames_are_rare():
    state = LiveState("here")
    for tick in range(60):
        state.update(snapshot(tick + 1, frames=int(tick % 10 == 0)), ARRAYS, tick / 5)
    assert not state.view(11.2)["frames_stale"] and state.view(11.6)["frames_stale"]
    assert state.view(11.9)["status"] == "receiving" and state.view(11.9)["pause_s"] == 5


def test_rare_frames_are_drawn_and_a_phones_labels_do_not_overprint(open_page):
    with fed_monitor(open_page) as (tab, feed, _):
        tab.set_viewport_size({"width": 375, "height": 700})
        tuning = {"sample_rate": 2.048e6, "frequency_hz": 1296.123e6}
        feed(lambda: "MS/s" in tab.locator("#about").inner_text(), frames=0, **tuning)
        feed(lambda: True, frames=1, **tuning)
        tab.evaluate(
            """() => { const pens = CanvasRenderingContext2D.prototype, fill = pens.fillText;
            window.spans = new Map();
            pens.fillText = function (text, x, y) {
              if (/GHz/.test(text)) spans.set(x, x + this.measureText(text).width);
              fill.call(this, text, x, y);
            }; }"""
        )
        cards = ("esn0", "offset", "latency", "list", "work")
        feed(lambda: all(inked(tab, card) for card in cards), frames=0, **tuning)
        spans = sorted(wait_for(lambda: tab.evaluate("[...spans]")))
        assert len(spans) > 1 and all(a[1] < b[0] for a, b in itertools.pairwise(spans))


def test_wrong_options_are_named(capsys):
    assert "--publish must be" in refusal(capsys, "monitor", "--publish", "nowhere")
    assert "--port must be" in refusal(capsys, "monitor", "--publish", free_port(), "--port", 70000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["monitor", "--publish", str(free_port()), "--port", port]) == 1
    assert "in use" in capsys.readouterr().err
