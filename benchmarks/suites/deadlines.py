"""The throughput and latency of `zmq-rx`, seen from another process, over TCP on loopback."""

from collections import defaultdict

import numpy as np

from benchmarks.definition import Rows, benchmark
from benchmarks.traffic import FLAT_OUT, Traffic
from polarsdr.cli.bench.latency import round_trips

_LONG_LIST = ["--decoder", "fast-sscl", "--list-size", "128"]
_LONG_LIST_EBN0_DB = 1.5
_LOADS = (0.1, 0.3, 0.6, 1, 2, 4, 10)  # as multiples of the receiver's rate flat out


def _capacity(traffic: Traffic, options: list[str], quick: bool) -> float:
    """The frames a second that the receiver takes flat out."""
    return traffic.drive(options, 0.2 if quick else 1, FLAT_OUT).summary["frames_per_second"]


@benchmark("timing", "`zmq-rx`")
def throughput(quick: bool) -> Rows:
    """The default receiver flat out at 2 dB, on one core, with a subscriber.

    The CPU time is that of all threads. Each figure is the best of three runs.
    """
    traffic, (runs, seconds) = Traffic(2.0), (1, 0.2) if quick else (3, 1.5)
    for label, options in {"flat out": [], "with `--record`": ["--record", "recording"]}.items():
        summaries = [traffic.drive(options, seconds, FLAT_OUT).summary for _ in range(runs)]
        cells = {
            "frames/s": max(each["frames_per_second"] for each in summaries),
            "CPU µs a frame": min(1e6 * each["cpu_seconds"] / each["frames"] for each in summaries),
        }
        yield label, cells


@benchmark("timing", "through")
def round_trip(quick: bool) -> Rows:
    """A lone frame's median round trip, as `polarsdr bench latency` measures it."""
    for trip in round_trips(quick):
        cells = {"µs": trip.median_us, "÷ relay": trip.times_relay}
        if trip.on_time is not None:
            cells["on time, %"] = 100 * trip.on_time
        yield trip.name, cells


@benchmark("timing", "list, load, budget")
def deadlines(quick: bool) -> Rows:
    """How many frames `fast-sscl` gets out within a budget, by the receiver's own clock.

    The load is a multiple of the receiver's rate flat out. L=8 runs at 2 dB, and L=128 at 1.5 dB.
    Shed and lost frames count as late and as errors.
    """
    for size, ebn0_db, load, budget in ((8, 2.0, 0.5, "1ms"), (128, _LONG_LIST_EBN0_DB, 5, "5ms")):
        traffic, options = Traffic(ebn0_db), ["--decoder", "fast-sscl", "--list-size", str(size)]
        rate = load * _capacity(traffic, options, quick)
        result = traffic.drive([*options, "--budget", budget], 0.3 if quick else 4, rate)
        summary = result.summary
        on_time = summary["frames"] - summary["frames_shed"] - summary["deadline_misses"]
        cells = {
            "on time, %": 100 * on_time / len(result.wrong),
            "errors, %": 100 * result.wrong.mean(),
        }
        yield f"{size}, {load:g}, {budget}", cells


@benchmark("timing", "budget")
def load_curves(quick: bool) -> Rows:
    """The error rate and latency of L=128 at 1.5 dB against the load, for a picture."""
    traffic = Traffic(_LONG_LIST_EBN0_DB)
    capacity = _capacity(traffic, _LONG_LIST, quick)
    for label, budget in {"5 ms": ["--budget", "5ms"], "no budget": []}.items():
        curve = defaultdict(list)
        for load in _LOADS[:1] if quick else _LOADS:
            seconds = 0.2 if quick else 4 if load < 0.5 else 2  # light loads need longer for errors
            result = traffic.drive([*_LONG_LIST, *budget], seconds, load * capacity)
            latencies_ms = 1e3 * result.latency_s[np.isfinite(result.latency_s)]
            curve["load"].append(load)
            curve["fer"].append(result.wrong.mean())
            curve["p50_ms"].append(np.percentile(latencies_ms, 50))
            curve["p99_ms"].append(np.percentile(latencies_ms, 99))
        yield label, curve
