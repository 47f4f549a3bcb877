"""Each variant's own parts: thresholds, calibration, the genie, traces and users' rules."""

import json
from dataclasses import replace

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
from polarsdr.cli import main
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.construction import llr_means, noise_variance
from polarsdr.code.embedding import mother_of
from polarsdr.decoders import registry
from polarsdr.decoders.plan import FrameBatchInfo, Rule
from polarsdr.decoders.variants import calibration
from polarsdr.decoders.variants.selection import search_set
from polarsdr.decoders.variants.split_reduced import split_thresholds
from polarsdr.nr import DCI, UCI
from tests.decoders.cases import SMALL, VARIANTS, assert_same, decoder
from tools import paper_figures

HALF_RATE = PolarCode(256, 128, None)
SENT, LLRS = noisy_frames(SMALL, 2.0, 60)


def test_split_thresholds_have_the_known_values():
    tau = split_thresholds(llr_means(256, noise_variance(256, 128, 2.0)))
    assert tau[[59, 127, 224, 255]] == pytest.approx([4.889, 55.595, 5.124, 206.79], rel=2e-4)
    assert np.diff(split_thresholds(np.linspace(1790, 1810, 21))) == pytest.approx(0.25, abs=2e-3)


def test_search_sets_have_the_known_sizes():
    for code, sizes in ((HALF_RATE, [39, 60]), (PolarCode(), [114, 180])):
        assert [search_set(mother_of(code), depth).sum() for depth in (1, 2)] == sizes


def test_the_tail_is_the_last_rate_1_node():
    _, llrs = noisy_frames(HALF_RATE, -3.0, 30)
    splits = Decoder(HALF_RATE, "esr-scl", nodes="bit", ebn0=6).trace(llrs).splits.sum(axis=0)
    assert np.flatnonzero(splits)[-1] == 255 - 32


@pytest.mark.parametrize("ebn0_db", [-1.0, 2.0, 6.0])
def test_ebn0_is_estimated_despite_erasures_and_a_spike(ebn0_db):
    code = PolarCode()
    _, llrs = noisy_frames(code, ebn0_db, 100)
    table = Decoder(code, "sr-scl")._passes.plan.table

    def rows(ebn0_db):
        return table(FrameBatchInfo(llrs, ebn0_db and np.array([ebn0_db]), None)).rows.mean()

    assert rows(ebn0_db - 0.06) < rows(None) < rows(ebn0_db + 0.06)
    llrs[:, ::4], llrs[:, 1] = np.nan, np.inf
    assert rows(ebn0_db - 0.06) < rows(None) < rows(ebn0_db + 0.7)


@pytest.mark.parametrize("engine", ["lanes", "reference"])
def test_thresholds_follow_each_frames_ebn0(engine):
    levels = np.resize([0.3, 2.1, 4.0, np.nan], len(LLRS))
    following = Decoder(SMALL, "ca-sr-scl", ebn0=9, engine=engine).decode(LLRS, ebn0=levels)
    splits = []
    for first, level in enumerate([0.3, 2.1, 4.0, None]):
        splits.append(
            Decoder(SMALL, "ca-sr-scl", ebn0=level, engine=engine).decode(LLRS).stats["splits"]
        )
        np.testing.assert_array_equal(following.stats["splits"][first::4], splits[-1][first::4])
    assert splits[0].mean() < splits[3].mean() < splits[2].mean()


def test_the_genie_splits_only_where_sc_errs():
    genie, sc = Decoder(SMALL, "genie-scl", corrections=1), Decoder(SMALL, "sc", engine="reference")
    splits, sc_bits = genie.trace(LLRS, sent=SENT).splits, sc.decode(LLRS).bits
    assert np.count_nonzero(splits, axis=1).max() == 1
    for frame_splits, wrong in zip(splits, sc_bits != SENT, strict=True):
        in_payload = frame_splits[SMALL.info_positions[: SMALL.k]]
        assert np.flatnonzero(in_payload)[:1].tolist() == np.flatnonzero(wrong)[:1].tolist()
    unlimited = Decoder(SMALL, "genie-scl", corrections=64, list_size=1024).decode(LLRS, sent=SENT)
    np.testing.assert_array_equal(unlimited.bits, SENT)


@pytest.mark.parametrize("name", [name for name in VARIANTS if name != "adaptive"])
def test_a_trace_and_the_counters_agree(name):
    traced = decoder(SMALL, name, engine="reference")
    trace, stats = traced.trace(LLRS, sent=SENT), traced.decode(LLRS, sent=SENT).stats
    np.testing.assert_array_equal(trace.splits.sum(axis=1), stats["splits"])
    np.testing.assert_allclose(
        trace.live_paths[:, SMALL.info_positions].mean(1), stats["mean_paths"]
    )
    survivors = 1 + stats["splits"] - stats["pruned"] - stats["dropped"]
    np.testing.assert_array_equal(trace.live_paths[:, -1], survivors)


def test_a_trace_shows_the_list_doubling_and_adaptives_last_pass():
    trace = Decoder(SMALL, "scl").trace(LLRS[0])
    assert trace.live_paths[SMALL.info_positions[:4]].tolist() == [2, 4, 8, 8]
    assert trace.splits[SMALL.info_positions[:5]].tolist() == [1, 2, 4, 8, 8]
    adaptive = Decoder(SMALL, engine="reference")
    last = adaptive.trace(LLRS).live_paths[:, -1]
    np.testing.assert_array_equal(last, adaptive.decode(LLRS).list_size)


@pytest.mark.parametrize("nodes", ["fast", "bit"])
def test_prune_sum_loses_none_of_the_frames_that_it_calibrated_on(nodes):
    sent, llrs = noisy_frames(SMALL, 2.0, 400, calibration.SEED)
    common = {"nodes": nodes, "early_exit": False, "ebn0": 2.0, "engine": "reference"}
    pruned = Decoder(SMALL, "prune-sum", calibration_frames=400, margin=1e-3, **common).decode(llrs)
    plain = Decoder(SMALL, "fast-sscl" if nodes == "fast" else "scl", **common).decode(llrs)
    right = plain.crc_ok & (plain.bits == sent).all(axis=1)
    np.testing.assert_array_equal(pruned.bits[right], sent[right])
    assert pruned.stats["mean_paths"].mean() < 0.6 * plain.stats["mean_paths"].mean()


@pytest.mark.parametrize("arithmetic", ["minsum", "exact"])
@pytest.mark.parametrize("nodes", ["fast", "bit"])
def test_a_calibration_is_that_of_a_separate_decoder(nodes, arithmetic):
    decoder = Decoder(PolarCode(128, 48), "sscl" if nodes == "fast" else "scl")
    plan = replace(decoder._passes.plan, exact=arithmetic == "exact", flips_in_order=False)
    assert paper_figures.calibration_misfit(replace(plan, ebn0_db=2.0), 100) < 1e-4


def test_prune_sum_loses_no_more_frames_on_fast_nodes():
    code = PolarCode(256, 112)
    _, llrs = noisy_frames(code, 2.0, 20_000)
    fast, bit = (
        Decoder(code, "prune-sum", ebn0=3.5, calibration_frames=5000, nodes=nodes).decode(llrs)
        for nodes in ("fast", "bit")
    )
    assert (~fast.crc_ok).sum() <= 1.02 * (~bit.crc_ok).sum()


@pytest.mark.parametrize("name", ["sr-scl", "esr-scl", "ca-sr-scl"])
@pytest.mark.parametrize(
    "code", [UCI(100, 200), UCI(100, 150), UCI(40, 300), DCI(40, 216), UCI(19, 216)], ids=str
)
@pytest.mark.parametrize("told", [True, False])
def test_thresholds_serve_punctured_shortened_and_repeated_codes(code, name, told):
    ebn0 = 4.0 if isinstance(code, DCI) or code.k > code.n / 2 else 3.0
    sent, llrs = noisy_frames(code, ebn0, 3000)
    full, sc, ours = (
        Decoder(code, each).decode(llrs, ebn0=ebn0 if told else None)
        for each in ("fast-sscl", "sc", name)
    )
    errors = [(result.bits != sent).any(axis=1).sum() for result in (full, sc, ours)]
    assert errors[2] < errors[0] + 0.4 * (errors[1] - errors[0])
    assert ours.stats["splits"].mean() < 0.5 * full.stats["splits"].mean()


def test_a_calibration_is_cached_and_a_damaged_cache_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    runs, calibrate = [], calibration._calibrate
    monkeypatch.setattr(calibration, "_calibrate", lambda *a: runs.append(a) or calibrate(*a))
    expected = decoder(SMALL, "prune-sum").decode(LLRS)
    (cached,) = tmp_path.glob("polarsdr/*")
    decoder(SMALL, "prune-sum", margin=1, engine="reference").warm_up()
    assert len(runs) == 1
    damages = [b"", b"litter", cached.read_bytes()[:-9], cached.read_bytes()[:-4] + b"\xff" * 4]
    for damage in damages:
        cached.write_bytes(damage)
        assert_same(decoder(SMALL, "prune-sum").decode(LLRS), expected)
    np.save(cached, np.array([print] * SMALL.n), allow_pickle=True)
    assert_same(decoder(SMALL, "prune-sum").decode(LLRS), expected)
    assert len(runs) == 2 + len(damages)
    for other in ({"ebn0": 3}, {"list_size": 4}, {"nodes": "bit"}, {"arithmetic": "exact"}):
        decoder(SMALL, "prune-sum", **other)
    assert len(list(tmp_path.glob("polarsdr/*"))) == 5

    monkeypatch.setenv("XDG_CACHE_HOME", str(cached))  # not a folder: nothing can be cached
    assert_same(decoder(SMALL, "prune-sum").decode(LLRS), expected)


def keep_the_best(candidates, step, count):
    for j in np.argsort(candidates["metric"])[int(count) :]:
        candidates[j].alive = False


def test_a_users_variant_runs_on_the_reference_engine(monkeypatch):
    monkeypatch.setattr(registry, "VARIANTS", dict(registry.VARIANTS))

    @registry.variant("keep-best")
    def keep_best(plan, count=2):
        return replace(plan, trim=Rule(keep_the_best, count))

    ours = Decoder(SMALL, "keep-best", count=3)
    assert ours.engine == "reference"
    expected = Decoder(SMALL, "fast-sscl", list_size=3, engine="reference").decode(LLRS)
    assert_same(ours.decode(LLRS), expected, counters=False)
    assert Decoder(SMALL, inner="keep-best").decode(LLRS).stats["peak_paths"].max() == 2
    with pytest.raises(ValueError, match="removed every path"):
        Decoder(SMALL, "keep-best", count=0).decode(LLRS)
    with pytest.raises(ValueError, match="only the built-in rules"):
        Decoder(SMALL, "keep-best", engine="lanes")
    with pytest.raises(ValueError, match="named 'scl' already"):
        registry.variant("scl")(keep_best)


def test_the_command_lists_every_variant_and_keyword(capsys):
    assert main(["decoders", "--json"]) == 0
    listed = {entry["name"]: entry for entry in json.loads(capsys.readouterr().out)["decoders"]}
    assert list(listed) == registry.variant_names() and len(listed) == 15
    assert all(entry["summary"] and all(entry["parameters"].values()) for entry in listed.values())
    assert main(["decoders", "pss-ds"]) == 0
    text = capsys.readouterr().out
    assert "theta" in text and "list_size" in text and "prune-sum" not in text
    assert main(["decoders", "pss"]) == 2


@pytest.mark.parametrize("engine", ["lanes", "reference"])
@pytest.mark.parametrize("size", [8, 64])
def test_a_margin_opens_the_gate_until_the_list_is_full(engine, size):
    code = PolarCode(256, 120, "crc8")
    llrs = noisy_frames(code, 2.0, 40)[1]

    def splits(name, **keywords):
        result = Decoder(code, name, list_size=size, engine=engine, **keywords).decode(llrs)
        return result.stats["splits"].mean()

    found = [splits("sr-scl", omega=None, margin=margin) for margin in (0, 3, 9, np.inf)]
    assert found == sorted(set(found))
    assert found[-1] == pytest.approx(splits("fast-sscl"), rel=0.02)
