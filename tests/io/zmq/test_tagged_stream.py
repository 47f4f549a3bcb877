import json
import struct
from contextlib import suppress

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.blocks.zmq_source import ZmqSource
from polarsdr.io.zmq.tagged_stream import MAGIC, pack_header, parse_header
from polarsdr.stream.context import Context
from tests.streaming import PATIENCE_S, new_peer
from tests.support import outside_data


def _sequence(kind, items):
    return struct.pack(">BI", kind, len(items)) + b"".join(items)


LEAVES = st.one_of(
    st.sampled_from([b"\0", b"\1", b"\6", b"\3" + bytes(4), b"\x0d" + bytes(8), b"\5" + bytes(16)]),
    st.binary(max_size=9).map(lambda text: struct.pack(">BH", 2, len(text)) + text),
    st.integers(0, 5).map(lambda n: struct.pack(">BBIBx", 10, 3, n, 1) + bytes(2 * n)),
)
PMTS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(lambda *p: b"".join(p), st.sampled_from([b"\7", b"\x09"]), inner, inner)
        | st.builds(_sequence, st.sampled_from([8, 12]), st.lists(inner, max_size=3))
    ),
    max_leaves=6,
)


def test_the_source_reads_gnu_radios_captures():
    streams = json.loads(outside_data("gnuradio/zeromq.json").read_text())["streams"]
    assert len(streams) > 5
    for stream in streams:
        pushed = stream["block"] == "push_sink"
        with new_peer() as peer:
            source = ZmqSource(
                peer.address,
                socket="pull" if pushed else "sub",
                sample_type=stream["item_type"],
                tagged=stream["pass_tags"],
                key=stream.get("key") or "",
            )
            source.open(Context())
            source.start()
            peer.bind(zmq.PUSH if pushed else zmq.XPUB)
            received = []
            for parts in stream["messages"]:
                peer.sender.send_multipart([bytes.fromhex(part) for part in parts])
                received.append(source.read(PATIENCE_S))
            source.close()
        data = np.concatenate([samples.data for samples in received])
        assert data.view(np.float32).tolist() == np.ravel(stream["items"]).tolist()
        assert [samples.index for samples in received] == [0, len(received[0])]


@given(st.lists(st.tuples(PMTS, PMTS, PMTS), max_size=3), st.data())
def test_tags_are_skipped_exactly_and_any_cut_is_noticed(tags, data):
    header = struct.pack("<3sQQ", MAGIC, 77, len(tags))
    header += b"".join(bytes(8) + b"".join(tag) for tag in tags)
    assert parse_header(header + b"\x07" * 8) == (77, len(header), ())
    with pytest.raises(ValueError, match="header"):
        parse_header(header[: data.draw(st.integers(0, len(header) - 1))])


@given(st.integers(0, 2**64 - 1), st.lists(st.integers(0, 14) | st.just(255), max_size=60))
def test_any_bytes_are_read_or_refused(tags, body):
    message = struct.pack("<3sQQ", MAGIC, 0, tags) + bytes(body)
    with suppress(ValueError):
        assert len(pack_header(0)) <= parse_header(message)[1] <= len(message)


@given(st.lists(st.tuples(st.integers(0, 2**64 - 1), st.integers(0, 2**31 - 1)), max_size=4))
def test_payload_lengths_come_back(tags):
    header = pack_header(5, tuple(tags))
    assert parse_header(header + bytes(8)) == (5, len(header), tuple(tags))
