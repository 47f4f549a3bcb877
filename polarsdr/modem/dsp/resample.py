"""Streaming mixer and resampler. No bit of their output depends on how the input is cut."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import isa
from polarsdr.modem.dsp.iq import IQ, as_iq, floats

Response = Callable[[NDArray[np.float64]], NDArray[np.float64]]

ONE = 1 << 32  # a sample or a cycle, in the kernels' fixed point


def power_of_two(at_least: float) -> int:
    """The smallest power of two that is at least this, and at least 1."""
    return 1 << (max(1, math.ceil(at_least)) - 1).bit_length()


def polyphase_table(response: Response, half_span: float, phases: float) -> NDArray[np.float32]:
    """A (phases, 2 × taps) float32 table, with each tap twice: for I and for Q.

    `response` takes times in samples, and is cut off beyond `half_span`. `phases` is rounded up to
    a power of two, and the taps to a multiple of 8.
    """
    rows, taps = power_of_two(phases), 8 * math.ceil(half_span / 4)
    times = np.arange(rows)[:, None] / rows + (taps // 2 - 1 - np.arange(taps))
    weights = np.where(np.abs(times) <= half_span, response(times), 0)
    return weights.astype(np.float32).repeat(2, axis=1)


class Mixer:
    """Shifts a stream up in frequency by `cycles_per_sample`, with a continuous phase."""

    def __init__(self, cycles_per_sample: float) -> None:
        self._mix = isa.load("modem.dsp.filters").mix
        self._step = round(cycles_per_sample * ONE) % ONE
        self._phase = 0

    def process(self, samples: ArrayLike) -> IQ:
        """Return the next (samples,), shifted, as complex64."""
        samples = as_iq(samples)
        if not self._step:
            return samples
        mixed = np.empty_like(samples)
        self._mix(floats(mixed), floats(samples), self._phase, self._step)
        self._phase = (self._phase + len(samples) * self._step) % ONE
        return mixed


class Resampler:
    """Filters a stream by `response`. Output m is the result at input time m·`step`.

    Times are in input samples, and are rounded to one of `phases` fractions of a sample.
    """

    def __init__(self, response: Response, half_span: float, step: float, phases: float) -> None:
        table = polyphase_table(response, half_span, phases)
        self._filter = isa.load("modem.dsp.filters").Polyphase(table)
        self._taps = table.shape[1] // 2
        self._rounding = ONE // (2 * len(table))
        self._step = round(step * ONE)
        self.reset()

    def reset(self) -> None:
        """Start a new stream."""
        self._held = np.zeros(self._taps // 2 - 1, np.complex64)
        self._position = 0  # of the next output's first tap, in the held samples

    def process(self, samples: ArrayLike) -> IQ:
        """Take the next (samples,), and return the complex64 outputs that they complete."""
        held = np.concatenate([self._held, as_iq(samples)])
        room = (len(held) - self._taps + 1) * ONE - self._rounding - self._position
        out = np.empty(max(0, -(-room // self._step)), np.complex64)
        if len(out):
            self._filter.apply(floats(out), floats(held), self._position, self._step)
        self._position += len(out) * self._step
        used = min(self._position // ONE, len(held))
        self._held, self._position = held[used:].copy(), self._position - used * ONE
        return out

    def flush(self) -> IQ:
        """Return the outputs up to the stream's end, and start a new stream."""
        out = self.process(np.zeros(self._taps // 2, np.complex64))
        self.reset()
        return out


def lowpass_resampler(step: float, passband: float, stopband: float) -> Resampler:
    """A Kaiser-windowed low-pass resampler with `step` input samples for each output.

    It is flat up to `passband` and 65 dB down from `stopband`, both in cycles per input sample.
    """
    half_span = 2.1 / (stopband - passband)  # Kaiser's rule for this window
    width = passband + stopband

    def response(times: NDArray[np.float64]) -> NDArray[np.float64]:
        window = np.i0(6.5 * np.sqrt(np.clip(1 - (times / half_span) ** 2, 0, 1))) / np.i0(6.5)
        return width * np.sinc(width * times) * window

    return Resampler(response, half_span, step, 1 if step == int(step) else 2048 * passband)
