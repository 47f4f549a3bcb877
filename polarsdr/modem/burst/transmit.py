"""From codewords to the samples of a burst."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.pulse import HALF_SPAN, pulse_shaper
from polarsdr.modem.dsp.resample import Mixer
from polarsdr.modem.dsp.scrambler import scrambler_bits

MAX_AMPLITUDE = 0.62  # the pulses can add up to 1.6 times the mean amplitude
# Silence after a burst. A receiver reads a little past the end, and on a pipe no more may come.
GUARD_SYMBOLS = 16
_PIECE_SAMPLES = 1 << 17  # modulated at a time, which bounds the memory
_FILLER = np.exp(0.5j * np.pi * (scrambler_bits(2048).reshape(-1, 2) @ [2, 1])).astype("c8")


class Modulator:
    """Scrambles, maps and pulse-shapes codewords, back to back until `end_burst`.

    `amplitude` is the samples' RMS value, and `samples` counts those given so far.
    """

    def __init__(self, waveform: Waveform, sample_rate: float, amplitude: float = 0.5) -> None:
        sps = waveform.samples_per_symbol(sample_rate)
        self._amplitude = np.float32(checks.real("amplitude", amplitude, 1e-6, MAX_AMPLITUDE))
        self.layout = waveform.layout  # of the frames that come next
        self._shaper = pulse_shaper(sps)
        self._mixer = Mixer(waveform.offset_hz / sample_rate)
        self._piece_symbols = int(_PIECE_SAMPLES / sps)
        self._sps = sps
        self._burst_start = self._burst_symbols = 0
        self.samples = 0
        self.in_burst = False

    def frame_ends(self, frames: int) -> list[int]:
        """For each of the next `frames`, the value of `samples` at the end of its last symbol."""
        symbols = self._burst_symbols + HALF_SPAN + len(self.layout) * np.arange(1, frames + 1)
        return (self._burst_start + np.ceil(symbols * self._sps)).astype(int).tolist()

    def modulate(self, codewords: NDArray[np.uint8]) -> Iterator[IQ]:
        """Yield the complex64 samples of (frames, n) codewords, in pieces of bounded size."""
        if not len(codewords):
            return
        yield from self._shape(self.layout.symbols(codewords).ravel())

    def fill(self, count: int) -> Iterator[IQ]:
        """Yield the samples of `count` filler symbols, which hold the channel but are no frame."""
        if count:
            yield from self._shape(np.resize(_FILLER, count))

    def _shape(self, symbols: IQ) -> Iterator[IQ]:
        symbols = symbols * self._amplitude
        self._burst_symbols += len(symbols)
        if not self.in_burst:  # leave room for the first pulse to rise
            symbols = np.concatenate([np.zeros(HALF_SPAN, np.complex64), symbols])
            self.in_burst = True
        for first in range(0, len(symbols), self._piece_symbols):
            samples = self._shaper.process(symbols[first : first + self._piece_symbols])
            self.samples += len(samples)
            if len(samples):
                yield self._mixer.process(samples)

    def end_burst(self) -> IQ:
        """End the burst, and return the tail of its pulses and the guard interval."""
        if not self.in_burst:
            return np.empty(0, np.complex64)
        self.in_burst = False
        tail = self._shaper.process(np.zeros(HALF_SPAN + GUARD_SYMBOLS, np.complex64))
        tail = np.concatenate([tail, self._shaper.flush()])
        self.samples += len(tail)
        self._burst_start, self._burst_symbols = self.samples, 0
        return self._mixer.process(tail)

    def pause(self, symbols: int) -> IQ:
        """The zero samples of a pause of so many symbols between bursts."""
        count = round(symbols * self._sps)
        self._burst_start = self.samples = self.samples + count
        return np.zeros(count, np.complex64)

    def burst(self, codewords: NDArray[np.uint8]) -> IQ:
        """The samples of a whole burst of (frames, n) codewords."""
        return np.concatenate([*self.modulate(codewords), self.end_burst()])
