"""Every container, in every compression and archive: whole, cut short and damaged."""

import bz2
import gzip
import hashlib
import io
import json
import lzma
import tarfile
import zipfile
from itertools import product

import numpy as np
import pytest
import soundfile
import zstandard

from polarsdr.io.recordings.reader import RecordingReader
from tests.io.recordings.test_other_programs import saved, sdriq, wave, ziq2_packet
from tests.io.recordings.test_wav import chunk
from tests.radios import read_all

PAIRS = np.random.default_rng(0).integers(-9000, 9000, 6000).astype("<i2")
IQ = (PAIRS / np.float32(32768)).view(np.complex64)
RAW = PAIRS.tobytes()


def metadata(**fields):
    fields = {f"core:{key}": value for key, value in fields.items()}
    return json.dumps({"global": {"core:datatype": "ci16_le", **fields}}).encode()


def tar(files):
    def write(file):
        with tarfile.open(fileobj=file, mode="w") as archive:
            for name, data in files.items():
                (member := tarfile.TarInfo(name)).size = len(data)
                archive.addfile(member, io.BytesIO(data))

    return saved(write)


def zipped(files):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name, data in files.items():
                archive.writestr(name, data)

    return saved(write)


CONTENTS = {
    "a.cs16": RAW,
    "a.wav": wave(chunk(b"data", RAW), chunk(b"LIST", b"remark")),
    "a.sdriq": sdriq(16, PAIRS),
    "a.npy": saved(lambda file: np.save(file, IQ)),
    "a.flac": saved(lambda file: soundfile.write(file, PAIRS.reshape(-1, 2), 48000, format="FLAC")),
    "a.ziq": b"ZIQ2" + ziq2_packet(0, bytes(8)) + ziq2_packet(1, b"\x10\0\0\0\x47" + RAW),
    "a.sigmf": tar({"a/a.sigmf-meta": metadata(), "a/a.sigmf-data": RAW}),
}
LAYERS = {
    "gz": lambda _, data: gzip.compress(data, mtime=0),
    "bz2": lambda _, data: bz2.compress(data),
    "xz": lambda _, data: lzma.compress(data, preset=0),
    "zst": lambda _, data: zstandard.ZstdCompressor(write_checksum=True).compress(data),
    "zip": lambda name, data: zipped({name: data}),
    "tar": lambda name, data: tar({name: data}),
}
PACKINGS = [*product(LAYERS), *product(LAYERS, LAYERS)]


def packed(name, layers):
    data = CONTENTS[name]
    for layer in layers:
        name, data = f"{name}.{layer}", LAYERS[layer](name, data)
    return name, data


def read(path, data):
    """The samples, and all that the user is told."""
    path.write_bytes(data)
    try:
        reader = RecordingReader(path, sample_rate=48000)
        return read_all(reader, 1 << 16), reader.notes
    except ValueError as error:
        return None, [str(error)]


@pytest.mark.parametrize("content", CONTENTS)
def test_a_whole_recording_is_read_in_silence(content, tmp_path):
    for layers in PACKINGS:
        name, data = packed(content, layers)
        samples, told = read(tmp_path / name, data)
        assert not told, name
        np.testing.assert_array_equal(samples, IQ, name)


@pytest.mark.parametrize("content", CONTENTS)
def test_a_cut_is_told(content, tmp_path):
    for layers in PACKINGS:
        name, data = packed(content, layers)
        used = len(data.rstrip(b"\0"))
        for kept in (used // 2, used - 1) if layers[-1] != "tar" else (used // 2,):
            _, told = read(tmp_path / name, data[:kept])
            assert told and name in told[0], (name, kept)


@pytest.mark.parametrize("content", CONTENTS)
def test_a_changed_byte_is_told_wherever_there_is_a_checksum(content, tmp_path):
    for layers in PACKINGS:
        if set(layers) != {"tar"}:
            name, data = packed(content, layers)
            middle = len(data.rstrip(b"\0")) // 2
            changed = data[:middle] + bytes([data[middle] ^ 16]) + data[middle + 1 :]
            _, told = read(tmp_path / name, changed)
            assert told and name in told[0], name


@pytest.mark.parametrize("content", ["a.wav", "a.npy", "a.flac", "a.ziq", "a.sigmf"])
@pytest.mark.parametrize("layer", ["gz", "zip"])
def test_a_recording_that_was_cut_before_it_was_packed_is_told(content, layer, tmp_path):
    half = CONTENTS[content][: len(CONTENTS[content]) // 8 * 4]
    assert read(tmp_path / content, half)[1]
    assert read(tmp_path / f"{content}.{layer}", LAYERS[layer](content, half))[1]


def test_a_packed_wav_file_with_too_short_a_length_is_read_whole(tmp_path):
    samples, told = read(tmp_path / "a.wav.gz", gzip.compress(wave(chunk(b"data", RAW, 400))))
    np.testing.assert_array_equal(samples, IQ)
    assert "wrong length" in told[0]


@pytest.mark.parametrize("layer", ["", "gz", "zst", "archive"])
@pytest.mark.parametrize("is_right", [True, False])
def test_the_checksum_of_sigmf_is_checked(layer, is_right, tmp_path):
    data = RAW + b"end"
    meta = metadata(sha512=hashlib.sha512(data if is_right else RAW).hexdigest(), trailing_bytes=3)
    if layer == "archive":
        samples, told = read(
            tmp_path / "a.sigmf", tar({"a.sigmf-meta": meta, "a.sigmf-data": data})
        )
    else:
        name = f"a.sigmf-data.{layer}".rstrip(".")
        (tmp_path / name).write_bytes(LAYERS[layer](name, data) if layer else data)
        samples, told = read(tmp_path / "a.sigmf-meta", meta)
    np.testing.assert_array_equal(samples, IQ)
    assert ["core:sha512" in note for note in told] == ([] if is_right else [True])


@pytest.mark.parametrize("layer", ["gz", "tar"])
def test_endless_packing_is_refused(layer, tmp_path):
    name, data = packed("a.cs16", [layer] * 6)
    assert "more than 4" in read(tmp_path / name, data)[1][0]
