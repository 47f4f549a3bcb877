"""WAV and RF64 files, with the deviations of real recorders.

An `auxi` chunk gives the centre frequency, and other chunks are skipped. Several data chunks, as
from a KiwiSDR, are joined. If a recorder was killed and left a wrong length, the samples are read
to the end of the file, with a warning.
"""

import struct
from collections.abc import Iterator

from polarsdr.io.files import Input
from polarsdr.io.recordings.formats import MAX_CHANNELS, SampleFormat, interleaved
from polarsdr.io.recordings.layout import RecordingLayout
from polarsdr.io.recordings.unpacked import PIECE_BYTES, Unpacked, pieces_of, verify_rest

MAGICS = (b"RIFF", b"RF64", b"BW64")
#: What is written: 16-bit stereo, which every SDR program plays.
WRITTEN_FORMAT = SampleFormat("i", 2)

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_LENGTH = 0xFFFFFFFF
# Programs that write to a pipe cannot know the length, and promise about 2 or 4 GiB.
_PLACEHOLDER_LENGTH = 0x7FFF0000
_CHUNK_BYTES_KEPT = 64  # enough for all fields that are read
_MAX_CHUNKS = 1000  # bounds the search in a damaged header
_GATHERED_BYTES = 1 << 16  # small data chunks are joined up to this size
_TAGS = (b"ID3", b"TAG")
_WRONG_LENGTH = "{} has a wrong length in its header: reading to the end of the file"


def open_samples(file: Input, audio: bool) -> tuple[Input, RecordingLayout]:
    """Read up to the first sample. Pairs of channels are I and Q, unless they are `audio`."""
    head = file.take(12)
    if head[:4] not in MAGICS or head[8:] != b"WAVE":
        raise ValueError(f"{file.name} is not a little-endian WAV file: it begins with {head!r}")
    chunks, offset, declared = _find_samples(file)
    if len(chunks.get(b"fmt ", b"")) < 16:
        raise ValueError(f"{file.name} has no whole 'fmt ' chunk before its samples")
    sample_format, rate = _read_format(file.name, chunks[b"fmt "], audio)
    riff_bytes = int.from_bytes(head[4:8], "little")
    if declared == _UNKNOWN_LENGTH and len(chunks.get(b"ds64", b"")) >= 16:
        riff_bytes, declared = struct.unpack_from("<QQ", chunks[b"ds64"])
    # What follows the samples of a pipe shows only when they have been read.
    is_piped = file.size is None and 0 < declared < _PLACEHOLDER_LENGTH
    if is_piped or b"kiwi" in chunks or _has_more_data(file, offset + declared + declared % 2):
        layout = RecordingLayout(sample_format, rate or None, _centre(chunks))
        return Unpacked(file, _all_data(file, declared)), layout
    data_bytes, notes = _true_length(file, offset, declared, riff_bytes)
    return file, RecordingLayout(
        sample_format, rate or None, _centre(chunks), data_bytes, notes=notes
    )


def _has_more_data(file: Input, position: int) -> bool:
    """Whether another data chunk follows this byte position."""
    if not file.size:
        return False
    for _ in range(_MAX_CHUNKS):
        if len(head := file.read_at(position, 8)) < 8 or not head[:4].rstrip(b" ").isalnum():
            break
        if head[:4] == b"data":
            return True
        length = int.from_bytes(head[4:], "little")
        position += 8 + length + length % 2
    return False


def _all_data(file: Input, length: int) -> Iterator[bytes]:
    """The samples of every data chunk. A KiwiSDR writes one for every few hundred samples."""
    name, gathered = b"data", bytearray()
    while True:
        left = length
        while left and (data := file.read(min(left, PIECE_BYTES))) is not None:
            left -= len(data)
            if name == b"data":
                gathered += data
            if len(gathered) >= _GATHERED_BYTES or file.size is None:
                yield bytes(gathered)
                gathered.clear()
        head = file.peek(length % 2 + 8)[length % 2 :]
        if len(head) < 8 or head[:3] in _TAGS or not _is_metadata(head, _UNKNOWN_LENGTH):
            break
        file.skip(length % 2 + 8)
        name, length = struct.unpack("<4sI", head)
    yield bytes(gathered)
    if left:
        raise EOFError
    if not _is_metadata(head, _UNKNOWN_LENGTH):
        file.notes.append(_WRONG_LENGTH.format(file.name))
        yield from pieces_of(file)
    verify_rest(file)


def header(sample_rate: int, frequency_hz: float | None, data_bytes: int | None) -> bytes:
    """The header for 16-bit IQ, as RF64 beyond 4 GiB. `data_bytes` is None while unknown.

    Its size never changes, so the final header can overwrite the first.
    """
    width = WRITTEN_FORMAT.sample_bytes
    chunks = _chunk(
        b"fmt ", struct.pack("<HHIIHH", _PCM, 2, sample_rate, sample_rate * width, width, 16)
    )
    if frequency_hz and round(frequency_hz) < 2**32:
        chunks += _chunk(b"auxi", struct.pack("<32xII124x", round(frequency_hz), sample_rate))
    lengths = struct.Struct("<QQQI")
    riff_bytes = 4 + 8 + lengths.size + len(chunks) + 8 + (data_bytes or 0)
    if data_bytes is not None and riff_bytes >= _UNKNOWN_LENGTH:
        magic = b"RF64"
        first = _chunk(b"ds64", lengths.pack(riff_bytes, data_bytes, data_bytes // width, 0))
        data_bytes = None
    else:
        magic, first = b"RIFF", _chunk(b"JUNK", bytes(lengths.size))
    if data_bytes is None:
        riff_bytes = data_bytes = _UNKNOWN_LENGTH
    start = struct.pack("<4sI4s", magic, riff_bytes, b"WAVE")
    return start + first + chunks + struct.pack("<4sI", b"data", data_bytes)


def _chunk(name: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", name, len(content)) + content


def _find_samples(file: Input) -> tuple[dict[bytes, bytes], int, int]:
    """The start of each chunk before the samples, the samples' offset and their declared length."""
    chunks: dict[bytes, bytes] = {}
    offset = 12
    for _ in range(_MAX_CHUNKS):
        head = file.take(8)
        if len(head) < 8:
            break
        name, length = struct.unpack("<4sI", head)
        offset += 8
        if name == b"data":
            return chunks, offset, length
        padded = length + length % 2
        chunks[name] = file.take(min(length, _CHUNK_BYTES_KEPT))
        file.skip(padded - len(chunks[name]))
        offset += padded
    raise ValueError(f"{file.name} has no 'data' chunk: the WAV header is cut short or damaged")


def _read_format(name: str, chunk: bytes, audio: bool) -> tuple[SampleFormat, float]:
    tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE and len(chunk) >= 26:
        (tag,) = struct.unpack_from("<H", chunk, 24)
    width = (bits + 7) // 8
    if width not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(tag, ()):
        raise ValueError(
            f"{name} holds {bits}-bit samples with format tag {tag:#x}: only plain integers of "
            "8 to 32 bits and floats are read. Convert it, with sox for example"
        )
    if not 1 <= channels <= MAX_CHANNELS:
        raise ValueError(f"{name} has {channels} channels: 1 to {MAX_CHANNELS} are read")
    integer_kind = "u" if width == 1 else "i"
    kind = "f" if tag == _FLOAT else integer_kind
    return interleaved(kind, width, channels, audio), float(rate)


def _centre(chunks: dict[bytes, bytes]) -> float | None:
    auxi = chunks.get(b"auxi", b"")
    # The chunk opens with a year. Some programs store XML under the same name.
    if len(auxi) < 36 or int.from_bytes(auxi[:2], "little") > 3000 or auxi.startswith(b"<"):
        return None
    return float(int.from_bytes(auxi[32:36], "little")) or None


def _true_length(
    file: Input, offset: int, declared: int, riff_bytes: int
) -> tuple[int | None, tuple[str, ...]]:
    """The samples' length (None: to the end), given that recorders crash and lengths wrap."""
    if file.size is None:
        return None, ()
    present = file.size - offset
    if declared > present:
        if declared >= _PLACEHOLDER_LENGTH:
            return None, ()
        return None, (f"{file.name} is cut short: it has {present} of {declared} bytes of samples",)
    end = offset + declared + declared % 2
    unwrapped = file.size < 2**32 and riff_bytes + 8 == file.size and declared > 0
    if end >= file.size or unwrapped or _is_metadata(file.read_at(end, 8), file.size - end):
        return declared, ()
    return None, (_WRONG_LENGTH.format(file.name),)


def _is_metadata(head: bytes, room: int) -> bool:
    """Whether a chunk or a tag follows the declared samples, rather than more samples."""
    if len(head) < 8 or head[:3] in _TAGS:
        return True
    name, length = struct.unpack("<4sI", head)
    return name.rstrip(b" _").isalnum() and length <= room - 8
