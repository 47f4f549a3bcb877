import numpy as np
import pytest

from polarsdr.modem.dsp.channel import Impairment
from tests.modem.burst.bursts import RATE, cut, impair

CARRIER = np.full(200_000, 0.5, np.complex64)


def hertz(samples):
    return np.diff(np.unwrap(np.angle(samples).astype(float))) * 2 * RATE / (2 * np.pi)


def test_by_default_nothing_changes():
    assert np.array_equal(impair([CARRIER]), CARRIER)


def test_noise_dc_and_gain_have_their_levels():
    out = impair([0 * CARRIER], sps=4, esn0_db=3, dc=2, gain_db=-20)
    assert abs(out.mean()) == pytest.approx(0.1, rel=0.01)
    assert out.var() == pytest.approx(0.01 * 0.25 * 4 / 10**0.3, rel=0.01)


def test_offset_and_drift_move_the_carrier():
    frequency = hertz(impair([CARRIER], offset_hz=-1000, drift_hz_per_s=5000))
    assert np.polyfit(np.arange(len(frequency)) / (2 * RATE), frequency, 1) == pytest.approx(
        [5000, -1000], rel=1e-3
    )


def test_a_fast_clock_shortens_the_signal_and_raises_its_frequencies():
    out = impair([impair([CARRIER], offset_hz=1e5)], clock_ppm=500)
    assert len(out) == pytest.approx(len(CARRIER) / 1.0005, abs=1)
    assert hertz(out[50:-50]).mean() == pytest.approx(100_050, abs=0.1)


def test_the_phase_walks_by_so_much_a_symbol():
    out = impair([CARRIER], sps=4, phase_noise_deg=2)
    assert np.angle(out[4:] / out[:-4], deg=True).std() == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("k_db", "deep_share"), [(None, 0.095), (10, 0.0007)])
def test_fading_keeps_the_mean_power_and_fades_as_often_as_theory_says(k_db, deep_share):
    power = abs(impair([CARRIER], fading_hz=5000, rician_k_db=k_db)) ** 2 / 0.25
    assert power.mean() == pytest.approx(1, abs=0.03)
    assert (power < 0.1).mean() == pytest.approx(deep_share, abs=0.01)


def test_the_seed_decides_the_result_and_the_cutting_does_not():
    everything = {"esn0_db": 0, "offset_hz": 300, "drift_hz_per_s": 50, "clock_ppm": -80}
    everything |= {"phase_noise_deg": 1, "gain_db": 3, "dc": 1, "fading_hz": 40}
    samples = CARRIER[:5000]
    whole = impair([samples], **everything)
    np.testing.assert_allclose(impair(cut(samples, [1, 0, 333]), **everything), whole, atol=1e-6)
    assert not np.allclose(impair([samples], seed=1, **everything), whole, atol=0.1)


@pytest.mark.parametrize("wrong", [{"dc": -1}, {"offset_hz": float("nan")}, {"rician_k_db": 3}])
def test_a_wrong_impairment_is_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Impairment(**wrong)
