"""Against MATLAB's and Sionna's encoders, and against real base stations."""

import json

import numpy as np
import pytest

from polarsdr import Decoder
from polarsdr.code.nr.interleavers import input_pattern
from polarsdr.code.nr.rate_matching import RateMatcher, mother_length
from polarsdr.nr import DCI, PBCH, UCI, Broadcast
from tests.code.nr import standard
from tests.support import outside_data


def load(name, part="cases"):
    return json.loads(outside_data(name).read_text())[part]


def bits(digits, count):
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8), count=count)


def broadcast(case):
    return Broadcast(int(case["mib"], 2), case["sfn"], case["half_frame"], 4 * case["k_ssb_msb"])


@pytest.mark.parametrize(
    ("name", "count", "build"),
    [
        ("dci", 124, lambda case: DCI(case["A"], case["E"], case["rnti"])),
        ("uci", 624, lambda case: UCI(case["A"], case["E"])),
        ("pbch", 24, lambda case: PBCH()),
        ("pbch_py3gpp", 3, lambda case: PBCH()),
    ],
)
def test_every_vector_encodes_and_decodes(name, count, build):
    cases = load(f"nr/{name}.json")
    assert len(cases) == count
    for case in cases:
        code, payload = build(case), bits(case["payload"], case["A"])
        sent = bits(case["bits"], case["E"])
        assert np.array_equal(code.encode(payload), sent), case["src"]
        result = Decoder(code, "fast-sscl", list_size=2).decode(1 - 2.0 * sent)
        assert result.crc_ok, case["src"]
        assert np.array_equal(result.bits, payload), case["src"]


def test_single_stages_and_the_oracle_of_the_other_tests():
    for case in load("nr/stages.json", "encode"):
        assert mother_length(case["K"], case["E"], 2 ** case["n_max"]) == case["N"]
        settings = [case[key] for key in ("E", "n_max", "i_il", "n_pc", "n_pc_wm")]
        encoded = standard.polar_encode(bits(case["input"], case["K"]), *settings)
        assert np.array_equal(encoded, bits(case["output"], case["N"]))
    for case in load("nr/stages.json", "rate_match"):
        k, e, n, interleaved = (case[key] for key in ("K", "E", "N", "i_bil"))
        d, expected = bits(case["input"], n), bits(case["output"], e)
        assert np.array_equal(RateMatcher(k, e, n, interleaved).match(d[None])[0], expected)
        assert np.array_equal(standard.rate_match(d, k, e, interleaved), expected)
    for case in load("nr/stages.json", "segment"):
        payload = bits(case["input"], case["A"]).tolist()
        expected = [bits(block, case["K"]) for block in case["blocks"]]
        assert np.array_equal(standard.uci_blocks(payload, case["E"]), expected)
        assert UCI(case["A"], case["E"]).encode(payload).tolist() == standard.uci(
            payload, case["E"]
        )


def test_the_input_interleaver_is_the_standards_table():
    table = np.loadtxt(outside_data("nr/interleaver_164.txt"), int)
    assert np.array_equal(input_pattern(164), table)


def test_broadcast_fields_make_the_payload():
    for case in load("nr/pbch.json") + load("nr/pbch_py3gpp.json"):
        payload = broadcast(case).to_payload(case["cell_id"], case["l_max"])
        assert np.array_equal(payload, bits(case["payload"], 32))


@pytest.mark.parametrize("index", range(4))
def test_real_base_stations_decode_with_and_without_added_noise(index):
    case = load("ota_nr/pbch_soft.json")[index]
    llrs, decoder = np.array(case["llr"]), Decoder(PBCH())
    result = decoder.decode(llrs)
    assert result.crc_ok
    assert Broadcast.from_payload(result.bits, case["cell_id"]) == broadcast(case)

    noise = np.random.default_rng(index).normal(0, 2 * np.abs(llrs).mean(), (50, 864))
    assert np.mean((llrs + noise) * llrs < 0) > 0.29
    noisy = decoder.decode(llrs + noise)
    assert noisy.crc_ok.sum() >= 48
    assert (noisy.bits[noisy.crc_ok] == bits(case["payload"], 32)).all()
