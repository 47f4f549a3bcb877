"""Every state that a run can be in, and how the monitor's page tells it from the others."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest

from polarsdr.analysis.monitor.live import LiveState
from polarsdr.analysis.monitor.server import Monitor
from tests.analysis.recorded import HOSTILE

PHONE = {"width": 360, "height": 700}
ARRAYS = {"samples": np.exp(0.7j * np.arange(512)), "symbols": np.array([1 + 0.1j, -1])}
LAST = 40  # the snapshot at 8 s


def link(tick, **more):
    station = {"link_id": HOSTILE, "last_heard": 1000, "mode": "bpsk-1/2", "esn0_db": 7.5}
    summary = {"messages_complete": tick, "messages_incomplete": 0, "bytes_received": 100 * tick}
    return summary | {"frames_wanted": 10 * tick, "stations": [station], **more}


def modem(tick, **sending):
    sending = {"messages_sent": 7, "messages_waiting": 2, "mode": "qpsk-1/2", **sending}
    return link(tick, channel_busy=0.25, channel_busy_seconds=2, sending=sending)


def cell(number, snr_db, last_heard_s=0.01):
    return {"number": number, "pci": 700 + number, "ssb_index": 1, "snr_db": snr_db} | {
        "ssb_offset_hz": -1234567,
        "scs_hz": 30000,
        "cfo_hz": -12345.6,
        "blocks": 1234567,
        "blocks_failed": 12345,
        "last_heard_s": last_heard_s,
    }


def run(summary=lambda tick: {}, recent=(), silent_s=0, **header):
    """The view of eight seconds of snapshots, each with ten good frames unless `recent` differs."""
    state = LiveState("here")
    recent = {"frames": 10, "seconds": 0.2, "mean": {"esn0_db": 3}} | dict(recent)
    for tick in range(1, LAST + 1):
        totals = {"samples": 1000 * tick, "frames_ok": recent["frames"] * tick} | summary(tick)
        facts = {"run": "a", "summary": totals, "recent": recent, "time": 1009}
        state.update(facts | (header if tick == LAST else {}), ARRAYS, tick / 5)
    return state.view(LAST / 5 + silent_s)


def overloaded(tick):
    return {"samples_lost": 9000 * tick}


def unheard(**more):
    return lambda tick: link(0, **more)


QUIET = {"frames": 0}
FILE = {"messages_incomplete": 1, "messages_arriving": 1}
FILE["file_progress"] = {"bytes_held": 430_000, "bytes": 1_000_000}
FOREIGN = {"wanted_link_id": "N0CAL", "foreign_link_ids": [HOSTILE], "messages_foreign": 9}
CELLS = [cell(0, 15.3, last_heard_s=17), cell(1, 4.2), cell(2, 9.9)]
STATES = {
    "Waiting": ("fair", lambda: LiveState("here").view(0)),
    "Receiving": ("good", lambda: run(link)),
    "Receiving a file": ("good", lambda: run(unheard(**FILE))),
    "Listening": ("calm", lambda: run(lambda _: modem(0), QUIET)),
    "No samples": ("fair", lambda: run(lambda _: {"samples": 0}, QUIET)),
    "No frames": ("fair", lambda: run(unheard(), QUIET)),
    "No messages": ("fair", lambda: run(unheard())),
    "Only other senders": ("fair", lambda: run(unheard(**FOREIGN))),
    "Unchecked": ("fair", lambda: run(config={"code": "crc=None"})),
    "Some frames fail": ("fair", lambda: run(recent={"frames_failed": 3})),
    "Most frames fail": ("bad", lambda: run(link, {"frames_failed": 9})),
    "Lists are cut": ("fair", lambda: run(recent={"frames_reduced": 5, "frames_failed": 1})),
    "Frames are late": ("bad", lambda: run(recent={"deadline_misses": 5})),
    "Shedding frames": ("bad", lambda: run(recent={"frames_shed": 5})),
    "Losing samples": ("bad", lambda: run(overloaded)),
    "Losing messages": ("bad", lambda: run(lambda t: link(0, messages_incomplete=t))),
    "Output drops messages": ("bad", lambda: run(lambda t: link(t, messages_dropped=t))),
    "Packets not sent": ("bad", lambda: run(lambda t: modem(t, messages_unsent=t))),
    "Searching for cells": ("fair", lambda: run(lambda _: {"cells": []}, QUIET)),
    "Cells are gone": ("bad", lambda: run(lambda _: {"cells": CELLS[:1]}, QUIET)),
    "No answer": ("fair", lambda: run(silent_s=3)),
    "Receiver lost": ("bad", lambda: run(silent_s=11)),
    "Finished": ("calm", lambda: run(link, ended=True, silent_s=99)),
    "Finished, with losses": ("fair", lambda: run(unheard(**FILE), ended=True)),
    "Finished, empty": ("fair", lambda: run(unheard(**FOREIGN), ended=True)),
    "Receiver failed": ("bad", lambda: run(ended=True, errors=[HOSTILE * 9])),
}


def test_a_shorter_list_is_no_fault_while_no_frame_fails():
    assert run(recent={"frames_reduced": 10})["status"] == "receiving"


def test_an_overloaded_receiver_that_reports_seldom_is_still_overloaded():
    assert run(overloaded, silent_s=4)["status"] == "losing samples"


def test_a_message_that_repair_brings_back_was_never_lost():
    view = run(lambda tick: link(tick, messages_incomplete=int(tick > LAST - 3)))
    assert (view["status"], view["messages_lost"]) == ("receiving", 0)


def test_a_run_whose_frames_failed_does_not_end_like_a_good_one():
    statuses = [
        run(lambda _, failed=failed: {"frames_failed": failed}, ended=True)["status"]
        for failed in (4, 400)
    ]
    assert statuses == ["ended", "ended with losses"]


def test_a_mistyped_link_id_stays_in_the_status_when_the_channel_is_quiet():
    assert run(unheard(frames_ok=50, **FOREIGN), QUIET)["status"] == "foreign"


def test_an_old_loss_leaves_the_status_and_stays_in_the_count():
    view = run(lambda tick: link(tick, messages_incomplete=min(tick, 3)))
    assert (view["status"], view["messages_lost"]) == ("receiving", 3)


class Staged(Monitor):
    shown = LiveState("here").view(0)

    def view(self, wanted=None):
        return self.shown | {"receiver": "", "receivers": [], "problem": ""}


@contextmanager
def staged_page(open_page):
    """A tab, and a function that has it show a view."""
    with Staged(None, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            with open_page(server.url) as tab:

                def show(view):
                    server.shown = view | {"name": f"view {next(numbers)}."}
                    about = "name => document.querySelector('#about').textContent.startsWith(name)"
                    while not tab.evaluate(about, server.shown["name"]):
                        tab.wait_for_event("requestfinished")

                numbers = iter(range(1000))
                yield tab, show
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def phone(open_page):
    with staged_page(open_page) as (tab, show):
        tab.set_viewport_size(PHONE)
        yield tab, show


LOOK = """() => ({
  status: ["textContent", "className"].map((key) => document.querySelector("#status")[key]),
  advice: document.querySelector("#advice").textContent,
  top: document.querySelector("#esn0").getBoundingClientRect().top,
  width: Math.max(...[...document.querySelectorAll("header *, main *")]
    .map((each) => each.getBoundingClientRect().right), document.documentElement.scrollWidth),
  images: document.images.length,
})"""


def test_each_state_has_its_name_colour_and_advice_and_a_phones_page_never_jumps(phone):
    tab, show = phone
    looks = []
    for name, (severity, view) in STATES.items():
        show(view())
        looks.append(look := tab.evaluate(LOOK))
        assert look["status"] == [name, severity]
        assert look["width"] <= PHONE["width"] and not look["images"], name
    assert len({look["advice"] for look in looks}) == len(STATES)
    assert len({look["top"] for look in looks}) == 1
    all_but_the_monitors_own = "import('./monitor_statuses.js').then(m => Object.keys(m.STATUSES))"
    assert len(tab.evaluate(all_but_the_monitors_own)) == len(STATES) + 1


def test_messages_senders_and_a_files_progress(phone):
    tab, show = phone
    show(run(lambda tick: link(tick, **FILE | {"messages_incomplete": 3})))
    assert "40 whole · 2 lost" in (text := tab.locator("#messages").inner_text())
    assert "43% of 1 MB" in text and tab.locator("#sending").is_hidden()
    row = [HOSTILE, "9 s ago", "7.5 dB", "bpsk-1/2"]
    assert tab.locator("#stations td:visible").all_inner_texts() == row
    show(run(unheard(**FOREIGN)))
    assert "none from N0CAL" in tab.locator("#advice").inner_text()
    assert "9 of other senders" in tab.locator("#messages").inner_text()
    assert HOSTILE in tab.locator("#stations p").inner_text()


def test_a_modem_shows_both_directions_and_the_channel(phone):
    tab, show = phone
    show(run(modem))
    answers = tab.locator("article:visible strong").all_inner_texts()
    assert answers == ["40 whole · 0 lost", "7 sent · 2 waiting", "25%"]


def test_the_large_figure_is_one_cells_and_a_cell_that_is_gone_has_none(phone):
    tab, show = phone
    show(view := run(lambda _: {"cells": CELLS, "search_attempts": 80}))
    assert (view["history"][-1]["cell0"], view["history"][-1]["cell2"]) == (None, 9.9)
    gone = tab.locator("#cells tr.gone td:visible").all_inner_texts()
    assert gone[:4] == ["700", "1", "17 s ago", "–"]
    assert tab.locator("#esn0 strong").inner_text() == "4.2 dB"
    assert "15.3" not in (text := tab.locator("main").inner_text()) and "80 candidates" in text
    assert tab.evaluate(LOOK)["width"] <= PHONE["width"]
    for pci, snr in (("702", "9.9 dB"), ("700", "gone")):
        tab.locator("#cells td", has_text=pci).click()
        tab.locator("#esn0", has_text=f"cell {pci}").locator("strong", has_text=snr).wait_for()
    assert tab.locator("#offset strong").inner_text() == "–"
