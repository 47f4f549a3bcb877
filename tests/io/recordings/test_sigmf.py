import json
import shutil
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.io.recordings.reader import RecordingReader
from polarsdr.io.recordings.sigmf import parse_metadata
from polarsdr.io.recordings.writer import RecordingWriter
from tests.radios import read_all
from tests.support import outside_data

IQ = (np.arange(10) / 16 - 1j * np.arange(10) / 32).astype(np.complex64)


def metadata(captures=(), **fields):
    fields = {"datatype": "cf32_le", "sample_rate": 1e6, "version": "1.2.0"} | fields
    return json.dumps(
        {
            "global": {f"core:{key}": value for key, value in fields.items()},
            "captures": [{f"core:{key}": value for key, value in c.items()} for c in captures],
        },
        ensure_ascii=False,
    )


def reader_of(tmp_path, text, data=IQ.tobytes(), encoding="utf-8", **options):  # noqa: B008
    (tmp_path / "a.sigmf-meta").write_text(text, encoding)
    (tmp_path / "a.sigmf-data").write_bytes(data)
    return RecordingReader(tmp_path / "a.sigmf-meta", **options)


def chunks(reader):
    found = [(len(c.samples), c.index, c.gap) for c in iter(lambda: reader.read(100), None)]
    reader.close()
    return found


@pytest.mark.parametrize(
    ("name", "stored", "rate", "frequency", "first"),
    [
        ("sdrangel", np.array([2**22, -(2**21)], "<i4"), 7_680_000, 1_876_954_000, 0.5 - 0.25j),
        ("maia_sdr", np.array([2**14, -(2**13)], "<i2"), 640_000, 832_344_126, 0.5 - 0.25j),
        ("sigmf_logo", np.array([2**14, -(2**13)], "<i2"), 48_000, None, 0.5),
    ],
)
def test_real_programs_metadata(name, stored, rate, frequency, first, tmp_path):
    shutil.copy(outside_data(f"formats/{name}.sigmf-meta"), tmp_path)
    stored.tofile(tmp_path / f"{name}.sigmf-data")
    reader = RecordingReader(tmp_path / f"{name}.sigmf-meta")
    assert (reader.sample_rate, reader.frequency_hz) == (rate, frequency)
    assert read_all(reader).tolist() == [first]


def test_what_is_written_is_valid_and_keeps_its_gaps(tmp_path):
    writer = RecordingWriter(tmp_path / "a.sigmf-meta", 2e6, 433.92e6)
    writer.write(IQ[:3], 100, unix_time=1e9)
    assert chunks(RecordingReader(tmp_path / "a.sigmf-meta")) == [(3, 100, False)]  # as if killed
    writer.write(IQ[3:5], 103)
    writer.write(IQ[5:], 900)
    writer.close()
    theirs = sigmf.fromfile(tmp_path / "a.sigmf-meta")
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), IQ)
    assert theirs.get_captures()[0]["core:datetime"] == "2001-09-09T01:46:40.000000Z"
    for name in ("a", "a.sigmf-meta", "a.sigmf-data"):
        assert chunks(RecordingReader(tmp_path / name)) == [(5, 100, False), (5, 900, True)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sigmf-data", "a.sigmf-meta"]


def test_only_a_jump_or_a_retuning_is_a_gap(tmp_path):
    captures = [
        {"sample_start": 0, "frequency": 1e8},
        {"sample_start": 2},
        {"sample_start": 5, "frequency": 2e8},
    ]
    assert chunks(reader_of(tmp_path, metadata(captures))) == [
        (2, 0, False),
        (3, 2, False),
        (5, 5, True),
    ]


def test_a_dataset_with_another_name_and_other_bytes(tmp_path):
    (tmp_path / "b.bin").write_bytes(
        b"head" + IQ[:4].tobytes() + b"mid" + IQ[4:].tobytes() + bytes(16)
    )
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 4, "header_bytes": 3}]
    reader = reader_of(tmp_path, metadata(captures, dataset="b.bin", trailing_bytes=16), b"")
    np.testing.assert_array_equal(read_all(reader), IQ)


def test_big_endian_channels(tmp_path):
    data = np.stack([IQ * 0, IQ], axis=1).astype(">c16").tobytes()
    reader = reader_of(tmp_path, metadata(datatype="cf64_be", num_channels=2), data, channel=1)
    np.testing.assert_array_equal(read_all(reader), IQ)


def test_an_archive(tmp_path):
    reader_of(tmp_path, metadata()).close()
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for name in ("a.sigmf-data", "a.sigmf-meta"):
            archive.add(tmp_path / name, f"a/{name}")
    np.testing.assert_array_equal(read_all(RecordingReader(tmp_path / "b.sigmf")), IQ)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_spellings(encoding, tmp_path):
    text = metadata([{"sample_start": 0.0}], author="Estévez", sample_rate="2e6")
    reader = reader_of(tmp_path, text.replace(",", ",\r\n"), encoding=encoding)
    assert reader.sample_rate == 2e6
    np.testing.assert_array_equal(read_all(reader), IQ)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not valid JSON.*line 1"),
        ("[" * 1_000_000, "nested too deeply"),
        ("[]", '"global"'),
        (metadata(datatype="cf16_le"), "unknown core:datatype 'cf16_le'"),
        (metadata(version="2.0.0"), "SigMF 2.0.0.*below 2"),
        (metadata(version="v10.1"), "below 2"),
        (metadata(sample_rate=None), "give --sample-rate"),
        (metadata(sample_rate="fast"), "core:sample_rate must be a number"),
        (metadata(sample_rate=-1), "sample rate of"),
        (metadata(dataset="../other"), "same folder"),
        (metadata(dataset="absent.bin"), "cannot read.*absent.bin"),
        (metadata([{"sample_start": -1}]), "core:sample_start must be"),
    ],
    ids=lambda value: value[:20],
)
def test_wrong_metadata_is_named(text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        reader_of(tmp_path, text)


VALUES = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=4), st.just([])
)
GLOBALS = st.sampled_from(["sample_rate", "num_channels", "offset", "dataset", "trailing_bytes"])
CAPTURES = st.sampled_from(["sample_start", "global_index", "frequency", "header_bytes"])


@given(
    st.dictionaries(GLOBALS, VALUES, max_size=1),
    st.lists(st.dictionaries(CAPTURES, VALUES), max_size=3),
)
def test_any_metadata_is_read_or_refused(fields, captures):
    try:
        layout = parse_metadata(metadata(captures, **fields).encode(), "name").layout
    except ValueError as error:
        assert str(error).startswith("name")
    else:
        starts = [segment.start for segment in layout.segments]
        assert starts == sorted(starts)
