"""The radio blocks, through the real libSoapySDR and the test radio."""

import time
from dataclasses import replace

import numpy as np
import pytest

from polarsdr.blocks.radio_sink import RadioSink
from polarsdr.blocks.radio_source import RadioSource
from polarsdr.io.soapy.drivers import DRIVERS
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context, RunError
from tests.radios import FREQUENCY, RATE, load_test_radio, opened, receive
from tests.streaming import wait_until


def listen(source, count=8192):
    batches = receive(source, lambda batches: batches[-1].end >= count)
    return np.concatenate([batch.data for batch in batches])[:count]


def peak_hz(samples):
    spectrum = abs(np.fft.fft(samples - samples.mean()))
    return np.fft.fftfreq(len(samples), 1 / RATE)[spectrum.argmax()]


def told(stage, words):
    return any(words in warning for warning in stage.context.shared.warnings)


def test_short_reads_lose_no_sample():
    with opened(RadioSource, f"short=1,tone={FREQUENCY + 1e4},noise=-90,bits=16,dc=0") as source:
        samples = listen(source)
    np.testing.assert_allclose(samples[1:] / samples[:-1], np.exp(0.2j * np.pi), atol=0.005)
    assert source.counts()["radio_short_reads"] > 0


def test_rounded_settings_are_read_back_and_told():
    with opened(RadioSource, sample_rate=1.024e6, frequency=FREQUENCY + 30, gain=20.4) as source:
        context = source.context
    assert (context.sample_rate, context.frequency_hz) == (48e6 / 47, FREQUENCY)
    assert source.counts()["gain_db"] == 20
    assert told(source, "sample rate to 1.021276596M, not 1.024M")
    assert told(source, "frequency to 433.92M") and told(source, "gain to 20, not 20.4")


@pytest.mark.parametrize("driver_corrects", [0, 1])
@pytest.mark.parametrize(("ppm", "error_hz"), [(0, -40e-6 * FREQUENCY), (40, 0)])
def test_ppm_corrects_the_crystal(ppm, error_hz, driver_corrects):
    arguments = f"ppm=40,corrects={driver_corrects},tone={FREQUENCY + 1e4}"
    with opened(RadioSource, arguments, ppm=ppm) as source:
        assert peak_hz(listen(source, 4096)) == pytest.approx(1e4 + error_hz, abs=80)


@pytest.mark.parametrize(
    ("options", "level"),
    [({}, 0.1), ({"gain": 26}, 0.2), ({"gains": "AMP=14"}, 0.05), ({"antenna": "LOAD"}, 0)],
)
def test_gain_and_antenna_reach_the_radio(options, level):
    with opened(RadioSource, f"tone={FREQUENCY},noise=-90,bits=16,dc=0", **options) as source:
        assert abs(listen(source, 100)).mean() == pytest.approx(level, abs=0.002)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frequency": None}, "needs --frequency"),
        ({"frequency": 433.92}, "outside the range.*1M to 6G"),
        ({"sample_rate": 1e9}, "It offers 8k to 24M"),
        ({"gain": 99}, "from 0 to 50"),
        ({"gain": "loud"}, "dB or auto"),
        ({"gain": "auto", "gains": "AMP=3"}, "leave out --gain auto"),
        ({"arguments": "nois=3"}, "unknown device argument nois; valid: .*noise"),
        ({"arguments": "air=/dev/null"}, "must be a folder"),
        ({"arguments": "bits=0"}, "bits must be from 1 to 32"),
        ({"arguments": "noise=nan"}, "noise must be a plain number"),
        ({"stream_args": "bufflen=0"}, "bufflen in stream_args must be from 1"),
        ({"stream_args": "buff=1"}, "refuses stream_args buff=1"),
        ({"bandwidth": 1e9}, "refuses a bandwidth of 1G"),
        ({"gains": "AMB=3"}, "valid: AMP"),
        ({"gains": "AMP=loud"}, "gains must be like"),
        ({"antenna": "ANTE"}, "valid: ANT, LOAD"),
        ({"channel": 1}, "from 0 to 0"),
    ],
)
@pytest.mark.parametrize("kind", [RadioSource, RadioSink])
def test_wrong_settings_are_named(kind, options, cause):
    with pytest.raises(ValueError, match=cause), opened(kind, **options):
        pass


@pytest.mark.parametrize("kind", [RadioSource, RadioSink])
def test_a_buffer_size_that_is_no_whole_number_is_named(kind):
    cause = "bufflen in stream_args must be a whole number"
    with pytest.raises(TypeError, match=cause), opened(kind, stream_args="bufflen=4k"):
        pass


def test_an_argument_that_only_opening_reads_is_blamed(monkeypatch):
    monkeypatch.setattr(
        "polarsdr.io.soapy.tuned_radio.find_devices", lambda _: [{"driver": "polartest"}]
    )
    cause = "refuses air=/dev/null in --device"
    with pytest.raises(ValueError, match=cause), opened(RadioSource, "air=/dev/null"):
        pass


def test_automatic_gain_on_a_radio_without_it():
    with opened(RadioSource, gain="auto") as source:
        assert told(source, "no automatic gain, and stays at 20 dB")
    with pytest.raises(ValueError, match="give --gain in dB"), opened(RadioSink, gain="auto"):
        pass


def test_an_absent_driver_lists_the_installed_ones():
    load_test_radio()
    with pytest.raises(ValueError, match="no radio found for driver=absent"):
        RadioSource("absent", FREQUENCY).open(Context())


def test_a_transmitter_that_tunes_elsewhere_stays_silent():
    with (
        pytest.raises(ValueError, match="nothing is transmitted"),
        opened(RadioSink, "mistune=1e6"),
    ):
        pass


@pytest.mark.parametrize(
    ("fault", "counter", "words"),
    [
        ("overflow", "radio_overflows", "overflowed"),
        ("corrupt", "radio_errors", "corruption"),
        ("error", "radio_errors", "stream error"),
        ("unplug", "radio_reopens", "unplugged"),
    ],
)
def test_a_fault_is_a_counted_gap(fault, counter, words):
    watchdog_s = 0.2 if fault == "unplug" else 60
    with opened(RadioSource, f"{fault}=0.04,length=0.3", watchdog_s=watchdog_s) as source:
        *before, after = receive(source, lambda batches: batches[-1].gap)
    assert after.index == before[-1].end + after.lost
    assert 0.1 * RATE < after.lost < 30 * RATE
    assert source.counts()[counter] == 1
    assert told(source, words)


def test_a_loss_that_the_driver_hides_is_counted():
    with opened(RadioSource, "drop=0.1,length=0.1") as source:
        batches = receive(source, lambda batches: sum(b.lost for b in batches) > 0.05 * RATE)
    assert not any(batch.gap for batch in batches)
    assert source.counts()["radio_unreported_losses"] and told(source, "silently")


def test_a_backlog_in_the_driver_does_not_hide_from_the_budget():
    with opened(RadioSource, "stall=0.04,length=0.5", watchdog_s=60) as source:
        receive(source, lambda batches: batches[-1].end >= 0.04 * RATE)
        batches = receive(source, lambda _: source.counts()["radio_timeouts"])
        age_s = time.monotonic() - batches[-1].arrival_of(0.05 * RATE)
    assert age_s > 0.4
    assert not any(batch.gap for batch in batches)


def test_buffers_follow_the_budget():
    with opened(RadioSource, budget_s=0.004, sample_rate=1e6) as source:
        assert source._radio.buffer_samples == 1000
        assert not told(source, "budget")
    with opened(RadioSource, "buffer=131072", budget_s=0.004, sample_rate=1e6) as source:
        assert told(source, "cannot meet a budget of 4 ms: it hands over 131 ms")


def test_a_slow_reader_loses_the_oldest_samples():
    with opened(RadioSource, budget_s=0.01) as source:
        wait_until(lambda: source._queue.dropped)
        batch = source.read(1)
    assert batch.gap and batch.lost >= batch.index > 0
    assert told(source, "fell behind")


def test_the_last_samples_leave_before_the_radio_closes(quirks):
    quirks("uhd")
    with opened(RadioSink) as sink:
        began = time.monotonic()
        sink.write(Samples(np.ones(int(0.2 * RATE), np.complex64), ends_burst=True))
        sink.flush()
        assert time.monotonic() - began > 0.2 + 0.1


def test_running_dry_before_the_first_buffer_is_full_is_no_fault():
    with opened(RadioSink, "underflow=0.001,length=0.01") as sink:
        sink.write(Samples(np.ones(5000, np.complex64), ends_burst=True))
    assert sink.counts()["radio_underflows"] == 0


def test_every_sample_is_sent_through_short_writes(tmp_path):
    air = f"air={tmp_path / 'air'},noise=-120,bits=20,dc=0,loss=0"
    sent = np.linspace(0.1, 0.9, 5000).astype(np.complex64)
    with opened(RadioSource, air) as source:
        with opened(RadioSink, f"{air},short=1") as sink:
            sink.write(Samples(sent[:3000]))
            sink.write(Samples(sent[3000:], ends_burst=True))
        batches = receive(source, lambda batches: abs(batches[-1].data).max() > 0.8999)
    heard = np.concatenate([batch.data for batch in batches])
    np.testing.assert_allclose(heard[abs(heard) > 0.05], sent, atol=1e-4)


@pytest.mark.parametrize(
    ("fault", "counter", "words"),
    [
        ("underflow", "radio_underflows", "ran out of samples"),
        ("error", "radio_errors", "stream error"),
        ("stall", "radio_timeouts", "paused"),
        ("unplug", "radio_reopens", "unplugged"),
    ],
)
def test_the_transmitter_survives_a_fault(fault, counter, words):
    watchdog_s = 0.2 if fault == "unplug" else 60
    with opened(RadioSink, f"{fault}=0.02,length=0.3", watchdog_s=watchdog_s) as sink:
        sink.write(Samples(np.ones(10_000, np.complex64), ends_burst=True))
    assert sink.counts()[counter] == 1
    assert told(sink, words)


@pytest.fixture
def quirks(monkeypatch):
    """Gives the test radio another driver's peculiarities."""
    return lambda name, **more: monkeypatch.setitem(
        DRIVERS, "polartest", replace(DRIVERS[name], **more)
    )


def test_more_gain_is_more_signal_where_the_driver_counts_reductions(quirks):
    quirks("sdrplay")
    for gain, level in ((20, 0.1), (26, 0.2)):
        arguments = f"reduction=1,tone={FREQUENCY},noise=-90,bits=16,dc=0"
        with opened(RadioSource, arguments, gain=gain) as source:
            assert abs(listen(source, 100)).mean() == pytest.approx(level, abs=0.002)
        assert source.counts()["gain_db"] == gain


def test_a_stream_that_does_not_start_is_a_failure():
    with pytest.raises(OSError, match="does not start"), opened(RadioSource, "dead=1"):
        pass


def test_writes_that_fail_with_a_positive_count_are_a_failure(quirks):
    quirks("plutosdr", keeps_first_search=False)
    with opened(RadioSink, "failing=1", watchdog_s=0.1) as sink:
        with pytest.raises(RunError, match="moves no samples"):
            sink.write(Samples(np.ones(5000, np.complex64)))
        assert sink.receipts[-1].samples == 0
    with opened(RadioSink) as sink:  # three samples that are really taken are no failure
        for size in (3, 4096 - 501 - 3 - 3, 50):
            sink.write(Samples(np.ones(size, np.complex64)))
        sink.flush()
    assert not sink.context.shared.warnings


def test_a_loss_in_the_streams_status_is_a_failure():
    with opened(RadioSink, "corrupt=0.01", error="not all was sent") as sink:
        sink.write(Samples(np.ones(5000, np.complex64), ends_burst=True))
        sink.flush()
    assert sink.counts()["radio_errors"] == 1


def test_a_hidden_loss_is_counted_where_reads_outgrow_the_mtu():
    with opened(RadioSource, "drop=0.1,length=0.1,fills=1,buffer=50") as source:
        receive(source, lambda batches: sum(b.lost for b in batches) > 0.05 * RATE)


def test_a_rate_that_is_only_echoed_is_measured():
    with opened(RadioSource, "speed=5") as source:
        receive(source, lambda _: told(source, "samples a second, not 100k"))
    assert told(source, "delivers about 5") or told(source, "delivers about 49")


def test_all_leaves_a_radio_that_holds_more_than_its_mtu(quirks, tmp_path):
    quirks("sdrplay", gain_is_reduction=False)  # as any driver that is not known
    air = f"air={tmp_path / 'air'},noise=-120,bits=20,dc=0,loss=0"
    with opened(RadioSource, air, sample_rate=2e6) as source:
        with opened(RadioSink, f"{air},holds=131072", sample_rate=2e6) as sink:
            sink.write(Samples(np.full(999, 0.5, np.complex64), ends_burst=True))
        receive(source, lambda batches: sum((abs(b.data) > 0.25).sum() for b in batches) >= 999)


def test_a_deep_queue_is_kept_short_and_an_interrupted_run_drains_it():
    with opened(RadioSink, "fifo=60") as sink:
        began = time.monotonic()
        sink.write(Samples(np.ones(int(0.8 * RATE), np.complex64)))
        assert time.monotonic() - began > 0.2 and sink.receipts[-1].samples < 0.8 * RATE
        sink.context.stopping.set()
        sink.flush()
        assert time.monotonic() - began > 0.8 and sink.receipts[-1].samples == 0.8 * RATE


def test_bursts_that_overlap_add_up_for_every_listener(tmp_path):
    air = f"air={tmp_path / 'air'},noise=-120,bits=20,dc=0,loss=0"
    with (
        opened(RadioSource, f"{air},seed=1") as one,
        opened(RadioSource, f"{air},seed=2") as other,
        opened(RadioSink, f"{air},seed=3,fifo=1") as long,
        opened(RadioSink, f"{air},seed=4") as short,
    ):
        long.write(Samples(np.full(50_000, 0.25, np.complex64), ends_burst=True))
        short.write(Samples(np.full(1000, 0.5j, np.complex64), ends_burst=True))
        for source in (one, other):
            batches = receive(source, lambda got: sum(b.data.real.sum() for b in got) > 12_499)
            heard = np.concatenate([batch.data for batch in batches])
            assert (abs(heard - 0.25 - 0.5j) < 1e-3).sum() == 1000
            assert (abs(heard - 0.25) < 1e-3).sum() == 49_000
