"""The budget over a whole chain, on a simulated clock."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.stream.accounts.run_accounts import RunAccounts
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context
from polarsdr.stream.governor import Governor

RATE, FRAME, BUFFER, BATCH = 1e6, 200, 500, 1 << 16
CALL_S = 1e-4  # that each piece costs


class Simulation:
    """A radio, and a receiver of back-to-back frames that takes `load` times as long as they do."""

    def __init__(self, load, budget_s=0.02, *, hurried_load=None, decoder_load=0, kind="clock"):
        self.now, self.start, self.kind = 100.0, 100.0, kind
        self.load, self.hurried_load, self.decoder_load = load, hurried_load, decoder_load
        self.context = Context(budget_s=budget_s, live=True, sample_rate=RATE)
        self.context.load.stretch_s = 2.5 * FRAME / RATE
        self.accounts = RunAccounts(budget_s)
        self.governor = Governor(
            self.context, self.accounts, lambda: self.now, self.push, self.before_skip
        )
        self.index = self.expected = self.unbroken_from = self.skips = 0
        self.latencies, self.pause_s = [], 0.0

    def run(self, seconds):
        end, load = self.now + seconds, self.context.load
        while self.now < end:
            self.now = max(self.now, self.start + (self.index + BUFFER) / RATE)
            due = round((self.now - self.start) * RATE + 1e-3) // BUFFER * BUFFER
            first = self.index
            if self.kind == "seeks" and load.stale_before > -math.inf:
                stale = int((load.stale_before - self.start) * RATE) // BUFFER * BUFFER
                first = max(first, min(stale, due - BUFFER))
            last = min(due, first + BATCH)
            ends = np.append(np.arange(first + BUFFER, last, BUFFER), last)
            timing = {"clock_hz": RATE}
            if self.kind == "messages":
                timing = {"messages": (ends, self.start + ends / RATE)}
            lost, self.index = first - self.index, last
            data, arrival = np.arange(first, last), self.start + last / RATE
            batch = Samples(data, first, arrival, lost > 0, lost, **timing)
            self.governor.feed(batch, (due - last) / len(batch))
        return self

    def push(self, piece):
        assert piece.data[0] == piece.index and piece.data[-1] == piece.end - 1
        assert piece.index - self.expected == piece.lost and (piece.gap or not piece.lost)
        if piece.gap:
            self.unbroken_from = piece.index
        is_hurried = self.context.load.hurried and self.hurried_load
        seconds, self.expected = len(piece) / RATE, piece.end
        self.now += CALL_S + seconds * (self.hurried_load if is_hurried else self.load)
        self.now, self.pause_s = self.now + seconds * self.decoder_load + self.pause_s, 0.0
        self.governor.decoding_s += seconds * self.decoder_load
        ends = np.arange(piece.index // FRAME + 1, piece.end // FRAME + 1) * FRAME
        ends = ends[ends - FRAME >= self.unbroken_from]
        self.latencies += list(self.now - piece.arrival_of(ends - 1))
        return True

    def before_skip(self):
        self.now, self.skips = self.now + CALL_S, self.skips + 1

    @property
    def on_time(self):
        return np.mean(np.array(self.latencies) <= self.context.budget_s)

    @property
    def warnings(self):
        return " ".join(self.context.shared.warnings.values())


@pytest.mark.parametrize("kind", ["clock", "seeks", "messages"])
@pytest.mark.parametrize(("load", "budget_s"), [(1.5, 0.02), (5, 0.02), (5, 0.1), (10, 0.05)])
def test_under_overload_frames_are_on_time_and_most_of_the_capacity_is_used(kind, load, budget_s):
    run = Simulation(load, budget_s, kind=kind).run(3)
    assert run.on_time >= 0.99
    assert len(run.latencies) >= 0.8 * 3 * RATE / FRAME / load
    assert "skips samples" in run.warnings


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(["clock", "seeks", "messages"]),
    st.lists(st.tuples(st.floats(0.1, 30), st.sampled_from([None, 2e-3, 0.02])), max_size=4),
)
def test_each_sample_is_passed_on_or_counted(kind, phases):
    run = Simulation(1, kind=kind)
    for run.load, run.context.budget_s in [*phases, (0.1, None)]:
        run.run(0.1)
    run.run(0.01)
    figures = run.accounts.figures()
    assert figures["samples"] + figures["samples_lost"] == run.index == run.expected
    assert figures["samples_skipped"] == figures["samples_lost"]


def test_the_extras_go_before_any_sample_does():
    run = Simulation(2, hurried_load=0.5).run(3)
    assert run.on_time == 1 and not run.skips and not run.warnings


def test_the_extras_come_back_after_an_overload():
    run = Simulation(5).run(0.2)
    assert run.context.load.hurried
    run.load = 0.3
    skips = run.run(0.05).skips
    assert not run.run(1.1).context.load.hurried and run.skips == skips


@pytest.mark.parametrize("budget_s", [None, 0.02])
def test_a_stall_loses_nothing(budget_s):
    run = Simulation(0.6, budget_s).run(0.1)
    run.pause_s = 0.5
    run.run(2)
    assert not (run.skips or run.warnings or run.context.load.hurried)
    assert run.latencies[-1] < 2e-3


def test_an_overloaded_decoder_is_left_to_its_own_policy():
    run = Simulation(0.05, decoder_load=3).run(0.5)
    assert not (run.skips or run.context.load.hurried)


def test_frames_that_cannot_be_on_time_still_come():
    run = Simulation(50, 0.005).run(2)
    assert len(run.latencies) > 0.4 * 2 * RATE / FRAME / 50
    assert max(run.latencies[10:]) < 0.05


@pytest.mark.parametrize("load", [1.5, 5])
def test_without_a_budget_overload_is_said_at_once_and_nothing_is_skipped(load):
    run = Simulation(load, None).run(1)
    assert "cannot keep up" in run.warnings and "--budget" in run.warnings
    assert not run.accounts.figures()["samples_lost"]


def test_a_source_that_can_wait_is_never_an_overload():
    run = Simulation(5, None)
    run.context.edge.can_wait = True
    assert not run.run(3).warnings
