"""The corners and the limits of link format 2, frame by frame."""

import random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from polarsdr.link import assembler, delivery, format2, unpacker
from polarsdr.modem.burst.shapes import MODES, SHAPES
from tests.link.frames import AirFrame, FrameSink, FrameSource, failed

DATA = random.Random(0).randbytes(60_000)
PACKETS = [DATA[200 * i :][:200] for i in range(120)]


def is_repair(frame):
    return format2.kind_of(frame.payload) == format2.REPAIR


def airtime(frames):
    return sum(frame.seconds for frame in frames)


@settings(max_examples=30)
@given(st.integers(0, 9000), st.sampled_from([*MODES]), st.floats(0, 2), st.booleans())
@example(185, "bpsk-1/4", 1e-7, False)
def test_any_frames_that_add_up_rebuild_a_message_once(size, mode, repair, is_file):
    source = FrameSource(mode, repair)
    frames = source.file(DATA[:size]) if is_file else source.packets(DATA[:size])
    needed = 1 + next(place for place, frame in enumerate(frames) if frame.endings)
    random.Random(size).shuffle(frames)
    assert FrameSink().hear(frames[: needed - 1]) == []
    assert FrameSink().hear(frames[:needed]) == FrameSink().hear(frames * 2) == [DATA[:size]]


def test_a_file_of_several_erasure_codes_needs_2_percent_more():
    data = DATA * 14
    frames = FrameSource("bpsk-1/4", 0.3).file(data)
    cut = format2.parse_file(frames[0].payload)[1]
    assert cut.codes == 2
    for kept in (random.Random(1).sample(frames[1:-1], len(frames) - 2), frames[:3000:-1]):
        assert FrameSink().hear(kept[: int(1.02 * cut.shards)]) == [data]


def test_a_huge_file_passes_over_frames_that_its_header_would_fill():
    frames = FrameSource("bpsk-1/4").sender.add(bytes(1 << 24), True, "huge")
    assert next(frames).payloads.shape[1] == 8 * 64


def test_a_replay_mends_a_packet_until_a_later_one_has_come():
    source, sink = FrameSource(), FrameSink()
    first, second, third = (source.packets(DATA[i:][:1000]) for i in range(3))
    assert sink.hear(first[2:] + first[:2]) == [DATA[:1000]] and not sink.faults
    assert sink.hear(second[:2] + third + second) == [DATA[2:1002]] and sink.lost == 1


def test_a_packet_that_comes_whole_and_in_order_is_handed_on_at_once():
    sink = FrameSink()
    for frame in FrameSource(repair=0.5).packets(*PACKETS):
        assert len(sink.hear([frame])) == frame.endings


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("count", [*range(15, 35, 3), 120])
def test_half_as_much_repair_rides_out_10_ms_in_every_200_wherever_they_fall(mode, count):
    frames = FrameSource(mode, 0.5).packets(*PACKETS[:count])
    for phase in range(0, 200, 9):
        sink, start, came = FrameSink(), phase / 1000, []
        for frame in frames:
            is_hit = start % 0.2 < 0.01 or start % 0.2 + frame.seconds > 0.2
            came.append(frame._replace(is_good=not is_hit))
            start += frame.seconds
        assert (sink.hear(came), sink.faults) == (PACKETS[:count], [])


@pytest.mark.parametrize("span_s", [0.05, 0.2, 0.5])
def test_a_group_with_its_repair_fits_the_span(span_s):
    frames = FrameSource(repair=0.5, repair_span=span_s).packets(*PACKETS * 3)
    starts = [i for i in range(1, len(frames)) if is_repair(frames[i - 1]) > is_repair(frames[i])]
    spans = [airtime(frames[a:b]) for a, b in zip([0, *starts], starts, strict=False)]
    assert span_s - 0.02 < min(spans) <= max(spans) <= span_s


def test_a_file_does_not_overtake_its_senders_packets():
    source = FrameSource(repair=0.1)
    frames = [frame for frame in source.packets(*PACKETS[:5]) if not is_repair(frame)]
    got = FrameSink().hear(frames[:1] + frames[2:] + source.file(b"file"))
    assert got == [PACKETS[0], *PACKETS[3:5], b"file"]


@pytest.mark.parametrize(("gap", "lost"), [(500, 500), (501, 0)])
def test_a_very_long_gap_is_taken_for_a_restart(gap, lost, monkeypatch):
    monkeypatch.setattr(unpacker, "LONGEST_GAP", 501)
    source, sink = FrameSource(), FrameSink()
    bursts = [source.packets(b"x") for _ in range(gap + 2)]
    assert (sink.hear(bursts[0] + bursts[-1]), sink.lost) == ([b"x"] * 2, lost)


def test_message_numbers_wrap():
    source, sink = FrameSource(), FrameSink()
    source.sender.packer._message = format2.MESSAGE_NUMBERS - 2
    bursts = [source.packets(b"%d" % number) for number in range(5)]
    assert (sink.hear(bursts[0] + bursts[4]), sink.lost) == ([b"0", b"4"], 3)


def test_a_beacon_that_keeps_restarting_is_neither_lost_nor_a_repeat(monkeypatch):
    monkeypatch.setattr(unpacker, "MAX_RUNS", 50)
    sink = FrameSink()
    for _ in range(300):
        source = FrameSource()
        assert sink.hear(source.packets(b"on") + source.packets(b"on")) == [b"on"] * 2
    assert not sink.faults and len(sink.listener._unpacker._runs) == 50


def test_what_is_unfinished_is_counted_and_bounded(monkeypatch):
    monkeypatch.setattr(assembler, "MAX_UNFINISHED", 20)
    source, sink = FrameSource(), FrameSink()
    large = source.file(DATA * 2)
    small = [source.file(DATA[number:][:600], f"{number}") for number in range(50)]
    sink.hear(large[1:] + [frames[0] for frames in small])
    held = sink.listener._assembler._unfinished
    assert (len(held), sink.lost) == (20, 51)
    assert sink.hear(large[:1]) == [DATA * 2]
    sink.wait(assembler.MAX_SILENCE_S + 1)
    assert len(sink.hear(small[0])) == 1 and (len(held), sink.lost) == (0, 49)


def test_a_file_is_a_repeat_until_it_has_not_been_heard_for_an_hour():
    sink = FrameSink()
    for silence_s, expected in ((0, [b"a"]), (3500, []), (3500, []), (3700, [b"a"])):
        sink.wait(silence_s)
        assert sink.hear(FrameSource().file(b"a")) == expected


def test_a_file_that_comes_whole_in_another_mode_leaves_no_loss():
    sink = FrameSink()
    got = sink.hear(
        FrameSource("qpsk-3/4").file(DATA[:900])[1:] + FrameSource("bpsk-1/2").file(DATA[:900])
    )
    assert (got, sink.faults) == ([DATA[:900]], [])


def test_two_senders_of_one_name_do_not_make_each_others_repair_a_new_file():
    first, second = (FrameSource(repair=2).file(data, "status") for data in (b"one", b"two"))
    sink = FrameSink()
    got = sink.hear(frame for pair in zip(first, second, strict=True) for frame in pair)
    assert (got, sink.faults) == ([b"one", b"two"], [])


@pytest.mark.parametrize("kind", ["file", "packets"])
@pytest.mark.parametrize("place", range(5))
def test_failed_frames_are_a_loss_only_where_no_message_accounts_for_them(kind, place):
    source = FrameSource(repair=0.3)
    bursts = [getattr(source, kind)(DATA[number:][:2000]) for number in range(5)]
    mended, sink = [failed(b[:1]) + b[1:-2] + failed(b[-2:]) for b in bursts], FrameSink()
    assert len(sink.hear(frame for burst in mended for frame in burst)) == 5 and not sink.faults
    bursts[place], sink = failed(bursts[place]), FrameSink()
    assert len(sink.hear(frame for burst in bursts for frame in burst)) == 4
    (fault,) = sink.faults
    assert ("failed outside" if place in (0, 4) else "1 message did not come whole") in fault


@pytest.mark.parametrize("kind", ["file", "packets"])
def test_a_strangers_losses_and_readings_are_not_the_wanted_senders(kind):
    ours, theirs, sink = FrameSource(link_id="A"), FrameSource(link_id="AB"), FrameSink("A")
    bursts = [getattr(theirs, kind)(DATA[number:][:1000]) for number in range(4)]
    sink.hear(bursts[0])
    at = sink.seconds  # which `FrameSink` gives as every reading
    assert sink.hear(getattr(ours, kind)(b"ours") + bursts[2][1:] + failed(bursts[3])) == [b"ours"]
    assert (sink.faults, sink.listener.offset_hz, sink.listener.esn0_db) == ([], at, at)
    assert sink.listener.delivery.foreign >= 1


def test_a_limit_on_messages_holds_within_a_frame():
    sink = FrameSink(messages=2)
    assert (sink.hear(FrameSource().packets(*[b"a"] * 300)), sink.faults) == ([b"a"] * 2, [])


def test_a_pipe_that_no_message_can_hold_still_flows(monkeypatch):
    monkeypatch.setattr(delivery, "MAX_MESSAGE_BYTES", 300_000)
    for size, is_kept in ((300_000, True), (300_001, False)):
        sink, data = FrameSink(), (DATA * 6)[:size]
        assert sink.hear(FrameSource("qpsk-3/4").pipe(data, ends=True)) == [data] * is_kept
        assert (sink.flow, sink.faults) == (data, [])
        assert sink.listener.losses().messages_too_long == (not is_kept)


@pytest.mark.parametrize("kind", ["file", "packets"])
def test_a_wrong_frame_delivers_nothing_and_a_repeat_mends_it(kind):
    frames, sink = getattr(FrameSource(), kind)(DATA[:2000]), FrameSink()
    wrong = frames[3]._replace(payload=frames[3].payload[:-1] + b"!")
    assert sink.hear([*frames[:3], wrong, *frames[4:]]) == [] and sink.lost == 1
    assert sink.hear(frames) == [DATA[:2000]] and not sink.faults


@settings(max_examples=150)
@given(
    st.sampled_from([SHAPES[0], SHAPES[1], SHAPES[2]]),
    st.lists(
        st.tuples(
            st.integers(0, 3),
            st.integers(0, 200),
            st.sampled_from([*range(0x80, 0x91), 0xA0, 0xA1, 0xA7, 0xF0]),
            st.binary(max_size=44) | st.lists(st.integers(0, 5), max_size=44).map(bytes),
        )
    ),
)
@example(SHAPES[0], [(0, 0, 0x80, b"\1"), (1, 0, 0x80, b"\1")])  # one message number, twice
def test_any_frames_that_pass_their_check_raise_no_error(shape, fields):
    sink, size = FrameSink(), shape.payload_bytes - 12
    for number, rest, kind, body in fields:
        payload = format2._with_check(number << 20 | rest, kind, body.ljust(size, b"\0")[:size])
        sink.hear([AirFrame(shape.mode, payload, 0.01)])
    sink.wait(1e9)
    assert sink.lost >= 0 and not sink.listener.is_holding


@settings(max_examples=200)
@given(st.sampled_from(SHAPES[:3]), st.binary(min_size=56, max_size=56))
def test_a_frame_of_any_bytes_is_no_message(shape, payload):
    assert FrameSink().hear([AirFrame(shape.mode, payload[: shape.payload_bytes], 0.01)]) == []
