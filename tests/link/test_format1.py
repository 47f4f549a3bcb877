"""Link format 1, as the manual defines it. tests/released/ has a recording of it."""

import random
import zlib

import numpy as np
import pytest

from polarsdr.link import format1, format2, reed_solomon
from tests.link.frames import BURST_GAP_S, AirFrame, FrameSink, failed

DATA = random.Random(0).randbytes(5000)


def frames_of(data, serial=0, name=None, repairs=0):
    content = (b"\x80%c%s" % (len(name), name) if name else b"\0") + data
    width = -(-len(content).bit_length() // 8)
    start = (width - 1 << 30 | serial).to_bytes(4) + zlib.crc32(content).to_bytes(4)
    size = 256 - 8 - 2 * width
    shards = np.frombuffer(content + bytes(-len(content) % size), np.uint8).reshape(-1, size)
    shards = [*shards, *(reed_solomon.encode(shards, repairs) if repairs else ())]
    start += len(content).to_bytes(width)
    payloads = [start + i.to_bytes(width) + shard.tobytes() for i, shard in enumerate(shards)]
    frames = [AirFrame("qpsk-1/2", payload, 2304 / 250e3) for payload in payloads]
    return [*frames[:-1], frames[-1]._replace(seconds=frames[-1].seconds + BURST_GAP_S)]


def with_crc(data):
    return data + zlib.crc32(data).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("serials", "lost"),
    [
        pytest.param((5, 4102), 4096, id="the longest outage"),
        pytest.param((5, 4103), 0, id="a restart ahead"),
        pytest.param((5, 6, 0, 1), 0, id="a restart behind"),
        pytest.param((2**30 - 2, 1), 2, id="wrapping"),
        pytest.param((5, 90_000, 7, 90_001, 8, 90_004), 3, id="two senders without an id"),
        pytest.param((5, 8, 9, 5, 6, 8, 9, 10), 1, id="a replay mends a gap"),
    ],
)
def test_gaps_in_serial_numbers(serials, lost):
    sink = FrameSink()
    got = sink.hear(frames_of(b"beacon", serial)[0] for serial in serials)
    assert (len(got), sink.lost) == (len(set(serials)), lost)


def test_repair_stands_in_for_failed_frames():
    frames, sink = frames_of(DATA, name=b"a", repairs=4), FrameSink()
    assert sink.hear(failed(frames[:2]) + frames[2:-2] + failed(frames[-2:])) == [DATA]
    assert not sink.faults
    sink.hear(failed(frames_of(DATA, name=b"b", repairs=4)))
    assert sink.faults == ["25 frames failed outside the messages that came"]


def test_packets_with_one_checksum_stay_apart():
    packets, sink = [with_crc(DATA[number:][:1000]) for number in range(4)], FrameSink()
    bursts = [frames_of(packet, serial) for serial, packet in enumerate(packets, 7)]
    del bursts[1][2]
    got = sink.hear(frame for burst in bursts for frame in burst)
    assert (got, sink.lost) == (packets[:1] + packets[2:], 1)


def test_versions_of_a_file_with_one_checksum_are_not_spliced():
    old, new = (with_crc(DATA[n:][:500]) + with_crc(DATA[n:][:600]) for n in (0, 1))
    assert FrameSink().hear(frames_of(old, name=b"a")[:3] + frames_of(new, name=b"a")) == [new]


def test_a_file_may_change_back():
    states = [b"OPEN", b"OPEN", b"CLOSED", b"OPEN"]
    assert FrameSink().hear(frames_of(state, name=b"valve")[0] for state in states) == states[1:]


def test_no_header_of_format_1_is_taken_for_format_2():
    longest = b"\xff" * 8 + (2**28 + 289).to_bytes(4) + bytes(20)
    assert format1.parse_payload(longest) and format2.kind_of(longest) is None
