"""`polarsdr.link`, and the air that it must get through."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.io.packets import kiss
from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.burst.shapes import MODES, SHAPES
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.link import assembler, fragments
from polarsdr.modem.link.fragmenter import Fragmenter
from polarsdr.modem.link.message import Reading
from tools.measure_air import CASES, Air, frames_lost

DATA = random.Random(0).randbytes(60_000)


def heard(iq, pieces=1, rates=(1e6, 250e3), **keywords):
    receiver = Receiver(*rates, **keywords)
    return [
        p for piece in np.array_split(iq, pieces) for p in receiver.push(piece)
    ] + receiver.flush()


def frames_of(data, mode="qpsk-1/2", repair=0.0, name=None, sender=None):
    sender = sender or Fragmenter(mode, repair)
    sender.feed(data, name)
    return [np.packbits(row).tobytes() for some in sender.end_message() for row in some.payloads]


def assembled(frames, taker=None, seconds=0.0):
    taker = taker or assembler.Assembler()
    return [m.read() for frame in frames if (m := taker.enter(frame, seconds, Reading())[1])]


@pytest.mark.parametrize("mode", [None, *MODES])
def test_messages_keep_their_boundaries_however_the_samples_are_cut(mode):
    messages = [DATA[:size] for size in (0, 1, 1, 20, 32, 70, 170, 900)]
    sender = Transmitter(1e6, mode=mode, link_id=mode and "Ü1")
    air = Impairment(
        12, 31e3, clock_ppm=80, gain_db=-20, interferer_db=5, impulse_rate=1e-4, interferer_hz=7e4
    )
    iq = Channel(1e6, 250e3, air).process(np.concatenate([*map(sender.modulate, messages)]))
    packets = heard(iq)
    assert [packet.data for packet in packets] == messages
    assert heard(iq, 311) == packets
    assert packets[-1].link_id == (mode and "Ü1")
    assert packets[-1].esn0_db == pytest.approx(12, abs=1.5)
    assert packets[-1].level_dbfs == pytest.approx(-26, abs=0.5)
    assert packets[-1].offset_hz == pytest.approx(31e3, abs=50)


@pytest.mark.parametrize("mode", ["qpsk-1/2", "qpsk-3/4"])
def test_a_beacon_is_short(mode):
    beacon = Transmitter(1e6, mode=mode, link_id="N0CALL-10").modulate(bytes(32))
    assert len(beacon) <= 0.6 * len(Transmitter(1e6).modulate(bytes(32)))


@pytest.mark.parametrize("their_mode", [None, "qpsk-1/2"])
def test_a_stronger_stranger_nearby_neither_intrudes_nor_hides_the_sender(their_mode):
    rates = 192e3, 9600
    theirs = Transmitter(*rates, mode=their_mode, offset=25e3).modulate(DATA[:1500])
    ours = Transmitter(*rates, mode="bpsk-1/2", link_id="A").modulate(DATA[:200])
    theirs[30_000 : 30_000 + len(ours)] += 0.4 * ours
    iq = Channel(*rates, Impairment(20)).process(theirs)
    assert [packet.data for packet in heard(iq, rates=rates, link_id="A")] == [DATA[:200]]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 9000), st.sampled_from([*MODES]), st.floats(0, 2), st.randoms())
def test_any_frames_that_add_up_rebuild_a_message_once(size, mode, repair, rng):
    needed, frames = len(frames_of(DATA[:size], mode)), frames_of(DATA[:size], mode, repair)
    rng.shuffle(frames)
    assert assembled(frames[: needed - 1]) == []
    assert assembled(frames[:needed]) == assembled(frames * 2) == [DATA[:size]]


def test_a_message_of_several_erasure_codes_needs_2_percent_more():
    data = DATA * 30
    needed, frames = len(frames_of(data, "bpsk-1/4")), frames_of(data, "bpsk-1/4", 0.3)
    assert fragments.parse_frame(frames[0])[0].codes == 3
    for kept in (random.Random(1).sample(frames[1:-1], len(frames) - 2), frames[:3000:-1]):
        assert assembled(kept[: int(1.02 * needed)]) == [data]


def test_what_is_lost_is_counted_and_bounded():
    sender, taker = Fragmenter("qpsk-1/2"), assembler.Assembler()
    packets = [frames_of(bytes([number]), sender=sender) for number in range(5)]
    assert len(assembled(packets[0] + packets[3] + packets[4], taker)) == 3 and taker.lost == 2
    large, taker = frames_of(DATA * 2, name="large"), assembler.Assembler()
    assembled(large[1:], taker)
    for number in range(300):
        assembled(frames_of(DATA[number:][:600])[:1], taker)
    assert len(taker._unfinished) == assembler.MOST_UNFINISHED and taker.lost == 301
    assert assembled(large[:1], taker) == [DATA * 2]
    taker.forget_silent(assembler.LONGEST_SILENCE_S + 1)
    assert not taker._unfinished and taker.lost == 300


def numbered(*serials):
    return [
        frames_of(b"%d" % serial, sender=Fragmenter("qpsk-1/2", first_serial=serial))[0]
        for serial in serials
    ]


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
    taker = assembler.Assembler()
    assert len(assembled(numbered(*serials), taker)) == len(set(serials))
    assert taker.lost == lost


def test_a_beacon_that_keeps_restarting_is_neither_lost_nor_a_repeat():
    taker = assembler.Assembler()
    for _ in range(500):
        sender = Fragmenter("qpsk-1/2")
        for _ in range(4):
            assert assembled(frames_of(b"beacon", sender=sender), taker) == [b"beacon"]
    assert taker.lost == 0


def test_a_message_sent_again_in_another_mode_leaves_no_gap():
    sender, taker = Fragmenter("qpsk-1/2"), assembler.Assembler()
    frames = frames_of(b"first", sender=sender) + frames_of(DATA[:900], sender=sender)[1:]
    sender.mode = "bpsk-1/2"
    frames += frames_of(DATA[:900], sender=sender)
    assert assembled(frames, taker) == [b"first", DATA[:900]] and taker.lost == 0


def test_a_huge_message_passes_over_frames_that_its_header_would_fill():
    sender = Fragmenter("bpsk-1/4")
    sender.feed(bytes(1 << 24))
    assert next(sender.end_message()).shape.payload_bytes == 64


def test_a_wrong_frame_spoils_no_delivery():
    frames = frames_of(DATA[:2000])
    frames[3] = frames[3][:-1] + bytes([frames[3][-1] ^ 1])
    assert assembled(frames) == []


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.binary(min_size=16, max_size=16) | st.binary(min_size=56, max_size=56))
def test_any_frame_is_taken_calmly(frame):
    assert assembled([frame]) == []


@settings(deadline=None, derandomize=True)
@given(st.lists(st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\0a")).map(bytes)), st.integers(1, 9))
def test_kiss_keeps_any_bytes(messages, step):
    stream, reader = b"\xc0\x01\x32\xc0" + b"".join(map(kiss.framed, messages)), kiss.Unframer()
    assert [
        m for i in range(0, len(stream), step) for m in reader.feed(stream[i:][:step])
    ] == messages


@pytest.mark.parametrize("shape", [None, SHAPES[7]], ids=["format 0", "format 1"])
@pytest.mark.parametrize("case", [name for name in CASES if "fades" not in name])
def test_real_air(case, shape):
    assert frames_lost(CASES[case], shape, 20, seed=1) <= 1


def test_an_echo_costs_little():
    assert frames_lost(Air(0.0, {"echo_db": -6, "echo_symbols": 2}), None, 100) <= 2


@pytest.mark.parametrize(("number", "esn0_db"), [(3, -4.7), (7, -1.0), (11, 1.8), (15, 4.9)])
def test_each_mode_near_its_limit(number, esn0_db):
    assert frames_lost(Air(esn0_db), SHAPES[number], 100) <= 3


def test_a_short_frames_noisy_clock_estimate_does_not_spoil_its_burst():
    # This level is 0.3 dB above that at which ideal reception loses 1%.
    assert frames_lost(Air(-3.8, burst=20), SHAPES[0], 1500) <= 15
