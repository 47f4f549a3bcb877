"""The stages that read and write recordings of samples."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.base.settings import FileName
from polarsdr.io.files import STANDARD_STREAM
from polarsdr.io.recordings.names import read_name
from polarsdr.io.recordings.reader import RecordingReader
from polarsdr.io.recordings.writer import RecordingWriter
from polarsdr.stream.batches import Change, Samples
from polarsdr.stream.block import Block, EndOfStream, Sink, Source
from polarsdr.stream.context import Context, RunError

_BATCH_SAMPLES = 1 << 17  # the most in a batch that is replayed in real time
_UNPACED_SAMPLES = 1 << 18  # nothing waits for these, and each batch has a cost in every stage
# A real-time batch lasts this long, or this part of a budget. Shorter costs CPU, longer latency.
_PACED_BATCH_S, _BATCHES_PER_BUDGET = 0.02, 8


class RecordingSource(Source):
    """Reads a recording of any format, or standard input for "-".

    `format`, `sample_rate` and `frequency` override the metadata and the name. Where the recording
    retunes, `frequency` replaces its first, and the others move as far. `channel` picks one of up
    to 64. Real signals come as float32, unless `as_iq` makes them complex. `audio` says that a
    stereo file holds no I and Q. With `realtime` the samples come at their own rate, as from a
    radio, without the pauses of gaps. With `recorded_time`, frames get the time at which they were
    recorded: from SigMF, SDRangel or GNU Radio.
    """

    gives = Samples

    def __init__(
        self,
        input: FileName | None = None,
        format: str | None = None,
        sample_rate: float | None = None,
        frequency: float | None = None,
        channel: int = 0,
        audio: bool | None = None,
        as_iq: bool = False,
        realtime: bool = False,
        recorded_time: bool = False,
    ) -> None:
        self._recorded_time = checks.flag("recorded_time", recorded_time)
        if not input:
            raise ValueError("give the recording with --input FILE, or --input - for a pipe")
        self._path = input
        self._options: dict[str, Any] = {
            "format": format,
            "sample_rate": sample_rate,
            "frequency_hz": None if frequency is None else checks.real("frequency", frequency),
            "channel": channel,
            "audio": None if audio is None else checks.flag("audio", audio),
        }
        self._as_iq = checks.flag("as_iq", as_iq)
        self._realtime = checks.flag("realtime", realtime)
        self._reader: RecordingReader | None = None
        self._samples_read = self._next_index = 0  # the first counts the skipped ones too
        self._frequency_hz: float | None = None
        self._after_change: Samples | None = None

    def open(self, context: Context) -> None:
        """Open the recording, and give its rate, frequency and time to the context."""
        super().open(context)
        self._reader = reader = RecordingReader(self._path, **self._options)
        context.sample_rate, context.frequency_hz = reader.sample_rate, reader.frequency_hz
        self._frequency_hz, context.live = reader.frequency_hz, self._realtime
        context.edge.real = not (reader.is_complex or self._as_iq)
        context.inputs += reader.paths
        if self._recorded_time and not reader.tells_time:
            raise ValueError(
                f"{self._path} does not say when it was recorded: drop --recorded-time"
            )
        context.edge.time_of = reader.time_of if reader.tells_time else None
        context.edge.recorded_time = self._recorded_time
        if self._as_iq and not reader.is_complex:
            context.warn(f"{self._path} holds real samples, not IQ: --offset must give the carrier")
        self._warn_of_notes(reader)

    def start(self) -> None:
        """Start the clock of a real-time replay."""
        self._started = time.monotonic()

    def read(self, timeout_s: float) -> Samples | Change | None:
        """The next batch, or the retuning that must come before it."""
        reader = self._reader
        assert reader is not None
        batch, self._after_change = self._after_change or self._read(reader, timeout_s), None
        if batch and reader.frequency_hz != self._frequency_hz:
            self._frequency_hz, self._after_change = reader.frequency_hz, batch
            return Change({"frequency": reader.frequency_hz})
        return batch

    def settings(self) -> dict[str, Any]:
        """The centre frequency in Hz, if it is known."""
        return {} if self._frequency_hz is None else {"frequency": self._frequency_hz}

    def _read(self, reader: RecordingReader, timeout_s: float) -> Samples | None:
        limit = _UNPACED_SAMPLES
        if self._realtime:
            self._skip_stale(reader)
            limit = self._await_due(reader.sample_rate, timeout_s)
        if not limit:
            return None
        chunk = reader.read(limit, timeout_s)
        if chunk is None:
            self._warn_of_notes(reader)
            raise EndOfStream
        if not len(chunk.samples):
            return None
        data = chunk.samples.astype(np.complex64, copy=False) if self._as_iq else chunk.samples
        lost = max(0, chunk.index - self._next_index) if chunk.gap else 0
        batch = Samples(data, chunk.index, time.monotonic(), chunk.gap, lost)
        self._samples_read += len(batch)
        self._next_index = batch.end
        if self._realtime:
            arrival = self._started + self._samples_read / reader.sample_rate
            return replace(batch, arrival=arrival, clock_hz=reader.sample_rate)
        return batch

    def close(self) -> None:
        """Close the recording."""
        if self._reader:
            self._reader.close()

    def counts(self) -> dict[str, Any]:
        """The sample rate, and the latest centre frequency."""
        if not self._reader:
            return {}
        return {"sample_rate": self._reader.sample_rate, "frequency_hz": self._reader.frequency_hz}

    def _paced_samples(self, sample_rate: float) -> int:
        batch_s = min(_PACED_BATCH_S, (self.context.budget_s or 1) / _BATCHES_PER_BUDGET)
        return min(max(1, int(batch_s * sample_rate)), _BATCH_SAMPLES)

    def _skip_stale(self, reader: RecordingReader) -> None:
        """Seek past samples that the budget has given up, but leave one batch ready."""
        if (stale_s := self.context.load.stale_before - self._started) > 0:
            rate = reader.sample_rate
            due = int((time.monotonic() - self._started) * rate)
            first = min(int(stale_s * rate), due - self._paced_samples(rate))
            self._samples_read += reader.skip(first - self._samples_read)

    def _await_due(self, sample_rate: float, timeout_s: float) -> int:
        """Wait until a batch is due. Returns how many samples are, or 0 after the timeout."""
        wanted = self._samples_read + self._paced_samples(sample_rate)
        due_at = self._started + wanted / sample_rate
        wait_s = due_at - time.monotonic()
        if wait_s > 0 and (
            self.context.stopping.wait(min(wait_s, timeout_s)) or wait_s > timeout_s
        ):
            return 0
        due = int((time.monotonic() - self._started) * sample_rate) - self._samples_read
        self.backlog = max(0.0, due / _BATCH_SAMPLES - 1)
        return min(due, _BATCH_SAMPLES)

    def _warn_of_notes(self, reader: RecordingReader) -> None:
        for note in reader.notes:
            self.context.warn(note)


class RecordingSink(Sink):
    """Writes a recording in the format that its name says, or to standard output for "-".

    `frequency` is the centre to store, in Hz. It replaces a file only with `overwrite`.
    """

    takes = Samples

    def __init__(
        self,
        output: FileName | None = None,
        format: str | None = None,
        frequency: float | None = None,
        overwrite: bool = False,
    ) -> None:
        if not output:
            raise ValueError("name the recording with --output, such as --output link.sigmf-meta")
        self._path, self._format = output, format
        self._frequency = (
            None if frequency is None else checks.real("frequency", frequency, 0, 1e12)
        )
        self._overwrite = checks.flag("overwrite", overwrite)
        self._writer: RecordingWriter | None = None

    def open(self, context: Context) -> None:
        """Check the name and the format. The file is created with the first samples."""
        super().open(context)
        if context.sample_rate is None:
            raise ValueError(f"{self._path} cannot be recorded: the stream has no sample rate")
        frequency_hz = context.frequency_hz if self._frequency is None else self._frequency
        self._centre_hz = context.frequency_hz
        self._writer = RecordingWriter(
            self._path,
            context.sample_rate,
            frequency_hz,
            format=self._format,
            overwrite=self._overwrite,
            inputs=context.inputs,
            stop=context.stopping,
        )
        context.inputs += self._writer.paths

    def write(self, batch: Samples) -> None:
        """Append a batch, and warn of what the format cannot hold."""
        assert self._writer is not None
        if (centre_hz := self.context.frequency_hz) != self._centre_hz and centre_hz is not None:
            self._retune(self._writer, centre_hz)
        taken = None
        if batch.clock_hz:
            taken = time.time() - time.monotonic() + float(batch.arrival_of(batch.index))
        try:
            self._writer.write(batch.data, batch.index, taken)
        except OSError as error:
            name = "standard output" if self._path == STANDARD_STREAM else self._path
            raise RunError(f"cannot write {name}: {error.strerror}") from None
        if self._writer.samples_clipped:
            self.context.warn(f"samples beyond full scale were clipped in {self._path}")
        if batch.gap and self._writer.format != "sigmf":
            self.context.warn(f"the stream has gaps, which {self._path} cannot mark: SigMF can")

    def close(self) -> None:
        """Complete the recording's header or metadata."""
        if self._writer:
            self._writer.close()

    def counts(self) -> dict[str, Any]:
        """The number of samples saved."""
        return {"samples_saved": self._writer.samples_written} if self._writer else {}

    def _retune(self, writer: RecordingWriter, centre_hz: float) -> None:
        if self._frequency is not None:  # the user's frequency moves as far as the stream's
            self._frequency += centre_hz - (self._centre_hz or centre_hz)
        self._centre_hz = centre_hz
        writer.retune(centre_hz if self._frequency is None else self._frequency)
        if writer.format != "sigmf":
            self.context.warn(f"the stream retunes, which {self._path} cannot mark: SigMF can")


class SaveIq(Block):
    """Records the samples exactly as the next block gets them: as SigMF, unless named otherwise."""

    takes = gives = Samples

    def __init__(self, save_iq: FileName, overwrite: bool = False) -> None:
        self._sink = RecordingSink(
            save_iq, read_name(save_iq).format or "sigmf", overwrite=overwrite
        )

    def open(self, context: Context) -> None:
        """Check the recording's name and format."""
        super().open(context)
        self._sink.open(context)

    def process(self, batch: Samples) -> Iterator[Samples]:
        """Record the batch, and pass it on unchanged."""
        self._sink.write(batch)
        yield batch

    def close(self) -> None:
        """Complete the recording's header or metadata."""
        self._sink.close()

    def counts(self) -> dict[str, Any]:
        """The number of samples saved."""
        return self._sink.counts()
