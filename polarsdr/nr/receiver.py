"""The 5G receiver: searches a stream of IQ for cells, tracks their beams, and monitors PDCCH.

What it tries next depends on the last result, so it yields each codeword for its consumer to decode
at once. Each decoded SSB is subtracted from the samples, so that weaker cells under it can be
found. Other channels are not.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polarsdr.base import isa
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.nr.beam import BeamTracker
from polarsdr.nr.beam_list import BeamList
from polarsdr.nr.cell_search import CellSearch, DetectedSsb
from polarsdr.nr.coreset import Coreset
from polarsdr.nr.crystal import MAX_UNCERTAINTY_PPM, Tuning
from polarsdr.nr.diagnosis import NoCellDiagnosis
from polarsdr.nr.jobs import DEFAULT_LIST_SIZE, DecodeAttempt
from polarsdr.nr.mib import mib_fields
from polarsdr.nr.ofdm import PERIOD_S, Capture
from polarsdr.nr.pdcch import PdcchMonitor

MAX_SAMPLE_RATE = 125e6
MAX_BEAMS = 64  # tracked at once
MAX_DCIS = 1000  # kept for the summary; later ones are only counted
# The samples of a usual and of a deep round: whole periods, and room for an SSB across their end.
SEARCH_S, _DEEP_S = PERIOD_S + 0.0005, 4 * PERIOD_S + 0.0005
_DEEP_EVERY = 8  # rounds
# The search's share of a core, without a cell and with one. More finds a new cell sooner.
_SEARCH_SHARE, _TRACKING_SEARCH_SHARE = 0.5, 0.07
_FEW_ROUNDS = 6  # a recording that ends after fewer, with no cell, gets a wide round
_MIN_CORESET_SHARE = 0.75  # of its subcarriers in the band; the rest count as erased
_RECENT_DCIS = 64  # remembered to drop duplicates


@dataclass
class _SearchRound:
    """A round in the search thread. It has its own samples, so it may take any time."""

    capture: Capture
    future: Future[None] = field(init=False)
    detections: deque[DetectedSsb] = field(default_factory=deque)


class CellReceiver:
    """Receives PBCH and CORESET#0's PDCCH from IQ at `rate` samples/s.

    `frequency_hz` is the band's centre and `offset_hz` the SSB's distance from it, where known.
    `rntis` are tried beside SI-RNTI. `list_size` is the blind decoder's; with None, the consumer
    decodes PDCCH too.

    If `live`, a thread searches, so that tracking keeps time. While `is_hurried`, it only tracks
    the SSBs of the cells that it has, and `pdcch_shed_s` counts the signal that was not monitored.
    """

    def __init__(
        self,
        rate: float,
        frequency_hz: float | None = None,
        spacings: Sequence[int] = (15_000, 30_000),
        offset_hz: float | None = None,
        rntis: Sequence[int] = (),
        live: bool = False,
        list_size: int | None = DEFAULT_LIST_SIZE,
    ) -> None:
        if rate > MAX_SAMPLE_RATE:
            raise ValueError(
                f"5G is received at up to {MAX_SAMPLE_RATE / 1e6:g} MS/s, not {rate / 1e6:g}"
            )
        self._rate, self._spacings = rate, spacings
        self._rntis, self._list_size, self._kept = rntis, list_size, round(_DEEP_S * rate)
        self._buffer = np.empty(self._kept * 3 // 2, np.complex64)
        self._copy_finite = isa.load("modem.dsp.filters").copy_finite
        self._thread = ThreadPoolExecutor(1, "cell search") if live else None
        self.beam_list, self.diagnosis = BeamList(rate), NoCellDiagnosis(rate, spacings)
        self.dcis: list[dict[str, Any]] = []
        self.dci_count = self.coresets_outside = 0
        self.is_hurried, self.pdcch_shed_s = False, 0.0
        self._last_dcis: dict[tuple, None] = {}
        self._capture = Capture(self._buffer[:0], 0, rate)
        self.retune(Tuning(frequency_hz or None, offset_hz))

    @property
    def cells(self) -> list[dict[str, Any]]:
        """A dict for each beam that has given a MIB, as in the summary."""
        return self.beam_list.cells(self._capture.end)

    @property
    def has_cell(self) -> bool:
        """Whether it tracks a beam that has given its MIB."""
        return any(beam.record for beam in self._beams)

    def retune(self, tuning: Tuning) -> None:
        """Start afresh with the tuning of the next samples. The cells found stay listed."""
        self._tuning = tuning
        self.finder = CellSearch(self._rate, self._spacings, tuning.centre_hz, tuning.offset_hz)
        self._search: _SearchRound | None = None
        self._beams_found = 0
        self.restart(self._capture.end)

    def prepare_list_size(self, list_size: int) -> None:
        """Build blind decoders from any thread, so that `use_list_size` takes no time."""
        for monitor in filter(None, list(self._monitors.values())):
            monitor.prepare(list_size)

    def use_list_size(self, list_size: int | None) -> None:
        """Change the blind decoder's list size, or with None do without it."""
        self._list_size = list_size
        for monitor in filter(None, self._monitors.values()):
            monitor.list_size = list_size

    def restart(self, index: int) -> None:
        """Drop all tracking: the next samples begin at this index, after an unknown gap."""
        self._beams: list[BeamTracker] = []
        self._monitors: dict[BeamTracker, PdcchMonitor | None] = {}
        self._first = self._searched_to = self._next_round = index
        self._rounds = 0
        self.skip_to(index)

    def skip_to(self, index: int) -> None:
        """Keep tracking across a gap: the samples up to this index are lost."""
        self._capture = Capture(self._buffer[:0], index, self._rate, self._capture.dc)
        self._next_round = max(self._next_round, index + round(SEARCH_S * self._rate))
        for beam in self._beams:
            beam.jump_to(index)

    def process(self, samples: IQ) -> Iterator[DecodeAttempt]:
        """Take the next complex64 samples, and yield each decoding attempt."""
        if self.is_hurried and any(self._monitors.values()):
            self.pdcch_shed_s += len(samples) / self._rate
        while len(samples):
            count = min(len(samples), round(PERIOD_S / 4 * self._rate))
            if not self._search and self._next_round > self._capture.end:
                count = min(count, self._next_round - self._capture.end)
            self._append(samples[:count])
            samples = samples[count:]
            yield from self._track()  # first, so that the search finds the known SSBs subtracted
            if self._search:
                yield from self._collect(self._search)
            elif self._is_round_due():
                is_deep = self._rounds % _DEEP_EVERY == 1 and not self.is_hurried
                yield from self._round("deep" if is_deep else "usual", self._thread)
        yield from self._track()

    def flush(self) -> Iterator[DecodeAttempt]:
        """Yield the last attempts. A short stream first gets the rounds that it has not had."""
        if self._search and not self._beams_found:
            wait([self._search.future])
            yield from self._collect(self._search)
        if not len(self._capture.samples) or (self._thread and self._beams_found):
            return
        end = self._capture.end
        is_short = end - self._first < 3 * self._kept
        is_unsearched = not self._rounds or end - self._searched_to > 0.001 * self._rate
        if is_unsearched and (is_short or not self._beams_found):
            yield from self._round("usual")
        if is_short:
            yield from self._round("deep")
        if not self._beams_found and self._rounds < _FEW_ROUNDS and not self._thread:
            yield from self._round("wide")
        yield from self._track()

    def close(self) -> None:
        """End the search thread."""
        if self._thread:
            self._thread.shutdown(cancel_futures=True)

    def _append(self, samples: IQ) -> None:
        origin, filled = self._capture.origin, len(self._capture.samples)
        if filled + len(samples) > len(self._buffer):
            self._buffer[: self._kept] = self._buffer[filled - self._kept : filled]
            origin, filled = origin + filled - self._kept, self._kept
        end = filled + len(samples)
        self._copy_finite(floats(self._buffer[filled:end]), floats(samples))
        self._capture = Capture(self._buffer[:end], origin, self._rate, self._capture.dc)

    def _is_round_due(self) -> bool:
        if self._capture.end < self._next_round or (self.is_hurried and self.has_cell):
            return False
        return len(self._capture.samples) >= round(SEARCH_S * self._rate)

    def _round(
        self, depth: str, thread: ThreadPoolExecutor | None = None
    ) -> Iterator[DecodeAttempt]:
        """Run a round of the search, or start it in the thread."""
        whole = self._capture
        part = whole.samples[-(self._kept if depth == "deep" else round(SEARCH_S * self._rate)) :]
        self._capture = replace(whole, dc=complex(part.mean()))
        capture = replace(self._capture, samples=part, origin=whole.end - len(part))
        if depth == "usual" and not self.beam_list.records:
            self.diagnosis.keep(capture, self._tuning)
        self._rounds, self._searched_to, self.finder.work_s = self._rounds + 1, whole.end, 0.0
        self._narrow_search()
        if thread:
            self._search = search = _SearchRound(replace(capture, samples=part.copy()))
            detections = self.finder.find(search.capture, depth)
            search.future = thread.submit(_hand_over, detections, search.detections)
            return
        known = len(self.beam_list.records)
        for detected in self.finder.find(capture, depth):
            yield from self._adopt(detected, self._capture)
        while len(self.beam_list.records) > known:  # each new cell may have hidden another
            known = len(self.beam_list.records)
            for detected in self.finder.find(capture, "under"):
                yield from self._adopt(detected, self._capture)
        self._end_round()

    def _narrow_search(self) -> None:
        """Once the radio's errors are known, the search need not try others."""
        tuning, clock, crystal = self._tuning, self.beam_list.clock(), self.beam_list.crystal()
        if clock and clock.uncertainty <= MAX_UNCERTAINTY_PPM:
            self.finder.clock = (clock.value - tuning.ppm + tuning.clock_ppm) * 1e-6
        ppm = crystal.value if crystal else self.beam_list.tuning_ppm()
        if ppm is not None and tuning.centre_hz:
            self.finder.ppm = ppm - tuning.ppm

    def _collect(self, search: _SearchRound) -> Iterator[DecodeAttempt]:
        """Adopt what the search thread has found so far."""
        is_done = search.future.done()
        while search.detections:
            yield from self._adopt(search.detections.popleft(), search.capture)
        if is_done:
            search.future.result()
            self._search = None
            self._end_round()

    def _end_round(self) -> None:
        """Schedule the next round, so that the search keeps to its share of a core."""
        self.diagnosis.saw_pss |= self.finder.saw_pss
        share = _TRACKING_SEARCH_SHARE if self.has_cell else _SEARCH_SHARE
        pause_s = max(self.finder.work_s / share, 4 * PERIOD_S)
        self._next_round = self._searched_to + round(pause_s * self._rate)
        if self._rounds == 1 and not self.has_cell:  # the deep round comes as soon as it can
            self._next_round = self._first + self._kept

    def _adopt(self, detected: DetectedSsb, capture: Capture) -> Iterator[DecodeAttempt]:
        """Start a tracker for a detection, unless one has it, and receive its capture's SSBs."""
        period, position = PERIOD_S * self._rate, detected.position
        for beam in [*self._beams]:
            is_near = abs(beam.position.offset_hz - position.offset_hz) < 2 * position.scs_hz
            apart = (beam.position.start - position.start + period / 2) % period - period / 2
            has_same_dmrs = beam.dmrs_index == detected.dmrs_index
            is_same = has_same_dmrs or abs(apart) < self._rate / position.scs_hz
            if beam.record and beam.pci == detected.pci and is_near and is_same:
                if not beam.is_missing:
                    return
                self._drop(beam)
            elif not beam.record and beam.pci == detected.pci and has_same_dmrs:
                self._drop(beam)
        if len(self._beams) >= MAX_BEAMS:
            return
        beam = BeamTracker(
            detected, self._rate, self._tuning, self.beam_list, self.finder.clock or 0.0
        )
        self._beams.append(beam)
        is_stale = capture is not self._capture  # the search thread's copy
        beam.cancels = not is_stale  # the thread still reads those samples
        for attempt in self._receive(beam, capture):
            attempt.is_from_search = is_stale
            yield attempt
        if is_stale:  # the SSBs since then are past any deadline
            beam.jump_to(self._capture.end)

    def _drop(self, beam: BeamTracker) -> None:
        self._beams.remove(beam)
        self._monitors.pop(beam, None)

    def _track(self) -> Iterator[DecodeAttempt]:
        """Receive the SSBs and slots that have come, from the strongest beam down."""
        end = self._capture.end
        is_search_near = min(self._next_round - end, end - self._first) < self._kept
        has_several_cells = len({beam.pci for beam in self._beams}) > 1
        for beam in sorted(self._beams, key=_strongest_first):
            beam.cancels = has_several_cells or (is_search_near and not self.is_hurried)
            yield from self._receive(beam, self._capture)
            monitor = self._monitors.get(beam)
            if monitor and self.is_hurried:
                monitor.skip_to(end)
            elif monitor:
                yield from monitor.advance(self._capture)
        for beam in [beam for beam in self._beams if beam.is_lost]:
            self._drop(beam)
            if beam.record:
                self._next_round = min(self._next_round, end)

    def _receive(self, beam: BeamTracker, capture: Capture) -> Iterator[DecodeAttempt]:
        while not beam.is_lost and capture.holds(beam.position.start, beam.position.scs_hz, 4):
            yield from beam.receive(capture)
            self.diagnosis.saw_pss |= beam.is_certain
            if beam.record and beam not in self._monitors:
                self._start_monitoring(beam)

    def _start_monitoring(self, beam: BeamTracker) -> None:
        """After a beam's first MIB, monitor its CORESET#0 if enough of it lies in the band."""
        assert beam.anchor
        self._beams_found += 1
        self.finder.note(beam.position)
        facts = {"pci": beam.pci, "scs_hz": beam.position.scs_hz, "ssb_index": beam.ssb_index}
        coreset = Coreset.of(facts | mib_fields(beam.anchor[1]), beam.frequency_hz)
        self._monitors[beam] = None
        if not coreset:
            return
        low_hz = beam.position.offset_hz - coreset.below_hz
        if (
            self._capture.inside(low_hz, coreset.scs_hz, 12 * coreset.sent_rbs).mean()
            < _MIN_CORESET_SHARE
        ):
            self.coresets_outside += 1
            return
        # One monitor of every slot serves all of a cell's beams.
        monitored = [w.coreset for w in self._monitors.values() if w and w.rntis]
        is_covered = any(
            (c.pci, c.first_symbol) == (coreset.pci, coreset.first_symbol) for c in monitored
        )
        if not is_covered:
            self._monitors[beam] = PdcchMonitor(
                beam, coreset, self._rntis, self._list_size, self._note_dci
            )

    def _note_dci(self, dci: dict[str, Any]) -> None:
        """Count and keep a DCI once, although two beams may monitor the same slot."""
        key = tuple(dci[name] for name in ("pci", "sfn", "slot", "first_symbol", "first_cce"))
        if key not in self._last_dcis:
            self._last_dcis[key] = None
            self.dci_count += 1
            if len(self.dcis) < MAX_DCIS:
                self.dcis.append(dci)
        if len(self._last_dcis) > _RECENT_DCIS:
            del self._last_dcis[next(iter(self._last_dcis))]


def _hand_over(detections: Iterator[DetectedSsb], queue: deque[DetectedSsb]) -> None:
    """Queue each detection as it comes, since strong cells come long before a round ends."""
    for detected in detections:
        queue.append(detected)


def _strongest_first(beam: BeamTracker) -> float:
    return -beam.record.level_dbfs if beam.record else math.inf
