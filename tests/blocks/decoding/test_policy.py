"""The policy on a simulated machine, whose clock moves only by the work that it does."""

from types import SimpleNamespace

import numpy as np
import pytest

from polarsdr.blocks.decoding.costs import Costs
from polarsdr.blocks.decoding.policy import BudgetPolicy, Choices

SIZES = (1, 2, 4, 8, 16, 32, 64, 128)
FRAME_US = dict(zip(SIZES, (1, 2, 3, 5, 12, 28, 200, 400), strict=True))
FAILING = dict(zip(SIZES, (0.46, 0.24, 0.11, 0.05, 0.03, 0.016, 0.009, 0.005), strict=True))
PASS_S, BATCH_S, MOST_FRAMES = 30e-6, 100e-6, 256


def steady(*phases):
    """Arrival times for phases of (seconds, frames a second)."""
    gaps = [np.full(round(seconds * rate), 1 / rate) for seconds, rate in phases]
    return np.concatenate(gaps).cumsum()


def simulate(
    arrival, budget_s, schedule=(128,), slowdown=lambda now: 1, has_crc=True, upstream_s=0
):
    machine = SimpleNamespace(now=0.0, failing=None)
    costs = Costs({size: (PASS_S + us * 1e-6, us * 1e-6) for size, us in FRAME_US.items()})
    sizes = [size for size in SIZES if size <= schedule[-1]]
    policy, choices = (
        BudgetPolicy(budget_s, lambda: machine.now),
        Choices(costs, schedule, sizes, has_crc),
    )
    luck = np.random.default_rng(0).random(len(arrival))
    last_size, passes, latency = (np.zeros(len(arrival)) for _ in range(3))

    def decode(sizes, count, as_selected):
        chosen, rest = machine.failing[:count], machine.failing[count:]
        machine.now += PASS_S * slowdown(machine.now)
        for size in sizes:
            machine.now += len(chosen) * FRAME_US[size] * 1e-6 * slowdown(machine.now)
            last_size[chosen], passes[chosen] = size, passes[chosen] + 1
            chosen = chosen[(luck[chosen] < FAILING[size]) & has_crc]
        machine.failing = np.concatenate([chosen, rest])
        return len(chosen)

    first = 0
    while first < len(arrival):
        machine.now = max(machine.now, arrival[first])
        waiting = arrival.searchsorted(machine.now, "right")
        end = min(waiting, first + MOST_FRAMES)
        machine.now += BATCH_S / 2 + upstream_s * (end - first)
        shed = policy.admit(choices, arrival[first:end], waiting - end)
        machine.failing = np.arange(first + shed, end)
        if len(machine.failing):
            policy.spend(len(machine.failing), decode)
        machine.now += BATCH_S / 2
        policy.note_publishing(BATCH_S / 2)
        latency[first:end], first = machine.now - arrival[first:end], end
    shed = last_size == 0
    wrong = shed | (luck < np.interp(last_size, SIZES, list(FAILING.values())))
    late = ~shed & (latency > budget_s)
    return SimpleNamespace(
        size=last_size, passes=passes, latency=latency, shed=shed, late=late, wrong=wrong, luck=luck
    )


@pytest.mark.parametrize(
    ("arrival", "budget_s"),
    [(steady((1, 1000)), 5e-3), (steady((1, 100)), 0.8e-3), (np.zeros(2000), 2.0)],
)
def test_while_there_is_time_frames_get_the_selected_decoder(arrival, budget_s):
    run = simulate(arrival, budget_s)
    assert (run.size == 128).all() and (run.passes == 1).all() and not run.late.any()


def test_an_adaptive_decoder_keeps_to_its_own_schedule():
    run = simulate(steady((1, 1000)), 5e-3, schedule=(4, 32))
    assert (run.size == np.where(run.luck < FAILING[4], 32, 4)).all()


@pytest.mark.parametrize("schedule", [(128,), SIZES, (1, 128)])
def test_under_pressure_it_beats_the_best_fixed_list_that_keeps_up(schedule):
    run = simulate(steady((1, 20_000)), 5e-3, schedule)
    assert not run.shed.any() and run.late.mean() < 0.001
    assert run.wrong.mean() < 0.6 * FAILING[32]


def test_there_is_no_cliff_and_no_shedding_while_the_cheap_pass_keeps_up():
    rates = (6e3, 20e3, 60e3, 150e3, 220e3, 300e3, 400e3)
    runs = [simulate(steady((0.1, rate)), 5e-3) for rate in rates]
    assert not any(run.shed.any() or run.late.mean() > 0.01 for run in runs)
    errors = np.array([run.wrong.mean() for run in runs])
    assert (errors[1:] < 4 * errors[:-1].clip(FAILING[128])).all() and errors[-1] < FAILING[1]


def test_an_overload_sheds_the_oldest_keeps_the_rest_on_time_and_ends_cleanly():
    arrival = steady((0.3, 1.2e6), (0.3, 500))
    run = simulate(arrival, 5e-3)
    settled = (arrival > 0.1) & (arrival < 0.3)
    assert 0.3 < run.shed[settled].mean() < 0.8 and run.late[settled].mean() < 0.01
    after = arrival > 0.32
    assert (run.size[after] == 128).all() and run.latency[after].max() < 1e-3


def test_a_stall_makes_frames_late_but_sheds_none_and_costs_few_errors():
    arrival = steady((0.4, 20_000))
    run = simulate(arrival, 1e-3, (8,), lambda now: 300 if 0.1 < now < 0.1003 else 1)
    assert run.late.any() and not run.shed.any() and not run.late[arrival > 0.13].any()
    assert run.wrong[run.late].mean() < 2 * FAILING[8]


def test_a_long_pause_sheds_nothing_if_the_backlog_shrinks():
    run = simulate(steady((1, 100_000)), 5e-3, (8,), lambda now: 3000 if 0.1 < now < 0.1002 else 1)
    assert run.latency.max() > 0.08 and not run.shed.any() and not run.late[-1000:].any()


def test_frames_are_not_shed_where_that_would_save_next_to_nothing():
    run = simulate(steady((0.3, 40_000)), 2.5e-4, (8,))
    assert run.late.mean() > 0.3 and not run.shed.any()


def test_frames_that_an_earlier_stage_makes_late_are_still_decoded():
    run = simulate(steady((3, 500)), 5e-3, (8,), upstream_s=2.1e-3)
    assert run.late.mean() > 0.9 and not run.shed.any()
    assert (run.size == 8).all()


def test_costs_follow_a_machine_that_slows_and_recovers():
    arrival = steady((3, 1500))
    run = simulate(arrival, 2e-3, slowdown=lambda now: 8 if 1 < now < 2 else 1)
    slow = (arrival > 1.2) & (arrival < 2)
    assert run.late[slow].mean() < 0.02 and not run.shed.any()
    assert (run.size[slow] == 128).mean() < 0.01 and (run.size[arrival > 2.5] == 128).all()


def test_a_burst_shares_the_time_with_the_frames_behind_it():
    run = simulate(np.zeros(5000), 0.1)
    assert not run.late.any() and not run.shed.any()
    assert run.wrong[-1000:].mean() < FAILING[8]


def test_without_a_crc_the_list_is_only_shortened():
    run = simulate(steady((0.5, 20_000)), 5e-3, has_crc=False)
    assert (run.passes == 1).all() and run.late.mean() < 0.01
    assert np.median(run.size) in (16, 32)
