"""Cuts the signal's band out of IQ or real audio, and brings it to 4 samples per symbol."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.continuous.carrier_search import SAMPLES_PER_SYMBOL
from polarsdr.modem.dsp.iq import phasors
from polarsdr.modem.dsp.resample import Mixer, lowpass_resampler

# In symbol rates from the nominal carrier: the search range plus half the signal's width.
_PASSBAND, _STOPBAND = 1.15, 1.6
_LIKE_SPREAD = 0.6
_CLICK, _BLAST = 10, 1e4  # a spread this far above its median, or the last, is no modulation
_EDGE = 0.1  # half the width of the filter's slope, where the recording's own band ends


class Tuner:
    """Output sample m lies at input sample m·`samples_per_symbol`/4."""

    def __init__(self, samples_per_symbol: float, offset: float, real: bool) -> None:
        """`offset` is in symbol rates."""
        nyquist = samples_per_symbol / 2
        low, high = offset - _PASSBAND, offset + _PASSBAND
        # Audio's mirror image begins at 0 Hz and at half the sample rate. IQ only wraps around.
        if real:
            room = min(low, nyquist - high)
            low, high = max(low, _EDGE), min(high, nyquist - _EDGE)
        else:
            room = nyquist - _PASSBAND
            low, high = max(low, offset - nyquist + _EDGE), min(high, offset + nyquist - _EDGE)
        centre, width = (low + high) / 2, (high - low) / 2
        slope = min(2 * max(room, _EDGE), _STOPBAND - _PASSBAND)
        self._to_centre = Mixer(-centre / samples_per_symbol)
        self._resampler = lowpass_resampler(
            samples_per_symbol / SAMPLES_PER_SYMBOL,
            width / samples_per_symbol,
            (width + slope) / samples_per_symbol,
        )
        self._to_offset = Mixer((centre - offset) / SAMPLES_PER_SYMBOL)

    def process(self, samples: NDArray) -> NDArray[np.complex64]:
        return self._finish(self._resampler.process(self._to_centre.process(samples)))

    def flush(self) -> NDArray[np.complex64]:
        return self._finish(self._resampler.flush())

    def _finish(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        samples = self._to_offset.process(samples)
        samples[~(abs(samples) < 1e30)] = 0  # NaNs and infinities become a few erased symbols
        return samples


class DcRemover:
    """Subtracts a receiver's DC offset, which tuning has moved to `frequency` (cycles a sample).

    It takes the median of recent calls' means, which neither a click nor a run of equal bits moves.
    A long run would, so calls count only if their samples vary about as much as the newest.
    """

    def __init__(self, frequency: float) -> None:
        self._frequency = frequency
        self._phase = 0.0
        self._means: deque[tuple[complex, float]] = deque(maxlen=31)

    def process(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        tone = phasors(self._phase + self._frequency * np.arange(len(samples)))
        self._phase = (self._phase + self._frequency * len(samples)) % 1
        centred = samples * tone.conj()
        own = complex(centred.mean())
        deviations = np.sort(abs(centred[::SAMPLES_PER_SYMBOL].astype(complex) - own) ** 2)
        spread = float(deviations.mean())
        is_blast = self._means and spread > _BLAST * self._means[-1][1] > 0
        self._means.append((own, spread))
        if is_blast or spread > _CLICK * deviations[len(deviations) // 2]:
            spread = 0.0
        means = [mean for mean, other in self._means if not other < _LIKE_SPREAD * spread]
        dc = complex(median(mean.real for mean in means), median(mean.imag for mean in means))
        return samples - np.complex64(dc) * tone
