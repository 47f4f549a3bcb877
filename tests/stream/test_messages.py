import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.stream import messages
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.row_layout import Status
from polarsdr.stream.rows import ROW, blank_rows

JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["<f4", "<c8", "O", "a"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=8,
)


def test_a_header_gives_the_columns_that_are_read():
    rows = blank_rows(3)
    rows["frame"], rows["reason"], rows["level_dbfs"] = [4, 5, 6], 2, -20
    topic, header, body = messages.pack_telemetry("r", rows)
    assert np.frombuffer(body, np.dtype(json.loads(header)["dtype"])).tobytes() == rows.tobytes()
    assert messages.unpack_telemetry([topic, header, body])[1].tobytes() == rows.tobytes()
    read = messages.unpack_telemetry([topic, header.replace(b"level_dbfs", b"novel"), body])[1]
    assert read.dtype == ROW and read[["frame", "reason"]].tolist() == [(4, 2), (5, 2), (6, 2)]
    assert np.isnan(read["level_dbfs"]).all()
    for old, new in ((b'"frame"', b'"other"'), (b'"itemsize":2', b'"itemsize":')):
        with pytest.raises(ValueError, match="columns"):
            messages.unpack_telemetry([topic, header.replace(old, new), body])


@pytest.mark.parametrize("width", [1, 3])
def test_the_frames_topic_leaves_out_shed_frames(width):
    rows = blank_rows(3)
    rows["frame"], rows["status"] = [7, 8, 9], [Status.SHED, Status.OK, Status.FAILED]
    payloads = np.arange(3 * width, dtype=np.uint8).reshape(3, width)
    batch = DecodedFrames(rows, np.zeros(3), None, None, payloads, np.full(3, width))
    _, header, body = messages.pack_frames("r", batch)
    frames = np.frombuffer(body, np.dtype(json.loads(header)["dtype"]))
    assert frames["frame"].tolist() == [8, 9] and (frames["payload"] == payloads[1:]).all()


def test_another_version_is_refused():
    topic, header, body = messages.pack_telemetry("r", blank_rows(2))
    with pytest.raises(ValueError, match="format 2"):
        messages.unpack_telemetry([topic, header.replace(b'"version":1', b'"version":2'), body])


@given(JSON, st.binary(max_size=40), st.booleans())
def test_any_message_is_read_or_refused(value, body, sound_header):
    header = (
        {"version": 1, "run": "r", "arrays": [value], "dtype": value} if sound_header else value
    )
    for topic, unpack in (
        (b"telemetry", messages.unpack_telemetry),
        (b"snapshot", messages.unpack_snapshot),
    ):
        for parts in ([topic, json.dumps(header).encode(), body], [topic, body, body], [body]):
            with suppress(ValueError):
                assert unpack(parts)[0]["version"] == 1
