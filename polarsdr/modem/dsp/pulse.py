"""The root-raised-cosine pulse, and the filters made of it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.modem.dsp.resample import Resampler, polyphase_table

ROLLOFF = 0.35
HALF_SPAN = 6  # symbols
_TIMES_PER_SYMBOL = 128  # at which the receiver can sample
_STEP = 0.005  # symbols, for derivatives


def rrc(times: ArrayLike, rolloff: float = ROLLOFF) -> NDArray[np.float64]:
    """The root-raised-cosine pulse of unit energy, at `times` in symbols."""
    t = np.asarray(times, np.float64)
    # Written with sincs, it has no 0/0 at the centre or at 1/(4·rolloff).
    edges = sum(
        np.cos(np.pi * (t + quarter)) * np.sinc(rolloff * t + quarter) for quarter in (0.25, -0.25)
    )
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges


def raised_cosine(times: ArrayLike) -> NDArray[np.float64]:
    """The pulse after its matched filter, at times in symbols."""
    t = np.asarray(times, np.float64)
    return np.sinc(t) * np.pi / 4 * (np.sinc(ROLLOFF * t + 0.5) + np.sinc(ROLLOFF * t - 0.5))


def raised_cosine_spectrum(frequencies: ArrayLike) -> NDArray[np.float64]:
    """The raised cosine's frequency response, at `frequencies` in symbol rates."""
    return 0.5 - 0.5 * np.sin(np.pi * np.clip((np.abs(frequencies) - 0.5) / ROLLOFF, -0.5, 0.5))


def pulse_shaper(samples_per_symbol: float, rolloff: float = ROLLOFF) -> Resampler:
    """A filter from symbols to samples of the same mean power. Symbol 0 peaks at sample 0."""
    return Resampler(lambda t: rrc(t, rolloff), HALF_SPAN, 1 / samples_per_symbol, 1024)


def matched_table(sps: float, blur: float = 0.0) -> NDArray[np.float32]:
    """The matched filter's polyphase table, at `sps` samples per symbol.

    It also undoes an earlier smoothing whose impulse response had a variance of `blur` symbols².
    """

    def response(samples: NDArray[np.float64]) -> NDArray[np.float64]:
        before, here, after = (rrc(samples / sps + shift) for shift in (-_STEP, 0, _STEP))
        return (here - blur / 2 * (before - 2 * here + after) / _STEP**2) / sps

    return polyphase_table(response, HALF_SPAN * sps, _TIMES_PER_SYMBOL / sps)


def slope_table(sps: float) -> NDArray[np.float32]:
    """The polyphase table of the matched filter's derivative, per symbol.

    It spans fewer symbols than the matched filter, which is enough for a timing error detector.
    """
    return polyphase_table(
        lambda t: (rrc(t / sps + _STEP) - rrc(t / sps - _STEP)) / (2 * _STEP * sps),
        3.9 * sps,
        _TIMES_PER_SYMBOL / sps,
    )
