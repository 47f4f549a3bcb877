"""Fits a gain at each symbol, and the noise, to one frame."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.burst.carrier import BLOCK, block_sums
from polarsdr.modem.burst.shapes import Layout
from polarsdr.modem.dsp.iq import IQ, floats

_LEAST_NOISE = 1e-4  # of the power
_WIDTHS = 0.6 * 1.6 ** np.arange(10)  # of the smoothing, in half cycles a frame


@dataclass(eq=False)
class Fit:
    """`symbols` are as received, and `turns` undo the carrier's phase."""

    layout: Layout
    symbols: IQ
    turns: IQ
    amplitude: float | NDArray[np.float32]
    noise: float  # the power of both components
    freedom: float = 0.0  # how many numbers were fitted
    ramp: IQ | float = 1.0  # the part of `turns` that a fading gain is not to follow

    @cached_property
    def turned(self) -> IQ:
        return self.symbols * self.turns

    @cached_property
    def halved_llrs(self) -> NDArray[np.float32]:
        """Of every symbol as if it held data: (symbols, bits)."""
        bits = self.layout.bits_per_symbol
        scale = np.float32(2 / self.noise / math.sqrt(bits)) * self.amplitude
        return floats(self.turned * np.float32(scale)).reshape(-1, 2)[:, :bits]

    @cached_property
    def soft(self) -> IQ:
        """The mean of each symbol, given what came."""
        layout, means = self.layout, np.tanh(self.halved_llrs)
        if layout.bits_per_symbol == 2:
            soft = means.view(np.complex64).ravel() * np.float32(0.5**0.5)
        else:
            soft = means[:, 0].astype(np.complex64)
        soft[layout.known_places] = layout.known[layout.known_places]
        return soft

    @cached_property
    def plain(self) -> IQ:
        """The symbols without their modulation."""
        return self.turned * self.soft.conj()

    @cached_property
    def signal(self) -> float:
        return float(np.mean(np.square(self.amplitude)))

    @cached_property
    def score(self) -> float:
        """The log likelihood, less what its freedom would gain on noise."""
        layout, sizes = self.layout, np.abs(self.halved_llrs[self.layout.data_places])
        data = (sizes + np.log1p(np.exp(-2 * sizes))).sum(dtype=np.float64)
        known = (self.halved_llrs[:, 0] @ layout.known) * math.sqrt(layout.bits_per_symbol)
        spent = (power_of(self.symbols) + self.signal) / self.noise + math.log(self.noise)
        return float(data + known - len(layout) * spent - 1.5 * self.freedom)

    @cached_property
    def evidence(self) -> float:
        """The log odds of the known symbols against random data."""
        places, scale = self.layout.known_places, math.sqrt(self.layout.bits_per_symbol)
        fits = np.tanh(scale * self.halved_llrs[places, 0]) * self.layout.known[places]
        return float(np.log1p(0.998 * fits).sum())

    @cached_property
    def is_troubled(self) -> bool:
        """Whether the symbols are stronger than the fit says, or stronger in some parts."""
        power, count = power_of(self.symbols), len(self.layout)
        squares = np.square(floats(self.symbols)).reshape(-1, 2) @ np.ones(2, np.float32)
        unexplained = 2 * power**2 - float(squares @ squares) / count - self.signal**2
        if unexplained > 10 * power * self.noise / math.sqrt(count):
            return True
        sizes = self.plain.real / np.float32(math.sqrt(self.signal))
        parts = sizes[self.layout.data_places].reshape(8, -1).mean(axis=1)
        known = sizes[self.layout.known_places]
        doubt = 5 * math.sqrt(self.noise / self.signal / 2 / len(known)) + 0.03
        varies = parts.var() * count > 32 * (sizes.var() + 0.01)
        return bool(varies or abs(known.mean() - 1) > doubt)

    def refined(self, fades: bool) -> "Fit":
        """One step towards the likeliest gain, with only the detail that stands out of noise."""
        plain, power = self.plain, power_of(self.symbols)
        if fades:
            gains, freedom = _smoothed(plain * self.turns.conj() * self.ramp, self.noise)
            amplitude = np.abs(gains) + np.float32(1e-20)
            explained = float(np.mean(amplitude * (2 * plain.real - amplitude)))
            noise = max(power - explained, _LEAST_NOISE * power)
            turns = gains.conj() / amplitude * self.ramp
            return Fit(self.layout, self.symbols, turns, amplitude, noise, 2 * freedom, self.ramp)
        amplitude = max(float(plain.real.mean()), 0.05 * math.sqrt(power))
        # Soft decisions lean towards the phase that they assume, so Newton's step is longer.
        errors = plain.imag / np.float32(amplitude)
        usual = self.noise / (2 * amplitude**2)
        information = min(max(float(errors @ errors) / len(errors) / usual, 0.15), 1.0)
        angles, freedom = _smoothed(errors / information, usual / information)
        turns = np.empty(len(angles), np.complex64)
        turns.real, turns.imag = np.cos(angles), -np.sin(angles)
        noise = max(power - amplitude**2, _LEAST_NOISE * power)
        return Fit(self.layout, self.symbols, self.turns * turns, amplitude, noise, freedom)


def power_of(symbols: IQ) -> float:
    return float(np.vdot(symbols, symbols).real) / len(symbols)


def steady_fit(layout: Layout, symbols: IQ, turns: IQ, rounds: int) -> Fit:
    """From turns that are right but for a constant phase."""
    turned, power, places = symbols * turns, power_of(symbols), layout.known_places
    gain = complex(turned[places] @ layout.known[places]) / len(places) + 1e-20
    signal = abs(gain) ** 2
    if layout.bits_per_symbol == 1:  # the squares know the phase better, but not the sign
        root = np.sqrt(complex(turned @ turned) / len(turned)) + 1e-20
        gain, signal = root * math.copysign(1, (root.conjugate() * gain).real), abs(root) ** 2
    signal = min(signal, 0.97 * power)
    turns = turns * np.complex64(gain.conjugate() / abs(gain))
    fit = Fit(layout, symbols, turns, math.sqrt(signal), power - signal)
    for _ in range(rounds):
        fit = fit.refined(fades=False)
    return fit


def fading_fit(layout: Layout, symbols: IQ, turns: IQ, gains: IQ) -> Fit:
    """From rough gains of the turned symbols."""
    if (np.vdot(gains, symbols * turns * layout.known)).real < 0:
        gains = -gains
    amplitude = np.abs(gains) + np.float32(1e-20)
    power = power_of(symbols)
    noise = max(power - power_of(gains), 0.1 * power)
    fit = Fit(layout, symbols, turns * gains.conj() / amplitude, amplitude, noise, ramp=turns)
    for _ in range(4):
        fit = fit.refined(fades=True)
    return fit


def _smoothed(values: NDArray, variance: float) -> tuple[NDArray, float]:
    """With the width that Stein's estimate of the error picks, and the freedom that it leaves."""
    counts, basis, weights, times, centres = _cosines(len(values))
    spectrum = basis @ (block_sums(values) / counts)
    freedoms = weights.sum(axis=1)
    risks = (1 - weights) ** 2 @ np.abs(spectrum) ** 2 + 2.5 * variance / BLOCK * freedoms
    best = risks.argmin()
    smooth = np.interp(times, centres, (weights[best] * spectrum) @ basis)
    return smooth.astype(values.dtype), float(freedoms[best])


@lru_cache(maxsize=32)
def _cosines(length: int) -> tuple[NDArray, ...]:
    counts = block_sums(np.ones(length))
    orders = np.arange(min(len(counts), 96))
    basis = np.cos(np.pi / len(counts) * np.outer(orders, np.arange(len(counts)) + 0.5))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    weights = 1 / (1 + (orders / _WIDTHS[:, None]) ** 4)
    return (
        counts,
        basis,
        weights,
        np.arange(length, dtype=float),
        counts.cumsum() - counts / 2 - 0.5,
    )
