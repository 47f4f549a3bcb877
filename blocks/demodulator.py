"""The block that demodulates continuous or bursty BPSK, as IQ or real audio, to soft symbols."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.modem.continuous.demodulate import Demodulator, Symbols
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.modem.dsp.level_meter import NO_SAMPLES, SILENT, LevelMeter
from polarsdr.modem.dsp.pulse import ROLLOFF
from polarsdr.stream.batches import Change, Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context

_PIECE_SYMBOLS = 16384  # at a time, so that a run stops promptly
_SIGNAL_ESN0 = 10 ** (-2 / 10)  # −2 dB: set so that under 1% of noise counts as signal
# Es/N0 comes from the quadrature noise, so it stays high at too low a symbol rate. The symbols'
# kurtosis tells that: BPSK has at most 1.5 from 5 dB up, and the mean of two symbols has 2 or more.
_STRONG_ESN0, _MAX_KURTOSIS, _KURTOSIS_SYMBOLS = 10 ** (5 / 10), 1.8, 256
_TESTED_STRETCHES = 1000  # enough for a hint, after which the test costs no more time


@dataclass(frozen=True)
class SoftSymbols(Samples):
    """Samples at the symbol rate, whose `measured` positions are indices of the source's stream."""

    measured: Symbols = field(kw_only=True)


class _Splice(NamedTuple):
    """A gap that has gone into the demodulator, and has yet to come out."""

    position: int  # in the samples that it was given
    first_sample: int  # what turns a position before it into an index of the stream
    arrival: float  # of the last sample before it


class BpskDemodulator(Block):
    """Finds the carrier within half the symbol rate of `offset` Hz, and tracks it.

    It takes 2 to 200,000 samples per symbol. `rolloff` is the root-raised-cosine filter's, from 0.1
    to 1; use 1 for rectangular pulses. `max_drift` is the carrier's fastest drift in Hz/s: by
    default 200 at 1,200 symbols/s, in proportion to the symbol rate above that, and to its square
    below. Turn `remove_dc` off for unscrambled, unbalanced data at exactly 0 Hz.

    The symbols have about unit power, also where there is only noise, and their sign may differ
    from burst to burst. A symbol counts as arrived with the last sample that it waited for, so the
    delay of about 1,260 symbols is outside any budget.
    """

    takes, gives = Samples, SoftSymbols
    hints_early = True
    settable = ("offset",)

    def __init__(
        self,
        symbol_rate: float | None = None,
        offset: float = 0.0,
        rolloff: float = ROLLOFF,
        max_drift: float | None = None,
        remove_dc: bool = True,
    ) -> None:
        if symbol_rate is None:
            raise ValueError("give the signal's nominal symbol rate, such as --symbol-rate 1200")
        self._symbol_rate = checks.real("symbol_rate", symbol_rate, 1e-3)
        self._offset = offset
        self._make = partial(
            Demodulator,
            symbol_rate=symbol_rate,
            offset_hz=offset,
            rolloff=rolloff,
            max_drift_hz_per_s=max_drift,
            remove_dc=remove_dc,
        )
        self._demodulator: Demodulator | None = None
        self._meter = LevelMeter()
        self._first_sample = 0  # what turns the demodulator's positions into the stream's indices
        self._splice: _Splice | None = None
        self._arrival = 0.0
        self._gap = False
        self._symbols = self._signal_symbols = 0
        self._esn0_db_sum = 0.0
        self._strong = np.empty(0, np.float32)  # the strong symbols of an unfinished stretch
        self._stretches = self._blurred_stretches = 0
        self._offsets_hz = np.empty(0, np.float32)  # of the last symbols with signal

    def open(self, context: Context) -> None:
        """Check the settings against the stream, which goes on at the symbol rate."""
        super().open(context)
        if context.sample_rate is None:
            raise ValueError("the demodulator needs a sample rate: give --sample-rate")
        self._sample_rate, self._real = context.sample_rate, context.edge.real
        self._make(self._sample_rate, real=context.edge.real).flush()  # checks, and warms up
        # Not through `context.sample_rate`: frames keep their positions in the samples.
        context.edge.sample_rate, context.edge.real = self._symbol_rate, True

    def process(self, batch: Samples) -> Iterator[SoftSymbols]:
        """Yield the symbols that this batch completes. A gap starts a new demodulator."""
        hurried, first = self.context.load.hurried, 0
        piece = size = math.ceil(_PIECE_SYMBOLS * self._sample_rate / self._symbol_rate)
        if batch.gap and hurried and self._demodulator and not self._splice:
            # Gaps now come so often that a fresh start for each would take most of the time. The
            # first samples after this one push out the symbols before it, which are nearly due.
            given = self._demodulator.samples_in
            self._splice = _Splice(given, self._first_sample, self._arrival)
            self._first_sample, size = batch.index - given, self._demodulator.hurried_delay_samples
        elif batch.gap:
            yield from self.flush()
        if self._demodulator is None:
            self._demodulator = self._make(self._sample_rate, real=np.isrealobj(batch.data))
            self._first_sample = batch.index
        while first < len(batch):
            if first and self.context.stopping.is_set():
                return
            samples = as_iq(batch.data[first : first + size])
            self._meter.watch(samples)
            self._arrival = float(batch.arrival_of(batch.index + first + len(samples) - 1))
            yield from self._batches(self._demodulator.process(samples, hurried))
            first, size = first + size, piece

    def flush(self) -> Iterator[SoftSymbols]:
        """Yield the symbols up to the last sample."""
        demodulator, self._demodulator = self._demodulator, None
        if demodulator:
            yield from self._batches(demodulator.flush())
            self._gap, self._splice = True, None

    def follow(self, change: Change) -> Iterator[SoftSymbols]:
        """Yield the last symbols before a retuning."""
        if change.retunes:
            yield from self.flush()

    def settings(self) -> dict[str, Any]:
        """The nominal carrier's offset in Hz."""
        return {"offset": self._offset}

    def prepare(self, values: dict[str, Any]) -> float:
        """Check that a new offset keeps the signal in the band."""
        self._make(self._sample_rate, real=self._real, offset_hz=values["offset"])  # checks
        return values["offset"]

    def apply(self, prepared: float) -> Iterator[SoftSymbols]:
        """Yield the last symbols at the old offset, and start afresh at the new one."""
        if prepared != self._offset:
            yield from self.flush()
            self._offset, self._make = prepared, partial(self._make, offset_hz=prepared)

    def counts(self) -> dict[str, Any]:
        """The symbols, how many held a signal, and that signal's Es/N0 and carrier."""
        with_signal = self._signal_symbols
        return {
            "symbols": self._symbols,
            "symbols_with_signal": with_signal,
            "signal_esn0_db": round(self._esn0_db_sum / with_signal, 1) if with_signal else None,
            "offset_hz": round(float(np.median(self._offsets_hz)), 1) if with_signal else None,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        """While no frame has decoded, say what is wrong with the samples or the carrier."""
        if summary.get("frames_ok"):
            return
        yield from self._meter.explain_values()
        if not self._meter.samples:
            yield NO_SAMPLES
        elif not self._meter.varied:
            yield SILENT
        elif self._signal_symbols < min(200 + self._symbols / 50, self._symbols / 2):
            yield from self._meter.explain_clipping()
            low, high = (self._offset + side * self._symbol_rate / 2 for side in (-1, 1))
            yield (
                f"No BPSK stood out of the noise with a carrier from {low:+,.0f} to {high:+,.0f} "
                "Hz. Check --offset, --symbol-rate, --frequency, --gain and the antenna."
            )
        elif 2 * self._blurred_stretches > self._stretches:
            yield (
                "The carrier is clear, but the symbols do not fall on two levels. Check "
                f"--symbol-rate: the signal's may be higher than {self._symbol_rate:,.10g}."
            )

    def _batches(self, symbols: Symbols) -> Iterator[SoftSymbols]:
        """Yield the symbols as one batch, or as two where they span a gap."""
        if splice := self._splice:
            before = int(symbols.positions.searchsorted(splice.position))
            yield from self._unbroken(symbols[:before], splice.first_sample, splice.arrival)
            if len(symbols := symbols[before:]):
                self._gap, self._splice = True, None
        yield from self._unbroken(symbols, self._first_sample, self._arrival)

    def _unbroken(
        self, symbols: Symbols, first_sample: int, arrival: float
    ) -> Iterator[SoftSymbols]:
        if not len(symbols):
            return
        symbols.positions[:] += first_sample
        with_signal = np.flatnonzero(symbols.esn0 > _SIGNAL_ESN0)
        if len(with_signal):
            self._signal_symbols += len(with_signal)
            self._esn0_db_sum += 10 * float(np.log10(symbols.esn0[with_signal]).sum())
            self._offsets_hz = symbols.offset_hz[with_signal[-512:]]
            if self._stretches < _TESTED_STRETCHES:
                self._test_levels(symbols.values[symbols.esn0 > _STRONG_ESN0])
        batch = SoftSymbols(symbols.values, self._symbols, arrival, self._gap, measured=symbols)
        self._symbols, self._gap = batch.end, False
        yield batch

    def _test_levels(self, strong: NDArray[np.float32]) -> None:
        """Count the stretches of strong symbols, and those whose kurtosis is too high for BPSK."""
        strong = np.concatenate([self._strong, strong])
        whole, self._strong = np.split(strong, [len(strong) - len(strong) % _KURTOSIS_SYMBOLS])
        squares = np.square(whole.reshape(-1, _KURTOSIS_SYMBOLS), dtype=float)
        is_blurred = (squares**2).mean(axis=1) > _MAX_KURTOSIS * squares.mean(axis=1) ** 2
        self._stretches += len(is_blurred)
        self._blurred_stretches += int(is_blurred.sum())
