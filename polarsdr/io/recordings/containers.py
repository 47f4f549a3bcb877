"""The file formats of SDRangel, SatDump and NumPy, and compressed audio.

Each function takes a file at its first byte, and returns its plain samples with their layout.
"""

import io
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from polarsdr.base import checks
from polarsdr.io.files import Input
from polarsdr.io.recordings import packing
from polarsdr.io.recordings.formats import SampleFormat, interleaved, sample_format
from polarsdr.io.recordings.layout import CaptureSegment, RecordingLayout
from polarsdr.io.recordings.unpacked import Unpacked, note_cut_short

AUDIO_MAGICS = (b"OggS", b"fLaC", b"RIFX", b"riff.\x91")

_SDRIQ = struct.Struct("<IQQIII")
_ZIQ, _ZIQ2_PACKET, _ZIQ2_SAMPLES = struct.Struct("<4s?BQQ"), struct.Struct("<4sIB"), "<Bf"
_ZIQ_FORMATS = {8: "cs8", 16: "cs16", 32: "cf32"}
_ZIQ2_SYNC, _LONGEST_PACKET = bytes.fromhex("1acffc1d"), 1 << 26
_AUDIO_FRAMES = 1 << 15  # decoded at a time
_UNKNOWN_FRAMES = 2**62  # libsndfile gives more for a header without a length


def is_sdriq(head: bytes) -> bool:
    """Whether these first bytes are SDRangel's header, by its CRC-32."""
    return len(head) >= _SDRIQ.size and zlib.crc32(head[:28]) == _SDRIQ.unpack_from(head)[-1]


def sdriq(file: Input) -> tuple[Input, RecordingLayout]:
    """Open SDRangel's .sdriq, whose header has the rate, the centre and the start time."""
    rate, centre_hz, started, bits, *_ = _SDRIQ.unpack(_header_bytes(file, _SDRIQ.size))
    if bits not in (16, 24):
        raise ValueError(f"{file.name} has no header of SDRangel's: it gives {bits}-bit samples")
    stored = SampleFormat("i", 2) if bits == 16 else SampleFormat("i", 4, bits=24)
    unix_time = started / 1000 if started > 1e11 else started  # older versions count seconds
    return file, RecordingLayout(
        stored, rate, centre_hz, segments=(CaptureSegment(unix_time=unix_time or None),)
    )


def ziq(file: Input) -> tuple[Input, RecordingLayout]:
    """Open SatDump's ZIQ, whose samples may be compressed with zstd."""
    _, is_compressed, bits, rate, annotation_bytes = _ZIQ.unpack(_header_bytes(file, _ZIQ.size))
    if bits not in _ZIQ_FORMATS:
        raise ValueError(f"{file.name} is damaged: its header gives {bits}-bit samples")
    file.skip(annotation_bytes)
    samples = packing.decompressed(file) if is_compressed else file
    return samples, RecordingLayout(sample_format(_ZIQ_FORMATS[bits]), rate or None)


def ziq2(file: Input) -> tuple[Input, RecordingLayout]:
    """Open SatDump's ZIQ2: a packet with the rate, and then packets of scaled integers."""

    def packets() -> Iterator[tuple[int, bytes]]:
        while head := file.take(_ZIQ2_PACKET.size):
            if len(head) < _ZIQ2_PACKET.size:
                note_cut_short(file)
                return
            sync, size, kind = _ZIQ2_PACKET.unpack(head)
            if sync != _ZIQ2_SYNC or size > _LONGEST_PACKET:
                raise ValueError(f"{file.name} has a damaged packet")
            if len(body := file.take(size)) < size:
                note_cut_short(file)
            yield kind, body

    def samples() -> Iterator[bytes]:
        for kind, body in stream:
            if kind == 1 and len(body) > 5:
                bits, scale = struct.unpack_from(_ZIQ2_SAMPLES, body)
                count = (len(body) - 5) // (bits // 4) * 2
                values = np.frombuffer(body, f"<i{bits // 8}", count, 5)
                yield (values / np.float32(scale or 1)).astype("<f4").tobytes()

    file.skip(4)
    kind, body = next(stream := packets(), (0, b""))
    rate = int.from_bytes(body[:8], "little") if kind == 0 else 0
    return Unpacked(file, samples()), RecordingLayout(sample_format("cf32"), rate or None)


def npy(file: Input) -> tuple[Input, RecordingLayout]:
    """Open a NumPy file that holds one row of real or complex floats."""
    head = io.BytesIO(file.peek(4096))
    try:
        np.lib.format.read_magic(head)
        shape, _, kind = np.lib.format.read_array_header_1_0(head)
    except Exception as error:  # numpy raises errors of any type for a damaged header
        raise ValueError(f"{file.name} is a damaged .npy file: {error}") from None
    if len(shape) != 1 or kind.kind not in "cf" or kind.itemsize < 4:
        raise ValueError(f"{file.name} must hold one row of complex or real floats, not {kind}")
    file.skip(head.tell())
    is_complex = kind.kind == "c"
    width = kind.itemsize // 2 if is_complex else kind.itemsize
    stored = SampleFormat("f", width, is_complex, big_endian=kind.byteorder == ">")
    return file, RecordingLayout(stored, data_bytes=max(0, shape[0]) * kind.itemsize)


def audio(file: Input, is_audio: bool | None) -> tuple[Input, RecordingLayout]:
    """Open whatever libsndfile reads. Two channels are I and Q, except in Ogg, or if `is_audio`."""
    soundfile = checks.optional_module("soundfile", "formats")
    stored = packing.seekable(file)
    try:
        sound = soundfile.SoundFile(stored)
    except RuntimeError as error:
        stored.close()
        raise ValueError(
            f"{file.name} is damaged ({getattr(error, 'error_string', error)}). If a player can "
            "play it, convert it to WAV with sox or ffmpeg"
        ) from None

    def samples() -> Iterator[bytes]:
        with stored, sound:
            while len(block := sound.read(_AUDIO_FRAMES, "float32")):
                yield block.tobytes()
            if sound.tell() < sound.frames < _UNKNOWN_FRAMES:
                raise EOFError

    is_audio = sound.format == "OGG" if is_audio is None else is_audio
    layout = RecordingLayout(interleaved("f", 4, sound.channels, is_audio), sound.samplerate)
    return Unpacked(file, samples()), layout


def _header_bytes(file: Input, count: int) -> bytes:
    if len(data := file.take(count)) < count:
        raise ValueError(f"{file.name} ends within its header")
    return data
