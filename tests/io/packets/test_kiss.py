"""The KISS parser and the KISS server."""

import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.cli.bench.processes import free_port
from polarsdr.io.packets.kiss import KissServer
from polarsdr.io.packets.kiss_framing import ACKMODE, MAX_FRAME_BYTES, KissParser, framed
from tests.streaming import wait_until

awkward = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\0a\r")).map(bytes)


def read(stream, step):
    reader = KissParser()
    found = [reader.feed(stream[i : i + step]) for i in range(0, len(stream), step)]
    found.append(reader.end())
    packets = [packet for each in found for packet in each.packets]
    refusals = [cause for each in found for cause in each.refusals]
    return packets, refusals, b"".join(each.reply for each in found)


@given(awkward, st.lists(awkward), st.integers(1, 9), st.booleans())
def test_packets_survive_any_start_up_text_and_any_cuts(text, packets, step, shares_marks):
    frames = [framed(packet)[shares_marks:] for packet in packets]
    stream = text.replace(b"\xc0", b"") + b"\xc0\x01\x32\xc0" + b"".join(frames)
    assert read(stream, step)[:2] == (packets, [])


@given(st.lists(awkward | st.binary()).map(b"".join), st.integers(1, 9))
def test_any_stream_reads_the_same_however_it_is_cut(stream, step):
    assert read(stream, step) == read(stream, 1 << 20)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"\x0c\x04", "ACKMODE"),
        (b"\x80data\x12\x34", "checksum"),
        (b"\x20data\x12\x34", "checksum"),
        (b"\x10data", "port 1"),
        (b"\xdb\xdcdata", "port 12"),
        (b"PACLEN 0\r", "port 5"),
        (b"\0a\xdbb", "wrong escape"),
        (b"\0" + b"\xdb\xdc" * (MAX_FRAME_BYTES + 9), "over 1 MiB"),
    ],
    ids=range(8),
)
def test_what_a_modem_cannot_send_is_refused_with_its_cause(frame, cause):
    packets, [refusal], _ = read(b"\xc0" + frame + b"\xc0" + framed(b"next"), 1 << 16)
    assert packets == [b"next"] and cause in refusal


def test_the_longest_frame_passes_and_one_that_is_cut_off_is_counted():
    longest = b"\xc0" * MAX_FRAME_BYTES
    packets, refusals, _ = read(framed(longest) + framed(b"cut")[:-1], 1 << 16)
    assert packets == [longest] and len(refusals) == 1


def test_commands_for_a_terminal_get_a_prompt():
    assert read(b"PACLEN 0\rRESTART\r", 3) == ([], [], b"\r\ncmd:\xc0\xc0")


def test_one_connection_carries_both_directions():
    port, heard = free_port(), []
    server = KissServer(f"kiss://:{port}", pytest.fail)
    server.send(b"early")
    socket.create_connection(("127.0.0.1", port)).close()  # a look at the port takes nothing
    for _ in range(2):
        server.exchange(30)
    with socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(framed(b"up"))
        wait_until(lambda: heard.extend(server.exchange(0.01)) or heard)
        server.send(b"down")
        wait_until(lambda: server.exchange(0.01) or not server.max_backlog_bytes)
        client.shutdown(socket.SHUT_WR)
        server.finish(threading.Event())
        server.close()
        assert client.makefile("rb").read() == framed(b"early") + framed(b"down")
    assert (heard, server.refused, server.undelivered) == ([b"up"], 0, 0)


@given(awkward, st.binary(min_size=2, max_size=2), st.integers(0, 255))
def test_ackmode_and_settings_are_read_and_only_for_port_0(packet, tag, value):
    frames = [(b"plain", 0), (tag + packet, ACKMODE), (bytes([value]), 2), (b"\1", 0x15), (b"", 1)]
    found = KissParser().feed(b"".join(framed(*frame) for frame in frames))
    assert (found.packets, found.tags) == ([b"plain", packet], {1: tag})
    assert (found.settings, found.refusals) == ({"persistence": value}, [])
