"""SigMF metadata: written strictly as version 1.2.0, and read leniently below version 2.

A capture whose `core:global_index` jumps, or whose `core:frequency` changes, starts after a gap.
`core:offset`, `core:dataset`, `core:header_bytes` and `core:trailing_bytes` are followed. A
`core:sha512` that does not match gives a warning at the recording's end.
"""

import hashlib
import json
import math
import re
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any

from polarsdr import __version__
from polarsdr.base import checks
from polarsdr.base.saving import replacing
from polarsdr.io.files import Input
from polarsdr.io.recordings.formats import MAX_CHANNELS, sample_format
from polarsdr.io.recordings.layout import CaptureSegment, RecordingLayout
from polarsdr.io.recordings.packing import COMPRESSIONS, Members, decompressed, plain_name
from polarsdr.io.recordings.unpacked import Unpacked, pieces_of

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MAX_METADATA_BYTES = 64 << 20
WRITTEN_DATATYPE = "cf32_le"
_WRITTEN_VERSION = "1.2.0"
_MAX_INDEX = 2**62


def file_pair(path: str | Path) -> tuple[Path, Path]:
    """The metadata and the dataset, given either one or the name that they share."""
    path = Path(path)
    for meta, data in ((META, DATA), (META.upper(), DATA.upper())):
        if path.suffix in (meta, data):
            return path.with_suffix(meta), path.with_suffix(data)
    return Path(f"{path}{META}"), Path(f"{path}{DATA}")


@dataclass(frozen=True)
class SigmfMetadata:
    """What a .sigmf-meta file says about its dataset."""

    layout: RecordingLayout
    dataset: str | None  # its name, if that is not the usual one
    trailing_bytes: int
    sha512: str | None


def open_dataset(path: str | Path) -> tuple[Input, RecordingLayout]:
    """Open a recording by either of its files. Returns its samples and their layout."""
    meta_path, data_path = file_pair(plain_name(str(path)))
    with closing(_open_plain_or_compressed(meta_path)) as meta:
        metadata = parse_metadata(meta.take(MAX_METADATA_BYTES + 1), str(meta_path))
    if metadata.dataset:
        data_path = meta_path.with_name(metadata.dataset)
    return _dataset(_open_plain_or_compressed(data_path), metadata)


def open_archived(members: Members, name: str) -> tuple[Input, RecordingLayout]:
    """Open the only recording among an archive's members. `name` is for error messages."""
    files = {PurePosixPath(plain_name(each)): opener for each, opener in members.items()}
    metas = [each for each in files if each.suffix == META]
    if len(metas) != 1:
        raise ValueError(f"{name} must hold one recording: unpack it, and name one")
    with closing(files[metas[0]]()) as meta:
        metadata = parse_metadata(meta.take(MAX_METADATA_BYTES + 1), f"{name}/{metas[0]}")
    data = metas[0].with_name(plain_name(metadata.dataset or metas[0].stem + DATA))
    if data not in files:
        raise ValueError(f"{name} lacks its samples, {data.name}")
    return _dataset(files[data](), metadata)


def _open_plain_or_compressed(path: Path) -> Input:
    spellings = (Path(f"{path}{suffix}") for suffix in ("", *COMPRESSIONS))
    found = next(filter(Path.exists, spellings), path)
    return decompressed(Input(found)) if found.suffix in COMPRESSIONS else Input(found)


def _dataset(file: Input, metadata: SigmfMetadata) -> tuple[Input, RecordingLayout]:
    """The dataset without its trailing bytes. A wrong checksum is noted at its end."""

    def pieces() -> Iterator[bytes]:
        digest, held = hashlib.sha512(), b""
        for piece in pieces_of(file):
            digest.update(piece)
            held += piece
            count = max(0, len(held) - metadata.trailing_bytes)
            yield held[:count]
            held = held[count:]
        if metadata.sha512 not in (None, digest.hexdigest()):
            file.notes.append(f"{file.name} is damaged or changed: its core:sha512 does not match")

    is_plain = not (metadata.sha512 or metadata.trailing_bytes)
    return file if is_plain else Unpacked(file, pieces()), metadata.layout


def parse_metadata(text: bytes, name: str) -> SigmfMetadata:
    """Parse the bytes of a .sigmf-meta file. A ValueError names the file and the fault."""
    try:
        if len(text) > MAX_METADATA_BYTES:
            raise ValueError(f"metadata may be {MAX_METADATA_BYTES >> 20} MiB at most")
        # Given bytes, json detects UTF-16, UTF-32 and byte order marks. Text in a legacy
        # encoding only spoils descriptions, which are not used.
        return _interpret(json.loads(text.decode(json.detect_encoding(text), "replace")))
    except json.JSONDecodeError as error:
        raise ValueError(f"{name} is not valid JSON: {error}") from None
    except RecursionError:
        raise ValueError(f"{name}: its JSON is nested too deeply") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{name}: {error}") from None


class MetadataWriter:
    """Writes a recording's metadata. Each gap or retuning starts a capture segment."""

    def __init__(self, path: Path, sample_rate: float) -> None:
        self._path = path
        self._global = {
            "core:datatype": WRITTEN_DATATYPE,
            "core:sample_rate": sample_rate,
            "core:version": _WRITTEN_VERSION,
            "core:recorder": f"polarsdr {__version__}",
        }
        self._captures: list[dict[str, object]] = []
        self._captures_saved, self._saved_at = 0, -math.inf

    def add_capture(
        self, start: int, index: int, unix_time: float | None, frequency_hz: float | None
    ) -> None:
        """Start a capture at sample `start` of the file, which is `index` in the stream."""
        capture: dict[str, object] = {"core:sample_start": start, "core:global_index": index}
        if unix_time is not None:
            moment = datetime.fromtimestamp(unix_time, UTC)
            capture["core:datetime"] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if frequency_hz is not None:
            capture["core:frequency"] = frequency_hz
        self._captures.append(capture)

    def save(self, at_most_every_s: float = 0.0) -> None:
        """Replace the file in one step, so that a run that is killed leaves a valid one."""
        now = time.monotonic()
        if self._captures_saved == len(self._captures) or now - self._saved_at < at_most_every_s:
            return
        self._captures_saved, self._saved_at = len(self._captures), now
        document = {"global": self._global, "captures": self._captures, "annotations": []}
        with replacing(self._path, sync=False) as file:  # samples must not wait for the disk
            file.write(json.dumps(document, indent=2).encode() + b"\n")


def _interpret(document: object) -> SigmfMetadata:
    fields = document.get("global") if isinstance(document, dict) else None
    if not isinstance(document, dict) or not isinstance(fields, dict):
        raise ValueError('SigMF metadata is a JSON object with a "global" object in it')
    version = fields.get("core:version")
    if re.match(r"v?([2-9]|[1-9]\d+)\b", str(version).strip()):
        raise ValueError(f"it is SigMF {version}, and this polarsdr reads versions below 2")
    if "core:datatype" not in fields:
        raise ValueError('"global" lacks core:datatype')
    captures = document.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise ValueError('"captures" must be a list of objects')
    stored = sample_format(fields["core:datatype"], "core:datatype")
    channels = _count(fields, "core:num_channels", 1, low=1, high=MAX_CHANNELS)
    # SDRangel leaves 24-bit samples unshifted in their 32-bit words.
    bits = _count(fields, "sdrangel:rx_bits", 32, low=1, high=32) if stored.width == 4 else None
    dataset = fields.get("core:dataset") or None
    if dataset and (not isinstance(dataset, str) or Path(dataset).name != dataset):
        raise ValueError(f"core:dataset must name a file in the same folder, not {dataset!r}")
    segments = _segments(captures, _count(fields, "core:offset", 0))
    layout = RecordingLayout(
        replace(stored, channels=channels, bits=bits),
        _number(fields, "core:sample_rate"),
        next((each.frequency_hz for each in segments if each.frequency_hz is not None), None),
        segments=segments,
    )
    trailing_bytes = _count(fields, "core:trailing_bytes", 0, high=MAX_METADATA_BYTES)
    sha512 = str(fields.get("core:sha512") or "").strip().lower() or None
    return SigmfMetadata(layout, dataset, trailing_bytes, sha512)


def _segments(captures: list[dict[str, Any]], offset: int) -> tuple[CaptureSegment, ...]:
    captures = sorted(captures, key=lambda capture: _count(capture, "core:sample_start", 0))
    segments = [CaptureSegment(index=offset)]
    # In a recording split over files, captures may count from the first file's start too.
    if _count(captures[0], "core:sample_start", 0) < offset:
        offset = 0
    frequency = None
    for capture in captures:
        start = _count(capture, "core:sample_start", 0) - offset
        last = segments[-1]
        unbroken = last.index + start - last.start
        index = _count(capture, "core:global_index", unbroken)
        tuned = _number(capture, "core:frequency")
        retuned = None not in (tuned, frequency) and tuned != frequency
        frequency = frequency if tuned is None else tuned
        gap = start > 0 and (index != unbroken or retuned)
        skipped = _count(capture, "core:header_bytes", 0)
        segments.append(CaptureSegment(start, index, gap, skipped, _unix_time(capture), tuned))
    return tuple(segments)


def _unix_time(capture: dict[str, Any]) -> float | None:
    try:
        moment = datetime.fromisoformat(capture["core:datetime"])
    except (KeyError, TypeError, ValueError):
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = _unquoted(fields.get(key))
    return None if value is None else checks.real(key, value)


def _count(
    fields: dict[str, Any], key: str, default: int, low: int = 0, high: int = _MAX_INDEX
) -> int:
    value = _unquoted(fields.get(key))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return default if value is None else checks.integer(key, value, low, high)


def _unquoted(value: object) -> object:
    """A number that was typed in quotation marks is still that number."""
    if isinstance(value, str):
        try:
            return json.loads(value)
        except json.JSONDecodeError:
            return value
    return value
