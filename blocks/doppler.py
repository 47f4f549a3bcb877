"""The block that removes a predicted Doppler shift from IQ."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polarsdr.base.settings import FileName
from polarsdr.io.doppler_file import read_doppler
from polarsdr.modem.dsp.iq import as_iq, phasors
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context


class Doppler(Block):
    """Removes the shift that the file `doppler` predicts, with a continuous phase.

    Each line has a Unix time and an offset in Hz, and the offsets are interpolated linearly.
    """

    takes, gives = Samples, Samples

    def __init__(self, doppler: FileName) -> None:
        self._path = doppler
        self._times, self._offsets_hz = read_doppler(doppler)
        self._cycles = 0.0
        self._zero_s: float | None = None  # the time of sample 0, from the file's first line

    def open(self, context: Context) -> None:
        """Check that the stream is IQ, and that the offsets lie within its band."""
        super().open(context)
        if not context.sample_rate or context.edge.real:
            raise ValueError("--doppler needs IQ with a known sample rate")
        if (largest := abs(self._offsets_hz).max()) > context.sample_rate / 2:
            raise ValueError(
                f"{self._path} has an offset of {largest:.0f} Hz, beyond half the sample rate: "
                "give offsets from the centre frequency, in Hz"
            )
        self._rate, self._first_s = context.sample_rate, self._times[0]
        self._times = self._times - self._first_s
        context.inputs.append(self._path)

    def process(self, batch: Samples) -> Iterator[Samples]:
        """Yield the batch, shifted by the opposite of each sample's predicted offset."""
        if self._zero_s is None or batch.gap:
            self._zero_s = self._seconds_at(batch) - batch.index / self._rate
        seconds = self._zero_s + np.arange(batch.index, batch.end) / self._rate
        if len(batch):
            if not -1 <= seconds[0] <= self._times[-1] + 1:
                self.context.warn(
                    f"the samples' time lies outside {self._path}: its nearest end holds"
                )
            cycles = np.interp(seconds, self._times, self._offsets_hz / self._rate).cumsum()
            correction = phasors(-self._cycles - cycles)
            self._cycles = (self._cycles + cycles[-1]) % 1
            batch = replace(batch, data=as_iq(batch.data) * correction)
        yield batch

    def _seconds_at(self, batch: Samples) -> float:
        """The time of the batch's first sample, in seconds after the file's first line."""
        context = self.context
        if context.edge.time_of:
            return float(context.edge.time_of(np.array([batch.index]))[0]) - self._first_s
        if context.edge.from_radio:
            age = time.monotonic() - float(batch.arrival_of(batch.index))
            return time.time() - age - self._first_s
        context.warn(
            f"the recording tells no time, so it counts from the first line of {self._path}"
        )
        return batch.index / self._rate
