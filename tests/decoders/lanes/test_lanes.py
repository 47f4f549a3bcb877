import itertools
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.result import blank_outputs
from tests.decoders.lanes.lane_cases import as_bytes, awkward_llrs, codes

LIST_SIZES = (1, 2, 4, 8, 12, 16, 32, 64, 128)
list_sizes = st.sampled_from(LIST_SIZES)
seeds = st.integers(0, 2**32)


def lanes(code, list_size, **keywords):
    variant = "fast-sscl" if list_size > 1 else "sc"
    return Decoder(code, variant, list_size=list_size, engine="lanes", **keywords)


def engine_of(code, list_size):
    return lanes(code, list_size)._passes._engines[list_size]


def run_kernel(code, list_size, llrs, rows=None):
    out = blank_outputs(len(llrs), code.k)
    engine_of(code, list_size).decode(llrs, rows, out)
    return out.bits, out.crc_ok, out.counters


def assert_same(outputs, expected):
    for ours, theirs in zip(outputs, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def frame_errors(decoder, payloads, llrs):
    return int((decoder.decode(llrs).bits != payloads).any(axis=1).sum())


@pytest.mark.parametrize(
    ("list_size", "ebn0", "rate"),  # AFF3CT 3.0.2 in floating point
    [
        (1, 1.5, 0.464),
        (1, 2.0, 0.144),
        (1, 2.5, 2.7e-2),
        (8, 1.5, 5.1e-2),
        (8, 2.0, 3.4e-3),
        (32, 1.5, 1.6e-2),
    ],
)
def test_error_rate_is_that_of_a_floating_point_peer(list_size, ebn0, rate):
    code, frames = PolarCode(), 20_000
    errors = frame_errors(lanes(code, list_size), *noisy_frames(code, ebn0, frames))
    assert abs(errors - rate * frames) < 4 * (rate * frames) ** 0.5


@given(codes(), list_sizes, seeds)
def test_a_frame_does_not_depend_on_its_neighbours(code, list_size, seed):
    llrs = awkward_llrs(code, seed)
    shuffle = np.random.default_rng(seed).permutation(len(llrs))
    together = run_kernel(code, list_size, llrs)
    assert_same(run_kernel(code, list_size, llrs[shuffle]), [part[shuffle] for part in together])
    assert_same(run_kernel(code, list_size, llrs, rows=shuffle), together)
    assert_same(run_kernel(code, list_size, llrs[10:11]), [part[10:11] for part in together])


@pytest.mark.parametrize("list_size", LIST_SIZES)
def test_the_batch_size_picks_a_build_but_not_a_result(list_size):
    code = PolarCode(1024, 500)
    decoder, llrs = lanes(code, list_size), awkward_llrs(code, list_size)
    expected = run_kernel(code, list_size, llrs)
    for count in range(1, len(llrs) + 1):
        result = decoder.decode(llrs[:count])
        assert_same(
            (result.bits, result.crc_ok, result.stats["copies"]),
            (expected[0][:count], expected[1][:count], expected[2]["copies"][:count]),
        )


@given(codes(), list_sizes, seeds)
def test_a_payload_is_written_to_its_own_row_alone(code, list_size, seed):
    llrs, rows = awkward_llrs(code, seed), np.arange(0, 41, 2)
    out = blank_outputs(len(llrs), code.k)
    out.bits[:] = 7
    engine_of(code, list_size).decode(llrs, rows, out)
    assert (out.bits[1::2] == 7).all()
    np.testing.assert_array_equal(out.bits[rows], run_kernel(code, list_size, llrs)[0][rows])


@given(codes(), list_sizes, seeds, st.sampled_from([1e-42, 1e-20, 1, 1e30, np.inf]))
def test_clean_frames_decode_at_any_scale(code, list_size, seed, scale):
    payloads = np.random.default_rng(seed).integers(0, 2, (5, code.k))
    llrs = np.where(code.encode(payloads), -scale, scale).astype(np.float32)
    bits, crc_ok, _ = run_kernel(code, list_size, llrs)
    np.testing.assert_array_equal(bits, payloads)
    assert crc_ok.all()


@given(codes(), seeds)
def test_sc_on_small_integers_is_the_reference_exactly(code, seed):
    llrs = as_bytes(noisy_frames(code, 1, 20, seed)[1]).clip(-3, 3)
    ours, reference = (
        lanes(code, 1).decode(llrs),
        Decoder(code, "sc", engine="reference").decode(llrs),
    )
    np.testing.assert_array_equal(ours.bits, reference.bits)
    np.testing.assert_array_equal(ours.crc_ok, reference.crc_ok)


@given(codes(), st.sampled_from(LIST_SIZES[1:]), st.sampled_from(["scl", "fast-sscl"]))
def test_counters_that_follow_from_the_tree_are_the_references(code, list_size, variant):
    llrs = noisy_frames(code, 2, 1)[1][0]
    ours, reference = (
        Decoder(code, variant, list_size=list_size, early_exit=False, engine=engine)
        .decode(llrs)
        .stats
        for engine in ("lanes", "reference")
    )
    del ours["copies"], reference["copies"]
    assert ours == pytest.approx(reference)


@pytest.mark.parametrize("list_size", LIST_SIZES[1:])
def test_counters_that_follow_the_noise_average_as_the_references(list_size):
    code = PolarCode(256, 128)
    llrs = noisy_frames(code, 2, 200)[1]
    ours = lanes(code, list_size).decode(llrs).stats
    reference = Decoder(code, "fast-sscl", list_size=list_size, engine="reference").decode(llrs)
    for name, values in reference.stats.items():
        assert ours[name].mean() == pytest.approx(values.mean(), rel=0.03), name


@given(st.sampled_from([2, 4, 8, 16, 32]), st.integers(1, 5), seeds)
def test_a_full_list_is_maximum_likelihood(n, k, seed):
    rng, k = np.random.default_rng(seed), min(k, n)
    code = PolarCode(n, k, None, info_positions=rng.permutation(n)[:k])
    llrs = rng.integers(-6, 7, (20, n), np.int8)  # small enough to be taken as they are
    signs = 1 - 2 * code.encode(list(itertools.product((0, 1), repeat=k))).astype(int)
    chosen = 1 - 2 * code.encode(run_kernel(code, 32, llrs)[0]).astype(int)
    np.testing.assert_array_equal((chosen * llrs).sum(axis=1), (llrs @ signs.T).max(axis=1))


@pytest.mark.parametrize("n", [64, 128, 1024])
@pytest.mark.parametrize("list_size", [2, 4, 8, 16, 32, 128])
def test_a_large_rate1_node_flips_its_weakest_bits_even_when_they_tie(n, list_size):
    code, rng = PolarCode(n, n - 32, "crc32", systematic=True), np.random.default_rng(n)
    payloads = rng.integers(0, 2, (50, code.k))
    llrs = np.where(code.encode(payloads), -100, 100).astype(np.int8)
    for frame in llrs:
        frame[rng.permutation(n)[: list_size.bit_length() - 1]] //= -50
    assert frame_errors(lanes(code, list_size), payloads, llrs) == 0


@pytest.mark.parametrize(("n", "k"), [(32768, 1100), (32768, 30000), (65536, 32768)])
def test_long_codes_neither_overflow_nor_pass_noise(n, k):
    code = PolarCode(n, k, "crc32", design_ebn0=4)
    decoder = lanes(code, 8)
    for ebn0 in (5.5, 60):
        assert frame_errors(decoder, *noisy_frames(code, ebn0, 4)) == 0
    assert not decoder.decode(noisy_frames(code, -20, 4)[1]).crc_ok.any()


@pytest.mark.parametrize("spike", [1e4, 3e38, np.inf])
@pytest.mark.parametrize("n", [8, 64, 1024])
def test_spikes_do_not_drown_the_other_llrs(n, spike):
    code = PolarCode(n, n // 2, None)
    payloads, llrs = noisy_frames(code, 2, 1000)
    decoder = lanes(code, 4)
    plain_errors = frame_errors(decoder, payloads, llrs)
    llrs[:, ::8] = np.where(code.encode(payloads), -spike, spike)[:, ::8]
    assert frame_errors(decoder, payloads, llrs) < plain_errors


@pytest.mark.parametrize("list_size", LIST_SIZES)
def test_a_frame_of_erasures_is_never_good(list_size):
    llrs = np.zeros((3, 1024), np.float32)
    llrs[1], llrs[2, ::2] = np.nan, np.nan
    for code in (PolarCode(), PolarCode(crc=None)):
        assert not run_kernel(code, list_size, llrs)[1].any()
        assert not run_kernel(code, list_size, as_bytes(llrs))[1].any()


def test_python_runs_while_the_kernel_does():
    code = PolarCode()
    llrs, out = noisy_frames(code, 2, 4000)[1], blank_outputs(4000, code.k)
    out.bits[:] = 2
    worker = threading.Thread(target=engine_of(code, 32).decode, args=(llrs, None, out))
    worker.start()
    seen_midway = False
    while worker.is_alive():
        first, last = out.bits[[0, -1], 0]
        seen_midway |= first != 2 and last == 2
    assert seen_midway


def test_the_kernel_refuses_arrays_that_it_would_overrun():
    code, llrs = PolarCode(), np.ones((2, 1024), np.float32)
    with pytest.raises(IndexError):
        run_kernel(code, 8, llrs, rows=np.array([2]))
    with pytest.raises(ValueError, match="bytes"):
        run_kernel(code, 8, llrs[:, :512].copy())
    with pytest.raises(TypeError):
        run_kernel(code, 8, llrs.astype(np.int32))
