"""From a stream of IQ to the cells in it, and their control channels."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from polarsdr.base import isa
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.nr import bands
from polarsdr.nr.beam import Beam
from polarsdr.nr.control import Watch
from polarsdr.nr.coreset import Coreset
from polarsdr.nr.finder import Find, Finder
from polarsdr.nr.jobs import DEFAULT_LIST_SIZE, Job
from polarsdr.nr.ofdm import PERIOD_S, Capture

MAX_SAMPLE_RATE = 125e6
MOST_BEAMS, MOST_CELLS, MOST_DCIS = 64, 4096, 1000
_USUAL_S, _DEEP_S = PERIOD_S + 0.0005, 4 * PERIOD_S + 0.0005
_SEARCH_SHARES = (0.5, 0.07)  # of the time, without a cell and with one


class CellReceiver:
    """Yields a job for each attempt. It decodes PDCCH itself, with a list of `list_size`.

    If `live`, a thread searches, so that tracking keeps time.
    """

    def __init__(
        self,
        rate: float,
        frequency_hz: float | None = None,
        spacings: Sequence[int] = (15_000, 30_000),
        offset_hz: float | None = None,
        rntis: Sequence[int] = (),
        live: bool = False,
        list_size: int = DEFAULT_LIST_SIZE,
    ) -> None:
        if rate > MAX_SAMPLE_RATE:
            raise ValueError(
                f"5G is received at up to {MAX_SAMPLE_RATE / 1e6:g} MS/s, not {rate / 1e6:g}"
            )
        self._rate, self._frequency_hz, self._offset_hz = rate, frequency_hz or None, offset_hz
        self.finder = Finder(rate, spacings, self._frequency_hz, offset_hz)
        self._rntis, self._list_size, self._kept = rntis, list_size, round(_DEEP_S * rate)
        self._buffer = np.empty(self._kept * 3 // 2, np.complex64)
        self._copy_finite = isa.load("modem.dsp.filters").copy_finite
        self._thread = ThreadPoolExecutor(1, "cell search") if live else None
        self._cells: dict[tuple[int, int, int, int], dict[str, Any]] = {}
        self.dcis: list[dict[str, Any]] = []
        self.dci_count = self.coresets_outside = 0
        self._last_dcis: dict[tuple, None] = {}
        self.restart(0)

    @property
    def cells(self) -> list[dict[str, Any]]:
        return sorted(
            self._cells.values(),
            key=lambda cell: (cell["ssb_offset_hz"], cell["pci"], cell["ssb_index"]),
        )

    def restart(self, index: int) -> None:
        """The next samples begin at this index, and do not follow on from the last."""
        self._capture = Capture(self._buffer[:0], index, self._rate)
        self._beams: list[Beam] = []
        self._watches: dict[Beam, Watch | None] = {}
        self._first, self._rounds = index, 0
        self._searched_to, self._next_round = index, index + round(_USUAL_S * self._rate)
        self._search: Future[list[Find]] | None = None

    def process(self, samples: IQ) -> Iterator[Job]:
        while len(samples):
            count = min(len(samples), round(PERIOD_S / 4 * self._rate))
            if not self._search:
                count = min(count, max(self._next_round - self._capture.end, 1))
            self._append(samples[:count])
            samples = samples[count:]
            yield from self._track()  # first, so that the search finds the known blocks cancelled
            if self._search and self._search.done():
                finds, self._search = self._search.result(), None
                self._plan_round()
                for find in finds:
                    yield from self._adopt(find)
            elif not self._search and self._capture.end >= self._next_round:
                yield from self._round("deep" if self._rounds % 8 == 1 else "usual")
        yield from self._track()

    def flush(self) -> Iterator[Job]:
        """A short recording gets all the search that it has not had."""
        if self._thread or not len(self._capture.samples):
            return
        end = self._capture.end
        is_short = end - self._first < 3 * self._kept
        is_unsearched = not self._rounds or end - self._searched_to > 0.001 * self._rate
        if is_unsearched and (is_short or not self._cells):
            yield from self._round("usual")
        if is_short:
            yield from self._round("deep")
        if not self._cells and self._rounds < 6:
            yield from self._round("wide")
        yield from self._track()

    def close(self) -> None:
        if self._thread:
            self._thread.shutdown()

    def _append(self, samples: IQ) -> None:
        origin, filled = self._capture.origin, len(self._capture.samples)
        if filled + len(samples) > len(self._buffer):
            self._buffer[: self._kept] = self._buffer[filled - self._kept : filled]
            origin, filled = origin + filled - self._kept, self._kept
        end = filled + len(samples)
        self._copy_finite(floats(self._buffer[filled:end]), floats(samples))
        self._capture = Capture(self._buffer[:end], origin, self._rate, self._capture.dc)

    def _round(self, depth: str) -> Iterator[Job]:
        whole = self._capture
        part = whole.samples[-(self._kept if depth == "deep" else round(_USUAL_S * self._rate)) :]
        dc = complex(part.mean())
        self._capture = Capture(whole.samples, whole.origin, self._rate, dc)
        capture = Capture(
            part.copy() if self._thread else part, whole.end - len(part), self._rate, dc
        )
        self._rounds, self._searched_to, self.finder.work_s = self._rounds + 1, whole.end, 0.0
        finds = self.finder.find(capture, depth)
        if self._thread:
            self._search = self._thread.submit(list, finds)
            return
        known = len(self._cells)
        for find in finds:
            yield from self._adopt(find)
        while known < (known := len(self._cells)):
            for find in self.finder.find(capture, "under"):
                yield from self._adopt(find)
        self._plan_round()

    def _plan_round(self) -> None:
        has_cell = any(beam.facts for beam in self._beams)
        pause_s = max(self.finder.work_s / _SEARCH_SHARES[has_cell], 4 * PERIOD_S)
        self._next_round = self._searched_to + round(pause_s * self._rate)
        if self._rounds == 1 and not has_cell:  # the weak cells' turn comes at once
            self._next_round = self._first + self._kept

    def _adopt(self, find: Find) -> Iterator[Job]:
        period, place = PERIOD_S * self._rate, find.place
        for beam in self._beams:
            is_near = abs(beam.place.offset_hz - place.offset_hz) < 2 * place.scs_hz
            apart = (beam.place.start - place.start + period / 2) % period - period / 2
            is_same = beam.version == find.version or abs(apart) < self._rate / place.scs_hz
            if beam.pci == find.pci and is_near and is_same and beam.facts:
                return
        if len(self._beams) >= MOST_BEAMS:
            return
        clock = (self.finder.ppm or 0) * 1e-6
        beam = Beam(find.pci, find.version, place, self._frequency_hz, self._offset_hz, clock)
        # After a search in the thread, the block may have left the buffer.
        while self._capture.origin > beam.place.start - self._rate / place.scs_hz / 28:
            beam.skip(self._rate)
        doubt = (beam.place.start - place.start) / self._rate * 60e-6 * place.scs_hz
        self._beams = [
            b for b in self._beams if b.facts or (b.pci, b.version) != (find.pci, find.version)
        ]
        self._beams.append(beam)
        yield from self._receive(beam, doubt)

    def _track(self) -> Iterator[Job]:
        end = self._capture.end
        is_search_near = min(self._next_round - end, end - self._first) < self._kept
        has_rivals = len({beam.pci for beam in self._beams}) > 1
        for beam in sorted(self._beams, key=lambda beam: -beam.facts.get("level_dbfs", -math.inf)):
            beam.cancels = has_rivals or is_search_near
            yield from self._receive(beam)
            if watch := self._watches.get(beam):
                yield from watch.advance(self._capture, self._capture.end)
        for beam in [beam for beam in self._beams if beam.is_lost]:
            self._beams.remove(beam)
            self._watches.pop(beam, None)
            self._next_round = (
                min(self._next_round, self._capture.end) if beam.facts else self._next_round
            )

    def _receive(self, beam: Beam, doubt: float = 0.0) -> Iterator[Job]:
        while not beam.is_lost and self._capture.holds(beam.place.start, beam.place.scs_hz, 4):
            yield from beam.receive(self._capture, doubt)
            if beam.facts and beam not in self._watches:
                self._welcome(beam)

    def _welcome(self, beam: Beam) -> None:
        facts = beam.facts
        key = (
            facts["pci"],
            facts["scs_hz"],
            facts["ssb_index"],
            round(facts["ssb_offset_hz"] / 400e3),
        )
        if known := self._cells.get(key):  # it was lost for a while, or is in both half frames
            facts.update(known | {"blocks": known["blocks"] + 1})
        if known or len(self._cells) < MOST_CELLS:
            self._cells[key] = facts
        self.finder.note(beam.place, facts["ppm"])
        coreset = Coreset.of(facts, bands.is_in("n79", self._frequency_hz))
        self._watches[beam] = None
        if not coreset:
            return
        low_hz = beam.place.offset_hz - coreset.below_hz
        if self._capture.inside(low_hz, coreset.scs_hz, 12 * coreset.rbs).mean() < 0.75:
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
