"""The demodulator's front end: down-conversion to 4 samples per symbol, and DC removal."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.continuous.carrier_search import SAMPLES_PER_SYMBOL
from polarsdr.modem.dsp.iq import phasors
from polarsdr.modem.dsp.resample import Mixer, lowpass_resampler

# In symbol rates from the nominal carrier: the search range plus half the signal's width.
_PASSBAND, _STOPBAND = 1.15, 1.6
_MIN_VARIANCE_RATIO = 0.6  # of the newest variance: a call with less is a run of equal bits
# A variance this many times the call's median, or the last call's, comes from an impulse.
_IMPULSE_OVER_MEDIAN, _IMPULSE_OVER_LAST = 10, 1e4
_DC_CALLS = 31  # in the median. More resist longer runs, and follow a changing offset later
_EDGE = 0.1  # half the width of the filter's slope, where the recording's own band ends


class Downconverter:
    """Mixes, filters and resamples IQ or real audio to 4 samples per symbol at the carrier.

    Output sample m lies at input sample m·`samples_per_symbol`/4.
    """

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
        """Take (samples,) of input, and return the complex64 output that they complete."""
        return self._finish(self._resampler.process(self._to_centre.process(samples)))

    def flush(self) -> NDArray[np.complex64]:
        """Return the output up to the last input sample."""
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
        self._means: deque[tuple[complex, float]] = deque(maxlen=_DC_CALLS)

    def process(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """Return (samples,) without the DC offset."""
        tone = phasors(self._phase + self._frequency * np.arange(len(samples)))
        self._phase = (self._phase + self._frequency * len(samples)) % 1
        centred = samples * tone.conj()
        own = complex(centred.mean())
        deviations = np.sort(abs(centred[::SAMPLES_PER_SYMBOL].astype(complex) - own) ** 2)
        variance = float(deviations.mean())
        is_impulse = self._means and variance > _IMPULSE_OVER_LAST * self._means[-1][1] > 0
        self._means.append((own, variance))
        if is_impulse or variance > _IMPULSE_OVER_MEDIAN * deviations[len(deviations) // 2]:
            variance = 0.0
        means = [mean for mean, other in self._means if not other < _MIN_VARIANCE_RATIO * variance]
        dc = complex(median(mean.real for mean in means), median(mean.imag for mean in means))
        return samples - np.complex64(dc) * tone
