import tracemalloc

import numpy as np
import pytest

from polarsdr.base.cpu import supported
from polarsdr.modem.continuous.demodulate import Demodulator, Symbols
from tests.modem.continuous.signals import agreement, bpsk, demodulate, loss_db


def assert_received(signal, symbols, esn0_db, most_loss_db=0.4):
    products = agreement(signal, symbols)
    assert loss_db(products, esn0_db) < most_loss_db
    for product in products:  # a slip of phase or timing would spoil some stretch
        assert np.convolve(product, np.ones(100) / 100, "valid").min() > 0.4


@pytest.mark.parametrize("esn0_db", [4, -1])
@pytest.mark.parametrize("side", [1, -1])
def test_follows_the_most_offset_drift_and_clock_error_at_once(esn0_db, side):
    signal = bpsk(
        [9000], esn0_db, carrier_hz=600 * side, drift_hz_per_s=-150 * side, clock_ppm=5000 * side
    )
    symbols = demodulate(signal.samples)
    assert_received(signal, symbols, esn0_db)
    middle = symbols[500:-500]
    carrier_hz = side * (600 - 150 * middle.positions / 4800)
    assert abs(middle.offset_hz - carrier_hz).max() < 6
    assert 10 * np.log10(np.median(middle.esn0)) == pytest.approx(esn0_db, abs=0.7)


@pytest.mark.parametrize(
    ("sample_rate", "symbol_rate", "offset_hz", "carrier_hz", "real"),
    [
        (2400, 1200, 0, 590, False),
        (2757, 1200, -300, -100, False),
        (2e6, 250e3, 500e3, 400e3, False),
        (48000, 1200, 1500, 920, True),
        (44100, 9600, 12000, 15500, True),
        (8000, 31.25, 1000, 1010, True),
    ],
)
def test_any_rate_as_iq_or_audio(sample_rate, symbol_rate, offset_hz, carrier_hz, real):
    rates = {"sample_rate": sample_rate, "symbol_rate": symbol_rate}
    signal = bpsk([5000], 4, carrier_hz=carrier_hz, clock_ppm=-900, real=real, **rates)
    symbols = demodulate(signal.samples, offset_hz=offset_hz, **rates)
    assert_received(signal, symbols, 4)
    nearest = symbols.positions[
        symbols.positions.searchsorted(signal.positions - sample_rate / symbol_rate / 2)
    ]
    assert abs(nearest - signal.positions).max() < 0.15 * sample_rate / symbol_rate


def test_an_rtl_sdrs_rate_with_its_dc_and_a_strong_neighbour():
    signal = bpsk([700], 6, sample_rate=2.4e6, carrier_hz=-350)
    neighbour = 30 * np.exp(2j * np.pi * 4800 / 2.4e6 * np.arange(len(signal.samples)))
    symbols = demodulate((signal.samples + 10 + neighbour).astype("c8"), 2.4e6)
    assert_received(signal, symbols, 6, most_loss_db=0.8)


@pytest.mark.parametrize(("esn0_db", "gap"), [(4, 150), (4, 1500), (0, 500)])
def test_each_burst_is_locked_from_its_first_symbol(esn0_db, gap):
    signal = bpsk([600] * 15, esn0_db, sample_rate=9600, gap=gap, spread_hz=590, clock_ppm=4000)
    symbols = demodulate(signal.samples, 9600)
    assert_received(signal, symbols, esn0_db)
    assert loss_db([product[:32] for product in agreement(signal, symbols)], esn0_db) < 1.5


@pytest.mark.parametrize(
    ("impairment", "most_loss_db"),
    [
        ({"wobble_hz": 5}, 0.4),
        ({"retune_hz": 12}, 0.4),
        ({"phase_walk_deg": 4}, 0.4),
        ({"rolloff": 0.2}, 0.4),
        ({"rolloff": 1.0}, 0.6),
        ({"rolloff": None, "sample_rate": 19200}, 1.1),
    ],
    ids=str,
)
def test_unsteady_oscillators_and_other_pulses(impairment, most_loss_db):
    signal = bpsk([5000], 4, carrier_hz=200, **impairment)
    symbols = demodulate(signal.samples, impairment.get("sample_rate", 4800))
    assert_received(signal, symbols, 4, most_loss_db)


@pytest.mark.parametrize("lead_in", [[0], [0, 1]], ids=["carrier", "alternating"])
def test_a_long_lead_in_does_not_mislead_it(lead_in):
    bits = np.r_[np.resize(lead_in, 1500), np.random.default_rng(0).integers(0, 2, 2000)]
    signal = bpsk([bits], 4, carrier_hz=-450, clock_ppm=3000)
    (product,) = agreement(signal, demodulate(signal.samples))
    assert loss_db([product[1500:]], 4) < 0.5


@pytest.mark.parametrize(("tone_hz", "tone_db"), [(580, 6), (900, 25), (-1350, 15)])
def test_a_stronger_tone_beside_the_signal_does_not_mislead_it(tone_hz, tone_db):
    signal = bpsk([3000, 400], 4, carrier_hz=-350)  # the tone splatters where it is cut off
    cycles = tone_hz / 4800 * np.arange(len(signal.samples))
    samples = signal.samples + 10 ** (tone_db / 20) * np.exp(2j * np.pi * cycles)
    assert loss_db(agreement(signal, demodulate(samples.astype("c8")))[:1], 4) < 0.6


def test_the_cuts_change_nothing_and_the_delay_is_bounded():
    samples = bpsk([3000], 3, sample_rate=11025, carrier_hz=1300, real=True).samples
    whole = demodulate(samples, 11025, offset_hz=1500)
    demodulator, parts, given = Demodulator(11025, 1200, 1500, real=True), [], 0
    for piece in np.split(samples, np.sort(np.random.default_rng(0).integers(0, 27000, 400))):
        parts.append(demodulator.process(piece))
        given += len(piece)
        due = whole.positions.searchsorted(given - demodulator.delay_symbols * 11025 / 1200)
        assert sum(map(len, parts)) >= due
    cut = Symbols.join([*parts, demodulator.flush()])
    assert np.array_equal(cut.values, whole.values)
    assert np.array_equal(cut.positions, whole.positions)
    assert demodulator.delay_symbols < 1600


def test_every_instruction_set_gives_the_same_symbols(monkeypatch):
    samples = bpsk([1500], 0, carrier_hz=300).samples
    results = []
    for isa in supported():
        monkeypatch.setenv("POLARSDR_ISA", isa)
        results.append(demodulate(samples).values)
    assert len(results[0]) > 1500
    for values in results[1:]:
        np.testing.assert_allclose(values, results[0], atol=1e-3)


@pytest.mark.parametrize("gain", [1e-25, 1e25])
def test_gain_changes_nothing(gain):
    samples = bpsk([1500], 4).samples
    scaled = demodulate(samples * np.float32(gain)).values
    np.testing.assert_allclose(scaled, demodulate(samples).values, atol=0.01)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fault", [np.nan, np.inf, 3e38, 1e12, 0])
def test_recovers_from_bad_samples(fault):
    signal = bpsk([1500, 1500], 6, gap=400, carrier_hz=100)
    signal.samples[7900:8000] = fault
    symbols = demodulate(signal.samples)
    assert np.isfinite(symbols.values).all()
    assert_received(signal, symbols, 6, most_loss_db=0.7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [0, 1, 5000])
def test_silence_gives_zeros(count):
    values = demodulate(np.zeros(count, np.complex64)).values
    assert abs(len(values) - count / 4) <= 1 + count / 400
    assert not values.any()


def test_memory_stays_flat():
    samples = bpsk([8000], 0, sample_rate=400e3, symbol_rate=100e3).samples
    demodulator, used = Demodulator(400e3, 100e3), []
    tracemalloc.start()
    for _ in range(12):
        demodulator.process(samples)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] < max(used[:4]) + 200_000


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((2000, 1200), {}, "1.67 samples per symbol"),
        ((48000, 0), {}, "symbol_rate"),
        ((48000, 1200, 24000), {}, "--offset must be from -23400 to 23400"),
        ((48000, 1200), {"real": True}, "real audio, so --offset"),
        ((48000, 1200), {"rolloff": 0}, "rolloff"),
        ((48000, 1200), {"max_drift_hz_per_s": 1e6}, "max_drift"),
    ],
)
def test_wrong_arguments_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        Demodulator(*arguments, **options)
