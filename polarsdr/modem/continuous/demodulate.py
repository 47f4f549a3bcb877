"""A feedforward BPSK demodulator that needs no preamble.

The chain is `tuner` (down to 4 samples per symbol), `carrier_search`, the matched filter, and
`recovery` of phase and timing. Each estimate uses the signal before and after a symbol, so no loop
has to pull in, and each burst may have its own carrier, phase and timing. That costs a delay of
about 1,260 symbols, and of up to one step more.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.modem.continuous.carrier_search import HOP, SAMPLES_PER_SYMBOL, CarrierSearch
from polarsdr.modem.continuous.recovery import PhaseRecovery, TimingRecovery
from polarsdr.modem.continuous.tuner import DcRemover, Downconverter
from polarsdr.modem.dsp.history import History
from polarsdr.modem.dsp.pulse import ROLLOFF, rrc

MAX_SAMPLES_PER_SYMBOL = 200_000
_FILTER_HALF_SPAN = 8 * SAMPLES_PER_SYMBOL
_DELAY = CarrierSearch.DELAY + _FILTER_HALF_SPAN + PhaseRecovery.DELAY + TimingRecovery.DELAY
_TUNER_SYMBOLS = 16  # of further delay
_STEP_S = 0.05  # of signal in a step, from 2 to 32 hops: longer steps cost less for each symbol
# In symbol rates per symbol. The default is 200 Hz/s at 1,200 symbols/s.
_DEFAULT_DRIFT, _MAX_DRIFT = 200 / 1200**2, 1200 / 1200**2


@dataclass(frozen=True)
class Symbols:
    """Soft symbols, and what was measured at each. Every array is (symbols,)."""

    values: NDArray[np.float32]  # of about unit power; BPSK leaves their sign open
    positions: NDArray[np.float64]  # of their centres, in input samples
    offset_hz: NDArray[np.float32]  # the carrier, from the centre of the band
    esn0: NDArray[np.float32]  # linear, over about 160 symbols

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: slice | NDArray) -> "Symbols":
        return Symbols(*(getattr(self, field.name)[which] for field in fields(self)))

    @staticmethod
    def join(parts: list["Symbols"]) -> "Symbols":
        """Concatenate the parts, of which there may be none."""
        if not parts:
            nothing = np.empty(0, np.float32)
            return Symbols(nothing, np.empty(0), nothing, nothing)
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Symbols))
        return Symbols(*map(np.concatenate, columns))


class Demodulator:
    """Turns samples into soft symbols, at the symbol rate whether or not there is a signal.

    The carrier may be half the symbol rate from `offset_hz`, and the symbol rate 5,000 ppm off.
    `real` input is audio. Work goes in fixed steps, so the output does not depend on how the input
    is cut.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float,
        offset_hz: float = 0.0,
        *,
        real: bool = False,
        rolloff: float = ROLLOFF,
        max_drift_hz_per_s: float | None = None,
        remove_dc: bool = True,
    ) -> None:
        _check_band(sample_rate, symbol_rate, offset_hz, real)
        self._symbol_rate, self._offset_hz = symbol_rate, offset_hz
        self._input_per_sample = sample_rate / symbol_rate / SAMPLES_PER_SYMBOL
        hops = round(_STEP_S * symbol_rate * SAMPLES_PER_SYMBOL / HOP)
        self._step = HOP * min(max(hops, 2), 32)

        self._downconverter = Downconverter(
            sample_rate / symbol_rate, offset_hz / symbol_rate, real
        )
        dc_frequency = -offset_hz / symbol_rate / SAMPLES_PER_SYMBOL
        self._dc = DcRemover(dc_frequency) if checks.flag("remove_dc", remove_dc) else None
        self._search = CarrierSearch(_checked_drift(max_drift_hz_per_s, symbol_rate))
        times = np.arange(-_FILTER_HALF_SPAN, _FILTER_HALF_SPAN + 1) / SAMPLES_PER_SYMBOL
        self._taps = rrc(times, checks.real("rolloff", rolloff, 0.1, 1)).astype(np.complex128)
        self._unfiltered = History(2 * _FILTER_HALF_SPAN, np.complex128)
        self._phase = PhaseRecovery(self._step)
        self._timing = TimingRecovery(self._step)
        self._frequencies = History(_DELAY - CarrierSearch.DELAY, np.float64)

        self._waiting = np.empty(0, np.complex64)
        self.samples_in = 0
        self._first_delayed = -_DELAY  # the index of the next step's first sample, once delayed

    @property
    def delay_symbols(self) -> int:
        """The most symbols that must follow a symbol before it comes out."""
        return (_DELAY + self._step) // SAMPLES_PER_SYMBOL + _TUNER_SYMBOLS

    @property
    def hurried_delay_samples(self) -> int:
        """The most input samples that must follow a symbol while it is hurried."""
        delay = _DELAY + HOP + _TUNER_SYMBOLS * SAMPLES_PER_SYMBOL
        return round(delay * self._input_per_sample)

    def process(self, samples: NDArray, hurried: bool = False) -> Symbols:
        """Take (samples,) of IQ or audio, and return the symbols that they complete.

        If `hurried`, it does not wait for a whole step, and seldom tests for interfering tones.
        """
        self._search.hurried = hurried
        self.samples_in += len(samples)
        return Symbols.join(self._steps(self._downconverter.process(samples), hurried))

    def flush(self) -> Symbols:
        """Return the symbols up to the last sample. The demodulator cannot be used afterwards."""
        parts = self._steps(self._downconverter.flush())
        last = self._dc.process(self._waiting) if self._dc and self._waiting.size else self._waiting
        self._waiting, self._dc = last, None
        padding = _DELAY + _FILTER_HALF_SPAN
        padding += -(len(last) + padding) % HOP
        parts += self._steps(np.zeros(padding, np.complex64), True)
        symbols = Symbols.join(parts)
        return symbols[symbols.positions < self.samples_in - 0.5]

    def _steps(self, tuned: NDArray[np.complex64], may_end_short: bool = False) -> list[Symbols]:
        samples = np.concatenate([self._waiting, tuned])
        whole = len(samples) - len(samples) % (HOP if may_end_short else self._step)
        self._waiting = samples[whole:].copy()
        firsts = range(0, whole, self._step)
        return [self._one_step(samples[first:whole][: self._step]) for first in firsts]

    def _one_step(self, samples: NDArray[np.complex64]) -> Symbols:
        centred, frequencies = self._search.process(
            self._dc.process(samples) if self._dc else samples
        )
        filtered = np.convolve(self._unfiltered.before(centred), self._taps, "valid")
        values, times, esn0 = self._timing.process(self._phase.process(filtered))
        frequencies = self._frequencies.before(frequencies)[times.astype(np.intp)]
        times += self._first_delayed
        self._first_delayed += len(samples)
        symbols = Symbols(
            values.astype(np.float32),
            times * self._input_per_sample,
            (self._offset_hz + frequencies * SAMPLES_PER_SYMBOL * self._symbol_rate).astype("f4"),
            np.minimum(esn0, 1e6).astype(np.float32),
        )
        earliest = -SAMPLES_PER_SYMBOL / 2
        return symbols if times[0] >= earliest else symbols[times >= earliest]


def _check_band(sample_rate: float, symbol_rate: float, offset_hz: float, real: bool) -> None:
    checks.real("symbol_rate", symbol_rate, 1e-3)
    ratio = checks.real("sample_rate", sample_rate, 1e-3) / symbol_rate
    if not 2 <= ratio <= MAX_SAMPLES_PER_SYMBOL:
        raise ValueError(
            f"a sample rate of {sample_rate:g} and a symbol rate of {symbol_rate:g} make "
            f"{ratio:.3g} samples per symbol, but 2 to {MAX_SAMPLES_PER_SYMBOL:,} are needed"
        )
    checks.real("offset", offset_hz)
    highest = (sample_rate - symbol_rate) / 2
    lowest = symbol_rate / 2 if real else -highest
    if not lowest <= offset_hz <= highest:
        meaning = (
            "the input is real audio, so --offset must give its carrier's audio frequency,"
            if real
            else "to keep the signal inside the band, --offset must be"
        )
        raise ValueError(f"{meaning} from {lowest:g} to {highest:g} Hz, not {offset_hz:g}")


def _checked_drift(hz_per_s: float | None, symbol_rate: float) -> float:
    if hz_per_s is None:  # faster links are on higher bands, with more Doppler
        return _DEFAULT_DRIFT * min(1200 / symbol_rate, 1)
    return checks.real("max_drift", hz_per_s, 0, _MAX_DRIFT * symbol_rate**2) / symbol_rate**2
