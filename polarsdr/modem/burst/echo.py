"""Finds echoes in one frame's symbols, and takes them out."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.burst.fit import Fit, power_of
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.modem.dsp.resample import power_of_two

_EARLY, _LATE = 2, 6  # symbols that the taps reach
_DELAYS = np.arange(-_EARLY, _LATE + 1)


def has_echo(symbols: IQ) -> bool:
    """Filtered noise and data are both white, so only an echo makes neighbours alike."""
    return bool(np.abs(_likeness(symbols)).max() ** 2 * len(symbols) > 13 * power_of(symbols) ** 2)


def equalised(fit: Fit) -> tuple[NDArray[np.float32], float, float]:
    """As `Fit.halved_llrs`, with the power of the signal and of the noise."""
    received, layout = fit.turned, fit.layout
    power, likeness = power_of(received), _likeness(received)
    likeness[np.abs(likeness) ** 2 * len(received) < 4 * power**2] = 0
    taps = np.zeros(len(_DELAYS), complex)
    main = taps[_EARLY] = max(np.sqrt(fit.signal), 1.3 * np.abs(likeness).max() ** 0.5)
    late = taps[_EARLY + 1 :]
    for _ in range(3):
        late[:] = (likeness - np.append(np.correlate(late, late, "full")[_LATE:], 0)) / main
    noise = max(power - np.vdot(taps, taps).real, 0.03 * power)

    soft = layout.known.astype(np.complex64)
    for step in range(4):
        doubt = 1 - power_of(soft)
        if step:
            taps, noise = _fitted_taps(received, soft, doubt, taps, noise)
        halved = _cancelled(received, soft, doubt, taps, noise, layout.bits_per_symbol)
        means = np.tanh(halved) / np.sqrt(layout.bits_per_symbol)
        soft = (means @ np.array([1, 1j])[: layout.bits_per_symbol]).astype(np.complex64)
        soft[layout.known_places] = layout.known[layout.known_places]
    return halved, float(np.vdot(taps, taps).real), noise


def _likeness(symbols: IQ) -> NDArray[np.complex128]:
    lags = range(1, _LATE + 1)
    return np.array([np.vdot(symbols[:-lag], symbols[lag:]) for lag in lags], complex) / len(
        symbols
    )


def _fitted_taps(
    received: IQ, soft: IQ, doubt: float, taps: NDArray, noise: float
) -> tuple[NDArray, float]:
    """A step of expectation maximisation, in which the symbols' errors count as independent."""
    shifted = np.array([np.roll(soft, delay) for delay in _DELAYS])
    gram = shifted.conj() @ shifted.T / len(soft) + doubt * np.eye(len(taps))
    found = np.linalg.solve(gram, shifted.conj() @ received / len(soft))
    # Doubtful decisions hide part of an echo, which the neighbours' likeness still shows.
    trust = (1 - doubt) ** 4
    taps = np.where(_DELAYS == 0, found, trust * found + (1 - trust) * taps)
    rest = power_of((received - taps @ shifted).astype(np.complex64))
    least = max(rest - doubt * np.vdot(taps, taps).real, 1e-4 * power_of(received))
    return taps, max(least, min(noise, rest))


def _cancelled(
    received: IQ, soft: IQ, doubt: float, taps: NDArray, noise: float, bits: int
) -> NDArray[np.float32]:
    """Subtract the neighbours' means, and filter what doubt remains for the least square error."""
    size = power_of_two(len(received) + 32)
    response = np.zeros(size, complex)
    response[_DELAYS] = taps
    response = np.fft.fft(response)
    gain = np.abs(response) ** 2
    if bits == 1:  # real symbols lie at both signs of frequency, and meet half the noise
        gain, noise = (gain + np.roll(gain[::-1], 1)) / 2, noise / 2
    weights = 1 / (doubt * gain + noise)
    rest = np.fft.fft(received, size) - response * np.fft.fft(soft, size)
    own = float(np.mean(gain * weights))
    values = np.fft.ifft(rest * response.conj() * weights)[: len(soft)] + own * soft
    values *= np.sqrt(bits) / max(1 - doubt * own, 1e-3)
    return floats(values.astype(np.complex64)).reshape(-1, 2)[:, :bits]
