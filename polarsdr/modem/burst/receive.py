"""From a stream of IQ samples to the LLRs of the frames in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks, isa
from polarsdr.modem.burst.detection_layout import Detection
from polarsdr.modem.burst.search_plan import plan_search
from polarsdr.modem.burst.waveform import HALF_BANDWIDTH, Waveform
from polarsdr.modem.dsp.iq import IQ, as_iq, floats
from polarsdr.modem.dsp.pulse import matched_table, slope_table
from polarsdr.modem.dsp.resample import Mixer, lowpass_resampler
from polarsdr.modem.dsp.scrambler import scrambler_bits

DEFAULT_SEARCH_HZ = 50e3
MAX_SEARCH_SYMBOL_RATES = 1000

# A sync word's evidence is the logarithm of its odds against random data: 28 ± 4 at −1 dB.
_EVIDENCE_WHERE_DUE = 6.0
_EVIDENCE_ANYWHERE = 10.0
_EVIDENCE_BEYOND_DOUBT = 20.0

_PIECE_SAMPLES = 1 << 15  # taken in at a time, so that they stay in the cache
_BATCH_BITS = 1 << 17
_POINTS = 128


@dataclass(frozen=True)
class Received:
    """Some frames, with a row or value for each."""

    llrs: NDArray[np.float32]  # (frames, n), descrambled
    points: IQ  # the codeword's first symbols, near ±1
    start: NDArray[np.float64]  # where the first symbol peaks, in samples from the stream's start
    end: NDArray[np.float64]  # where the last does
    offset_hz: NDArray[np.float64]  # of the carrier at the frame's middle, from the band's centre
    esn0_db: NDArray[np.float32]
    sync_quality: NDArray[np.float32]  # the share of the sync symbols' energy that fits the word

    def __len__(self) -> int:
        return len(self.llrs)


class FrameReceiver:
    """Finds and demodulates frames. Its output does not depend on how the samples are cut.

    It searches until it finds a frame, and then looks only where the next is due. When none is
    there it searches again, from inside the last: that one may have been cut short, or false.
    """

    def __init__(
        self, waveform: Waveform, sample_rate: float, search_hz: float | None = None
    ) -> None:
        sps = waveform.samples_per_symbol(sample_rate)
        rate = waveform.symbol_rate
        self.band_hz = _search_band(waveform, sample_rate, search_hz)
        centre, reach = sum(self.band_hz) / 2 / rate, (self.band_hz[1] - self.band_hz[0]) / 2 / rate

        passband = reach + HALF_BANDWIDTH
        self._decimation = max(1, int(sps / max(2.5 * passband, 2)))
        self._sps = sps / self._decimation
        self._centre = centre / sps
        self._decimator = None
        if self._decimation > 1:
            stopband = (self._sps - passband) / sps
            self._decimator = lowpass_resampler(self._decimation, passband / sps, stopband)
        self._working_rate = sample_rate / self._decimation

        kernel = isa.load("modem.burst.burst_kernel")
        self._copy_finite = isa.load("modem.dsp.filters").copy_finite
        matched, sync = matched_table(self._sps), 1 - 2.0 * waveform.sync_bits
        self._plan = plan_search(waveform, self._sps, centre, reach)
        self._scanner = kernel.Scanner(self._plan, matched, sync)
        self._demodulator = kernel.Demodulator(
            self._sps,
            matched,
            slope_table(self._sps),
            sync,
            1 - 2.0 * scrambler_bits(waveform.n),
            (_EVIDENCE_WHERE_DUE, _EVIDENCE_ANYWHERE, _EVIDENCE_BEYOND_DOUBT),
        )

        self._n, self._frame_samples = waveform.n, waveform.frame_symbols * self._sps
        self._history = self._scanner.before + self._demodulator.before + self._plan.hop
        self._patience = self._history + 3 * self._demodulator.after
        self._buffer = np.zeros(2 * self._patience + _PIECE_SAMPLES, np.complex64)
        self._detections = np.zeros(_BATCH_BITS // waveform.n, Detection)
        self._llrs = np.empty((len(self._detections), waveform.n), np.float32)
        self._points = np.empty((len(self._detections), _POINTS), np.complex64)
        self.surely_synchronised = False  # other BPSK passes for a doubtful frame now and then
        self._reset()

    def process(self, samples: ArrayLike) -> Iterator[Received]:
        """The frames that these samples complete."""
        samples = as_iq(samples)
        for first in range(0, len(samples), _PIECE_SAMPLES):
            self._take(samples[first : first + _PIECE_SAMPLES])
            yield from self._advance()
        if self._rows:
            yield self._batch()

    def flush(self) -> Iterator[Received]:
        """The frames that end with the stream. Samples after this begin a new one, from index 0."""
        if self._decimator:
            self._append(self._shift_back.process(self._decimator.flush()))
        if self._filled > self._history:
            # A frame that lacks a few symbols may still decode. One that lacks more is no frame.
            self._last_start = self._origin + self._filled - 0.98 * self._frame_samples
            # Padding with the mean leaves no step where there is DC.
            recent = self._buffer[: self._filled][-self._history :]
            self._append(np.full(self._patience, recent.mean(), np.complex64))
            yield from self._advance()
        if self._rows:
            yield self._batch()
        self._reset()

    def _reset(self) -> None:
        # Shifting back after decimation leaves DC at 0, where the kernels remove it.
        self._shift = Mixer(-self._centre)
        self._shift_back = Mixer(self._centre * self._decimation)
        self._buffer[: self._history] = 0
        self._origin, self._filled = -self._history, self._history
        self._rows = 0
        self._demodulator.locked = False
        self._scanner.reset()
        self._window = 0  # the start of the next one to search
        self._candidates: list[tuple[int, float, float]] = []  # sample, fraction, frequency
        self._earliest = -math.ceil(2 * self._sps)  # where a frame can start
        self._last_start = math.inf
        self._overlap = (-math.inf, 0.0)  # a frame that starts before here needs this evidence

    def _take(self, samples: IQ) -> None:
        if self._decimator:
            clean = np.empty_like(samples)
            self._copy_finite(floats(clean), floats(samples))
            samples = self._shift_back.process(self._decimator.process(self._shift.process(clean)))
        self._append(samples)

    def _append(self, samples: IQ) -> None:
        if self._filled + len(samples) > len(self._buffer):
            kept = self._patience
            self._buffer[:kept] = self._buffer[self._filled - kept : self._filled]
            self._origin, self._filled = self._origin + self._filled - kept, kept
        room = self._buffer[self._filled : self._filled + len(samples)]
        self._copy_finite(floats(room), floats(samples))
        self._filled += len(samples)

    def _advance(self) -> Iterator[Received]:
        """Do all that the samples so far allow."""
        samples, end = floats(self._buffer[: self._filled]), self._origin + self._filled
        outputs = self._detections, self._llrs, floats(self._points)
        demodulator = self._demodulator
        while True:
            if self._rows == len(self._detections):
                yield self._batch()
            if demodulator.locked:
                if demodulator.due + demodulator.after > end:
                    return
                limits = self._origin, self._last_start
                self._accept(demodulator.follow(samples, *limits, *outputs, self._rows))
            elif self._candidates:
                anchor, fraction, frequency = self._candidates[0]
                if anchor + demodulator.after > end:
                    return
                del self._candidates[0]
                until, evidence = self._overlap
                needed = evidence if anchor < until else _EVIDENCE_ANYWHERE
                if self._earliest <= anchor <= self._last_start and demodulator.acquire(
                    samples, self._origin, anchor, fraction, frequency, needed, *outputs, self._rows
                ):
                    self._accept(self._rows + 1)
            elif not self._search(samples):
                return

    def _search(self, samples: NDArray[np.float32]) -> bool:
        """Scan up to the next window that has candidates. False if the samples run out first."""
        window, found = self._scanner.scan(samples, self._origin, self._window, self._earliest)
        self._window = window + self._plan.hop if found else window
        # A strong frame also shows faintly at other frequencies, such as its mirror image's.
        near = 2 * self._sps
        self._candidates = sorted(
            (window + math.floor(place), place % 1, frequency)
            for place, frequency, amplitude in found
            if not any(abs(other[0] - place) < near and other[2] > amplitude for other in found)
        )
        return bool(found)

    def _accept(self, rows: int) -> None:
        """Note that the kernel has filled the outputs up to this row."""
        if rows == self._rows:
            return
        start, end, *_, evidence = self._detections[rows - 1].item()
        self._rows = rows
        self._earliest = int(start + 8 * self._sps)
        self._overlap = end, min(max(evidence, _EVIDENCE_ANYWHERE), _EVIDENCE_BEYOND_DOUBT)
        self._window = max(self._window, self._earliest - self._earliest % self._plan.hop)

    def _batch(self) -> Received:
        found = self._detections[: self._rows]
        rows, self._rows = self._rows, 0
        if not self.surely_synchronised:
            self.surely_synchronised = bool(found["evidence"].max() >= _EVIDENCE_BEYOND_DOUBT)
        return Received(
            llrs=self._llrs[:rows].copy(),
            points=self._points[:rows].copy(),
            start=found["start"] * self._decimation,
            end=found["end"] * self._decimation,
            offset_hz=found["frequency"] * self._working_rate,
            esn0_db=found["esn0_db"].copy(),
            sync_quality=found["sync_quality"].copy(),
        )


def _search_band(
    waveform: Waveform, sample_rate: float, search_hz: float | None
) -> tuple[float, float]:
    """The lowest and highest carrier to look for: those asked for that fit the band."""
    widest = MAX_SEARCH_SYMBOL_RATES * waveform.symbol_rate
    if search_hz is None:
        search_hz = min(max(DEFAULT_SEARCH_HZ, waveform.symbol_rate / 2), widest)
    reach, spare = checks.real("search_hz", search_hz, 0, widest), waveform.spare_hz(sample_rate)
    return max(waveform.offset_hz - reach, -spare), min(waveform.offset_hz + reach, spare)
