"""Prepares IQ for the search: blanks impulses, decimates to the searched band, cancels carriers."""

from typing import Any

import numpy as np

from polarsdr.base import isa
from polarsdr.modem.burst.waveform import HALF_BANDWIDTH
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.modem.dsp.resample import Mixer, lowpass_resampler

PIECE_SAMPLES = 1 << 15  # taken in at a time, so that they stay in the cache
_MAX_CARRIERS = 8  # cancelled at once; each costs a pass over the samples
_SAME_CARRIER = 2e-3  # symbol rates within which a carrier is one that is already cancelled
_BLANKER_HISTORY = 128  # the samples that the blanker needs before the first that it judges
_RATE_OVER_PASSBAND = 2.5  # the least output rate, which leaves the filter a transition band


class FrontEnd:
    """Keeps the newest conditioned samples in `samples`, whose first has the index `origin`.

    `sps` is the input's samples per symbol. Carriers are sought within `reach` of `centre`, both in
    symbol rates. Indices count samples after `decimation`.
    """

    def __init__(self, sps: float, centre: float, reach: float) -> None:
        passband = reach + HALF_BANDWIDTH
        self.decimation = max(1, int(sps / max(_RATE_OVER_PASSBAND * passband, 2)))
        self.sps, self._centre = sps / self.decimation, centre / sps
        self._decimator = None
        if self.decimation > 1:
            stopband = (self.sps - passband) / sps
            self._decimator = lowpass_resampler(self.decimation, passband / sps, stopband)
        self._kernel = isa.load("modem.burst.burst_kernel")
        self._copy_finite = isa.load("modem.dsp.filters").copy_finite
        self._blanker, self._lag = self._kernel.ImpulseBlanker(), self._kernel.IMPULSE_REACH
        self._buffer = np.zeros(0, np.complex64)
        self._input = np.zeros(_BLANKER_HISTORY + self._lag + PIECE_SAMPLES, np.complex64)

    def start(self, history: int, kept: int) -> None:
        """Begin a stream after `history` zeros. At least the last `kept` samples stay available."""
        if not len(self._buffer):
            self._buffer = np.zeros(2 * kept + PIECE_SAMPLES, np.complex64)
        # Shifting back after decimation leaves DC at 0, where the kernels remove it.
        self._shift, self._shift_back = Mixer(-self._centre), Mixer(self._centre * self.decimation)
        self._buffer[:history] = self._input[:_BLANKER_HISTORY] = self._waiting = 0
        self.origin, self.samples, self._kept = -history, self._buffer[:history], kept
        self._cancellers: list[Any] = []
        self._blanker.reset()

    def take(self, piece: IQ) -> None:
        """Condition and append up to `PIECE_SAMPLES` input samples. NaN and infinity become 0."""
        first = _BLANKER_HISTORY
        end = first + self._waiting + len(piece)
        self._copy_finite(floats(self._input[end - len(piece) : end]), floats(piece))
        done = max(end - self._lag, first)
        if done > first:
            self._blanker.blank(floats(self._input), first, done)
            self._decimate(self._input[first:done])
            self._input[: first + self._lag] = self._input[done - first : end]
        self._waiting = end - done

    def finish(self) -> None:
        """Append the samples that the blanker and the decimator still hold at the stream's end."""
        self._decimate(self._input[_BLANKER_HISTORY:][: self._waiting])
        if self._decimator:
            self.append(self._shift_back.process(self._decimator.flush()))
        self._cancellers = []

    def append(self, samples: IQ) -> None:
        """Append samples at the output rate, with the known carriers cancelled."""
        filled = len(self.samples)
        if filled + len(samples) > len(self._buffer):
            self._buffer[: self._kept] = self.samples[-self._kept :]
            self.origin, filled = self.origin + filled - self._kept, self._kept
            self._cancellers = [each for each in self._cancellers if each.ended_at > self.origin]
        self._buffer[filled : filled + len(samples)] = samples
        self.samples = self._buffer[: filled + len(samples)]
        for canceller in self._cancellers:
            canceller.cancel(floats(self.samples), self.origin)

    def cancel(self, frequency: float, start: int, end: int) -> bool:
        """Cancel a carrier, in cycles per sample, that was seen between two indices.

        Returns False if it is cancelled already, or too many others are.
        """
        live = [each.first_frequency for each in self._cancellers if each.ended_at > start]
        is_known = any(abs(other - frequency) * self.sps < _SAME_CARRIER for other in live)
        if is_known or len(live) >= _MAX_CARRIERS:
            return False
        seen = floats(self.samples[start - self.origin : end - self.origin])
        self._cancellers.append(self._kernel.CarrierCanceller(seen, start, frequency, self.sps))
        self._cancellers[-1].cancel(floats(self.samples), self.origin)
        return True

    def _decimate(self, samples: IQ) -> None:
        if self._decimator:
            samples = self._shift_back.process(
                self._decimator.process(self._shift.process(samples))
            )
        self.append(samples)
