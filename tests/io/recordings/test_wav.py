import json
import os
import struct
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from polarsdr.io.recordings import wav
from polarsdr.io.recordings.reader import RecordingReader
from polarsdr.io.recordings.writer import RecordingWriter
from tests.radios import read_all
from tests.support import outside_data

OUTSIDE = [
    "cut_short.wav",
    "extensible_f64.wav",
    "gnuradio_rf64.wav",
    "made_auxi.wav",
    "made_zero_lengths.wav",
    "stereo_f32.wav",
    "stereo_u8.wav",
    "trailing_id3.wav",
]
PAIRS = np.array([[16384, -8192], [0, 4096], [-32768, 32767]], "<i2")
IQ = (PAIRS[:, 0] + 1j * PAIRS[:, 1]) / 32768


def chunk(name, content, length=None):
    declared = len(content) if length is None else length
    return struct.pack("<4sI", name, declared) + content + bytes(len(content) % 2)


def fmt(channels=2, bits=16, tag=1, rate=48000):
    width = channels * bits // 8
    return chunk(b"fmt ", struct.pack("<HHIIHH", tag, channels, rate, rate * width, width, bits))


def riff(*chunks, length=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), length)


def read(tmp_path, content, name="a.wav", **options):
    (tmp_path / name).write_bytes(content)
    reader = RecordingReader(tmp_path / name, **options)
    return read_all(reader), reader


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("name", OUTSIDE)
def test_real_programs_files(name, piped, tmp_path):
    listed = json.loads(outside_data("formats/expected.json").read_text())["wav"]
    expected = next(entry for entry in listed if entry["file"] == name)
    path = outside_data(f"formats/{name}")
    if piped:
        content, path = path.read_bytes(), tmp_path / "pipe"
        os.mkfifo(path)
        threading.Thread(target=path.write_bytes, args=[content], daemon=True).start()
    reader = RecordingReader(path)
    samples = read_all(reader, 100)
    dtype = np.dtype(expected["dtype"])
    full_scale = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    first = (np.array(expected["first_frames"]) - 128 * (dtype.kind == "u")) / full_scale
    assert (reader.sample_rate, len(samples)) == (expected["sample_rate"], expected["frames"])
    assert samples.dtype == (np.complex64 if expected["channels"] == 2 else np.float32)
    np.testing.assert_allclose(samples[:3].view(np.float32), first.ravel(), rtol=1e-6)
    assert reader.frequency_hz == (437_485_000 if "auxi" in expected["chunks"] else None)


DATA = PAIRS.tobytes()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (riff(fmt(), chunk(b"odd ", b"abc"), chunk(b"data", DATA)), None),
        (riff(fmt(), chunk(b"data", DATA), chunk(b"LIST", b"INFO" * 9)), None),
        (riff(fmt(), chunk(b"data", DATA)) + b"ID3\x04" + bytes(40), None),
        (riff(fmt(), chunk(b"data", DATA, 0xFFFFFFFF), length=0xFFFFFFFF), None),
        (riff(fmt(), chunk(b"data", DATA, 0), length=0), "wrong length"),
        (riff(fmt(), chunk(b"data", DATA, 4), length=40), "wrong length"),
        (riff(fmt(), chunk(b"data", DATA, 400)), "cut short"),
        (riff(fmt(), chunk(b"data", DATA + b"ab", 400)), "cut short"),
    ],
)
def test_lengths_right_and_wrong(content, note, tmp_path):
    samples, reader = read(tmp_path, content)
    np.testing.assert_array_equal(samples, IQ)
    assert [note in text for text in reader.notes] == ([True] if note else [])


def test_24_bits(tmp_path):
    data = b"".join(
        int(value * 256).to_bytes(3, "little", signed=True) for value in PAIRS.ravel().astype(int)
    )
    np.testing.assert_array_equal(read(tmp_path, riff(fmt(bits=24), chunk(b"data", data)))[0], IQ)


def test_stereo_audio_is_real(tmp_path):
    content = riff(fmt(), chunk(b"data", DATA))
    named, _ = read(tmp_path, content, "SDRSharp_20200325_204556Z_137102578Hz_AF.wav")
    np.testing.assert_array_equal(named, IQ.real)
    np.testing.assert_array_equal(read(tmp_path, content, audio=True, channel=1)[0], IQ.imag)


def test_a_header_goes_before_a_raw_name(tmp_path):
    samples, reader = read(tmp_path, riff(fmt(), chunk(b"data", DATA)), "misnamed.cs16")
    np.testing.assert_array_equal(samples, IQ)
    assert "has a header, which is followed" in reader.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a little-endian WAV"),
        (riff(fmt()), "no 'data' chunk"),
        (riff(chunk(b"data", DATA)), "no whole 'fmt '"),
        (riff(fmt(tag=0x55), chunk(b"data", DATA)), "format tag 0x55"),
        (riff(fmt(channels=0), chunk(b"data", DATA)), "0 channels"),
        (riff(fmt(rate=0), chunk(b"data", DATA)), "give --sample-rate"),
    ],
)
def test_damage_is_named(content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content)


@given(
    changes=st.dictionaries(st.integers(0, 243), st.integers(0, 255), max_size=6),
    cut=st.integers(0, 600),
)
def test_any_damage_is_read_or_refused(changes, cut, tmp_path_factory):
    content = bytearray(wav.header(48000, 1e8, 48) + bytes(48))
    for position, value in changes.items():
        content[position] = value
    try:
        samples, _ = read(tmp_path_factory.getbasetemp(), content[:cut], "fuzzed.wav")
    except ValueError as error:
        assert "fuzzed.wav" in str(error)
    else:
        assert len(samples) <= len(content)


def test_scipy_reads_what_is_written(tmp_path):
    writer = RecordingWriter(tmp_path / "a.wav", 48000, 2.4e9)
    writer.write(IQ, 0)
    np.testing.assert_array_equal(read_all(RecordingReader(tmp_path / "a.wav")), IQ)  # as if killed
    writer.close()
    with pytest.warns(wavfile.WavFileWarning, match="not understood"):  # the auxi chunk
        rate, pairs = wavfile.read(tmp_path / "a.wav")
    assert rate == 48000
    np.testing.assert_array_equal(pairs, PAIRS)
    assert RecordingReader(tmp_path / "a.wav").frequency_hz == 2.4e9


def test_a_long_recording_becomes_rf64(tmp_path):
    header = wav.header(48000, None, 5 << 30)
    assert header[:4] == b"RF64"
    assert len(header) == len(wav.header(48000, None, None))
    with open(tmp_path / "a.wav", "wb") as sparse:
        sparse.write(header)
        sparse.truncate(len(header) + (5 << 30))
    assert wavfile.read(tmp_path / "a.wav", mmap=True)[1].shape == ((5 << 30) // 4, 2)
    (tmp_path / "a.wav").unlink()
