"""Demodulates any frame of format 1, and those of format 0 that trouble the kernel.

It tries a steady carrier first. Only if that fits badly does it try drifts, jumps and fades.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.modem.burst import carrier, echo
from polarsdr.modem.burst.fit import Fit, fading_fit, power_of, steady_fit
from polarsdr.modem.burst.shapes import PREAMBLE_SYMBOLS, PREAMBLES, SHAPES, Layout, Shape
from polarsdr.modem.dsp.iq import IQ, floats, phasors
from polarsdr.modem.dsp.pulse import matched_table, slope_table
from polarsdr.modem.dsp.resample import ONE

MAX_CLOCK_ERROR = 2e-3
_PULSE_CURVATURE = 3.52  # of the raised cosine at its peak, per symbol²
_PREAMBLE_THRESHOLDS = (11.0, 15.0)  # where a frame is due, and anywhere; noise gives 1
_FAINTEST = {"bpsk-1/4": 0, "bpsk-1/2": 28, "qpsk-1/2": 38, "qpsk-3/4": 38}
_LEAST_EVIDENCE = (16.0, 24.0)  # likewise; a frame of format 1 has 46 ± 8 at −5 dB


@dataclass(frozen=True)
class Place:
    """Where a frame is expected. Lengths are in samples, and frequencies per sample."""

    anchor: int
    start: float  # from the anchor
    period: float
    frequency: float
    drift: float = 0.0  # cycles per symbol²
    follows: bool = False  # straight after another frame


@dataclass(frozen=True)
class Estimate:
    llrs: NDArray[np.float32]
    points: IQ
    start: float
    end: float
    frequency: float
    esn0_db: float
    sync_quality: float
    level_dbfs: float
    evidence: float
    next: Place


class CarefulDemodulator:
    def __init__(self, sps: float) -> None:
        kernel, self._sps = isa.load("modem.dsp.filters"), sps
        tables = matched_table(sps), slope_table(sps)
        self._mix = kernel.mix
        self._filters = [(kernel.Polyphase(table), table.shape[1] // 4 - 1) for table in tables]
        self.before = self._filters[0][1] + 3 + math.ceil(2 * sps)

    def after(self, symbols: int) -> int:
        """The samples that so many symbols need, from their start."""
        return self.before + math.ceil(symbols * self._sps * (1 + MAX_CLOCK_ERROR))

    def read_header(self, samples: IQ, origin: int, place: Place) -> tuple[Shape, Place] | None:
        """The frame's shape, and its place with a better frequency."""
        tuned, scale = self._tuned(samples, origin, place, PREAMBLE_SYMBOLS)
        if not scale:
            return None
        symbols = self._filtered(0, tuned, place, PREAMBLE_SYMBOLS)
        energy = power_of(symbols) * PREAMBLE_SYMBOLS
        shifts = np.arange(-1, 2) if place.follows else np.arange(-10, 11)
        fits = np.abs((PREAMBLES * symbols) @ _TRIAL_TURNS[:, shifts]) ** 2 / energy
        number, shift = np.unravel_index(fits.argmax(), fits.shape)
        best, residual = fits[number, shift], shifts[shift] * _TRIAL_STEP
        if best < 0.6 * PREAMBLE_SYMBOLS:  # a strong carrier may be on the move
            cycles = carrier.agile(symbols, _PREAMBLE_LAYOUT)
            moving = np.abs(PREAMBLES @ (symbols * phasors(-cycles))) ** 2 / energy
            if moving.max() > max(0.55 * PREAMBLE_SYMBOLS, 1.3 * best):
                number, best, residual = moving.argmax(), moving.max(), np.diff(cycles[64:]).mean()
        if best < _PREAMBLE_THRESHOLDS[not place.follows]:
            return None
        # Other BPSK can pass for a faint preamble, which only the most robust mode could use.
        if not place.follows and best < _FAINTEST[SHAPES[number].mode]:
            return None
        if not place.follows or best > 0.3 * PREAMBLE_SYMBOLS:
            place = replace(place, frequency=place.frequency + float(residual) / place.period)
        return SHAPES[number], place

    def demodulate(self, samples: IQ, origin: int, place: Place, layout: Layout) -> Estimate | None:
        length = len(layout)
        tuned, scale = self._tuned(samples, origin, place, length)
        if not scale:
            return None
        symbols = self._filtered(0, tuned, place, length)
        expected = phasors(-0.5 * place.drift * np.arange(length) ** 2)
        cycles = carrier.ramp(symbols * expected, layout, 1 if place.follows else 10)
        fit = steady_fit(layout, symbols, expected * phasors(-cycles), 1)
        is_steady = not fit.is_troubled
        if not is_steady:
            fit = max([fit.refined(False), *_other_fits(fit)], key=lambda each: each.score)
        fades = np.ndim(fit.amplitude) > 0
        for _ in range(3):
            moved = self._retimed(tuned, place, fit)
            change = abs(moved.start - place.start) + abs(moved.period - place.period) * length / 2
            place = moved
            if change < 0.02 * self._sps:
                break
            fit = replace(fit, symbols=self._filtered(0, tuned, place, length))
            if change < 0.1 * self._sps:
                break
            fit = fit.refined(fades)
        fit = fit.refined(fades)
        if fit.evidence < _LEAST_EVIDENCE[not place.follows] * (1 if is_steady else 1.4):
            return None
        return self._estimate(fit, place, scale, is_steady)

    def _estimate(self, fit: Fit, place: Place, scale: float, is_steady: bool) -> Estimate:
        layout, length = fit.layout, len(fit.layout)
        halved, signal, noise = fit.halved_llrs, fit.signal, fit.noise
        if echo.has_echo(fit.turned):
            halved, signal, noise = echo.equalised(fit)
        steps = -np.angle(fit.turns[4::4] * fit.turns[:-4:4].conj()) / (8 * np.pi)
        first, last = steps[: len(steps) // 2].mean(), steps[len(steps) // 2 :].mean()
        drift = 2 * (last - first) / length
        final = last + drift * length / 4 if is_steady else steps[-16:].mean()
        whole, rest = divmod(place.start + length * place.period, 1)
        frequency = place.frequency + final / place.period
        count = layout.preamble_symbols
        start = place.anchor + place.start
        return Estimate(
            llrs=2 * halved[layout.data_places].ravel() * layout.scrambler,
            points=fit.turned[layout.data_places[:128]] / np.float32(math.sqrt(fit.signal)),
            start=start,
            end=start + (length - 1) * place.period,
            frequency=place.frequency + (first + last) / 2 / place.period,
            esn0_db=10 * math.log10(signal / noise),
            sync_quality=abs(fit.plain[:count].mean()) ** 2 / power_of(fit.symbols[:count]),
            level_dbfs=10 * math.log10(signal * scale**2),
            evidence=fit.evidence,
            next=Place(place.anchor + int(whole), rest, place.period, frequency, drift, True),
        )

    def _tuned(self, samples: IQ, origin: int, place: Place, symbols: int) -> tuple[IQ, float]:
        """Without DC, at frequency 0 and at most of unit size; and the size that they had."""
        first = place.anchor - origin
        part = samples[first - self.before : first + self.after(symbols)]
        part = part - part.mean()
        scale = float(np.abs(floats(part)).max())
        if scale < 1e-15 or (part == part[0]).all():
            return part, 0.0
        part *= np.float32(1 / scale)
        self._mix(floats(part), floats(part), 0, round(-place.frequency * ONE) % ONE)
        return part, scale

    def _filtered(self, which: int, tuned: IQ, place: Place, count: int) -> IQ:
        (polyphase, delay), out = self._filters[which], np.empty(count, np.complex64)
        position = round((self.before + place.start - delay) * ONE)
        polyphase.apply(floats(out), floats(tuned), position, round(place.period * ONE))
        return out

    def _retimed(self, tuned: IQ, place: Place, fit: Fit) -> Place:
        length, soft = len(fit.layout), fit.soft
        errors = (self._filtered(1, tuned, place, length) * fit.turns * soft.conj()).real
        errors *= fit.amplitude
        # Noisy decisions follow the error that they should measure: hence the empirical factor.
        gain = (4 - 3 * power_of(soft)) / (_PULSE_CURVATURE * fit.signal * length)
        shift = min(max(gain * float(errors.sum()), -0.4), 0.4)
        stretch = min(max(12 * gain * float(errors @ np.linspace(-0.5, 0.5, length)), -0.8), 0.8)
        if place.follows:  # the slip since the last frame shows the clock better than one frame can
            stretch = 0.1 * stretch + 0.5 * shift
        error = place.period / self._sps - 1 + stretch / length
        period = self._sps * (1 + min(max(error, -MAX_CLOCK_ERROR), MAX_CLOCK_ERROR))
        start = place.start + shift * self._sps - (period - place.period) * length / 2
        return replace(place, start=min(max(start, -2 * self._sps), 2 * self._sps), period=period)


def _other_fits(first: Fit) -> Iterator[Fit]:
    layout, symbols = first.layout, first.symbols
    if first.evidence > 20:
        for half in (48, 128):
            gains = carrier.fading(first.turned, layout, half)
            yield fading_fit(layout, symbols, first.turns, gains)
    turns = phasors(-carrier.growing_ramp(symbols, layout))
    yield steady_fit(layout, symbols, turns, 2)
    yield fading_fit(layout, symbols, turns, carrier.fading(symbols * turns, layout, 64))
    moving = steady_fit(layout, symbols, phasors(-carrier.agile(symbols, layout)), 2)
    # Its guess has already followed some of the noise.
    yield replace(moving, freedom=moving.freedom + len(layout) / 14)


_TRIAL_STEP = 1 / 768  # cycles per symbol
_TRIAL_TURNS = phasors(
    -_TRIAL_STEP * np.outer(np.arange(PREAMBLE_SYMBOLS), np.fft.fftfreq(21, 1 / 21))
)
_PREAMBLE_LAYOUT = Layout(np.zeros(PREAMBLE_SYMBOLS, np.float32), 1, 0)
