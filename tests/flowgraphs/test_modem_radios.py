"""The modem's radios: one in full or half duplex, or two, and each of them unplugged."""

import os
import re
import signal
from contextlib import closing, contextmanager

import numpy as np
import pytest

from polarsdr.cli.bench.processes import free_port
from polarsdr.io.packets.kiss_framing import ACKMODE
from polarsdr.link import Receiver, Transmitter
from tests.radios import FREQUENCY, environment_for, some_bytes
from tests.stations import deliver, on_air
from tests.streaming import command, finish, wait_until
from tools.kiss_client import KissClient
from tools.test_radio import build


@pytest.fixture
def station(tmp_path):
    with on_air(tmp_path / "air") as start:
        yield start


def radios(kind, folder, faults=""):
    """The arguments of the radio and the options of a station whose sender has these faults."""
    if kind == "two radios":
        return "", {"tx_device": f"polartest,air={folder / 'air'},half=1,{faults}"}
    return f"half={int(kind == 'half duplex')},{faults}", {}


KINDS = ["full duplex", "half duplex", "two radios"]


@pytest.mark.parametrize("kind", KINDS)
def test_stations_take_turns_and_hear_only_each_other(kind, station, tmp_path):
    arguments, options = radios(kind, tmp_path)
    stations = [station(arguments, **options), station("half=1,switch=0.002")]
    ours, theirs = (each.connect() for each in stations)
    for turn in range(4):
        deliver(ours, theirs, b"ping %d" % turn)
        deliver(theirs, ours, b"pong %d" % turn)
    stations[0].running.stop()
    summary = stations[0].running.wait()
    assert bool(summary["frames_own"]) == (kind != "half duplex")
    assert not (summary["radio_errors"] or summary["sending"]["messages_unsent"])
    if kind == "half duplex":  # the time spent sending is no loss
        assert summary["radio_unreported_losses"] or not summary["samples_lost"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_radio_unplugged_while_it_sends_comes_back_and_the_loss_is_counted(
    kind, station, tmp_path
):
    arguments, options = radios(kind, tmp_path, "unplug=0.1,length=0.1")
    sender, listener = station(arguments, **options), station()
    ours, theirs = sender.connect(), listener.connect()
    ours.send(b"\0\1" + some_bytes(2000), ACKMODE)
    wait_until(lambda: sender.receiving("radio_reopens") + sender.sending("radio_reopens"))
    deliver(ours, theirs, b"again")
    deliver(theirs, ours, b"heard")
    sender.running.stop()
    sending = sender.running.wait()["sending"]
    assert (sending["messages_sent"], sending["messages_unsent"]) == (1, 1)


def test_a_half_duplex_station_is_deaf_while_it_sends_and_while_it_switches(station):
    slow, quick = station("half=1,switch=0.4"), station(full_duplex=True)
    ours, theirs = slow.connect(), quick.connect()
    ours.send(b"\0\0question", ACKMODE)
    assert theirs.receive()[1] == b"question"
    theirs.send(b"too soon")
    assert ours.receive()[0] == ACKMODE
    theirs.send(b"in time")
    assert ours.receive()[1] == b"in time"
    wait_until(lambda: slow.sending("slot_time_ms") > 400)


def test_a_quick_station_answers_only_when_a_slow_one_hears_again(station):
    slow = station("half=1,switch=0.18")
    ours, theirs = slow.connect(), station().connect()
    deliver(ours, theirs, b"this times the switch")
    for turn in range(2):
        ours.send(b"ping %d" % turn)
        theirs.send(theirs.receive()[1].replace(b"i", b"o"))
        assert ours.receive()[1] == b"pong %d" % turn


def test_a_modem_whose_radio_stays_away_still_stops(station):
    sender = station("unplug=0.05,length=999")
    sender.connect().send(some_bytes(2000))
    wait_until(lambda: sender.sending("messages_unsent"))
    sender.running.stop()
    assert sender.running.wait()["sending"]["messages_sent"] == 0


def test_stations_may_send_on_another_frequency_than_they_hear(station):
    other = FREQUENCY + 5e6
    ours = station("half=1", tx_frequency=other).connect()
    theirs = station(frequency=other, tx_frequency=FREQUENCY).connect()
    deliver(ours, theirs, b"up")
    deliver(theirs, ours, b"down")


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_frequency_moves_both_directions(kind, station, tmp_path):
    arguments, options = radios(kind, tmp_path)
    moving, theirs = station(arguments, **options), station(frequency=FREQUENCY + 5e6).connect()
    ours = moving.connect()
    moving.running.set(frequency=FREQUENCY + 5e6)
    with pytest.raises(ValueError, match="gain"):
        moving.running.set(frequency=FREQUENCY, gain=99)
    deliver(ours, theirs, b"up")
    deliver(theirs, ours, b"down")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tx_gain": 99}, "for sending, .* from 0 to 50.*--tx-gain"),
        ({"tx_channel": 1}, "for sending, the channel .* from 0 to 0"),
        ({"tx_device": "absent"}, "for sending, no radio found"),
    ],
)
def test_a_wrong_setting_of_the_sender_is_named_as_such(options, cause, station):
    with pytest.raises(ValueError, match=cause):
        station(**options)


HACKRF_RATE = 4e6


@contextmanager
def hackrf(folder, *options, **variables):
    """Debian's driver under a modem. It hears b"down" each time that it starts to receive."""
    iq = Transmitter(HACKRF_RATE, link_id="YOU").modulate(b"down")
    iq = np.pad(iq, (200_000, 0)).view(np.float32)
    (100 * iq).astype(np.int8).tofile(folder / "play.cs8")
    environment = os.environ | environment_for(lambda: build.standin_environment("hackrf"))
    variables |= {"AIR": folder / "air.cs8", "PLAY": folder / "play.cs8"}
    environment |= {f"STANDIN_HACKRF_{name}": str(value) for name, value in variables.items()}
    port = free_port()
    line = f"run sdr-modem --kiss kiss://127.0.0.1:{port} --device hackrf --frequency 433.92M"
    words = [*line.split(), "--sample-rate", HACKRF_RATE, "--json", *options]
    with command(*words, env=environment) as modem:
        try:
            with closing(KissClient(port)) as client:
                yield modem, client
        finally:
            modem.kill()


def acknowledged(client, number, packet):
    client.send(bytes([0, number]) + packet, ACKMODE)
    while (answer := client.receive())[0] != ACKMODE:
        pass
    return answer[1] == bytes([0, number])


def packets_sent(folder):
    iq = (np.fromfile(folder / "air.cs8", np.int8) / np.float32(127)).view(np.complex64)
    receiver = Receiver(HACKRF_RATE)
    return [packet.data for packet in receiver.push(iq) + receiver.flush()]


def test_a_hackrf_is_switched_once_for_each_burst_with_the_settings_of_each_direction(tmp_path):
    packets = [b"one", some_bytes(900), b"three"]
    options = ["--gain", "20", "--tx-gain", "40", "--tx-frequency", "434.5M"]
    with hackrf(tmp_path, *options) as (modem, client):
        for number, packet in enumerate(packets):
            assert acknowledged(client, number, packet)
        wait_until(lambda: packets_sent(tmp_path) == packets)
        modem.send_signal(signal.SIGINT)
        _, summary, messages = finish(modem)
    hearing, sending = "20 dB, receiving at 433920000 Hz", "40 dB, sending at 434500000 Hz"
    assert re.findall("stand-in HackRF: (.*)", messages) == [hearing, sending] * 3 + [hearing]
    assert summary["frames_ok"] >= 3 and summary["stations"][0]["link_id"] == "YOU"
    assert not (summary["radio_errors"] or summary["radio_overflows"] or summary["radio_reopens"])


def test_a_hackrf_that_takes_a_packet_and_never_sends_it_is_found_out(tmp_path):
    with hackrf(tmp_path, UNPLUG=0) as (modem, client):
        client.send(b"\0\1lost", ACKMODE)
        while "opened again" not in (line := modem.stderr.readline()):
            assert line
        assert acknowledged(client, 2, b"again")
        modem.send_signal(signal.SIGINT)
        sending = finish(modem)[1]["sending"]
    assert (sending["messages_sent"], sending["messages_unsent"]) == (1, 1)
    assert packets_sent(tmp_path) == [b"again"]
