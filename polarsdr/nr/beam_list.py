"""The list of beams that have given a MIB, with what has been measured of each."""

from dataclasses import dataclass
from typing import Any

from polarsdr.nr.crystal import (
    CarrierEstimate,
    ClockEstimator,
    NominalFrequency,
    Ppm,
    Tuning,
    as_figures,
    consensus,
    nominal_frequency,
)

MAX_RECORDS = 4096  # bounds the memory of a long run
_SAME_SSB_HZ = 700e3  # more than a crystal's error can move an SSB, and less than its width
_OWN_CLOCK_PPM = 1.0  # a beam that is timed less well borrows the best timing of any
_LONG_TIMING_S = 5.0  # from here on, a newer regression replaces a longer one
_MEAN_SSBS = 4  # over which the SNR is averaged


@dataclass
class BeamRecord:
    """What is known of one beam of a cell. It outlasts fades, gaps and retuning."""

    first: dict[str, Any]  # the identity and MIB of its first SSB
    tuning: Tuning  # at its latest SSB, as are the fields below
    carrier: CarrierEstimate
    clock: Ppm | None = None  # the radio's whole error, from this beam's timing
    last_sample: float = 0.0
    snr_db: float = 0.0
    level_dbfs: float = 0.0
    blocks: int = 0
    blocks_failed: int = 0
    _averaged: int = 0
    _timed_s: float = 0.0

    @property
    def received_hz(self) -> float:
        """The SSB's frequency as received, or its offset if the radio's is unknown."""
        return (self.tuning.centre_hz or 0) + self.carrier.offset_hz

    def note_ssb(self, last_sample: float, snr_db: float, level_dbfs: float) -> None:
        """Count a decoded SSB that ends at this stream index, and update the levels."""
        self.blocks, self._averaged = self.blocks + 1, min(self._averaged + 1, _MEAN_SSBS)
        self.snr_db += (snr_db - self.snr_db) / self._averaged
        self.last_sample, self.level_dbfs = max(last_sample, self.last_sample), level_dbfs

    def note_timing(self, timing: ClockEstimator) -> None:
        """Take a clock estimate, unless a re-acquired beam's is shorter than the last."""
        if timing.span_s >= min(self._timed_s, _LONG_TIMING_S) and (clock := timing.error()):
            self.clock = clock.plus(self.tuning.ppm - self.tuning.clock_ppm)
            self._timed_s = timing.span_s

    def resume(self) -> None:
        """Start the SNR's mean afresh, for a beam that is found again."""
        self._averaged = 0


class BeamList:
    """The beams' records in the order found, for a stream at `rate` samples/s."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self.records: list[BeamRecord] = []

    def enter(self, first: dict[str, Any], tuning: Tuning, carrier: CarrierEstimate) -> BeamRecord:
        """The record that this beam already has, or a new one."""
        new = BeamRecord(first, tuning, carrier)
        for record in self.records:
            is_same = all(record.first[key] == first[key] for key in ("pci", "scs_hz", "ssb_index"))
            if is_same and abs(record.received_hz - new.received_hz) < _SAME_SSB_HZ:
                record.resume()
                return record
        if len(self.records) < MAX_RECORDS:
            self.records.append(new)
        return new

    def nominal_frequencies(self) -> list[NominalFrequency]:
        """The nominal frequency of each record's SSB."""
        best = self.clock()
        nominal_frequencies = []
        for record in self.records:
            own, tuning = record.clock, record.tuning
            clock = own if own and own.uncertainty <= _OWN_CLOCK_PPM else best
            if clock:
                clock = clock.plus(tuning.clock_ppm - tuning.ppm)
            nominal_frequencies.append(nominal_frequency(record.carrier, tuning, clock))
        return nominal_frequencies

    def clock(self) -> Ppm | None:
        """The radio's whole error in ppm from the best timing, however uncertain that is."""
        clocks = [record.clock for record in self.records if record.clock]
        return min(clocks, key=lambda clock: clock.uncertainty, default=None)

    def crystal(self) -> Ppm | None:
        """The radio's whole error, with any part that is corrected, once it can be stated."""
        pairs = zip(self.records, self.nominal_frequencies(), strict=True)
        return consensus(each.error.plus(record.tuning.ppm) for record, each in pairs if each.error)

    def tuning_ppm(self) -> float | None:
        """The tuning's whole error, if a cell shows that the sample clock has another."""
        for record, nominal in zip(self.records, self.nominal_frequencies(), strict=True):
            if nominal.tuning_ppm is not None:
                return nominal.tuning_ppm + record.tuning.ppm
        return None

    def cells(self, now: int) -> list[dict[str, Any]]:
        """The summary's `cells`, sorted by frequency. `now` is the stream's next index."""
        cells = []
        for number, (record, nominal) in enumerate(
            zip(self.records, self.nominal_frequencies(), strict=True)
        ):
            centre_hz, uncertainty_hz = record.tuning.centre_hz, nominal.uncertainty_hz
            figures = {
                "number": number,
                "ssb_offset_hz": round(nominal.offset_hz),
                "ssb_frequency_hz": round(centre_hz + nominal.offset_hz) if centre_hz else None,
                "ssb_frequency_uncertainty_hz": None
                if uncertainty_hz is None
                else round(uncertainty_hz),
                "cfo_hz": round(record.carrier.offset_hz - nominal.offset_hz, 1),
                **as_figures(nominal.error),
                "snr_db": round(record.snr_db, 2),
                "level_dbfs": round(record.level_dbfs, 1),
                "blocks": record.blocks,
                "blocks_failed": record.blocks_failed,
                "last_heard_s": round(max(now - record.last_sample, 0) / self._rate, 3),
            }
            cells.append(record.first | figures)
        return sorted(cells, key=_by_frequency)


def _by_frequency(cell: dict[str, Any]) -> tuple[int, int, int]:
    return cell["ssb_frequency_hz"] or cell["ssb_offset_hz"], cell["pci"], cell["ssb_index"]
