"""`polarsdr.link`, from bytes to IQ and back."""

import random

import numpy as np
import pytest

from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.burst.shapes import MODES
from polarsdr.modem.dsp.channel import Channel, Impairment

DATA = random.Random(0).randbytes(60_000)


def heard(iq, pieces=1, rates=(1e6, 250e3), **keywords):
    receiver = Receiver(*rates, **keywords)
    return [
        p for piece in np.array_split(iq, pieces) for p in receiver.push(piece)
    ] + receiver.flush()


@pytest.mark.parametrize("mode", ["format-0", *MODES])
def test_messages_keep_their_boundaries_however_the_samples_are_cut(mode):
    messages = [DATA[:size] for size in (0, 1, 1, 20, 32, 70, 170, 900)]
    link_id = "Ü1" if mode in MODES else None
    sender = Transmitter(1e6, mode=mode, link_id=link_id)
    air = Impairment(
        12, 31e3, clock_ppm=80, gain_db=-20, interferer_db=5, impulse_rate=1e-4, interferer_hz=7e4
    )
    iq = Channel(1e6, 250e3, air).process(np.concatenate([*map(sender.modulate, messages)]))
    packets = heard(iq)
    assert [packet.data for packet in packets] == messages
    assert heard(iq, 311) == packets
    assert packets[-1].link_id == link_id
    assert packets[-1].esn0_db == pytest.approx(12, abs=1.5)
    assert packets[-1].level_dbfs == pytest.approx(-26, abs=0.5)
    assert packets[-1].offset_hz == pytest.approx(31e3, abs=50)


@pytest.mark.parametrize("mode", ["qpsk-1/2", "qpsk-3/4"])
def test_a_beacon_is_short(mode):
    beacon = Transmitter(1e6, mode=mode, link_id="N0CALL-10").modulate(bytes(32))
    assert len(beacon) <= 0.6 * len(Transmitter(1e6, mode="format-0").modulate(bytes(32)))


@pytest.mark.parametrize("their_mode", ["format-0", "qpsk-1/2"])
def test_a_stronger_stranger_nearby_neither_intrudes_nor_hides_the_sender(their_mode):
    rates = 192e3, 9600
    theirs = Transmitter(*rates, mode=their_mode, offset=25e3).modulate(DATA[:1500])
    ours = Transmitter(*rates, mode="bpsk-1/2", link_id="A").modulate(DATA[:200])
    theirs[30_000 : 30_000 + len(ours)] += 0.4 * ours
    iq = Channel(*rates, Impairment(20)).process(theirs)
    assert [packet.data for packet in heard(iq, rates=rates, link_id="A")] == [DATA[:200]]


@pytest.mark.parametrize(
    ("mode", "symbols"), [("bpsk-1/2", 1080), ("qpsk-1/2", 632), ("qpsk-3/4", 428)]
)
def test_small_packets_share_frames(mode, symbols):
    """A packet of 32 bytes takes so many `symbols` in a burst of its own."""
    packets, sender = [DATA[32 * i :][:32] for i in range(400)], Transmitter(1e6, mode=mode)
    iq = sender.modulate_stream(packets)
    assert len(sender.modulate(packets[0])) == 4 * symbols
    assert len(iq) <= 0.6 * 4 * symbols * len(packets)
    assert [packet.data for packet in heard(iq)] == packets


def test_repair_across_packets_rides_out_fades():
    packets = [DATA[200 * i :][:200] for i in range(120)]
    iq = Transmitter(1e6, mode="qpsk-1/2", repair="50%").modulate_stream(packets)
    iq[(np.arange(len(iq)) + 77_000) % 200_000 < 10_000] = 0
    receiver = Receiver(1e6)
    got = receiver.push(Channel(1e6, 250e3, Impairment(10)).process(iq)) + receiver.flush()
    assert ([packet.data for packet in got], receiver.messages_lost) == (packets, 0)


def test_packets_behind_a_gap_wait_for_no_longer_than_repair_could_take():
    packets = [DATA[first:][:237] for first in range(8)]  # each fills a frame
    iq = Transmitter(1e6, mode="qpsk-1/2", repair=0.1).modulate_stream(packets)
    frame = len(iq) // 9
    iq[frame + 200 : 2 * frame - 200] = iq[8 * frame + 200 :] = 0
    receiver = Receiver(1e6)
    assert [packet.data for packet in receiver.push(iq)] == packets[:1]
    assert receiver.push(np.zeros(150_000, np.complex64)) == []
    assert [packet.data for packet in receiver.push(np.zeros(200_000, np.complex64))] == packets[2:]
    assert receiver.messages_lost == 1


def test_by_default_a_file_gets_repair_in_bpsk_and_a_packet_none():
    sender, bare = Transmitter(1e6), Transmitter(1e6, mode="bpsk-1/2", repair=0)
    assert len(sender.modulate(DATA[:500])) == len(bare.modulate(DATA[:500]))
    iq = sender.modulate(DATA[:3300], name="a")
    assert len(iq) == pytest.approx(1.1 * len(bare.modulate(DATA[:3300], name="a")), rel=0.001)
    iq[: len(iq) // 20] = 0
    (packet,) = heard(iq)
    assert (packet.data, packet.name, packet.mode) == (DATA[:3300], "a", "bpsk-1/2")
    assert packet.time == pytest.approx(len(iq) / 1e6, abs=0.01)


def test_the_mode_can_change_between_messages():
    sender, modes = Transmitter(1e6), ["qpsk-3/4", "format-0", "bpsk-1/4"]
    packets = heard(np.concatenate([sender.modulate(b"same", mode=mode) for mode in modes]))
    assert [packet.mode for packet in packets] == modes


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Transmitter(1e6, mode="format-0", repair=0.1), "no repair"),
        (lambda: Transmitter(1e6, link_id="A").modulate(b"", mode="format-0"), "no link_id"),
        (lambda: Transmitter(1e6, mode="format-0").modulate(b"", name="a"), "no name"),
        (lambda: Transmitter(1e6).modulate(b"", name="ü" * 128), "at most 255 bytes"),
        (lambda: Transmitter(1e6, repair_span="soon"), "repair_span must be a time"),
        (lambda: Transmitter(1e6, repair_span=0), "repair_span in seconds"),
        (lambda: Transmitter(1e6).modulate_stream(b"one packet"), "a sequence of bytes"),
    ],
)
def test_a_wrong_call_names_its_cause(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
