"""Reading a recording of any format as a stream."""

from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.io.files import STANDARD_STREAM, Input
from polarsdr.io.recordings import sigmf, wav
from polarsdr.io.recordings.formats import FORMATS, RAW_FORMATS, sample_format
from polarsdr.io.recordings.layout import Layout
from polarsdr.io.recordings.names import NameFacts, read_name

MAX_SAMPLE_RATE = 1e10

_PACKED = {
    b"OggS": "Ogg",
    b"fLaC": "FLAC",
    b"PK\x03\x04": "zip",
    b"\x1f\x8b\x08": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\xfd7zXZ": "xz",
}


@dataclass(frozen=True)
class Chunk:
    samples: NDArray[np.complex64] | NDArray[np.float32]
    index: int
    """Of the first sample, in the stream that was recorded."""
    gap: bool


class RecordingReader:
    """One channel of a file, or of standard input for "-".

    `format`, `sample_rate` and `frequency_hz` go before the metadata, and that before the name.
    `audio` says that the channels of a WAV file are real signals, not I and Q.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        format: str | None = None,
        sample_rate: float | None = None,
        frequency_hz: float | None = None,
        channel: int = 0,
        audio: bool | None = None,
    ) -> None:
        named = read_name(path)
        self._file, layout = _open(path, format, named, named.is_audio if audio is None else audio)
        self.paths = [self._file.path, str(sigmf.file_pair(path)[0])]
        self.notes = list(layout.notes)
        try:
            self._channel = checks.integer("channel", channel, 0, layout.format.channels - 1)
            name = self._file.name if str(path) == STANDARD_STREAM else str(path)
            self.sample_rate = self._settle_rate(
                name, sample_rate, layout.sample_rate or named.sample_rate
            )
        except (ValueError, TypeError):
            self.close()
            raise
        known = (
            f for f in (frequency_hz, layout.frequency_hz, named.frequency_hz) if f is not None
        )
        self.frequency_hz = next(known, None)
        self.is_complex = layout.format.is_complex
        self._format = layout.format
        self._bytes_left = layout.data_bytes
        self._segments = deque(layout.segments)
        self._position = self._index = 0
        self._gap = False
        self._partial = b""

    def read(self, limit: int, timeout: float | None = None) -> Chunk | None:
        """At most `limit` samples: none if a pipe is quiet for `timeout`, and None at the end."""
        while self._segments and self._segments[0].start == self._position:
            segment = self._segments.popleft()
            self._file.skip(segment.header_bytes)
            self._index = segment.index
            self._gap |= segment.gap
        if self._segments:
            limit = min(limit, self._segments[0].start - self._position)
        data = self._whole_samples(limit, timeout)
        if data is None:
            return None
        samples = self._format.decode(data, self._channel)
        chunk = Chunk(samples, self._index, self._gap and bool(data))
        self._position += len(samples)
        self._index += len(samples)
        self._gap &= not data
        return chunk

    def close(self) -> None:
        self._file.close()

    def _whole_samples(self, limit: int, timeout: float | None) -> bytes | None:
        width = self._format.sample_bytes
        wanted = limit * width - len(self._partial)
        if self._bytes_left is not None:
            wanted = min(wanted, self._bytes_left)
        data = self._file.read(wanted, timeout) if wanted else None
        if data is None:
            if self._partial:
                self.notes.append(f"{self._file.name} ends within a sample: is the format right?")
                self._partial = b""
            return None
        if self._bytes_left is not None:
            self._bytes_left -= len(data)
        data = self._partial + data
        whole = len(data) - len(data) % width
        self._partial = data[whole:]
        return data[:whole]

    def _settle_rate(self, name: str, given: float | None, recorded: float | None) -> float:
        if given is None:
            if recorded is None:
                raise ValueError(f"{name} does not say its sample rate: give --sample-rate")
            return checks.real(f"the sample rate of {name}", recorded, 1, MAX_SAMPLE_RATE)
        given = checks.real("sample_rate", given, 1, MAX_SAMPLE_RATE)
        if recorded not in (None, given):
            self.notes.append(
                f"{name} says {recorded:.12g} samples/s: using {given:.12g}, as asked"
            )
        return given


def _open(
    path: str | Path, given: str | None, named: NameFacts, audio: bool
) -> tuple[Input, Layout]:
    format_name = named.format if given is None else str(given).lower()
    if (
        format_name is None
        and str(path) != STANDARD_STREAM
        and Path(f"{path}{sigmf.META}").exists()
    ):
        format_name = "sigmf"
    if format_name == "sigmf":
        return sigmf.open_dataset(path)
    raw = None
    if format_name is not None and format_name != "wav":
        raw = sample_format(format_name, "format", FORMATS)
    if Path(path).suffix.lower() in (sigmf.META, sigmf.ARCHIVE):
        raise ValueError(f"{path} is SigMF, which says how its samples are stored: drop --format")
    file = Input(path)
    try:
        # A pipe of raw samples may stay quiet for a long time, so its start is not awaited.
        head = file.peek(12) if raw is None or file.size is not None else b""
        if format_name == "wav" or (head[:4] in wav.MAGICS and head[8:] == b"WAVE"):
            layout = wav.read_header(file, audio)
            note = f"{file.name} is a WAV file, not {format_name}: its header is followed"
            return file, replace(layout, notes=(note, *layout.notes)) if raw else layout
        if named.format is None:
            _refuse_packed(file.name, head)
        if raw is None:
            raise ValueError(
                f"{file.name} does not say how its samples are stored: give --format "
                f"({', '.join(RAW_FORMATS)}). rtl_sdr writes cu8, hackrf_transfer cs8, and GNU "
                "Radio cf32"
            )
    except ValueError:
        file.close()
        raise
    return file, Layout(raw)


def _refuse_packed(name: str, head: bytes) -> None:
    for magic, packing in _PACKED.items():
        if head.startswith(magic):
            raise ValueError(
                f"{name} is compressed ({packing}): unpack it, or pipe it in with --input -"
            )
