"""Each receiver under a budget, on a signal that comes several times faster than it can work.

The signal keeps its nominal rates and plays in a loop, on a clock that runs fast. To the receiver,
that is the same as a slow machine.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from polarsdr.cli.bench.suite import Figure
from polarsdr.code.polar import PolarCode
from polarsdr.flowgraphs.loader import Flowgraph
from polarsdr.link import Transmitter
from polarsdr.modem.continuous.sync_word import parse_sync_word
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.pulse import pulse_shaper
from polarsdr.nr.synthesis import Cell, noise
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context, RunError

_LOAD, _BUDGET, _RUN_S = 5, "20ms", 1.0
_RATE, _SYMBOL_RATE, _SYNC_WORD = 1e6, 250e3, "1ACFFC1D"
_CELL_RATE, _CELL_HZ = 15.36e6, 1842.5e6
_BATCH, _LEAST_BATCH_S = 1 << 18, 1e-3
# The signal comes at its own pace, so long at a time, until the receiver has found it.
_LEAD_S, _LONGEST_LEAD_S = 0.5, 30


class Case(NamedTuple):
    flowgraph: str
    options: dict[str, Any]
    rate: float
    signal: Callable[[], IQ]


class _Loop(Source):
    """After the lead, it plays `pace` samples a second, or else flat out."""

    gives = Samples

    def __init__(self, signal: IQ, rate: float, pace: float | None) -> None:
        self._signal, self._rate, self._pace = signal, rate, pace
        self._index, self._lead = 0, round(_LEAD_S * rate)
        self.before: dict[str, Any] = {}  # the summary at the lead's end

    def open(self, context: Context) -> None:
        super().open(context)
        context.sample_rate, context.frequency_hz, context.live = self._rate, _CELL_HZ, True
        context.edge.can_wait = not self._pace

    def start(self) -> None:
        self._zero = time.monotonic() + _LEAD_S  # when the lead ends

    def read(self, timeout_s: float) -> Samples | None:
        if self._index == self._lead and not self.before:
            self._end_lead()
        now, first = time.monotonic(), self._index
        if self.before and now > self._zero + _RUN_S:
            raise EndOfStream
        pace = self._pace if self.before else self._rate
        due = first + 2 * _BATCH
        if pace:
            time.sleep(max(self._zero + (first - self._lead) / pace + _LEAST_BATCH_S - now, 0))
            due = self._lead + int((time.monotonic() - self._zero) * pace)
            if self.before and (stale_s := self.context.load.stale_before - self._zero) > 0:
                first = max(first, min(self._lead + int(stale_s * pace), due - 1))
        end = min(due, first + _BATCH, due if self.before else self._lead)
        data = self._signal[first % len(self._signal) :][: end - first]
        lost, self._index = first - self._index, first + len(data)
        self.backlog = (due - self._index) / len(data)
        arrival = self._zero + (self._index - self._lead) / pace if pace else now
        return Samples(data, first, arrival, lost > 0, lost, pace)

    def _end_lead(self) -> None:
        summary, self._zero = self.context.summary(), time.monotonic()
        if summary["frames_ok"]:
            self.before = summary
        elif self._lead > _LONGEST_LEAD_S * self._rate:
            raise RunError("the receiver did not find the signal")
        else:
            self._lead, self._zero = self._lead + round(_LEAD_S * self._rate), self._zero + _LEAD_S


def measure(quick: bool) -> Iterator[Figure]:
    for name, case in CASES.items():
        yield from overloaded(name, case, 1 if quick else 5)


def overloaded(name: str, case: Case, rounds: int) -> Iterator[Figure]:
    """Runs flat out and overloaded take turns, so that a slow spell falls on both."""
    signal, flat_out, run = case.signal(), Counter[str](), Counter[str]()
    for done in range(1, rounds + 1):
        flat_out.update(_run(case, _Loop(signal, case.rate, None), None))
        pace = _LOAD * flat_out["samples"] / (done * _RUN_S)
        run.update(_run(case, _Loop(signal, case.rate, pace), _BUDGET))
    published = max(run["frames"] - run["frames_shed"], 1)
    name = f"{name}, {_LOAD} times overload, {_BUDGET}"
    note = f"of {published:,} frames published; goal 99"
    yield Figure(f"{name}: on time", 100 * (1 - run["deadline_misses"] / published), "%", note)
    capacity = flat_out["frames_ok"]
    note = f"of {capacity / rounds / _RUN_S:,.0f} good frames a second flat out; goal 70"
    yield Figure(f"{name}: delivered", 100 * run["frames_ok"] / capacity, "%", note)


def _run(case: Case, source: _Loop, budget: str | None) -> dict[str, int]:
    """The counts after the lead."""
    summary = Flowgraph.load(case.flowgraph, source=source, budget=budget, **case.options).run()
    keys = "samples", "frames", "frames_ok", "frames_shed", "deadline_misses"
    return {key: summary[key] - source.before[key] for key in keys}


def _through_air(signal: IQ) -> IQ:
    return Channel(_RATE, _SYMBOL_RATE, Impairment(8, 3e3), 0).process(signal)


def _link() -> IQ:
    sender, rng = Transmitter(_RATE, _SYMBOL_RATE, mode="qpsk-1/2"), np.random.default_rng(0)
    return _through_air(np.concatenate([sender.modulate(rng.bytes(1400)) for _ in range(60)]))


def _bpsk() -> IQ:
    code = PolarCode()
    codewords = code.encode(np.random.default_rng(0).integers(0, 2, (400, code.k), np.uint8))
    bits = np.hstack([np.tile(parse_sync_word(_SYNC_WORD), (len(codewords), 1)), codewords])
    symbols = 1 - 2 * bits.astype(np.float32).ravel()
    return _through_air(pulse_shaper(_RATE / _SYMBOL_RATE).process(symbols))


def _cell() -> IQ:
    signal = Cell().samples(_CELL_RATE, _CELL_HZ, 0.16)
    return signal + noise(len(signal), _CELL_RATE, 15_000, 10, 0)


CASES = {
    "the link": Case("file-rx", {"symbol_rate": _SYMBOL_RATE}, _RATE, _link),
    "bpsk-rx": Case(
        "bpsk-rx", {"symbol_rate": _SYMBOL_RATE, "sync_word": _SYNC_WORD}, _RATE, _bpsk
    ),
    "nr-rx": Case("nr-rx", {}, _CELL_RATE, _cell),
}
