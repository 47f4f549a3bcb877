"""Tracks the SSBs of one cell and SSB index in time and frequency, and decodes their PBCH."""

import cmath
import math
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.nr import bands, pss_search
from polarsdr.nr.beam_list import BeamList, BeamRecord
from polarsdr.nr.cell_search import DetectedSsb
from polarsdr.nr.crystal import MAX_PPM, CarrierEstimate, ClockEstimator, Tuning
from polarsdr.nr.jobs import DecodeAttempt, pbch_code
from polarsdr.nr.mib import Broadcast, mib_fields
from polarsdr.nr.ofdm import PERIOD_S, PREFIX, Capture
from polarsdr.nr.sequences import pbch_scrambler, ssb_grid
from polarsdr.nr.ssb import FINE_TIMING, SsbMeasurement, cancel, measure_ssb

_CANCEL_ABOVE_DB = -3.0  # SNR. A weaker SSB hides no other cell, so it is not subtracted
_MAX_MISSES = 50  # periods in a row, or one second, after which a known beam is lost
_MAX_FAILURES = 8  # failed decodings, after which a beam that has given no MIB is dropped
_MAX_EARLY_MISSES = 2  # periods in a row, for a beam that was seen at most once
_LONGEST_PERIOD = 8  # the longest SSB periodicity, 160 ms, in periods of 20 ms
# Thresholds of `SsbMeasurement.pilot_metric`. Noise reaches the first about once in 100,000
# measurements, and the search's false detections stay far below the second.
_CLEAR_METRIC, _CERTAIN_METRIC = 18.0, 35.0
# Timing, in useful symbol times. An SSB that may be further off is found by its PSS first.
_MAX_TIMING_UNCERTAINTY = 0.3
_MISS_WIDENING, _FIRST_WIDENING = 1 / 200, 1 / 50  # for each miss, and before the first SSB
_REMEASURE_BEYOND = 1 / 32  # a timing error at which the FFT window is placed again
_TRACKED_PPM = 5  # how far the clock may be off once three SSBs have been seen
_LOOP_MEMORY = 12  # SSBs. More smooths timing and frequency better, and follows drift worse
_OFFSET_NOISE = 0.022  # standard deviation of one SSB's frequency at 0 dB, in subcarriers
# The phase step's standard deviation in cycles: its floor, and its part from one SSB at 0 dB.
_STEP_FLOOR, _STEP_NOISE = 0.01, 0.025


class BeamTracker:
    """Tracks one beam from the SSB in which it was detected, assuming an SSB every 20 ms.

    `position` predicts the next SSB. `clock` is the sample clock's relative error. `record` is None
    until a MIB has passed its CRC.
    """

    def __init__(
        self, detected: DetectedSsb, rate: float, tuning: Tuning, beam_list: BeamList, clock: float
    ) -> None:
        self.pci, self.dmrs_index, self.clock = detected.pci, detected.dmrs_index, clock
        self._rate = rate
        self._tuning = tuning
        self._beam_list = beam_list
        position = detected.position
        self.frequency_hz: float | None = None  # as received, so with the crystal's error
        if tuning.centre_hz:
            self.frequency_hz = tuning.centre_hz + position.offset_hz
        is_punctured = bands.is_punctured(position.scs_hz, self.frequency_hz)
        self.position = replace(position, is_punctured=is_punctured)
        self._l_max = bands.usual_l_max(position.scs_hz, self.frequency_hz)
        self.ssb_index = self.dmrs_index % self._l_max
        self.record: BeamRecord | None = None  # once it has a MIB
        self.cancels = True  # it subtracts its decoded SSBs, to uncover weaker cells
        self.anchor: tuple[float, Broadcast] | None = None  # the start and MIB of its last good SSB
        self.is_certain = False  # its pilots were detected beyond chance, with or without a MIB
        self._detections = self._misses = self._failures = self._period = self._seen_at = 0
        self._has_jumped = False  # over a gap, and has not been seen since
        self._failed: deque[tuple[int, NDArray[np.float32]]] = deque(maxlen=3)
        self._timing = ClockEstimator(rate, position.scs_hz)
        self._fitted_at = 0
        self._offset_variance = 0.0
        self._phase_steps, self._step_weights = 0j, 0.0

    @property
    def is_lost(self) -> bool:
        """Whether it has missed so many SSBs that it should be dropped."""
        if self.record:
            return self._misses > (_LONGEST_PERIOD if self._has_jumped else _MAX_MISSES)
        max_misses = _LONGEST_PERIOD if self._detections > 1 else _MAX_EARLY_MISSES
        return self._failures > _MAX_FAILURES or self._misses > max_misses

    @property
    def is_missing(self) -> bool:
        """Whether its SSBs are overdue, so that a new detection of it should replace it."""
        return self._misses > (0 if self._has_jumped else _LONGEST_PERIOD)

    def jump_to(self, index: int) -> None:
        """Move on to the first SSB that starts after this stream index."""
        half_prefix = self._rate / self.position.scs_hz / 28
        early = index + half_prefix - self.position.start
        if early > 0:
            self._skip(math.ceil(early / (PERIOD_S * self._rate * (1 + self.clock))))
            self._has_jumped = True

    def receive(self, capture: Capture) -> Iterator[DecodeAttempt]:
        """Measure and decode the next SSB, which the capture must hold. Yields each attempt."""
        measured, is_present = self._measure(capture), False
        if measured:
            # A known beam tracks only clear detections, or noise would pull its loops away.
            is_clear = measured.pilot_metric > _CLEAR_METRIC
            if measured.pilot_metric > (_CLEAR_METRIC if self._detections else _CERTAIN_METRIC):
                self.is_certain = True
            is_present = is_clear or not self.record
            if is_present:
                self._update_loops(measured)
            if decoded := (yield from self._decode(measured, is_clear)):
                if not is_present:
                    self._update_loops(measured)
                self._accept(*decoded, measured, capture)
                is_present = True
            elif self.record and is_clear:
                self.record.blocks_failed += 1
        self._misses = 0 if is_present else self._misses + 1
        self._skip(1)

    def _skip(self, periods: int) -> None:
        later = periods * PERIOD_S * self._rate * (1 + self.clock)
        self.position = replace(self.position, start=self.position.start + later)
        self._period += periods

    def _measure(self, capture: Capture) -> SsbMeasurement | None:
        """Measure the next SSB, in a timing window that widens while the beam is not seen."""
        position, is_new = self.position, self._detections < 3
        unseen_s = (self._period - self._seen_at) * PERIOD_S
        clock_ppm = 1.2 * MAX_PPM if is_new else _TRACKED_PPM
        timing_uncertainty = unseen_s * clock_ppm * 1e-6 * position.scs_hz
        timing_uncertainty += FINE_TIMING + self._misses * _MISS_WIDENING
        if not self._detections:
            timing_uncertainty += _FIRST_WIDENING
        if timing_uncertainty > _MAX_TIMING_UNCERTAINTY and self._has_jumped:
            rough = pss_search.PssPeak(0, position.start, position.offset_hz, self.pci % 3)
            for peak in pss_search.refined_peaks(capture, position.scs_hz, rough):
                if peak.n_id2 == rough.n_id2 and capture.holds(peak.start, position.scs_hz, 4):
                    position = replace(position, start=peak.start)
        window = min(timing_uncertainty, _MAX_TIMING_UNCERTAINTY)
        measured = measure_ssb(capture, position, self.pci, self.dmrs_index, window)
        if not measured:
            return None
        late = (measured.position.start - position.start) * position.scs_hz / self._rate
        if self._detections and abs(late) <= _REMEASURE_BEYOND:
            return measured
        # The FFT window was only roughly placed.
        again = measure_ssb(capture, measured.position, self.pci, self.dmrs_index, FINE_TIMING)
        return again or measured

    def _update_loops(self, measured: SsbMeasurement) -> None:
        """Update the timing, clock and frequency loops with a measurement."""
        self._detections += 1
        old = self.position
        count = min(self._detections, _LOOP_MEMORY)
        snr = 10 ** (measured.snr_db / 10)
        if count > 1:
            periods = self._period - self._seen_at
            error = (measured.position.start - old.start) / (periods * PERIOD_S * self._rate)
            self.clock += error * max(periods / (periods + count), 1 / max(count - 1, 2))
        self._seen_at, self._has_jumped = self._period, False
        share = max(1 / count, min(snr / 4, 0.5))
        offset_hz = old.offset_hz + share * (measured.position.offset_hz - old.offset_hz)
        self.position = replace(measured.position, offset_hz=offset_hz)
        self._offset_variance *= (1 - share) ** 2
        self._offset_variance += (share * _OFFSET_NOISE * old.scs_hz) ** 2 / min(snr, 100)
        self._phase_steps += snr * cmath.exp(2j * math.pi * measured.step)
        self._step_weights += snr
        self._timing.add(self._period, measured.position.start, measured.snr_db, measured.channel)

    def _decode(
        self, measured: SsbMeasurement, is_clear: bool
    ) -> Generator[DecodeAttempt, None, tuple[NDArray[np.uint8], int] | None]:
        """Yield attempts until one passes. Returns its (32,) payload and its SSB index."""
        readings = (
            *self._span(measured),
            self.position.offset_hz,
            measured.snr_db,
            measured.level_dbfs,
        )
        # With L_max = 4, the DM-RS index's top bit is the half frame. Until the first MIB, both
        # values of L_max are tried.
        indices = [self.ssb_index]
        if self.dmrs_index >= 4 and not self.record:
            indices.append(self.dmrs_index % (8 if self._l_max == 4 else 4))
        for llrs, is_last in self._soft_combinations(measured.llrs):
            for index in indices:
                signs = 1 - 2 * pbch_scrambler(self.pci, index).astype(np.float32)
                attempt = DecodeAttempt(
                    pbch_code(), llrs * signs, measured.points, self.pci, index, *readings
                )
                attempt.is_unconfirmed = not self.record
                attempt.is_last = is_last and is_clear and not attempt.is_unconfirmed
                yield attempt
                if attempt.bits is not None:
                    self._failed.clear()
                    return attempt.bits, index
        self._failures += 1
        self._failed.append((self._period, measured.llrs))
        return None

    def _soft_combinations(
        self, llrs: NDArray[np.float32]
    ) -> Iterator[tuple[NDArray[np.float32], bool]]:
        """The (864,) LLRs alone, and then soft-combined with those of earlier failed SSBs.

        The MIB is the same for 80 ms. The SSB's place in that interval is unknown, so each is
        tried. Each sum comes with whether it is the last.
        """
        earlier = [(self._period - at, each) for at, each in self._failed]
        phases = [phase for phase in (3, 2, 1) if any(age <= phase for age, _ in earlier)]
        yield llrs, not phases
        for phase in phases:
            parts = [
                each * _period_signs(self.pci, phase - age, phase)
                for age, each in earlier
                if age <= phase
            ]
            yield llrs + sum(parts), phase == phases[-1]

    def _span(self, measured: SsbMeasurement) -> tuple[float, float]:
        """The stream indices at which the SSB's four symbols start and end."""
        fft_size = self._rate / self.position.scs_hz
        start = measured.position.start
        return start - PREFIX * fft_size, start + (4 + 3 * PREFIX) * fft_size

    def _accept(
        self, bits: NDArray[np.uint8], index: int, measured: SsbMeasurement, capture: Capture
    ) -> None:
        """Record an SSB that has passed its CRC, and subtract it from the capture."""
        broadcast, (first, last) = Broadcast.from_payload(bits, self.pci), self._span(measured)
        self.anchor, self.ssb_index = (measured.position.start, broadcast), index
        carrier = CarrierEstimate(
            self.position.offset_hz,
            3 * math.sqrt(self._offset_variance),
            cmath.phase(self._phase_steps) / (2 * math.pi),
            _STEP_FLOOR + _STEP_NOISE / math.sqrt(self._step_weights),
            self.position.scs_hz,
        )
        if not self.record:
            if self.dmrs_index >= 4 or broadcast.half_frame:
                self._l_max = 8 if index == self.dmrs_index else 4
            facts = {
                "pci": self.pci,
                "scs_hz": self.position.scs_hz,
                "l_max": self._l_max,
                "ssb_index": index,
                "start_sample": round(first),
                **mib_fields(broadcast),
                "pbch_payload_hex": np.packbits(bits).tobytes().hex(),
            }
            self.record = self._beam_list.enter(facts, self._tuning, carrier)
        self.record.tuning, self.record.carrier = self._tuning, carrier
        self.record.note_ssb(last, measured.snr_db, measured.level_dbfs)
        # The longer the regression is, the less an SSB changes it, so it is fitted less often.
        if self._detections - self._fitted_at > min(self._fitted_at // 8, 50):
            self._fitted_at = self._detections
            self.record.note_timing(self._timing)
        if self.cancels and measured.snr_db > _CANCEL_ABOVE_DB:
            word = pbch_code().encode(bits)
            cancel(capture, self.position, ssb_grid(self.pci, self.dmrs_index, index, word))


@lru_cache(maxsize=256)
def _period_signs(pci: int, before: int, after: int) -> NDArray[np.float32]:
    """(864,) signs that turn the PBCH of one 20 ms period into that of a later one.

    Within 80 ms only the SFN's low bits and their scrambling change. The code is linear, so the
    difference does not depend on the MIB.
    """
    words = [
        pbch_code().encode(Broadcast(0, 2 * phase).to_payload(pci)) for phase in (before, after)
    ]
    return 1 - 2 * (words[0] ^ words[1]).astype(np.float32)
