import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.modem.dsp.pulse import pulse_shaper, rrc
from polarsdr.modem.dsp.resample import Mixer, lowpass_resampler
from tests.modem.burst.bursts import cut

NOISE = np.random.default_rng(0).standard_normal(3000, np.float32).view(np.complex64)
SIZES = st.lists(st.integers(0, 700), min_size=1, max_size=5).filter(lambda sizes: sum(sizes) > 9)


def tone(cycles_per_sample, times):
    return np.exp(2j * np.pi * cycles_per_sample * times)


@given(st.floats(-0.5, 0.5), SIZES)
def test_the_mixer_is_exact_however_the_input_is_cut(frequency, sizes):
    whole = Mixer(frequency).process(NOISE)
    np.testing.assert_allclose(whole, NOISE * tone(frequency, np.arange(len(NOISE))), atol=2e-5)
    assert np.array_equal(
        np.concatenate([*map(Mixer(frequency).process, cut(NOISE, sizes))]), whole
    )


@given(st.sampled_from([0.3, 1.0001, 2, 2.5, 17, 90.25]), SIZES)
def test_the_resampler_is_the_same_however_the_input_is_cut(step, sizes):
    resampler = lowpass_resampler(step, 0.1 / max(step, 1), 0.9 / max(step, 1))
    whole = np.concatenate([resampler.process(NOISE), resampler.flush()])
    assert len(whole) == pytest.approx(len(NOISE) / step, abs=1)
    pieces = [*map(resampler.process, cut(NOISE, sizes)), resampler.flush()]
    assert np.array_equal(np.concatenate(pieces), whole)


@pytest.mark.parametrize("step", [3, 4.7, 17])
def test_a_lowpass_keeps_its_passband_in_time_and_stops_the_rest(step):
    times = np.arange(400 * step)
    for frequency, gain, tolerance in [(0.01, 1, 2e-3), (-0.4, 1, 2e-3), (0.6, 0, 1e-3)]:
        out = lowpass_resampler(step, 0.4 / step, 0.6 / step).process(tone(frequency / step, times))
        expected = gain * tone(frequency, np.arange(len(out)))
        np.testing.assert_allclose(out[20:], expected[20:], atol=tolerance)


def test_the_pulse_has_the_root_raised_cosine_spectrum():
    times = np.arange(-200, 200, 1 / 28)  # 0 and 1/(4·0.35) are among them
    for frequency, gain in [(0, 1), (0.325, 1), (0.5, 0.5**0.5), (0.675, 0), (0.9, 0)]:
        spectrum = (rrc(times) * np.cos(2 * np.pi * frequency * times)).sum() / 28
        assert spectrum == pytest.approx(gain, abs=3e-3)


@pytest.mark.parametrize("sps", [2, 2.5, 3.3333, 8, 250])
def test_pulses_lie_where_their_symbols_are_at_any_rate(sps):
    symbols = np.random.default_rng(1).choice([-1.0, 1.0], 40)
    samples = pulse_shaper(sps).process(symbols)
    times = np.arange(len(samples))[:, None] / sps - np.arange(40)
    np.testing.assert_allclose(samples, (rrc(times) * (abs(times) <= 6)) @ symbols, atol=0.01)
