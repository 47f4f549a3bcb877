"""The headers of SDRangel, SatDump, NumPy and compressed audio. Each gives plain samples."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polarsdr.base import checks
from polarsdr.io.files import Input
from polarsdr.io.recordings import packing
from polarsdr.io.recordings.formats import SampleFormat, interleaved, sample_format
from polarsdr.io.recordings.layout import Layout, Segment
from polarsdr.io.recordings.unpacked import Unpacked, note_cut_short

AUDIO_MAGICS = (b"OggS", b"fLaC", b"RIFX", b"riff.\x91")

_SDRIQ = struct.Struct("<IQQIII")
_ZIQ, _ZIQ2_PACKET, _ZIQ2_SAMPLES = struct.Struct("<4s?BQQ"), struct.Struct("<4sIB"), "<Bf"
_ZIQ_FORMATS = {8: "cs8", 16: "cs16", 32: "cf32"}
_ZIQ2_SYNC, _LONGEST_PACKET = bytes.fromhex("1acffc1d"), 1 << 26
_AUDIO_FRAMES = 1 << 15
_UNKNOWN_FRAMES = 2**62  # libsndfile gives more for a header without a length


def is_sdriq(head: bytes) -> bool:
    return len(head) >= _SDRIQ.size and zlib.crc32(head[:28]) == _SDRIQ.unpack_from(head)[-1]


def sdriq(file: Input) -> tuple[Input, Layout]:
    rate, centre_hz, started, bits, *_ = _SDRIQ.unpack(_exactly(file, _SDRIQ.size))
    if bits not in (16, 24):
        raise ValueError(f"{file.name} has no header of SDRangel's: it gives {bits}-bit samples")
    stored = SampleFormat("i", 2) if bits == 16 else SampleFormat("i", 4, bits=24)
    unix_time = started / 1000 if started > 1e11 else started  # older versions count seconds
    return file, Layout(stored, rate, centre_hz, segments=(Segment(unix_time=unix_time or None),))


def ziq(file: Input) -> tuple[Input, Layout]:
    _, is_compressed, bits, rate, remark_bytes = _ZIQ.unpack(_exactly(file, _ZIQ.size))
    if bits not in _ZIQ_FORMATS:
        raise ValueError(f"{file.name} is damaged: its header gives {bits}-bit samples")
    file.skip(remark_bytes)
    samples = packing.decompressed(file) if is_compressed else file
    return samples, Layout(sample_format(_ZIQ_FORMATS[bits]), rate or None)


def ziq2(file: Input) -> tuple[Input, Layout]:
    """Packets, of which the first has the rate, and each other its samples' scale."""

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
    return Unpacked(file, samples()), Layout(sample_format("cf32"), rate or None)


def npy(file: Input) -> tuple[Input, Layout]:
    head = io.BytesIO(file.peek(4096))
    try:
        np.lib.format.read_magic(head)
        shape, _, kind = np.lib.format.read_array_header_1_0(head)
    except Exception as error:  # numpy lets the faults of a header through as they come
        raise ValueError(f"{file.name} is a damaged .npy file: {error}") from None
    if len(shape) != 1 or kind.kind not in "cf" or kind.itemsize < 4:
        raise ValueError(f"{file.name} must hold one row of complex or real floats, not {kind}")
    file.skip(head.tell())
    stored = SampleFormat("f", kind.itemsize // (1 + (kind.kind == "c")), kind.kind == "c")
    stored = replace(stored, big_endian=kind.byteorder == ">")
    return file, Layout(stored, data_bytes=max(0, shape[0]) * kind.itemsize)


def audio(file: Input, is_audio: bool | None) -> tuple[Input, Layout]:
    """Whatever libsndfile reads. Two channels of Ogg are audio, and of the others I and Q."""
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
    layout = Layout(interleaved("f", 4, sound.channels, is_audio), sound.samplerate)
    return Unpacked(file, samples()), layout


def _exactly(file: Input, count: int) -> bytes:
    if len(data := file.take(count)) < count:
        raise ValueError(f"{file.name} ends within its header")
    return data
