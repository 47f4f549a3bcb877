"""Each receiver under a budget, on a signal that comes faster than it can work."""

import time
from collections import Counter
from typing import Any

import numpy as np

from benchmarks.definition import Rows, benchmark
from benchmarks.suites.bpsk import BPSK_OPTIONS, bpsk_samples
from polarsdr import Flowgraph
from polarsdr.link import Transmitter
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ
from polarsdr.nr.synthesis import Cell, noise
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context

_LOAD, _BUDGET = 5, "20ms"
_RATE, _SYMBOL_RATE, _ESN0_DB = 1e6, 250e3, 8
_CELL_RATE, _CELL_HZ = 15.36e6, 1842.5e6
_MOST_BATCH_SAMPLES, _LEAST_BATCH_S = 1 << 18, 1e-3
# The lead-in comes at the nominal rate, in pieces of this length, until a frame is good.
_LEAD_S, _LONGEST_LEAD_S = 0.5, 30


class _LoopSource(Source):
    """Plays a signal in a loop: a lead-in, then `pace` samples a second, or flat out for None.

    Like a radio's source, it skips the samples that the budget has made stale.
    """

    gives = Samples

    def __init__(self, signal: IQ, rate: float, pace: float | None, seconds: float) -> None:
        self._signal, self._rate, self._pace, self._seconds = signal, rate, pace, seconds
        self._index, self._lead = 0, round(_LEAD_S * rate)
        self.lead_summary: dict[str, Any] = {}  # empty until the lead-in has ended

    def open(self, context: Context) -> None:
        super().open(context)
        context.sample_rate, context.frequency_hz, context.live = self._rate, _CELL_HZ, True
        context.edge.can_wait = not self._pace

    def start(self) -> None:
        self._lead_ends_at = time.monotonic() + _LEAD_S

    def read(self, timeout_s: float) -> Samples | None:
        if not self.lead_summary and self._index == self._lead:
            self._end_or_extend_lead()
        now, first, in_lead = time.monotonic(), self._index, not self.lead_summary
        if not in_lead and now > self._lead_ends_at + self._seconds:
            raise EndOfStream
        pace = self._rate if in_lead else self._pace
        due = first + 2 * _MOST_BATCH_SAMPLES
        if pace:
            time.sleep(max(self._time_of(first, pace) + _LEAST_BATCH_S - now, 0))
            due = self._lead + int((time.monotonic() - self._lead_ends_at) * pace)
            stale_s = self.context.load.stale_before - self._lead_ends_at
            if not in_lead and stale_s > 0:
                first = max(first, min(self._lead + int(stale_s * pace), due - 1))
        end = min(due, first + _MOST_BATCH_SAMPLES, self._lead if in_lead else due)
        data = self._signal[first % len(self._signal) :][: end - first]
        lost, self._index = first - self._index, first + len(data)
        self.backlog = (due - self._index) / len(data)
        arrival = self._time_of(self._index, pace) if pace else now
        return Samples(data, first, arrival, lost > 0, lost, pace)

    def _time_of(self, index: int, pace: float) -> float:
        return self._lead_ends_at + (index - self._lead) / pace

    def _end_or_extend_lead(self) -> None:
        summary, self._lead_ends_at = self.context.summary(), time.monotonic()
        if summary["frames_ok"]:
            self.lead_summary = summary
        elif self._lead > _LONGEST_LEAD_S * self._rate:
            raise RuntimeError("the receiver did not find the signal")
        else:
            self._lead += round(_LEAD_S * self._rate)
            self._lead_ends_at += _LEAD_S


def _counts(summary: dict[str, Any]) -> Counter[str]:
    counts = Counter({key: summary[key] for key in ("samples", "frames_ok", "deadline_misses")})
    counts["published"] = summary["frames"] - summary["frames_shed"]
    if "cells" in summary:  # an overloaded nr-rx drops its search for DCIs, as an extra
        counts["frames_ok"] = sum(cell["blocks"] for cell in summary["cells"])
    return counts


def _run(flowgraph: str, source: _LoopSource, **options: Any) -> Counter[str]:
    """The counts after the lead-in."""
    summary = Flowgraph.load(flowgraph, source=source, **options).run()
    return _counts(summary) - _counts(source.lead_summary)


def _link_samples() -> IQ:
    transmitter, rng = Transmitter(_RATE, _SYMBOL_RATE, mode="qpsk-1/2"), np.random.default_rng(0)
    clean = np.concatenate([transmitter.modulate(rng.bytes(1400)) for _ in range(60)])
    return Channel(_RATE, _SYMBOL_RATE, Impairment(_ESN0_DB, 3e3)).process(clean)


def _cell_samples() -> IQ:
    clean = Cell().samples(_CELL_RATE, _CELL_HZ, 0.16)
    return clean + noise(len(clean), _CELL_RATE, 15_000, 10, 0)


@benchmark("timing", "receiver")
def overload(quick: bool) -> Rows:
    """What each receiver delivers at five times its capacity, with a budget of 20 ms.

    The signal keeps its nominal rates, but plays on a fast clock, which to the receiver is a slow
    machine. Runs of a second, flat out and overloaded, take five turns. "On time" is a share of the
    published frames, and "delivered" of the good frames flat out. For 5G those are the PBCH's.
    """
    turns, seconds = (1, 0.2) if quick else (5, 1.0)
    for flowgraph, options, rate, make_signal in (
        ("file-rx", {"symbol_rate": _SYMBOL_RATE}, _RATE, _link_samples),
        ("bpsk-rx", BPSK_OPTIONS, _RATE, lambda: bpsk_samples(400, _RATE, _ESN0_DB)),
        ("nr-rx", {}, _CELL_RATE, _cell_samples),
    ):
        signal, flat_out, overloaded = make_signal(), Counter[str](), Counter[str]()
        for turn in range(1, turns + 1):
            flat_out += _run(flowgraph, _LoopSource(signal, rate, None, seconds), **options)
            pace = _LOAD * flat_out["samples"] / (turn * seconds)
            source = _LoopSource(signal, rate, pace, seconds)
            overloaded += _run(flowgraph, source, budget=_BUDGET, **options)
        on_time = overloaded["published"] - overloaded["deadline_misses"]
        cells = {
            "on time, %": 100 * on_time / max(overloaded["published"], 1),
            "delivered, %": 100 * overloaded["frames_ok"] / max(flat_out["frames_ok"], 1),
        }
        yield f"`{flowgraph}`", cells
