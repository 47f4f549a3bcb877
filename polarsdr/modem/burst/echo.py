"""Takes the echoes out of one frame, by expectation propagation in the frequency domain.

Each round fits a few paths to the symbols' means, combines those paths, and filters for the least
square error, given what the last round's decisions say of each symbol's neighbours.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.fft import fft, ifft
from numpy.typing import NDArray

from polarsdr.modem.burst.shapes import Layout
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.pulse import ROLLOFF

_STEPS = 4  # to a symbol, at which paths may lie
_DELAYS = np.arange(-2 * _STEPS, 6 * _STEPS + 1)
_MOST_PATHS = 10
_PATH_ENERGY = 5  # over the noise, in the whole frame: noise adds a path to one frame in ten
_ROUNDS = 6
_LEAST_NOISE = 1e-3  # of the signal's power
_LEAST_DOUBT = 1e-3  # the variance of a symbol whose sign is sure

Complex = NDArray[np.complex128]


def equalise(
    halves: IQ, layout: Layout, amplitude: float, noise: float
) -> tuple[NDArray[np.float32], float, float]:
    """A frame's descrambled LLRs, the power of all its paths, and that of the noise.

    `halves` is the matched filter's output at each half symbol, without the carrier. `amplitude`
    and `noise` are as they seemed without echoes.
    """
    length, data, is_real = len(layout), layout.data_places, layout.bits_per_symbol == 1
    size = 128 * math.ceil((length + 16) / 128)
    # Spectra have two rows, for the frequencies from 0 and from −1 symbol rate, which sampling at
    # the symbols would add up.
    received, pulse = fft(halves.astype(complex), 2 * size).reshape(2, size) / 2, _pulse(size)
    response = np.full((2, size), amplitude, complex)
    prior, doubt = np.pad(layout.known.astype(complex), (0, size - length)), 1.0
    for last in reversed(range(_ROUNDS)):
        matched, gain = (response.conj() * received).sum(0), (pulse * _power(response)).sum(0)
        if is_real:  # real symbols lie at both signs of frequency, and meet half the noise
            gain = gain + np.roll(gain[::-1], 1)
            matched = matched + np.roll(matched[::-1], 1).conj()
        variances = 1 / (1 / doubt + gain / noise)
        change = ifft((matched - gain * fft(prior)) * variances / noise)[data]

        # What the samples and the neighbours say of each symbol, without its own prior.
        variance = variances.mean()
        values = prior[data] + change * doubt / (doubt - variance)
        spread = 1 / (1 / variance - 1 / doubt)
        halved = (values.real if is_real else values.view(float) * math.sqrt(2)) / spread
        if not last:
            break
        means = prior.copy()
        means[data] += change
        spectrum, spreads = fft(means), len(data) * variances
        response = _paths(received * spectrum.conj(), pulse * (_power(spectrum) + spreads), noise)
        on_time = (pulse * response).sum(0)
        rest = _power(halves[::2] - ifft(on_time * spectrum)[:length]).sum()
        noise = max(rest + np.mean(_power(on_time) * spreads), 0) / length
        noise = max(noise, _LEAST_NOISE * amplitude**2)

        soft = np.tanh(halved)
        unsure = max(1 - np.mean(soft * soft), _LEAST_DOUBT * min(spread, 1))
        soft = soft if is_real else soft.view(complex) / math.sqrt(2)
        doubt = 1 / max(1 / unsure - 1 / spread, 1)
        prior[data] = soft + doubt * (soft - values) / spread
    llrs = 2 * halved.astype(np.float32) * layout.scrambler
    return llrs, float(np.mean((pulse * _power(response)).sum(0))), float(noise)


def _paths(cross: Complex, energy: NDArray[np.float64], noise: float) -> Complex:
    """The frequency response of the few paths that explain the most, chosen one at a time.

    `cross` is the received spectrum times the symbols' conjugate, and `energy` is the symbols' own.
    """
    correlations, overlaps = _by_delay(cross)[_DELAYS], _by_delay(energy)
    gram = overlaps[_DELAYS[:, None] - _DELAYS]
    rest, left, chosen = correlations, gram, []
    while len(chosen) < _MOST_PATHS:
        gains = _power(rest) / np.maximum(left.diagonal().real, 0.01 * overlaps[0].real)
        best = int(gains.argmax())
        if chosen and gains[best] < _PATH_ENERGY * noise:
            break
        chosen.append(best)
        share = left[best].conj() / left[best, best].real
        rest, left = rest - share * rest[best], left - np.outer(share, left[best])
    taps = np.zeros(_STEPS * cross.shape[1], complex)
    taps[_DELAYS[chosen]] = np.linalg.solve(gram[np.ix_(chosen, chosen)], correlations[chosen])
    return fft(taps).reshape(_STEPS, -1)[[0, -1]]


def _by_delay(spectrum: NDArray) -> Complex:
    padded = np.zeros((_STEPS, spectrum.shape[1]), complex)
    padded[[0, -1]] = _STEPS * spectrum
    return ifft(padded.ravel())


def _power(values: NDArray) -> NDArray[np.float64]:
    return values.real**2 + values.imag**2


@lru_cache(maxsize=32)
def _pulse(size: int) -> NDArray[np.float64]:
    """The raised cosine's spectrum."""
    frequencies = np.abs(np.arange(size) / size - np.array([[0], [1]]))
    return 0.5 - 0.5 * np.sin(np.pi * np.clip((frequencies - 0.5) / ROLLOFF, -0.5, 0.5))
