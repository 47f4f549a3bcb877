"""The same samples, as each program stores them."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import tarfile
import zipfile
import zlib

import numpy as np
import pyarrow.parquet as pq
import pytest
import sigmf
import soundfile
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from polarsdr import Flowgraph
from polarsdr.io.recordings.reader import RecordingReader
from tests.io.recordings.test_wav import chunk, fmt
from tests.radios import read_all, some_bytes
from tests.support import need_system_package

RATE = 48000
PAIRS = np.rint(9000 * np.exp(0.2j * np.arange(3000)).view(float)).astype("<i2")
IQ = (PAIRS / np.float32(32768)).view(np.complex64)
RAW = PAIRS.tobytes()


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def wave(*chunks):
    return chunk(b"RIFF", b"WAVE" + fmt() + b"".join(chunks))


def sdriq(bits, samples):
    head = struct.pack("<IQQII", RATE, 435_000_000, 1_700_000_000_000, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head)) + samples.tobytes()


def ziq2_packet(kind, body):
    return bytes.fromhex("1acffc1d") + struct.pack("<IB", len(body), kind) + body


def zipped(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("pass/a_48ksps.cs16", RAW)
        archive.writestr("__MACOSX/._a", b"")


def coco(file):
    with tarfile.open(fileobj=file, mode="w:bz2") as archive:
        (member := tarfile.TarInfo("tmp/tmpfile")).size = IQ.nbytes
        archive.addfile(member, io.BytesIO(IQ.tobytes()))


PIECES = [RAW[first : first + 2048] for first in range(0, len(RAW), 2048)]
STEREO = PAIRS.reshape(-1, 2)
FILES = {
    "kiwi.wav": wave(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", each) for each in PIECES)),
    "a.wav.gz": gzip.compress(wave(chunk(b"data", RAW))),
    "a.sdriq": sdriq(16, PAIRS),
    "misnamed.cs16": sdriq(24, PAIRS.astype("<i4") << 8),
    "a.ziq": struct.pack("<4s?BQQ2s", b"ZIQ_", True, 16, RATE, 2, b"{}") + zstandard.compress(RAW),
    "plain.ziq": struct.pack("<4s?BQQ", b"ZIQ_", False, 32, RATE, 0) + IQ.tobytes(),
    "second.ziq": b"ZIQ2"
    + ziq2_packet(0, struct.pack("<Q", RATE))
    + b"".join(ziq2_packet(1, struct.pack("<Bf", 16, 32768) + each) for each in PIECES),
    "a.mat": saved(lambda file: savemat(file, {"rx": IQ[:, None], "info": {"SampleRate": RATE}})),
    "row.mat": saved(lambda file: savemat(file, {"x": [IQ, 0 * IQ], "Fs": RATE, "id": [1, 2]})),
    "a.flac": saved(lambda file: soundfile.write(file, STEREO, RATE, format="FLAC")),
}
NAMED_FILES = {
    "parts.wav": wave(*(chunk(b"data", each) for each in PIECES)),
    "a_48ksps.cs16.zst": zstandard.compress(RAW[:999]) + zstandard.compress(RAW[999:]),
    "a_48ksps.cs16.xz": lzma.compress(RAW),
    "hidden_48ksps.cs16": bz2.compress(RAW),
    "a_48ksps.npy": saved(lambda file: np.save(file, IQ.astype(complex))),
    "a.zip": saved(zipped),
    "URH-20240525_195429-433_92MHz-48KSps.coco": saved(coco),
}


@pytest.mark.parametrize("name", FILES | NAMED_FILES)
def test_every_sample_is_read_and_no_header(name, tmp_path):
    (tmp_path / name).write_bytes((FILES | NAMED_FILES)[name])
    reader = RecordingReader(tmp_path / name)
    assert reader.sample_rate == RATE
    np.testing.assert_array_equal(read_all(reader), IQ)


@pytest.mark.parametrize("name", FILES)
def test_and_so_from_a_pipe_whatever_format_is_given(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    with subprocess.Popen(["cat", tmp_path / name], stdout=subprocess.PIPE) as cat:
        cat.wait()
        reader = RecordingReader(f"/dev/fd/{cat.stdout.fileno()}", format="cu8")
        np.testing.assert_array_equal(read_all(reader), IQ)


@given(
    st.sampled_from([*FILES, *NAMED_FILES]),
    st.integers(0, 90),
    st.binary(max_size=3),
    st.booleans(),
)
def test_a_damaged_file_gives_samples_or_a_value_error(tmp_path_factory, name, place, junk, cut):
    data, path = (FILES | NAMED_FILES)[name], tmp_path_factory.getbasetemp() / name
    path.write_bytes(data[:place] + junk + (b"" if cut else data[place + len(junk) :]))
    try:
        assert len(read_all(RecordingReader(path))) <= len(RAW) * 4
    except ValueError as error:
        assert name in str(error) or "sample" in str(error)


def test_satnogs_audio_is_real(tmp_path):
    soundfile.write(tmp_path / "satnogs_1_2026-01-01T00-00-00.ogg", IQ.real, RATE)
    heard = read_all(RecordingReader(tmp_path / "satnogs_1_2026-01-01T00-00-00.ogg"))
    assert heard.dtype == np.float32 and np.corrcoef(heard, IQ.real)[0, 1] > 0.99


def test_a_compressed_file_that_is_cut_short_gives_what_it_has(tmp_path):
    (tmp_path / "a_48ksps.cs8.gz").write_bytes(gzip.compress(some_bytes(600_000))[:400_000])
    reader = RecordingReader(tmp_path / "a_48ksps.cs8.gz")
    assert len(read_all(reader)) > 190_000 and "cut short" in reader.notes[0]


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_the_archives_of_sigmf_python(suffix, tmp_path):
    recording = sigmf.fromarray(IQ)
    recording.set_global_field("core:sample_rate", RATE)
    recording.tofile(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read_all(RecordingReader(tmp_path / f"a{suffix}")), IQ)


@pytest.mark.parametrize("detached", [False, True])
def test_the_file_meta_sink_of_gnu_radio(detached, tmp_path):
    script = (
        "import numpy, pmt; from gnuradio import blocks, gr\n"
        "extras = pmt.to_pmt({'rx_freq': 433e6})\n"
        "sink = blocks.file_meta_sink(8, 'a.dat', 48e3, 1, blocks.GR_FILE_FLOAT, True, 700, "
        f"extras, {detached})\n"
        "top = gr.top_block(); source = blocks.vector_source_c(numpy.fromfile('iq', 'c8'))\n"
        "top.connect(source, sink); top.run(); sink.close()"
    )
    IQ.tofile(tmp_path / "iq")
    done = subprocess.run(["/usr/bin/env", "/usr/bin/python3", "-c", script], cwd=tmp_path)
    need_system_package(done.returncode == 0, "gnuradio")
    reader = RecordingReader(tmp_path / "a.dat")
    assert (reader.sample_rate, reader.frequency_hz) == (RATE, 433e6)
    np.testing.assert_array_equal(read_all(reader), IQ)


def test_a_replay_takes_its_indices_and_its_time_from_the_metadata(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(b"hello")
    Flowgraph.load("file-tx", input="sent", output="a.sigmf-meta").run()
    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    meta["global"]["core:offset"] = 5000
    meta["captures"] = [{"core:sample_start": 5000, "core:datetime": "2024-01-01T00:00:00.5Z"}]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    Flowgraph.load(
        "file-rx", input="a.sigmf-meta", recorded_time=True, record="rows", publish="*"
    ).run()
    row = pq.read_table("rows").to_pylist()[0]
    assert row["sample_index"] == 5024
    assert row["time_ns"] == pytest.approx(1_704_067_200_500_024_000, abs=1000)
