"""Lists of more than 32 paths, against exhaustive search and the reference engine."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.lanes.lane_engine import LaneEngine
from polarsdr.decoders.plan import FrameBatchInfo
from polarsdr.decoders.result import blank_outputs
from polarsdr.nr import UCI
from tests.decoders.cases import decoder, tight_decoder
from tests.decoders.test_engines import assert_alike

seeds = st.integers(0, 2**32)


def lists_of(code, name, llrs, **keywords):
    lanes = Decoder(code, name, engine="lanes", **keywords)
    words, counts = lanes._passes._engines[lanes.list_size].lists(llrs, None)
    return [frame[:count] for frame, count in zip(words, counts, strict=True)]


def costs(codewords, llrs):
    """The magnitudes of the LLRs that each codeword goes against."""
    return np.where(codewords, llrs, -llrs).clip(min=0).sum(axis=-1)


@settings(max_examples=12)
@given(st.sampled_from([16, 64, 256]), st.integers(6, 12), st.booleans(), seeds)
def test_a_list_with_room_for_every_codeword_holds_each_once(n, k, convolved, seed):
    rng = np.random.default_rng(seed)
    keywords = {"convolution": (1, 0, 1, 1, 0, 1, 1)} if convolved else {}
    code = PolarCode(n, k, None, info_positions=rng.permutation(n)[:k], **keywords)
    llrs = rng.integers(-6, 7, (2, n), np.int8)  # small enough to be taken as they are
    if convolved:  # its input is scaled on the way, and only equal magnitudes survive rounding
        llrs = np.sign(llrs)
    every = code.encode(list(itertools.product((0, 1), repeat=k)))
    for found in lists_of(code, "fast-sscl", llrs, list_size=1 << k):
        assert sorted(map(bytes, found)) == sorted(map(bytes, every.astype(np.uint8)))
    bits = Decoder(code, "fast-sscl", list_size=1 << k, engine="lanes").decode(llrs).bits
    least = costs(every, llrs[:, None]).min(axis=1)
    np.testing.assert_array_equal(costs(code.encode(bits), llrs), least)


@pytest.mark.parametrize("name", ["scl", "sscl", "fast-sscl"])
@pytest.mark.parametrize("size", [33, 100, 1000, 4096])
@pytest.mark.parametrize("n", [16, 128])
def test_the_list_of_a_code_without_redundancy_holds_the_cheapest_words(name, size, n):
    """Those flip only among its 16 weakest bits here, however their costs tie."""
    rng = np.random.default_rng(size)
    weak = rng.integers(1, 4, 16)
    llrs = rng.permutation(np.r_[weak, np.full(n - 16, 25)]) * rng.choice([-1, 1], n)
    (found,) = lists_of(PolarCode(n, n, None), name, llrs[None].astype(np.int8), list_size=size)
    assert len(set(map(bytes, found))) == size
    flips = np.arange(1 << 16)[:, None] >> np.arange(16) & 1
    assert sorted(costs(found, llrs)) == sorted(flips @ weak)[:size]


@pytest.mark.parametrize("name", ["scl", "sscl", "pss-ss", "pss-ds", "prune-sum", "prune-dynamic"])
def test_a_list_that_overflows_counts_as_the_reference_does(name):
    assert_alike(PolarCode(128, 56, "crc8"), name, 1.0, 200, list_size=100)


@pytest.mark.parametrize("name", ["sr-scl", "esr-scl", "ca-sr-scl", "genie-scl", "prune-delta"])
@pytest.mark.parametrize("arithmetic", ["minsum", "exact"])
@pytest.mark.parametrize("code", [PolarCode(256, 120), UCI(19, 400)], ids=str)
def test_a_list_that_stays_short_counts_exactly_as_a_list_of_32(name, arithmetic, code):
    sent, llrs = noisy_frames(code, 1.5, 200)
    arithmetic = "minsum" if name == "genie-scl" else arithmetic
    short, long = (
        tight_decoder(code, name, list_size=size, arithmetic=arithmetic).decode(llrs, sent=sent)
        for size in (32, 4096)
    )
    roomy = (short.stats["sorts"] == 0) & (short.stats["peak_paths"] <= 16)
    assert short.stats["splits"][roomy].sum() > 10
    np.testing.assert_array_equal(long.crc_ok[roomy], short.crc_ok[roomy])
    for counter, values in short.stats.items():
        np.testing.assert_array_equal(long.stats[counter][roomy], values[roomy], counter)


def mixed_frames(code):
    """Frames whose pruned lists stay short, shuffled among frames whose lists grow."""
    llrs = np.concatenate([noisy_frames(code, ebn0, 50, ebn0)[1] for ebn0 in (0, 2, 3, 5)])
    return np.random.default_rng(0).permutation(llrs)


@pytest.mark.parametrize("size", [33, 64, 128])
@pytest.mark.parametrize(
    "name", ["prune-delta", "sr-scl", "ca-sr-scl", "prune-sum", "prune-dynamic"]
)
def test_a_pruned_list_that_starts_regrouped_decodes_as_the_long_walker_alone(name, size):
    code = PolarCode(512, 240, "crc16")
    llrs = mixed_frames(code)
    plan = decoder(code, name, list_size=size)._passes.plan
    table = plan.table and plan.table(FrameBatchInfo(llrs, None, None))
    ours, alone = blank_outputs(len(llrs), code.k), blank_outputs(len(llrs), code.k)
    engines = LaneEngine(plan), LaneEngine(replace(plan, for_failed_frames=True))
    for engine, out in zip(engines, (ours, alone), strict=True):
        engine.decode(llrs, None, out, table)
    peaks = ours.counters["peak_paths"]
    assert min((peaks <= 4).sum(), (peaks > 16).sum()) > 10
    np.testing.assert_array_equal(ours.crc_ok, alone.crc_ok)
    np.testing.assert_array_equal(ours.bits[ours.crc_ok], alone.bits[ours.crc_ok])
    # A short list may break a tie or round a trim otherwise, but one that outgrew starts afresh.
    np.testing.assert_array_equal(ours.bits[peaks > 16], alone.bits[peaks > 16])
    same_work = peaks > (16 if plan.trim else 0)
    np.testing.assert_array_equal(ours.counters[same_work], alone.counters[same_work])
    (words, counts), (expected, expected_counts) = (each.lists(llrs, table) for each in engines)
    for row in np.flatnonzero(same_work):
        found, wanted = words[row, : counts[row]], expected[row, : expected_counts[row]]
        assert sorted(map(bytes, found)) == sorted(map(bytes, wanted))


@pytest.mark.parametrize("name", ["prune-delta", "sr-scl", "prune-sum", "prune-dynamic"])
def test_whether_a_frame_goes_to_the_long_walker_does_not_depend_on_the_batch(name):
    code = PolarCode(512, 240, None)  # without a CRC, every tie for the best path shows
    llrs = np.round(mixed_frames(code))
    decode = decoder(code, name, list_size=64).decode
    together = decode(llrs)
    for row, frame in enumerate(llrs):
        alone = decode(frame)
        np.testing.assert_array_equal(alone.bits, together.bits[row])
        assert alone.stats == {key: values[row] for key, values in together.stats.items()}


@pytest.mark.parametrize(
    ("code", "name", "keywords"),
    [
        (UCI(19, 216), "fast-sscl", {}),
        (
            PolarCode(128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1)),
            "prune-delta",
            {},
        ),
        (PolarCode(256, 120, "crc8"), "prune-dynamic", {"nodes": "bit"}),
    ],
    ids=str,
)
def test_dynamic_frozen_bits_and_exact_arithmetic(code, name, keywords):
    frames = 600 if name == "prune-dynamic" else 60  # rounding can double one frame's pruning
    assert_alike(code, name, 1.0, frames, list_size=128, **keywords)


def test_each_longer_list_loses_fewer_frames():
    code = PolarCode(256, 104, "crc24a")
    sent, llrs = noisy_frames(code, 1.5, 150)
    results = [Decoder(code, "fast-sscl", list_size=size).decode(llrs) for size in (32, 256, 4096)]
    lost = [(result.bits != sent).any(axis=1).sum() for result in results]
    assert lost[0] > 1.3 * lost[1] > 1.3**2 * lost[2]


def test_the_longest_code_takes_a_long_pruned_list():
    code = PolarCode(65536, 32768, "crc32", design_ebn0=4)
    sent, llrs = noisy_frames(code, 4, 3)
    llrs[1] = noisy_frames(code, 0, 1)[1]
    result = Decoder(code, "sr-scl", list_size=64, engine="lanes").decode(llrs)
    np.testing.assert_array_equal(result.bits[::2], sent[::2])
    assert result.crc_ok.tolist() == [True, False, True]
    assert result.stats["peak_paths"][1] == 64


def test_the_longest_code_takes_a_long_list():
    code = PolarCode(65536, 32768, "crc32", design_ebn0=4)
    sent, llrs = noisy_frames(code, 3, 1)
    result = Decoder(code, "fast-sscl", list_size=64, engine="lanes").decode(llrs)
    np.testing.assert_array_equal(result.bits, sent)
    assert 60 < result.stats["mean_paths"][0] <= 64
