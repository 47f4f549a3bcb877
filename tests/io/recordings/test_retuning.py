"""Recordings in which the radio retunes or loses samples."""

import json
import subprocess

import numpy as np
import pytest

from polarsdr import Flowgraph
from polarsdr.blocks.recording import RecordingSink, RecordingSource
from polarsdr.io.recordings.reader import RecordingReader
from tests.support import need_system_package

IQ = np.arange(3000).astype(np.complex64)
SINK = """
import numpy, pmt
from gnuradio import blocks, gr

def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))

def time(fraction):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(fraction))

first = [tag(0, "rx_rate", pmt.from_double(1e7)), tag(0, "rx_freq", pmt.from_double(433e6))]
first += [tag(0, "rx_time", time(0.25)), tag(1000, "rx_freq", pmt.from_double(868e6))]
ends = {"lost": [tag(2500, "rx_time", time(0.25 + 2507e-7))]}
ends["rate"] = [tag(2500, "rx_rate", pmt.from_double(2e7))]
for name, last in ends.items():
    for detached in (False, True):
        options = 32e3, 1, blocks.GR_FILE_FLOAT, True, 700, pmt.make_dict(), detached
        sink, top = blocks.file_meta_sink(8, f"{name}-{detached}.dat", *options), gr.top_block()
        top.connect(blocks.vector_source_c(numpy.arange(3000), False, 1, first + last), sink)
        top.run()
        sink.close()
"""


@pytest.fixture(scope="module")
def meta_sinks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meta")
    done = subprocess.run(["/usr/bin/env", "/usr/bin/python3", "-c", SINK], cwd=folder)
    need_system_package(done.returncode == 0, "gnuradio")
    return folder


def captures_of_a_copy(path, folder, **options):
    copy = folder / "copy.sigmf-meta"
    Flowgraph(RecordingSource(str(path), **options), [], [RecordingSink(str(copy))]).run()
    np.testing.assert_array_equal(np.fromfile(copy.with_suffix(".sigmf-data"), "c8"), IQ)
    keys = "core:sample_start", "core:global_index", "core:frequency"
    return [tuple(map(each.get, keys)) for each in json.loads(copy.read_text())["captures"]]


@pytest.mark.parametrize(("given", "first"), [(None, 1e8), (5e8, 5e8)])
def test_each_capture_keeps_its_frequency(given, first, tmp_path):
    captures = [{"core:sample_start": start} for start in (0, 500, 1000, 2000)]
    for capture, frequency in zip(captures, (1e8, 1e8, 3e8, 1e8), strict=True):
        capture["core:frequency"] = frequency
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e6}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    IQ.tofile(tmp_path / "a.sigmf-data")
    assert captures_of_a_copy(tmp_path / "a.sigmf-meta", tmp_path, frequency=given) == [
        (0, 0, first),
        (1000, 1000, first + 2e8),
        (2000, 2000, first),
    ]


@pytest.mark.parametrize("detached", [False, True])
def test_the_file_meta_sinks_later_headers(detached, meta_sinks, tmp_path):
    path = meta_sinks / f"lost-{detached}.dat"
    expected = [(0, 0, 433e6), (1000, 1000, 868e6), (2500, 2507, 868e6)]
    assert captures_of_a_copy(path, tmp_path) == expected
    reader = RecordingReader(path)
    chunks = [*iter(lambda: reader.read(1 << 20), None)]
    assert reader.sample_rate == 1e7
    assert [chunk.index for chunk in chunks if chunk.gap] == [1000, 2507]
    assert reader.time_of(np.array([2507])) - 1_700_000_000 == pytest.approx(0.2502507, abs=3e-7)


@pytest.mark.parametrize("detached", [False, True])
def test_another_rate_ends_the_reading(detached, meta_sinks):
    reader, count = RecordingReader(meta_sinks / f"rate-{detached}.dat"), 0
    with pytest.raises(ValueError, match=r"changes its sample rate to 2.* at sample 2,500"):
        while True:
            count += len(reader.read(1 << 20).samples)
    assert count == 2500
