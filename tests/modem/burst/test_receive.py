import tracemalloc
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder
from polarsdr.base.cpu import supported
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.shapes import SHAPES
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.pulse import pulse_shaper
from tests.modem.burst.bursts import RATE, WAVEFORM, burst, impair, random_words, receive, silence

BASELINE = {"clock_ppm": 100, "phase_noise_deg": 0.5, "dc": 3}


def assert_carries(frames, words, errors=0.0):
    assert frames is not None
    assert len(frames) == len(words)
    assert ((frames.llrs < 0) != words).mean(axis=1).max() <= errors


def bursts(words, lengths, sps=2, waveform=WAVEFORM):
    rng, pieces = np.random.default_rng(2), []
    for part in np.split(words, np.cumsum(lengths)[:-1]):
        pieces += [silence(rng.uniform(0, 1500) * sps), burst(part, sps, waveform)]
    return pieces


@pytest.mark.parametrize("sps", [2, 2.048, 2.5, 3.3, 4, 5.9, 8, 9.6, 31.7])
@pytest.mark.parametrize("side", [-1, 0, 1])
def test_frames_are_found_at_any_rate_up_to_the_edge_of_the_search(sps, side):
    words, offset_hz = random_words(4), side * min(0.5, (sps - 1.35) / 2) * RATE
    pieces = bursts(words, [1, 3], sps)
    frames = receive(impair(pieces, sps, esn0_db=12, offset_hz=offset_hz, **BASELINE), sps)
    assert_carries(frames, words)
    np.testing.assert_allclose(frames.offset_hz, offset_hz, atol=2e-4 * RATE)
    assert frames.start[0] == pytest.approx((len(pieces[0]) + 6 * sps) / 1.0001, abs=0.05 * sps)
    np.testing.assert_allclose(frames.esn0_db, 12, atol=0.8)


@pytest.mark.parametrize(
    ("sample_rate", "rate", "tuned_hz", "error_hz"),
    [
        (2.4e6, 9600, 0, 49.9e3),
        (2.4e6, 9600, -300e3, -46e3),
        (2.4e6, 9600, 1.16e6, 30e3),
        (250e3, 1200, 0, -21e3),
        (48e3, 9600, 0, 17e3),
    ],
)
def test_a_slow_link_is_found_within_50_khz_of_its_offset(sample_rate, rate, tuned_hz, error_hz):
    words, waveform, sps = random_words(2), Waveform(1024, rate, tuned_hz), sample_rate / rate
    sent = burst(words, sps, waveform)
    samples = impair([sent], sps, rate, esn0_db=0, offset_hz=error_hz, dc=10)
    frames = receive(samples, sps, waveform)
    assert_carries(frames, words, errors=0.11)
    np.testing.assert_allclose(frames.offset_hz, tuned_hz + error_hz, atol=2)


def test_a_narrow_search_picks_one_of_two_links():
    ours, theirs = (Waveform(1024, 9600, offset_hz) for offset_hz in (-20e3, 15e3))
    words = random_words(2)
    both = burst(words, 20, ours) + 10 * burst(random_words(2, seed=1), 20, theirs)
    assert_carries(receive(both, 20, ours, search_hz=5e3), words)
    assert_carries(receive(both, 20, ours, search_hz=0), words)


@pytest.mark.parametrize(("n", "sync_symbols"), [(128, 64), (201, 64), (864, 128), (8192, 64)])
def test_any_length_of_codeword_and_both_sync_words(n, sync_symbols):
    waveform, words = Waveform(n, RATE, sync_symbols=sync_symbols), random_words(5, n)
    pieces = bursts(words, [2, 3], 3, waveform)
    samples = impair(pieces, 3, esn0_db=12, offset_hz=9e4, clock_ppm=min(0.4e6 / n, 1000))
    assert_carries(receive(samples, 3, waveform), words)


def test_at_minus_1_db_frames_are_all_found_with_true_llrs_and_little_loss():
    words = random_words(300)
    pieces = bursts(words, [1, 1, 1, 3] * 50)
    frames = receive(impair(pieces, esn0_db=-1, offset_hz=0.02 * RATE, **BASELINE))
    assert_carries(frames, words, errors=0.16)
    toward_truth = frames.llrs * (1 - 2.0 * words)
    information = 1 - np.logaddexp(0, -toward_truth).mean() / np.log(2)
    assert 0.6235 < information < 0.645  # ideal BPSK carries 0.624 at -1.2 dB and 0.640 at -1
    assert toward_truth.var() == pytest.approx(2 * toward_truth.mean(), rel=0.03)
    assert frames.esn0_db.mean() == pytest.approx(-1, abs=0.1)
    assert frames.sync_quality.mean() == pytest.approx(0.44, abs=0.02)


@pytest.mark.parametrize(("drift", "esn0_db"), [(150, -1), (-600, 8)])
def test_doppler_drift_is_followed_from_the_first_frame(drift, esn0_db):
    words, waveform = random_words(30), Waveform(1024, 9600)
    samples = impair([burst(words, 5, waveform)], 5, 9600, esn0_db=esn0_db, drift_hz_per_s=drift)
    frames = receive(samples, 5, waveform)
    assert_carries(frames, words, errors=0.14)
    assert frames.esn0_db.mean() == pytest.approx(esn0_db, abs=0.2)
    middles_s = (frames.start + frames.end) / 2 / 48e3
    np.testing.assert_allclose(frames.offset_hz, drift * middles_s, atol=2)


@pytest.mark.parametrize("n", [256, 1024])
def test_a_fade_through_zero_does_not_invert_the_rest_of_the_frame(n):
    waveform, words = Waveform(n, RATE), random_words(40, n)
    pieces = []
    for word, null in zip(words, np.linspace(0.5, 0.8, len(words)), strict=True):
        sent = burst(word[None], 2, waveform)
        gains = np.sin(np.pi * (np.linspace(0, 1, len(sent)) - null))
        pieces += [silence(1000), sent * gains]
    frames = receive(impair(pieces, esn0_db=18, offset_hz=1e4), 2, waveform)
    assert_carries(frames, words, errors=0.15)


@pytest.mark.parametrize("clock_ppm", [-500, 100, 500])
def test_a_long_burst_follows_the_senders_clock(clock_ppm):
    words = random_words(150)
    frames = receive(impair([burst(words)], esn0_db=12, clock_ppm=clock_ppm))
    assert_carries(frames, words, errors=0.001)
    assert frames.esn0_db[1:].min() > 11.3


@pytest.mark.parametrize("esn0_db", [0, 25, None])
def test_back_to_back_frames_need_no_search(esn0_db):
    samples = impair([burst(random_words(100))], esn0_db=esn0_db, clock_ppm=50)
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    first = sum(map(len, receiver.process(samples[:5000])))
    searched = receiver.detector.windows
    assert first + sum(map(len, receiver.process(samples[5000:]))) == 100
    assert receiver.detector.windows == searched


@pytest.mark.parametrize("gap", [0, 3, 71, 200, 430])
def test_single_frames_in_quick_succession_need_no_search(gap):
    words = random_words(40)
    pieces = [piece for word in words for piece in (burst(word[None]), silence(gap))]
    samples = impair(pieces, esn0_db=12, offset_hz=3e4, **BASELINE)
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    batches = [*receiver.process(samples[:4000])]
    searched = receiver.detector.windows
    batches += receiver.process(samples[4000:])
    assert receiver.detector.windows <= searched + 3  # after the last
    assert np.array_equal(np.vstack([batch.llrs for batch in batches]) < 0, words)


@pytest.mark.parametrize("gain", [1e-10, 1, 1e12])
def test_a_noiseless_signal_of_any_scale_gives_finite_llrs(gain):
    words = random_words(2)
    frames = receive(burst(words) * np.float32(gain))
    assert_carries(frames, words)
    assert np.isfinite(frames.llrs).all()
    np.testing.assert_allclose(abs(frames.points.real), 1, atol=0.1)


@pytest.mark.parametrize("gap", [0, 1, 31, 400, 2176])
def test_a_burst_may_follow_another_at_once_at_another_frequency_and_level(gap):
    words = random_words(4)
    second = impair([burst(words[2:])], offset_hz=-50e3, gain_db=-15)
    assert_carries(
        receive(impair([burst(words[:2])[:-32], silence(gap), second], esn0_db=30)), words
    )


@pytest.mark.parametrize("lost", [1, 2, 3, 50, 700, 1500])
def test_samples_lost_without_notice_cost_only_their_own_frame(lost):
    words = random_words(6)
    samples = impair([burst(words)], esn0_db=12, offset_hz=1e4)
    frames = receive(np.delete(samples, slice(2 * 2176 + 600, 2 * 2176 + 600 + lost)))
    found = {bits.tobytes() for bits in (frames.llrs < 0).view(np.uint8)}
    assert [word.tobytes() in found for word in np.delete(words, 2, axis=0)] == [True] * 5


def test_joining_and_leaving_in_mid_frame_give_only_the_whole_frames():
    words = random_words(5)
    assert_carries(receive(impair([burst(words)], esn0_db=12)[900:-900]), words[1:4])


def test_a_stronger_carrier_beside_the_signal_does_not_hide_it():
    words = random_words(3)
    samples = impair(bursts(words, [1, 1, 1], 4), 4, esn0_db=12, offset_hz=0.4 * RATE)
    spur = np.exp(-2j * np.pi * 0.1 * np.arange(len(samples)))
    assert_carries(receive(samples + spur, 4), words)


@pytest.mark.parametrize("shape", [None, SHAPES[11]])
def test_the_far_skirts_of_a_noiseless_signal_are_not_frames(shape):
    waveform = Waveform(1024, 1200)
    modulator = Modulator(waveform, 48e3)
    modulator.layout = shape.layout if shape else waveform.layout
    words = random_words(2, shape.n if shape else 1024)
    assert_carries(receive(modulator.burst(words), 40, waveform, shared=True), words)


def test_a_mirror_image_is_not_taken_for_the_signal():
    words = random_words(3)
    samples = impair(bursts(words, [1, 1, 1], 8), 8, offset_hz=RATE)
    frames = receive(impair([samples + 0.1 * samples.conj()], 8, esn0_db=40), 8, search_hz=2 * RATE)
    assert_carries(frames, words)
    np.testing.assert_allclose(frames.offset_hz, RATE, atol=10)


@pytest.mark.parametrize("sps", [2, 12])
def test_nan_infinity_and_huge_values_are_erasures(sps):
    words = random_words(3)
    samples = impair([burst(words, sps)], sps, esn0_db=12)
    samples[[150 * sps, 900 * sps, 1500 * sps, 3000 * sps]] = np.nan, np.inf, -1e38j, 1e20
    assert_carries(receive(samples, sps), words, errors=0.002)


@pytest.mark.parametrize("kind", ["silence", "dc", "noise", "carrier", "bpsk", "clean bpsk"])
def test_other_signals_are_not_frames(kind):
    symbols = np.random.default_rng(3).choice([-0.5, 0.5], 100_000)
    clean = pulse_shaper(2).process(symbols if "bpsk" in kind else abs(symbols))
    impairment = {
        "silence": {"gain_db": -200},
        "dc": {},
        "noise": {"esn0_db": -100},
        "carrier": {"esn0_db": 20, "offset_hz": 1234},
        "bpsk": {"esn0_db": 5, "offset_hz": -7e3},
        "clean bpsk": {},
    }[kind]
    assert receive(impair([clean * (kind != "silence")], **impairment)) is None


@pytest.fixture(scope="module", params=[2, 3.7, 13])
def mixed_traffic(request):
    sps = request.param
    pieces = bursts(random_words(12), [1, 4, 1, 2, 4], sps)
    pieces[3] = pieces[3][: int(3500 * sps)]
    samples = impair(pieces, sps, esn0_db=-1, offset_hz=31e3, **BASELINE)
    return sps, samples, receive(samples, sps)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 40) | st.integers(0, 50_000), min_size=1, max_size=4))
def test_no_bit_of_the_output_depends_on_how_the_input_is_cut(mixed_traffic, sizes):
    sps, samples, whole = mixed_traffic
    assert len(whole) >= 11
    frames = receive(samples, sps, sizes=[*sizes, 250])
    for column, expected in zip(astuple(frames), astuple(whole), strict=True):
        assert np.array_equal(column, expected)


@pytest.mark.parametrize("isa", supported())
def test_every_instruction_set_agrees_but_for_rounding(mixed_traffic, isa, monkeypatch):
    sps, samples, whole = mixed_traffic
    monkeypatch.setenv("POLARSDR_ISA", isa)
    np.testing.assert_allclose(receive(samples, sps).llrs, whole.llrs, atol=0.1)


def test_a_frame_comes_out_within_16_symbols_of_its_end():
    samples = impair([silence(5000), burst(random_words(3)), silence(100)], esn0_db=3)
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    delays = [
        first + 2 - frames.end[0]
        for first in range(0, len(samples), 2)
        for frames in receiver.process(samples[first : first + 2])
    ]
    assert len(delays) == 3
    assert max(delays) <= 32


@pytest.mark.parametrize(("rate", "sps"), [(RATE, 2), (RATE, 4), (RATE, 6), (9600, 50)])
def test_a_burst_comes_out_with_no_samples_after_it(rate, sps):
    waveform = Waveform(1024, rate)
    receiver = FrameReceiver(waveform, sps * rate)
    for frames in (1, 1, 3, 1, 1):
        samples = burst(random_words(frames), sps, waveform)
        assert sum(map(len, receiver.process(samples))) == frames


def test_memory_does_not_grow_with_the_stream():
    samples = impair(bursts(random_words(20), [1, 9, 10]), esn0_db=3)
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    sizes = []
    tracemalloc.start()
    for _ in range(30):
        assert sum(map(len, receiver.process(samples))) >= 19
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[3] < 20_000


def shaped_burst(shape, words, sps=2):
    modulator = Modulator(WAVEFORM, sps * RATE)
    modulator.layout = shape.layout
    return modulator.burst(words)


@pytest.mark.parametrize(
    ("shape", "esn0_db", "offset"),
    [(SHAPES[0], -4.0, -0.21), (SHAPES[1], -4.8, 0.0403)],
)
def test_lone_frames_are_found_as_far_down_as_they_decode(shape, esn0_db, offset):
    sent = np.pad(shaped_burst(shape, random_words(1, shape.n)), 602)
    samples = impair([np.tile(sent, 600)], esn0_db=esn0_db, offset_hz=offset * RATE)
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    batches = [*receiver.process(samples), *receiver.flush()]
    assert sum(len(batch) for batch in batches if batch.shape is shape) >= 590


def test_a_late_echo_is_not_a_second_frame():
    words = random_words(3, 4096)
    samples = impair([shaped_burst(SHAPES[15], words)], esn0_db=15, echo_db=-3, echo_symbols=4.5)
    assert_carries(receive(samples), words, errors=0.002)


def test_wrong_decisions_under_a_short_echo_do_not_confirm_each_other():
    shape = SHAPES[15]
    payloads = random_words(200, shape.code.k)
    sent = np.pad(shaped_burst(shape, shape.code.encode(payloads), 4), 1000)
    frames = receive(impair([sent - np.float32(0.708) * np.roll(sent, 2)], 4, esn0_db=8), 4)
    lost = (Decoder(shape.code).decode(frames.llrs).bits != payloads).any(axis=1)
    assert lost.sum() <= 50  # with no damping, about 70


@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[12]])
def test_short_bursts_of_a_mode_in_quick_succession_need_no_search(shape):
    words = random_words(40, shape.n)
    samples = impair([shaped_burst(shape, word[None]) for word in words], esn0_db=15, offset_hz=3e4)
    receiver = FrameReceiver(WAVEFORM, 2 * RATE)
    batches = [*receiver.process(samples)]
    assert receiver.detector.windows < 4
    assert np.array_equal(np.vstack([batch.llrs for batch in batches]) < 0, words)


def test_a_long_burst_of_format_0_may_begin_inside_a_frame_of_a_mode():
    words, cut_short = random_words(30), shaped_burst(SHAPES[7], random_words(1, 2048), 8)[:9500]
    samples = impair([cut_short, burst(words, 8)], 8, esn0_db=12)
    receiver = FrameReceiver(WAVEFORM, 8 * RATE, RATE)
    batches = [*receiver.process(samples), *receiver.flush()]
    assert np.array_equal(np.vstack([each.llrs for each in batches if not each.shape]) < 0, words)
