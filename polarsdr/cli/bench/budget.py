"""The latency budget, against a sender and a subscriber that keep the time themselves."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polarsdr.cli.bench import traffic
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.decoders.decoder import Decoder

LOADS = (0.1, 0.3, 0.6, 1, 2, 4, 10)
HEAVY_EBN0_DB, HEAVY_LIST, HEAVY_BUDGET_S = 1.5, 128, 5e-3

_HEAVY = ["--decoder", "fast-sscl", "--list-size", str(HEAVY_LIST)]
_HEAVY_BUDGET = ["--budget", str(HEAVY_BUDGET_S)]
_HEAVY_RATE = 20e6 / 1024  # frames a second


class Point(NamedTuple):
    load: float
    error_rate: float  # shed and lost frames count
    p50_ms: float
    p99_ms: float


def measure(quick: bool) -> Iterator[Figure]:
    seconds = 1.0 if quick else 4.0
    yield from _half_load(traffic.Pool(2.0), seconds)
    pool = traffic.Pool(HEAVY_EBN0_DB)
    yield from _heavy_list(pool, seconds)
    full_rate = capacity(pool)
    yield _recovery(pool, 10 * full_rate, "ten times the list's capacity")
    yield _recovery(pool, traffic.FLAT_OUT, "a flood")
    for budgeted in (True, False):
        for point in load_curve(
            pool, full_rate, budgeted, (0.1, 10) if quick else LOADS, seconds / 2
        ):
            yield Figure(
                f"L={HEAVY_LIST}, load {point.load:g}, {'5 ms' if budgeted else 'no'} budget: p99",
                point.p99_ms,
                "ms",
                f"from outside; frame error rate {point.error_rate:.2%}",
            )


def capacity(pool: traffic.Pool, options: Sequence[str] = tuple(_HEAVY)) -> float:
    """The frames a second that a receiver carries flat out: by default, with the long list."""
    return traffic.drive(pool, options, [(1.0, traffic.FLAT_OUT)]).summary["frames_per_second"]


def load_curve(
    pool: traffic.Pool, full_rate: float, budgeted: bool, loads: Sequence[float], seconds: float
) -> Iterator[Point]:
    """A load of 1 is `full_rate` frames a second."""
    for load in loads:
        options = _HEAVY + _HEAVY_BUDGET * budgeted
        # Light loads run longer, to see enough errors.
        phase = (seconds / min(max(load, 0.25), 1), load * full_rate)
        outcome = traffic.drive(pool, options, [phase])
        p50, p99 = np.percentile(outcome.latency_s[np.isfinite(outcome.latency_s)], [50, 99])
        yield Point(load, float(outcome.wrong.mean()), float(p50) * 1e3, float(p99) * 1e3)


def _half_load(pool: traffic.Pool, seconds: float) -> Iterator[Figure]:
    for size, budget_ms in ((8, 1), (32, 1), (8, 2)):
        options = ["--decoder", "fast-sscl", "--list-size", str(size)]
        rate = capacity(pool, options) / 2
        outcome = traffic.drive(pool, [*options, "--budget", f"{budget_ms}ms"], [(seconds, rate)])
        outside = np.mean(outcome.latency_s <= budget_ms / 1e3)
        name = f"L={size}, half load, {budget_ms} ms"
        yield Figure(
            f"{name}: on time",
            100 - _percent_missed(outcome),
            "%",
            f"at {rate:,.0f} frames/s; {outside:.2%} from outside, with two more hops; goal 99",
        )
        unhurried = _fixed_error_rate(pool, size, len(outcome.wrong))
        note = f"{unhurried:.3%} without a budget"
        yield Figure(f"{name}: frame errors", 100 * outcome.wrong.mean(), "%", note)


def _heavy_list(pool: traffic.Pool, seconds: float) -> Iterator[Figure]:
    outcome = traffic.drive(pool, _HEAVY + _HEAVY_BUDGET, [(seconds, _HEAVY_RATE)])
    name = f"L={HEAVY_LIST}, 20 Msymbol/s, 5 ms"
    outside = np.mean(outcome.latency_s > HEAVY_BUDGET_S)
    note = f"{outside:.2%} from outside; goal under 1"
    yield Figure(f"{name}: late or shed", _percent_missed(outcome), "%", note)
    size = HEAVY_LIST
    while size > 1 and _decoder_seconds(pool, size) * _HEAVY_RATE > 1:
        size //= 2
    fixed = _fixed_error_rate(pool, size, len(outcome.wrong))
    note = f"{fixed:.2%} with L={size}, the longest fixed list that keeps up"
    yield Figure(f"{name}: frame errors", 100 * outcome.wrong.mean(), "%", note)


def _recovery(pool: traffic.Pool, rate: float, name: str) -> Figure:
    """How long after an overload frames still come out late, shed, or slower than before it."""
    calm = (0.5, 500.0)
    outcome = traffic.drive(pool, _HEAVY + _HEAVY_BUDGET, [calm, (1.0, rate), calm])
    after_s = outcome.sent_s - 1.5
    normal_s = 2 * np.percentile(outcome.latency_s[outcome.sent_s < 0.5], 90, method="lower")
    normal = outcome.latency_s[after_s > 0] <= min(normal_s, HEAVY_BUDGET_S)
    settled = np.flatnonzero(np.convolve(normal, np.ones(10), "valid") == 10)  # ten in a row
    value = after_s[after_s > 0][settled[0]] * 1e3 if len(settled) else np.inf
    note = f"{outcome.summary['frames_shed']:,} frames shed; goal 100"
    return Figure(f"recovery after {name}", value, "ms", note)


def _percent_missed(outcome: traffic.Outcome) -> float:
    """By the receiver's own clock. Frames that it lost count too."""
    summary = outcome.summary
    on_time = summary["frames"] - summary["frames_shed"] - summary["deadline_misses"]
    return 100 * (1 - on_time / len(outcome.wrong))


def _decoder_seconds(pool: traffic.Pool, size: int) -> float:
    decoder = Decoder(pool.code, "fast-sscl", list_size=size)
    return best_seconds(lambda: decoder.decode(pool.llrs[:64])) / 64


def _fixed_error_rate(pool: traffic.Pool, size: int, frames: int) -> float:
    """Of this list on the frames that were sent, with all the time that it needs."""
    bits = Decoder(pool.code, "fast-sscl", list_size=size).decode(pool.llrs).bits
    return np.resize((np.packbits(bits, axis=1) != pool.payloads).any(axis=1), frames).mean()
