"""The cell search: chooses trial frequencies, and verifies PSS peaks by their SSS and DM-RS.

A round takes 20 ms of samples. A differential search first tries every frequency at once, and finds
the SSBs above the noise. A more sensitive correlation then tries the synchronisation raster, and
some further frequencies in each round, until it has covered the crystal's largest error, or the
whole band if the radio's frequency is unknown. So a very weak cell shows sooner if the crystal is
corrected.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from polarsdr.nr import bands, pss_search
from polarsdr.nr.crystal import MAX_PPM
from polarsdr.nr.ofdm import PERIOD_S, Capture
from polarsdr.nr.pss_search import PssCorrelator, PssPeak
from polarsdr.nr.ssb import SsbPosition, has_pss, identify_cells

# Trial frequencies for each spacing in a round. More cover the band sooner, in longer rounds.
_LIKELY_OFFSETS, _OTHER_OFFSETS = 48, 24
_MIN_LIKELY = 9
# A model of the CPU time, so that the rounds' schedule does not depend on the machine: seconds for
# a sample in the differential search, a symbol at one trial frequency, and an SSB that is verified.
_SAMPLE_COST_S, _SYMBOL_COST_S, _SSB_COST_S = 1e-7, 1e-5, 5e-4
# A peak this strong, plus so much for each period, is reported as a PSS even without a MIB.
_CERTAIN_PSS, _CERTAIN_PSS_PER_PERIOD = 32, 4
_SAME_CELL_HZ = 50e3  # known cells closer than this share a trial frequency


@dataclass(frozen=True)
class DetectedSsb:
    """An SSB whose PSS, SSS and DM-RS were detected. Only its MIB's CRC proves it."""

    pci: int
    dmrs_index: int
    position: SsbPosition


class CellSearch:
    """Searches one tuning for SSBs of these subcarrier `spacings`, in Hz.

    `offset_hz` is the SSB's, if the user knows it. Setting `ppm`, the tuning's error, and `clock`,
    the sample clock's relative error, narrows the search.
    """

    def __init__(
        self,
        rate: float,
        spacings: Sequence[int],
        frequency_hz: float | None,
        offset_hz: float | None,
    ) -> None:
        self._rate, self._frequency_hz, self._offset_hz = rate, frequency_hz, offset_hz
        self.spacings = [scs_hz for scs_hz in spacings if pss_search.reach_hz(rate, scs_hz) >= 0]
        if frequency_hz and frequency_hz > 3e9:
            self.spacings.reverse()  # 30 kHz is the usual spacing there
        self.ppm: float | None = None
        self.clock: float | None = None
        self.saw_pss = False
        self.work_s = 0.0  # the modelled CPU time of the current round
        self._known: dict[tuple[int, int], float] = {}  # known cells' offsets, by spacing and bin
        self._next_other = dict.fromkeys(self.spacings, 0)

    def find(self, capture: Capture, depth: str) -> Iterator[DetectedSsb]:
        """Run one round on the capture's newest samples. `depth` is one of:

        - "quick": only the differential search.
        - "usual": that, the likely frequencies, and the next few of the others.
        - "deep": the likely frequencies, summed over up to four periods.
        - "wide": all the other frequencies, until a cell is found.
        - "under": the frequencies of known cells, whose SSBs have been subtracted.
        """
        periods = min(int((len(capture.samples) / self._rate + 0.015) / PERIOD_S), 4)
        newest = capture.samples[-round((PERIOD_S + 0.0005) * self._rate) :]
        recent = replace(capture, samples=newest, origin=capture.end - len(newest))
        found: list[DetectedSsb] = []
        if depth in ("usual", "quick"):
            yield from self._find_strong(recent, found)
        if depth == "quick":
            return
        for scs_hz in self.spacings:
            likely, others = self._offsets(scs_hz)
            turn = self._next_other[scs_hz] % max(len(others), 1)
            if depth == "usual":
                likely += others[turn : turn + _OTHER_OFFSETS]
                self._next_other[scs_hz] = (
                    turn + _OTHER_OFFSETS if turn + _OTHER_OFFSETS < len(others) else 0
                )
            if depth == "under":
                likely = self._known_offsets(scs_hz)
            offsets = others if depth == "wide" else likely
            if not offsets or (depth == "deep" and periods < 2):
                continue
            part, count = (capture, periods) if depth == "deep" else (recent, 1)
            correlator = PssCorrelator(part, scs_hz, count, self.clock or 0)
            self.work_s += len(offsets) * len(part.samples) / self._rate * scs_hz * _SYMBOL_COST_S
            for first in range(0, len(offsets), _LIKELY_OFFSETS):
                peaks = [
                    *chain(*map(correlator.peaks, sorted(offsets[first : first + _LIKELY_OFFSETS])))
                ]
                yield from self._verified(part, scs_hz, peaks, found)
                if depth == "wide" and found:
                    return

    def note(self, position: SsbPosition) -> None:
        """Add the frequency of a cell that has given its MIB to those that every round tries."""
        self._known[position.scs_hz, round(position.offset_hz / _SAME_CELL_HZ)] = position.offset_hz

    def _find_strong(self, capture: Capture, found: list[DetectedSsb]) -> Iterator[DetectedSsb]:
        """The SSBs that stand above the noise, at any frequency."""
        for scs_hz in self.spacings:
            self.work_s += len(capture.samples) * _SAMPLE_COST_S
            rough = pss_search.distinct_peaks(
                [*pss_search.differential_peaks(capture, scs_hz)], 5 * self._rate / scs_hz, scs_hz
            )
            peaks = [
                each for peak in rough for each in pss_search.refined_peaks(capture, scs_hz, peak)
            ]
            yield from self._verified(capture, scs_hz, peaks, found)

    def _known_offsets(self, scs_hz: int) -> list[float]:
        known = self._known.copy()  # the search may be in another thread than `note`
        return [offset_hz for (spacing, _), offset_hz in known.items() if spacing == scs_hz]

    def _offsets(self, scs_hz: int) -> tuple[list[float], list[float]]:
        """The likely trial offsets in Hz, and the others by falling likelihood."""
        reach = pss_search.reach_hz(self._rate, scs_hz)
        step = scs_hz / 2
        centre = self._frequency_hz
        known = self._known_offsets(scs_hz)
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
        ordered = [offset for offset in ordered if all(abs(offset - at) > step / 2 for at in known)]
        count = min(max(len(points), _MIN_LIKELY), _LIKELY_OFFSETS)
        return known + ordered[:count], ordered[count:]

    def _verified(
        self, capture: Capture, scs_hz: int, peaks: list[PssPeak], found: list[DetectedSsb]
    ) -> Iterator[DetectedSsb]:
        """Yield the SSBs at these peaks, and add them to `found`."""
        fft_size, period = self._rate / scs_hz, PERIOD_S * self._rate * (1 + (self.clock or 0))
        limit = abs(self._frequency_hz or 6e9) * MAX_PPM * 1.1e-6 + scs_hz
        for peak in pss_search.distinct_peaks(peaks, fft_size, scs_hz):
            is_elsewhere = (
                self._offset_hz is not None and abs(peak.offset_hz - self._offset_hz) > limit
            )
            if is_elsewhere or any(
                self._is_side_lobe(peak, scs_hz, each.position) for each in found
            ):
                continue
            positions = [
                SsbPosition(peak.start + n * period, peak.offset_hz, scs_hz)
                for n in range(peak.periods)
            ]
            if not (
                positions := [each for each in positions if capture.holds(each.start, scs_hz, 4)]
            ):
                continue
            grids = [position.grid(capture) for position in positions]
            is_strong = peak.strength > _CERTAIN_PSS + _CERTAIN_PSS_PER_PERIOD * peak.periods
            if is_strong and has_pss(grids[0], peak.n_id2):
                self.saw_pss = True
            self.work_s += _SSB_COST_S * len(positions)
            for pci, dmrs_index in identify_cells(grids, peak.n_id2):
                found.append(DetectedSsb(pci, dmrs_index, positions[0]))
                yield found[-1]

    def _is_side_lobe(self, peak: PssPeak, scs_hz: int, position: SsbPosition) -> bool:
        """Whether a peak is only a side lobe, in frequency, of an SSB that was found."""
        apart = abs(peak.offset_hz - position.offset_hz)
        is_beside = scs_hz != position.scs_hz or apart > 0.8 * scs_hz
        late = (peak.start - position.start) * position.scs_hz / self._rate
        return is_beside and apart < 130 * position.scs_hz and -1 < late < 4
