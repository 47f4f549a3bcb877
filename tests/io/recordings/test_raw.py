import os

import numpy as np
import pytest

from polarsdr.io.recordings.reader import RecordingReader
from polarsdr.io.recordings.writer import RecordingWriter
from tests.radios import read_all


def write(path, samples, sample_rate=1e6, **options):
    writer = RecordingWriter(path, sample_rate, **options)
    writer.write(np.asarray(samples, np.complex64), 0)
    writer.close()
    return writer


@pytest.mark.parametrize(
    ("name", "stored", "value"),
    [
        ("a.cf32", np.array([0.5, -0.25], "<f4"), 0.5 - 0.25j),
        ("a.cs16", np.array([16384, -8192], "<i2"), 0.5 - 0.25j),
        ("a.cs8", np.array([64, -32], "i1"), 0.5 - 0.25j),
        ("a.cu8", np.array([255, 0], "u1"), (127.5 - 127.5j) / 128),
    ],
)
def test_bytes_both_ways(name, stored, value, tmp_path):
    write(tmp_path / name, [value])
    assert (tmp_path / name).read_bytes() == stored.tobytes()
    assert read_all(RecordingReader(tmp_path / name, sample_rate=1e6)).tolist() == [value]


def test_loud_samples_clip_and_do_not_wrap(tmp_path):
    assert write(tmp_path / "a.cs8", [2 - 2j, 0.5, 3j]).samples_clipped == 2
    assert np.fromfile(tmp_path / "a.cs8", "i1").tolist() == [127, -128, 64, 0, 0, 127]


def test_a_pipe_may_pause_within_a_sample():
    out, into = os.pipe()
    reader = RecordingReader(f"/dev/fd/{out}", format="cs16", sample_rate=1e6)
    data = np.array([16384, 0, 0, 16384], "<i2").tobytes()
    assert len(reader.read(10, timeout=0).samples) == 0
    os.write(into, data[:5])
    assert reader.read(10).samples.tolist() == [0.5]
    os.write(into, data[5:] + b"x")
    os.close(into)
    assert read_all(reader).tolist() == [0.5j]
    assert "ends within a sample" in reader.notes[0]
    os.close(out)


def test_an_option_goes_before_the_name_and_says_so(tmp_path):
    write(tmp_path / "g001_433.92M_250k.cu8", [0], 250e3)
    reader = RecordingReader(tmp_path / "g001_433.92M_250k.cu8", sample_rate=1e6)
    reader.close()
    assert (reader.sample_rate, reader.frequency_hz) == (1e6, 433.92e6)
    assert "says 250000 samples/s" in reader.notes[0]


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("a.cu8", b"", {}, "give --sample-rate"),
        ("a.bin", b"", {"sample_rate": 1e6}, "give --format"),
        ("a.bin", b"", {"format": "cs61"}, "did you mean 'cs16'"),
        ("a.flac", b"fLaC", {}, "sox or ffmpeg"),
        ("a.cu8", b"", {"sample_rate": 1e6, "channel": 1}, "channel must be from 0 to 0"),
    ],
)
def test_what_is_unknown_is_asked_for(name, content, options, cause, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        RecordingReader(tmp_path / name, **options)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.bin", {}, "does not say which format"),
        ("a.cs8", {"format": "cu8"}, "says cs8"),
        ("a_433.92M_250k.cu8", {}, "says 250000 samples/s"),
        ("a.wav", {"sample_rate": 1000.5}, "use SigMF"),
        ("absent/a.cs8", {}, "no folder"),
    ],
)
def test_misleading_outputs_are_refused(name, options, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        write(tmp_path / name, [0], **options)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("existing", "name"),
    [("a.cs8", "a.cs8"), ("a.sigmf-data", "a.sigmf-meta"), ("a.sigmf-meta", "a.sigmf-data")],
)
def test_nothing_is_replaced_unasked(existing, name, tmp_path):
    (tmp_path / existing).write_bytes(b"precious")
    (tmp_path / "link").symlink_to(existing)
    with pytest.raises(ValueError, match="--overwrite"):
        write(tmp_path / name, [0])
    with pytest.raises(ValueError, match="is an input"):
        write(tmp_path / name, [0], overwrite=True, inputs=[tmp_path / "link"])
    RecordingWriter(tmp_path / name, 1e6, overwrite=True).close()  # a run that never starts
    assert (tmp_path / existing).read_bytes() == b"precious"
    write(tmp_path / name, [0], overwrite=True)
    assert (tmp_path / existing).read_bytes() != b"precious"
