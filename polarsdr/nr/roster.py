"""The cells and beams that have given a MIB, and what has been measured of each."""

from dataclasses import dataclass
from typing import Any

from polarsdr.nr.crystal import (
    Carrier,
    Placement,
    Ppm,
    Timing,
    Tuning,
    as_figures,
    consensus,
    locate,
)

MOST_ENTRIES = 4096
_SAME_BLOCK_HZ = 700e3  # more than a crystal's error can move a block, and less than its width
_OWN_CLOCK_PPM = 1.0  # a beam that is timed less well borrows the best timing of any
_LONG_TIMING_S = 5.0  # from here on, a newer line is worth more than a longer one
_MEAN_BLOCKS = 4  # over which the SNR is averaged


@dataclass
class Entry:
    """One beam of a cell. It outlasts fades, gaps and retuning."""

    first: dict[str, Any]  # what its first block said
    tuning: Tuning  # at its latest block, like the rest
    carrier: Carrier
    clock: Ppm | None = None  # the radio's whole error by its timing
    last_sample: float = 0.0
    snr_db: float = 0.0
    level_dbfs: float = 0.0
    blocks: int = 0
    blocks_failed: int = 0
    _averaged: int = 0
    _timed_s: float = 0.0

    @property
    def heard_hz(self) -> float:
        return (self.tuning.centre_hz or 0) + self.carrier.offset_hz

    def note_block(self, last_sample: float, snr_db: float, level_dbfs: float) -> None:
        self.blocks, self._averaged = self.blocks + 1, min(self._averaged + 1, _MEAN_BLOCKS)
        self.snr_db += (snr_db - self.snr_db) / self._averaged
        self.last_sample, self.level_dbfs = max(last_sample, self.last_sample), level_dbfs

    def note_timing(self, timing: Timing) -> None:
        """A beam that is found again starts a short line, which must not replace a longer one."""
        if timing.span_s >= min(self._timed_s, _LONG_TIMING_S) and (clock := timing.error()):
            self.clock = clock.plus(self.tuning.ppm - self.tuning.clock_ppm)
            self._timed_s = timing.span_s

    def resume(self) -> None:
        self._averaged = 0


class Roster:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.entries: list[Entry] = []

    def enter(self, first: dict[str, Any], tuning: Tuning, carrier: Carrier) -> Entry:
        """The entry that this beam already has, or a new one."""
        new = Entry(first, tuning, carrier)
        for entry in self.entries:
            is_same = all(entry.first[key] == first[key] for key in ("pci", "scs_hz", "ssb_index"))
            if is_same and abs(entry.heard_hz - new.heard_hz) < _SAME_BLOCK_HZ:
                entry.resume()
                return entry
        if len(self.entries) < MOST_ENTRIES:
            self.entries.append(new)
        return new

    def placements(self) -> list[Placement]:
        """Of each entry."""
        best = self.clock()
        placements = []
        for entry in self.entries:
            own, tuning = entry.clock, entry.tuning
            clock = own if own and own.uncertainty <= _OWN_CLOCK_PPM else best
            clock = clock and clock.plus(tuning.clock_ppm - tuning.ppm)
            placements.append(locate(entry.carrier, tuning, clock))
        return placements

    def clock(self) -> Ppm | None:
        """The radio's whole error by the best timing, however uncertain that is."""
        clocks = [entry.clock for entry in self.entries if entry.clock]
        return min(clocks, key=lambda clock: clock.uncertainty, default=None)

    def crystal(self) -> Ppm | None:
        """The radio's whole error, with the part that is corrected already."""
        pairs = zip(self.entries, self.placements(), strict=True)
        return consensus(each.error.plus(entry.tuning.ppm) for entry, each in pairs if each.error)

    def tuning_ppm(self) -> float | None:
        """The tuning's whole error, if a cell shows that the sample clock has another."""
        for entry, placement in zip(self.entries, self.placements(), strict=True):
            if placement.tuning_ppm is not None:
                return placement.tuning_ppm + entry.tuning.ppm
        return None

    def cells(self, now: int) -> list[dict[str, Any]]:
        """Fit for JSON, by frequency. `now` is the index of the stream's next sample."""
        cells = []
        for number, (entry, place) in enumerate(zip(self.entries, self.placements(), strict=True)):
            centre_hz, doubt_hz = entry.tuning.centre_hz, place.uncertainty_hz
            figures = {
                "number": number,
                "ssb_offset_hz": round(place.offset_hz),
                "ssb_frequency_hz": round(centre_hz + place.offset_hz) if centre_hz else None,
                "ssb_frequency_uncertainty_hz": doubt_hz and round(doubt_hz),
                "cfo_hz": round(entry.carrier.offset_hz - place.offset_hz, 1),
                **as_figures(place.error),
                "snr_db": round(entry.snr_db, 2),
                "level_dbfs": round(entry.level_dbfs, 1),
                "blocks": entry.blocks,
                "blocks_failed": entry.blocks_failed,
                "last_heard_s": round(max(now - entry.last_sample, 0) / self._rate, 3),
            }
            cells.append(entry.first | figures)
        return sorted(cells, key=_by_frequency)


def _by_frequency(cell: dict[str, Any]) -> tuple[int, int, int]:
    return cell["ssb_frequency_hz"] or cell["ssb_offset_hz"], cell["pci"], cell["ssb_index"]
