"""What `Decoder` promises, whatever the variant and engine."""

import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.lanes.lane_engine import LaneEngine
from polarsdr.nr import DCI, PBCH, UCI
from tests.decoders.cases import SMALL, VARIANTS, assert_same, decoder

ENGINES = ["reference", "lanes"]
SENT, LLRS = noisy_frames(SMALL, 2.0, 40)
CLEAN_SENT, CLEAN = noisy_frames(SMALL, 7.0, 12)


@pytest.mark.parametrize("engine", [None, "reference"])
@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_takes_infinities_spikes_and_erasures(name, engine):
    signs, llrs = 1 - 2.0 * SMALL.encode(CLEAN_SENT), CLEAN.astype(float)
    llrs[0] = signs[0] * np.inf
    llrs[1, ::2] = signs[1, ::2] * np.inf
    llrs[2, 5], llrs[3, 70] = signs[2, 5] * 1e300, signs[3, 70] * 3e38
    llrs[4, ::23] = np.nan
    llrs[-3:] = [[0], [np.nan], [-0.0]]
    before = llrs.copy()
    result = decoder(SMALL, name, engine=engine).decode(llrs, sent=CLEAN_SENT)
    np.testing.assert_array_equal(result.bits[:-3], CLEAN_SENT[:-3])
    assert result.crc_ok.tolist() == [True] * 9 + [False] * 3
    np.testing.assert_array_equal(llrs, before)


@pytest.mark.parametrize("name", VARIANTS)
def test_results_follow_the_shape_of_the_input(name):
    decode = decoder(SMALL, name).decode
    batch, one, none = (decode(LLRS[i], sent=SENT[i]) for i in (slice(None), 3, slice(0)))
    assert batch.bits.shape == SENT.shape and batch.bits.dtype == np.uint8
    np.testing.assert_array_equal(one.bits, batch.bits[3])
    assert one.crc_ok is bool(batch.crc_ok[3]) and one.list_size == batch.list_size[3]
    assert one.stats == {key: values[3] for key, values in batch.stats.items()}
    assert none.bits.shape == (0, SMALL.k) and none.crc_ok.shape == none.stats["sorts"].shape == (
        0,
    )
    assert ("pss_cycles" in batch.stats) == name.startswith("pss")


@pytest.mark.parametrize("engine", ENGINES)
def test_any_dtype_and_layout_gives_the_same_result(engine):
    decode = Decoder(SMALL, engine=engine).decode
    whole = np.rint(4 * LLRS).clip(-127, 127)
    expected = decode(whole)
    unaligned = np.frombuffer(b"x" + whole.tobytes(), np.float32, offset=1).reshape(whole.shape)
    layouts = [np.asfortranarray(whole), whole.repeat(2, 1)[:, ::2], whole[::-1].copy()[::-1]]
    dtypes = ["i2", "i8", "f2", "f8", ">f4", np.longdouble]
    for llrs in [unaligned, whole.tolist(), *layouts, *map(whole.astype, dtypes)]:
        assert_same(decode(llrs), expected)
    assert_same(decode(np.asfortranarray(whole, np.int8)), decode(whole.astype(np.int8)))


@pytest.mark.parametrize("engine", ENGINES)
def test_min_sum_is_the_same_at_any_scale(engine):
    decode = Decoder(SMALL, "fast-sscl", engine=engine).decode
    expected = decode(LLRS)
    for exponent in (-100, 120):
        assert_same(decode(np.ldexp(LLRS, exponent)), expected)
    exponents = np.resize([-900, -140, 0, 130, 900], (len(LLRS), 1))
    assert_same(decode(np.ldexp(LLRS.astype(float), exponents)), expected)
    tiny = CLEAN.astype(float) * 1e-200
    tiny[:, 9] = (1 - 2.0 * SMALL.encode(CLEAN_SENT)[:, 9]) * 1e200
    np.testing.assert_array_equal(decode(tiny).bits, CLEAN_SENT)


@pytest.mark.parametrize("dtype", [np.float32, np.int8])
def test_native_arrays_reach_the_lane_engine_uncopied(dtype, monkeypatch):
    seen, decode, llrs = [], LaneEngine.decode, LLRS.astype(dtype)
    monkeypatch.setattr(LaneEngine, "decode", lambda *args: seen.append(args[1:3]) or decode(*args))
    result = Decoder(SMALL, schedule=(1, 4, 8)).decode(llrs)
    assert all(array is llrs for array, _ in seen)
    np.testing.assert_array_equal(seen[-1][1], np.flatnonzero(result.list_size == 8))


def test_a_large_batch_is_converted_in_pieces():
    code = PolarCode(1024, 64)
    sent, frames = noisy_frames(code, 3.0, 1)
    llrs, decode = np.broadcast_to(frames.astype(float), (8000, code.n)), Decoder(code).decode
    tracemalloc.start()
    result = decode(llrs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.bits == sent).all() and result.crc_ok.all()
    assert peak < 4e6  # the batch is 33 MB as float32


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("schedule", [(1, 2, 4, 8), (1, 8), (2, 4)])
def test_adaptive_adds_up_its_passes(engine, schedule):
    adaptive = Decoder(SMALL, schedule=schedule, engine=engine)
    assert adaptive.schedule == schedule
    result = adaptive.decode(LLRS)
    assert len(set(result.list_size)) > 1
    for row, llrs in enumerate(LLRS):
        passes = []
        for size in adaptive.schedule:
            passes.append(adaptive.decode(llrs, schedule=(size,)))
            if passes[-1].crc_ok:
                break
        assert (result.crc_ok[row], result.list_size[row]) == (passes[-1].crc_ok, size)
        np.testing.assert_array_equal(result.bits[row], passes[-1].bits)
        for name, values in result.stats.items():
            combine = max if name == "peak_paths" else sum
            assert values[row] == pytest.approx(combine(one.stats[name] for one in passes))


@pytest.mark.parametrize("inner", [name for name in VARIANTS if name not in ("sc", "adaptive")])
def test_adaptive_runs_around_any_list_variant(inner):
    result = decoder(SMALL, "adaptive", inner=inner, schedule=[1, 8]).decode(LLRS, sent=SENT)
    alone, again = decoder(SMALL, inner).decode(LLRS, sent=SENT), result.list_size == 8
    assert again.any() and result.crc_ok[~again].all()
    np.testing.assert_array_equal(result.bits[again], alone.bits[again])
    np.testing.assert_array_equal(result.stats["splits"][again], alone.stats["splits"][again])


def test_without_a_crc_adaptive_is_a_plain_list_decoder():
    code = PolarCode(128, 64, None)
    result = Decoder(code).decode(LLRS)
    assert_same(result, Decoder(code, "fast-sscl").decode(LLRS))
    assert result.crc_ok.all()


@pytest.mark.parametrize("code", [UCI(16, 100), UCI(501, 1501), DCI(40, 108), PBCH()], ids=repr)
@pytest.mark.parametrize("name", ["adaptive", "genie-scl", "prune-dynamic"])
def test_5g_codes_decode_and_an_erased_frame_fails(code, name):
    sent, llrs = noisy_frames(code, 9.0, 4)
    llrs[3] = np.nan
    result = Decoder(code, name).decode(llrs, sent=sent)
    np.testing.assert_array_equal(result.bits[:3], sent[:3])
    assert result.crc_ok.tolist() == [True, True, True, False]


def test_a_frame_of_two_blocks_needs_both_and_counts_both():
    code = UCI(501, 1500)
    _, llrs = noisy_frames(code, 6.0, 3)
    llrs[1, :750], llrs[2, 750:] = 0, 0
    result = Decoder(code, "sc", nodes="bit").decode(llrs)
    assert result.crc_ok.tolist() == [True, False, False]
    assert result.stats["llr_updates"].tolist() == [2 * 1024 * 10] * 3
    assert result.stats["mean_paths"].tolist() == [1] * 3


@pytest.mark.parametrize("name", ["adaptive", "ca-sr-scl", "prune-sum"])
def test_a_decoder_pickles_and_serves_several_threads(name):
    original = decoder(SMALL, name, list_size=4)
    copy, llrs = pickle.loads(pickle.dumps(original)), np.tile(LLRS, (10, 1))
    expected = original.decode(llrs)
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(copy.decode, [llrs] * 12):
            assert_same(result, expected)


def test_the_fastest_engine_that_serves_is_chosen():
    assert {decoder(SMALL, name).engine for name in VARIANTS} == {"lanes"}
    for keywords in ({"list_size": 4096}, {"list_size": 6}, {"arithmetic": "exact"}):
        assert Decoder(SMALL, **keywords).engine == "lanes"
    assert Decoder(UCI(19, 100)).engine == "lanes"
    assert Decoder(PolarCode(4096, 4), list_size=2).engine == "reference"


def test_only_the_reference_engine_imports_numba():
    script = (
        "import sys; from polarsdr import Decoder, PolarCode\n"
        "for name in ('adaptive', 'sr-scl'): Decoder(PolarCode(64, 32), name).warm_up()\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [
        ("fast-scl", {}, "did you mean 'fast-sscl'"),
        ("adaptive", {"listsize": 4}, "did you mean 'list_size'"),
        ("scl", {"delta": 4}, "belongs to prune-delta"),
        ("adaptive", {"inner": "prune-delt"}, "did you mean 'prune-delta'"),
        ("adaptive", {"inner": "adaptive"}, "must be a list variant"),
        ("adaptive", {"schedule": [4, 2]}, "rising"),
        ("adaptive", {"schedule": "1,8"}, "list of list sizes"),
        ("adaptive", {"schedule": [1, 4], "list_size": 8}, "end at list_size=8"),
        ("scl", {"list_size": 0}, "from 1 to 4096"),
        ("scl", {"list_size": 2.5}, "whole number"),
        ("scl", {"arithmetic": "min-sum"}, "did you mean 'minsum'"),
        ("scl", {"engine": "lane"}, "did you mean 'lanes'"),
        ("scl", {"ebn0": float("nan")}, "finite"),
        ("fast-sscl", {"nodes": "bit"}, "only with nodes='fast'"),
        ("fast-sscl", {"max_flips": 0}, "max_flips"),
        ("scl", {"list_size": "long"}, 'whole number or "auto"'),
        ("scl", {"llr_step": 0}, "above 0"),
        ("prune-dynamic", {"engine": "lanes", "bound": True}, "no bound"),
        ("prune-delta", {"delta": -1}, "delta must be at least 0"),
        ("prune-dynamic", {"ptol": 2}, "ptol"),
        ("prune-dynamic", {"bound": True, "arithmetic": "minsum"}, "needs arithmetic"),
        ("prune-sum", {"ebn0": -30, "calibration_frames": 20}, "cannot calibrate"),
        ("esr-scl", {"tail": 129}, "tail"),
    ],
)
def test_a_wrong_argument_is_named(name, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Decoder(SMALL, name, **keywords)


def test_what_cannot_work_is_refused_with_the_reason():
    with pytest.raises(TypeError, match="code must be"):
        Decoder("scl")
    with pytest.raises(ValueError, match="at most 512 for a code of 65536 bits"):
        Decoder(PolarCode(65536, 8, None, info_positions=range(8)), list_size=1024)


@pytest.mark.parametrize(
    ("llrs", "keywords", "message"),
    [
        (LLRS[:, 1:], {}, r"shape \(128,\) or \(frames, 128\), not \(40, 127\)"),
        (LLRS[None, :, 1:], {}, "must have shape"),
        (1.0, {}, "must have shape"),
        (LLRS + 0j, {}, "real part"),
        (["a"] * 128, {}, "real numbers"),
        (LLRS, {}, "needs the sent payloads"),
        (LLRS, {"sent": SENT[1:]}, "39 payloads"),
        (LLRS, {"sent": SENT, "ebn0": [1, 2]}, "one number or 40"),
        (LLRS, {"sent": SENT, "schedule": [16]}, "from 1 to 8"),
    ],
)
def test_wrong_input_is_named(llrs, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Decoder(SMALL, "genie-scl").decode(llrs, **keywords)
