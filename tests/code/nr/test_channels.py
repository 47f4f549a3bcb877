"""DCI, UCI and PBCH, against a step-by-step encoder."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from polarsdr import Decoder
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import embedding_of, mother_of
from polarsdr.nr import DCI, PBCH, UCI, Broadcast
from tests.code.nr import standard

# Puncturing, shortening, repetition, parity-check bits, and two blocks of odd sizes.
CODES = [DCI(40, 216, 0x4601), DCI(40, 108), PBCH(), UCI(16, 100), UCI(64, 150), UCI(1013, 1501)]


def check_both_directions(code, encode):
    payloads = np.random.default_rng(code.n).integers(0, 2, (3, code.k), np.uint8)
    sent = code.encode(payloads)
    assert sent[1].tolist() == encode(payloads[1].tolist())
    result = Decoder(code, "fast-sscl").decode(1 - 2.0 * sent)
    assert np.array_equal(result.bits, payloads)
    assert result.crc_ok.all()


@given(st.integers(1, 140), st.integers(0, 500), st.integers(0, 0xFFFF))
@example(1, 0, 0)
@example(11, 72, 0xFFFF)
@example(140, 0, 1)
@example(140, 8192 - 164, 1)
def test_dci_of_any_size(a, spare, rnti):
    e = max(a, 12) + 24 + spare
    check_both_directions(DCI(a, e, rnti), lambda payload: standard.dci(payload, e, rnti))


@given(st.integers(12, 19), st.integers(0, 300))
@example(12, 0)
@example(19, 186)
@example(19, 187)  # from here, a parity bit goes to a row of least weight
def test_uci_with_parity_check_bits(a, spare):
    e = a + 9 + spare
    check_both_directions(UCI(a, e), lambda payload: standard.uci(payload, e))


@given(st.integers(20, 1706), st.integers(23, 2000))
@example(20, 11)
@example(359, 8192 - 359)
@example(360, 1087 - 360)
@example(361, 1089 - 361)
@example(1012, 11)
@example(1013, 23)
@example(1706, 16385 - 1706)
def test_longer_uci(a, spare):
    check_both_directions(UCI(a, a + spare), lambda payload: standard.uci(payload, a + spare))


def test_another_rnti_fails():
    _, llrs = noisy_frames(DCI(40, 216, 0x4601), 8, 20)
    assert Decoder(DCI(40, 216, 0x4601)).decode(llrs).crc_ok.all()
    assert not Decoder(DCI(40, 216, 0xC601), "sc").decode(llrs).crc_ok.any()


def test_parity_check_bits_steer_the_list():
    plain = UCI(19, 300)
    mother = mother_of(plain)
    unfrozen = np.union1d(mother.unfrozen, list(mother.parity_bits))
    vars(embedding_of(plain).block)["mother"] = replace(mother, unfrozen=unfrozen, parity_bits={})

    payloads, llrs = noisy_frames(UCI(19, 300), 1, 600)
    steered, unsteered = (
        (Decoder(code, "fast-sscl").decode(llrs).bits != payloads).any(axis=1).sum()
        for code in (UCI(19, 300), plain)
    )
    assert steered < 0.9 * unsteered


@pytest.mark.parametrize("code", CODES, ids=repr)
def test_llrs_of_any_type_and_scale(code):
    payloads, llrs = noisy_frames(code, 8, 8)
    certain = np.where(code.encode(payloads), -np.inf, np.inf)
    holed = llrs.copy()
    holed[:, ::50] = np.nan
    for given_llrs in (
        np.clip(certain, -128, 127).astype(np.int8),
        np.clip(certain, -3e38, 3e38).astype(np.float32),
        certain,
        holed,
        np.asfortranarray(llrs, np.float16),
        llrs * np.float64(1e-200).reshape(1),
        llrs * np.float32(1e30),
    ):
        result = Decoder(code).decode(given_llrs)
        assert np.array_equal(result.bits, payloads)
        assert result.crc_ok.all()


@pytest.mark.parametrize("erasure", [0, np.nan])
@pytest.mark.parametrize("code", CODES, ids=repr)
def test_erased_frames_are_never_good(code, erasure):
    assert not Decoder(code).decode(np.full(code.n, erasure)).crc_ok


def test_a_frame_is_good_only_if_both_of_its_blocks_are():
    code = UCI(1013, 1501)
    llrs = noisy_frames(code, 8, 4)[1]
    llrs[1, :750], llrs[2, 750:1500], llrs[3, -1] = 0, np.nan, -np.inf
    assert Decoder(code).decode(llrs).crc_ok.tolist() == [True, False, False, True]


def test_repeats_add_up_and_one_bad_repeat_spoils_no_other():
    llrs = np.ones((1, 864), np.float32)
    llrs[0, [0, 1, 2, 514]] = np.nan, -np.inf, np.inf, -np.inf
    assert embedding_of(PBCH()).to_mother(llrs)[0, [0, 1, 2, 3, 511]].tolist() == [
        1,
        -np.inf,
        0,
        2,
        1,
    ]


@pytest.mark.parametrize("code", CODES, ids=repr)
def test_batches_of_any_size_and_pickling(code):
    payloads, llrs = noisy_frames(code, 3, 700)
    copy = pickle.loads(pickle.dumps(code))
    assert np.array_equal(copy.encode(payloads[-1]), code.encode(payloads)[-1])
    last = embedding_of(copy).to_mother(llrs[-1:])
    assert np.array_equal(embedding_of(code).to_mother(llrs)[-len(last) :], last)
    assert Decoder(code).decode(1.0 * code.encode(payloads[:0])).bits.shape == (0, code.k)


def test_the_opposite_sign():
    payloads, llrs = noisy_frames(UCI(64, 150), 8, 8)
    inverted = UCI(64, 150, inverted=True)
    assert np.array_equal(Decoder(inverted).decode(-llrs).bits, payloads)
    assert np.array_equal(inverted.encode(payloads), 1 - UCI(64, 150).encode(payloads))


@given(st.integers(0, 2**17 - 1), st.integers(0, 1023), st.integers(0, 7), st.integers(0, 1007))
def test_broadcast_with_64_blocks_leaves_their_index_unscrambled(rest, sfn, ssb_bits, cell_id):
    fields = Broadcast(sfn >> 4 << 17 | rest, sfn, 1, ssb_bits)
    payload = fields.to_payload(cell_id, 64)
    assert payload[[5, 3, 2]] @ [4, 2, 1] == ssb_bits
    assert Broadcast.from_payload(payload, cell_id, 64) == fields


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DCI(0, 108), "payload size a .* from 1 to 140"),
        (lambda: DCI(141, 432), "from 1 to 140"),
        (lambda: DCI(100, 108), "with 100 payload bits, the sent size e .* from 124 to 8192"),
        (lambda: DCI(5, 35), "from 36 to 8192"),
        (lambda: DCI(40, 216.0), "whole number"),
        (lambda: DCI(40, 216, 65536), "rnti must be from 0 to 65535"),
        (lambda: DCI(40, 216, rnit=1), "did you mean 'rnti'"),
        (lambda: UCI(11, 100), "not polar coded"),
        (lambda: UCI(1707, 4000), "from 12 to 1706"),
        (lambda: UCI(12, 20), "from 21 to 8192"),
        (lambda: UCI(359, 8193), "from 370 to 8192"),
        (lambda: UCI(500, 100), "from 511 to 16385"),
        (lambda: UCI(1013, 1035), "from 1036 to 16385"),
        (lambda: PBCH().encode([0] * 24), r"shape \(32,\)"),
        (lambda: Broadcast(0, 598), "top six of sfn=598"),
        (lambda: Broadcast(0, 0).to_payload(1008), "cell_id"),
        (lambda: Broadcast.from_payload([0] * 32, 1, l_max=16), "l_max must be 4, 8 or 64"),
    ],
)
def test_wrong_arguments_are_explained(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
