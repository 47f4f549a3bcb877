"""Writes a stream of IQ as SigMF, WAV or raw samples."""

import threading
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.io.files import STANDARD_STREAM, check_output, empty, open_output, write_all
from polarsdr.io.recordings import sigmf, wav
from polarsdr.io.recordings.formats import FORMATS, sample_format
from polarsdr.io.recordings.names import read_name
from polarsdr.io.recordings.packing import SUFFIXES


class RecordingWriter:
    """Writes IQ to a file, or to standard output for "-". Only SigMF marks gaps and retuning.

    No file is touched before the first samples come, so a run that fails to start leaves nothing. A
    file is replaced only with `overwrite`, and never if it is among the `inputs`. Integer formats
    clip at full scale. `stop` ends the wait for a pipe that nobody reads.
    """

    def __init__(
        self,
        path: str | Path,
        sample_rate: float,
        frequency_hz: float | None = None,
        *,
        format: str | None = None,
        overwrite: bool = False,
        inputs: Collection[str | Path] = (),
        stop: threading.Event | None = None,
    ) -> None:
        self.format = _choose_format(path, format, sample_rate)
        self.samples_written = self.samples_clipped = 0
        self._path, self._overwrite = path, overwrite
        self._stop = stop or threading.Event()
        self._tuning = round(sample_rate), frequency_hz
        self._frequency_hz = frequency_hz
        self._metadata: sigmf.MetadataWriter | None = None
        self.paths = [str(path)]
        if self.format == "sigmf":
            meta_path, self._path = sigmf.file_pair(path)
            self.paths = [str(meta_path), str(self._path)]
            self._metadata = sigmf.MetadataWriter(meta_path, sample_rate)
            self._stored = sample_format(sigmf.WRITTEN_DATATYPE)
        else:
            self._stored = (
                wav.WRITTEN_FORMAT if self.format == "wav" else sample_format(self.format)
            )
        for each in self.paths:
            check_output(each, overwrite, inputs)
        self._file: BinaryIO | None = None
        self._next_index: int | None = None
        if Path(self._path).is_fifo():  # opening waits for a reader, which a running stream cannot
            self._create()

    def write(
        self, samples: NDArray[np.complex64], index: int, unix_time: float | None = None
    ) -> None:
        """Append (samples,) complex64, whose first has this stream `index` and `unix_time`."""
        if not len(samples):
            return
        file = self._file or self._create()
        if self._metadata:
            if index != self._next_index:
                self._metadata.add_capture(
                    self.samples_written, index, unix_time, self._frequency_hz
                )
            self._metadata.save(at_most_every_s=1.0)
        data, clipped = self._stored.encode(samples)
        self.samples_written += write_all(file, data, self._stop) // self._stored.sample_bytes
        self.samples_clipped += clipped
        self._next_index = index + len(samples)

    def retune(self, frequency_hz: float) -> None:
        """Mark that the next samples were taken at this frequency."""
        self._frequency_hz, self._next_index = frequency_hz, None

    def close(self) -> None:
        """Complete the metadata or the WAV header, and close the file."""
        file, self._file = self._file, None
        if not file:
            return
        with file:
            if self._metadata:
                self._metadata.save()
            elif self.format == "wav" and str(self._path) != STANDARD_STREAM and file.seekable():
                file.seek(0)
                data_bytes = self.samples_written * self._stored.sample_bytes
                file.write(wav.header(*self._tuning, data_bytes))

    def _create(self) -> BinaryIO:
        self._file = open_output(self._path, self._overwrite)
        empty(self._file)
        if self.format == "wav":
            write_all(self._file, wav.header(*self._tuning, None), self._stop)
        return self._file


def _choose_format(path: str | Path, given: str | None, sample_rate: float) -> str:
    """The format to write. It refuses a name that would mislead whoever reads the file."""
    named = read_name(path)
    chosen = named.format if given is None else checks.choice("format", str(given).lower(), FORMATS)
    if chosen not in FORMATS or (not given and Path(path).suffix.lower() in SUFFIXES):
        raise ValueError(
            f"the name {path} does not say which format to write: end it in {sigmf.META}, "
            f"{', '.join(f'.{name}' for name in FORMATS[1:])}, or give --format"
        )
    if named.format not in (None, chosen):
        raise ValueError(f"the name {path} says {named.format}, but --format says {chosen}")
    if named.sample_rate not in (None, sample_rate):
        raise ValueError(
            f"the name {path} says {named.sample_rate:.12g} samples/s, but the rate is "
            f"{sample_rate:.12g}: change the name or --sample-rate"
        )
    if chosen == "wav" and not (sample_rate < 2**30 and sample_rate % 1 == 0):
        raise ValueError(f"WAV cannot store a rate of {sample_rate:.12g} samples/s: use SigMF")
    if chosen == "sigmf" and (str(path) == STANDARD_STREAM or str(path).endswith(sigmf.ARCHIVE)):
        raise ValueError(f"SigMF is written as two files: give a name that ends in {sigmf.META}")
    return str(chosen)
