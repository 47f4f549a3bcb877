"""From a stream of IQ to the cells in it, and their control channels."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from polarsdr.base import isa
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.nr.absence import Absence
from polarsdr.nr.beam import Beam
from polarsdr.nr.control import Watch
from polarsdr.nr.coreset import Coreset
from polarsdr.nr.crystal import MOST_UNCERTAIN_PPM, Tuning
from polarsdr.nr.finder import Find, Finder
from polarsdr.nr.jobs import DEFAULT_LIST_SIZE, Job
from polarsdr.nr.mib import mib_fields
from polarsdr.nr.ofdm import PERIOD_S, Capture
from polarsdr.nr.roster import Roster

MAX_SAMPLE_RATE = 125e6
MOST_BEAMS, MOST_DCIS = 64, 1000
SEARCH_S, _DEEP_S = PERIOD_S + 0.0005, 4 * PERIOD_S + 0.0005
_SEARCH_SHARES = (0.5, 0.07)  # of the time, without a cell and with one


@dataclass
class _Search:
    """A round in the thread. It has its own samples, so its finds hold however long it takes."""

    capture: Capture
    future: Future[None] = field(init=False)
    finds: deque[Find] = field(default_factory=deque)


class CellReceiver:
    """Yields a job for each attempt. It decodes PDCCH itself, with a list of `list_size`.

    If `live`, a thread searches, so that tracking keeps time. While `is_hurried`, it only follows
    the cells that it has, in SIB1's slots.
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
        self.roster, self.absence = Roster(rate), Absence(rate, spacings)
        self.dcis: list[dict[str, Any]] = []
        self.dci_count = self.coresets_outside = 0
        self.is_hurried, self.pdcch_shed_s = False, 0.0
        self._last_dcis: dict[tuple, None] = {}
        self._capture = Capture(self._buffer[:0], 0, rate)
        self.retune(Tuning(frequency_hz or None, offset_hz))

    @property
    def cells(self) -> list[dict[str, Any]]:
        return self.roster.cells(self._capture.end)

    @property
    def has_cell(self) -> bool:
        """Whether it follows a beam that has given its MIB."""
        return any(beam.entry for beam in self._beams)

    def retune(self, tuning: Tuning) -> None:
        """The next samples are taken with this tuning."""
        self._tuning = tuning
        self.finder = Finder(self._rate, self._spacings, tuning.centre_hz, tuning.offset_hz)
        self._search: _Search | None = None
        self._beams_found = 0
        self.restart(self._capture.end)

    def prepare_list_size(self, list_size: int) -> None:
        """From any thread, so that `use_list_size` holds nothing up."""
        for watch in filter(None, list(self._watches.values())):
            watch.prepare(list_size)

    def use_list_size(self, list_size: int | None) -> None:
        self._list_size = list_size
        for watch in filter(None, self._watches.values()):
            watch.list_size = list_size

    def restart(self, index: int) -> None:
        """The next samples begin at this index, and do not follow on from the last."""
        self._beams: list[Beam] = []
        self._watches: dict[Beam, Watch | None] = {}
        self._first = self._searched_to = self._next_round = index
        self._rounds = 0
        self.skip_to(index)

    def skip_to(self, index: int) -> None:
        """The samples up to this index are lost, but the stream's time runs on."""
        self._capture = Capture(self._buffer[:0], index, self._rate, self._capture.dc)
        self._next_round = max(self._next_round, index + round(SEARCH_S * self._rate))
        for beam in self._beams:
            beam.jump_to(index)

    def process(self, samples: IQ) -> Iterator[Job]:
        if self.is_hurried and any(self._watches.values()):
            self.pdcch_shed_s += len(samples) / self._rate
        while len(samples):
            count = min(len(samples), round(PERIOD_S / 4 * self._rate))
            if not self._search and self._next_round > self._capture.end:
                count = min(count, self._next_round - self._capture.end)
            self._append(samples[:count])
            samples = samples[count:]
            yield from self._track()  # first, so that the search finds the known blocks cancelled
            if self._search:
                yield from self._collect(self._search)
            elif self._is_round_due():
                is_deep = self._rounds % 8 == 1 and not self.is_hurried
                yield from self._round("deep" if is_deep else "usual", self._thread)
        yield from self._track()

    def flush(self) -> Iterator[Job]:
        """The stream has ended. A short one gets all the search that it has not had."""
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
        if not self._beams_found and self._rounds < 6 and not self._thread:
            yield from self._round("wide")
        yield from self._track()

    def close(self) -> None:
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

    def _round(self, depth: str, thread: ThreadPoolExecutor | None = None) -> Iterator[Job]:
        whole = self._capture
        part = whole.samples[-(self._kept if depth == "deep" else round(SEARCH_S * self._rate)) :]
        self._capture = replace(whole, dc=complex(part.mean()))
        capture = replace(self._capture, samples=part, origin=whole.end - len(part))
        if depth == "usual" and not self.roster.entries:
            self.absence.keep(capture, self._tuning)
        self._rounds, self._searched_to, self.finder.work_s = self._rounds + 1, whole.end, 0.0
        self._narrow_search()
        if thread:
            self._search = search = _Search(replace(capture, samples=part.copy()))
            finds = self.finder.find(search.capture, depth)
            search.future = thread.submit(_hand_over, finds, search.finds)
            return
        known = len(self.roster.entries)
        for find in self.finder.find(capture, depth):
            yield from self._adopt(find, self._capture)
        while known < (known := len(self.roster.entries)):
            for find in self.finder.find(capture, "under"):
                yield from self._adopt(find, self._capture)
        self._end_round()

    def _narrow_search(self) -> None:
        """Once the radio's errors are known, the search need not try others."""
        tuning, clock, crystal = self._tuning, self.roster.clock(), self.roster.crystal()
        if clock and clock.uncertainty <= MOST_UNCERTAIN_PPM:
            self.finder.clock = (clock.value - tuning.ppm + tuning.clock_ppm) * 1e-6
        ppm = crystal.value if crystal else self.roster.tuning_ppm()
        if ppm is not None and tuning.centre_hz:
            self.finder.ppm = ppm - tuning.ppm

    def _collect(self, search: _Search) -> Iterator[Job]:
        is_done = search.future.done()
        while search.finds:
            yield from self._adopt(search.finds.popleft(), search.capture)
        if is_done:
            search.future.result()
            self._search = None
            self._end_round()

    def _end_round(self) -> None:
        self.absence.saw_pss |= self.finder.saw_pss
        pause_s = max(self.finder.work_s / _SEARCH_SHARES[self.has_cell], 4 * PERIOD_S)
        self._next_round = self._searched_to + round(pause_s * self._rate)
        if self._rounds == 1 and not self.has_cell:  # the weak cells' turn comes at once
            self._next_round = self._first + self._kept

    def _adopt(self, find: Find, capture: Capture) -> Iterator[Job]:
        """Receive its blocks in the capture in which it was found."""
        period, place = PERIOD_S * self._rate, find.place
        for beam in [*self._beams]:
            is_near = abs(beam.place.offset_hz - place.offset_hz) < 2 * place.scs_hz
            apart = (beam.place.start - place.start + period / 2) % period - period / 2
            is_same = beam.version == find.version or abs(apart) < self._rate / place.scs_hz
            if beam.entry and beam.pci == find.pci and is_near and is_same:
                if not beam.is_missing:
                    return
                self._drop(beam)
            elif not beam.entry and (beam.pci, beam.version) == (find.pci, find.version):
                self._drop(beam)
        if len(self._beams) >= MOST_BEAMS:
            return
        beam = Beam(find, self._rate, self._tuning, self.roster, self.finder.clock or 0.0)
        self._beams.append(beam)
        is_stale = capture is not self._capture  # the search's own, from its thread
        beam.cancels = not is_stale  # the thread still reads those samples
        for job in self._receive(beam, capture):
            job.is_found = is_stale
            yield job
        if is_stale:  # the blocks since then are past any deadline
            beam.jump_to(self._capture.end)

    def _drop(self, beam: Beam) -> None:
        self._beams.remove(beam)
        self._watches.pop(beam, None)

    def _track(self) -> Iterator[Job]:
        end = self._capture.end
        is_search_near = min(self._next_round - end, end - self._first) < self._kept
        has_rivals = len({beam.pci for beam in self._beams}) > 1
        for beam in sorted(self._beams, key=_strongest_first):
            beam.cancels = has_rivals or (is_search_near and not self.is_hurried)
            yield from self._receive(beam, self._capture)
            watch = self._watches.get(beam)
            if watch and self.is_hurried:
                watch.skip_to(end)
            elif watch:
                yield from watch.advance(self._capture)
        for beam in [beam for beam in self._beams if beam.is_lost]:
            self._drop(beam)
            if beam.entry:
                self._next_round = min(self._next_round, end)

    def _receive(self, beam: Beam, capture: Capture) -> Iterator[Job]:
        while not beam.is_lost and capture.holds(beam.place.start, beam.place.scs_hz, 4):
            yield from beam.receive(capture)
            self.absence.saw_pss |= beam.is_certain
            if beam.entry and beam not in self._watches:
                self._welcome(beam)

    def _welcome(self, beam: Beam) -> None:
        assert beam.anchor
        self._beams_found += 1
        self.finder.note(beam.place)
        facts = {"pci": beam.pci, "scs_hz": beam.place.scs_hz, "ssb_index": beam.ssb_index}
        coreset = Coreset.of(facts | mib_fields(beam.anchor[1]), beam.frequency_hz)
        self._watches[beam] = None
        if not coreset:
            return
        low_hz = beam.place.offset_hz - coreset.below_hz
        if self._capture.inside(low_hz, coreset.scs_hz, 12 * coreset.sent_rbs).mean() < 0.75:
            self.coresets_outside += 1
            return
        # One watch of every slot serves all of a cell's beams.
        watched = [w.coreset for w in self._watches.values() if w and w.rntis]
        is_covered = any(
            (c.pci, c.first_symbol) == (coreset.pci, coreset.first_symbol) for c in watched
        )
        if not is_covered:
            self._watches[beam] = Watch(beam, coreset, self._rntis, self._list_size, self._note_dci)

    def _note_dci(self, dci: dict[str, Any]) -> None:
        """Two beams can watch the same slot."""
        key = tuple(dci[name] for name in ("pci", "sfn", "slot", "first_symbol", "first_cce"))
        if key not in self._last_dcis:
            self._last_dcis[key] = None
            self.dci_count += 1
            if len(self.dcis) < MOST_DCIS:
                self.dcis.append(dci)
        if len(self._last_dcis) > 64:
            del self._last_dcis[next(iter(self._last_dcis))]


def _hand_over(finds: Iterator[Find], queue: deque[Find]) -> None:
    """One by one, since the strong cells come long before a round ends."""
    for find in finds:
        queue.append(find)


def _strongest_first(beam: Beam) -> float:
    return -beam.entry.level_dbfs if beam.entry else math.inf
