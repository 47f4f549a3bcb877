"""Decides which frequencies each round of the search tries, and verifies its leads."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from polarsdr.nr import bands, search
from polarsdr.nr.block import Place, has_pss, identities
from polarsdr.nr.crystal import MAX_PPM
from polarsdr.nr.ofdm import PERIOD_S, Capture
from polarsdr.nr.search import Correlator, Lead

_LIKELY, _OTHERS = 48, 24  # frequencies for each spacing in a round


@dataclass(frozen=True)
class Find:
    pci: int
    version: int
    place: Place


class Finder:
    """`offset_hz` is the block's, if known. `ppm` is the tuning's error, once that is known, and
    `clock` the sample clock's, as a share."""

    def __init__(
        self,
        rate: float,
        spacings: Sequence[int],
        frequency_hz: float | None,
        offset_hz: float | None,
    ) -> None:
        self._rate, self._frequency_hz, self._offset_hz = rate, frequency_hz, offset_hz
        self.spacings = [scs_hz for scs_hz in spacings if search.reach_hz(rate, scs_hz) >= 0]
        if frequency_hz and frequency_hz > 3e9:
            self.spacings.reverse()
        self.ppm: float | None = None
        self.clock: float | None = None
        self.saw_pss = False
        self.work_s = 0.0  # roughly, on a usual core. It must not depend on the real time taken.
        self._heard: dict[tuple[int, int], float] = {}  # spacings and offsets that have had cells
        self._turns = dict.fromkeys(self.spacings, 0)

    def find(self, capture: Capture, depth: str) -> Iterator[Find]:
        """A round is "usual", "deep" in time, "wide" in frequency, "under" the known cells, or
        "quick" for strong cells alone."""
        periods = min(int((len(capture.samples) / self._rate + 0.015) / PERIOD_S), 4)
        newest = capture.samples[-round((PERIOD_S + 0.0005) * self._rate) :]
        recent = replace(capture, samples=newest, origin=capture.end - len(newest))
        found: list[Find] = []
        for scs_hz in self.spacings if depth in ("usual", "quick") else ():
            self.work_s += len(newest) * 1e-7
            rough = search.distinct(
                [*search.strong_leads(recent, scs_hz)], 5 * self._rate / scs_hz, scs_hz
            )
            leads = [each for lead in rough for each in search.sharpened(recent, scs_hz, lead)]
            yield from self._verified(recent, scs_hz, leads, found)
        if depth == "quick":
            return
        for scs_hz in self.spacings:
            likely, others = self._offsets(scs_hz)
            turn = self._turns[scs_hz] % max(len(others), 1)
            if depth == "usual":
                likely += others[turn : turn + _OTHERS]
                self._turns[scs_hz] = turn + _OTHERS if turn + _OTHERS < len(others) else 0
            if depth == "under":
                likely = self._heard_at(scs_hz)
            offsets = others if depth == "wide" else likely
            if not offsets or (depth == "deep" and periods < 2):
                continue
            part, count = (capture, periods) if depth == "deep" else (recent, 1)
            correlator = Correlator(part, scs_hz, count, self.clock or 0)
            self.work_s += len(offsets) * len(part.samples) / self._rate * scs_hz * 1e-5
            for first in range(0, len(offsets), _LIKELY):
                leads = [*chain(*map(correlator.leads, sorted(offsets[first : first + _LIKELY])))]
                yield from self._verified(part, scs_hz, leads, found)
                if depth == "wide" and found:
                    return

    def note(self, place: Place) -> None:
        """A cell has given its MIB."""
        self._heard[place.scs_hz, round(place.offset_hz / 50e3)] = place.offset_hz

    def _heard_at(self, scs_hz: int) -> list[float]:
        heard = self._heard.copy()  # the search may be in another thread than `note`
        return [offset_hz for (spacing, _), offset_hz in heard.items() if spacing == scs_hz]

    def _offsets(self, scs_hz: int) -> tuple[list[float], list[float]]:
        """The likely ones, and the others in the order of their likelihood."""
        reach, step, centre = search.reach_hz(self._rate, scs_hz), scs_hz / 2, self._frequency_hz
        heard = self._heard_at(scs_hz)
        if self._offset_hz is not None:
            points, slack = [self._offset_hz], (centre or 4e9) * MAX_PPM * 1e-6
        elif centre:
            slack = centre * MAX_PPM * 1e-6
            raster = bands.raster(centre - reach - slack, centre + reach + slack)
            points = sorted((point - centre for point in raster), key=abs)
        else:
            points, slack = [0.0], reach
        error_hz = -(self.ppm or 0) * 1e-6 * (centre or 0)
        steps = 0 if self.ppm is not None else math.ceil(slack / step)
        offsets = {
            round((point + error_hz) / step + beside): point + error_hz + beside * step
            for beside in sorted(range(-steps, steps + 1), key=abs, reverse=True)
            for point in points
        }
        ordered = sorted(
            (offset for offset in offsets.values() if abs(offset) <= reach),
            key=lambda offset: min(abs(offset - error_hz - point) for point in points),
        )
        ordered = [offset for offset in ordered if all(abs(offset - at) > step / 2 for at in heard)]
        count = min(max(len(points), 9), _LIKELY)
        return heard + ordered[:count], ordered[count:]

    def _verified(
        self, capture: Capture, scs_hz: int, leads: list[Lead], found: list[Find]
    ) -> Iterator[Find]:
        body, period = self._rate / scs_hz, PERIOD_S * self._rate * (1 + (self.clock or 0))
        limit = abs(self._frequency_hz or 6e9) * MAX_PPM * 1.1e-6 + scs_hz
        for lead in search.distinct(leads, body, scs_hz):
            is_elsewhere = (
                self._offset_hz is not None and abs(lead.offset_hz - self._offset_hz) > limit
            )
            if is_elsewhere or any(self._is_shadow(lead, scs_hz, each.place) for each in found):
                continue
            places = [
                Place(lead.start + n * period, lead.offset_hz, scs_hz) for n in range(lead.periods)
            ]
            if not (places := [each for each in places if capture.holds(each.start, scs_hz, 4)]):
                continue
            grids = [place.grid(capture) for place in places]
            self.saw_pss |= lead.strength > 32 + 4 * lead.periods and has_pss(grids[0], lead.sector)
            self.work_s += 5e-4 * len(places)
            for pci, version in identities(grids, lead.sector):
                found.append(Find(pci, version, places[0]))
                yield found[-1]

    def _is_shadow(self, lead: Lead, scs_hz: int, place: Place) -> bool:
        """A block also correlates a little at the frequencies beside its own."""
        apart = abs(lead.offset_hz - place.offset_hz)
        is_beside = scs_hz != place.scs_hz or apart > 0.8 * scs_hz
        late = (lead.start - place.start) * place.scs_hz / self._rate
        return is_beside and apart < 130 * place.scs_hz and -1 < late < 4
