"""`PolarCode`, against the definition and GNU Radio's codewords."""

import functools
import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import Crc, Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.bits import pack_words, unpack_words
from polarsdr.code.embedding import mother_of
from polarsdr.code.transform import transform_words
from polarsdr.nr import DCI
from tests.support import outside_data


def generator(n):
    return functools.reduce(np.kron, [np.array([[1, 0], [1, 1]])] * (n.bit_length() - 1))


def reversal(n):
    return [int(f"{index:0{n.bit_length() - 1}b}"[::-1], 2) for index in range(n)]


def bits(text):
    return np.array(list(text), np.uint8)


@st.composite
def arbitrary_codes(draw):
    """Keywords of a code on any set of positions, and payloads for it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = 1 << draw(st.integers(1, 9))
    crcs = [Crc(0x61), Crc(0x11021, 0xFFFF, 0x1234), Crc(0x104C11DB7)]
    crc = draw(st.sampled_from([None, *(crc for crc in crcs if crc.width < n)]))
    width = crc.width if crc else 0
    k = int(rng.integers(1, n - width + 1))
    keywords = {
        "n": n,
        "k": k,
        "crc": crc,
        "info_positions": rng.permutation(n)[: k + width],
        "frozen_values": rng.integers(0, 1 + draw(st.booleans()), n - k - width),
        **{name: draw(st.booleans()) for name in ("systematic", "bit_reversed", "inverted")},
    }
    return keywords, rng.integers(0, 2, (draw(st.integers(1, 5)), k), np.uint8)


@given(arbitrary_codes())
def test_codewords_follow_the_definition(case):
    keywords, payloads = case
    code = PolarCode(**keywords)
    x = code.encode(payloads) ^ code.inverted
    x = x[:, reversal(code.n)] if code.bit_reversed else x
    u = x @ generator(code.n) % 2
    assert (np.delete(u, code.info_positions, axis=1) == keywords["frozen_values"]).all()
    message = (x if code.systematic else u)[:, code.info_positions]
    assert np.array_equal(message[:, : code.k], payloads)
    if code.crc:
        matrix, offset = code.crc._affine_map(code.k)
        assert np.array_equal(message[:, code.k :], (payloads @ matrix + offset) % 2)


@given(arbitrary_codes(), st.sampled_from([np.int8, np.float32]))
def test_clean_frames_decode(case, dtype):
    keywords, payloads = case
    code = PolarCode(**keywords)
    llrs = np.where(code.encode(payloads), -128, 127).astype(dtype)
    result = Decoder(code, "sc").decode(llrs)
    assert np.array_equal(result.bits, payloads)
    assert result.crc_ok.all()


@pytest.mark.parametrize("stages", [1, 2, 5, 6, 7, 15, 20])
def test_lengths_up_to_the_limit(stages):
    n = 1 << stages
    code = PolarCode(n, n // 2, "crc16" if n > 32 else None, systematic=True)
    payloads = np.random.default_rng(stages).integers(0, 2, (2, code.k), np.uint8)
    codewords, mother = code.encode(payloads), mother_of(code)
    assert np.array_equal(codewords[:, mother.payload_positions], payloads)
    u = unpack_words(transform_words(pack_words(codewords)), code.n)
    assert not np.delete(u, code.info_positions, axis=1).any()
    assert (codewords @ mother.checks.T % 2 == mother.check_values).all()


def test_results_follow_the_inputs_shape_whatever_its_layout():
    code = PolarCode()
    payloads = np.random.default_rng(1).integers(0, 2, (1100, 512), np.uint8)
    codewords = code.encode(payloads)
    assert (codewords.dtype, codewords.shape) == (np.uint8, (1100, 1024))
    assert np.array_equal(code.encode(payloads[-1].tolist()), codewords[-1])
    assert np.array_equal(code.encode(payloads[::-3].astype(bool)), codewords[::-3])
    assert np.array_equal(code.encode(np.asfortranarray(payloads, float)), codewords)
    assert code.encode(payloads[:0]).shape == (0, 1024)


def test_a_code_cannot_be_changed_even_after_pickling():
    code = PolarCode(64, 20, systematic=True, inverted=True)
    copy = pickle.loads(pickle.dumps(code))
    assert repr(copy) == "PolarCode(64, 20, crc='crc16', systematic=True, inverted=True)"
    assert np.array_equal(copy.encode([1] * 20), code.encode([1] * 20))
    with pytest.raises(ValueError, match="read-only"):
        copy.info_positions[0] = 0
    with pytest.raises(AttributeError):
        copy.k = 3


def test_noisy_frames_are_true_llrs_at_the_stated_ebn0():
    code = PolarCode(256, 64)
    payloads, llrs = noisy_frames(code, 3, 400)
    aligned = llrs * (1 - 2.0 * code.encode(payloads))
    assert aligned.mean() == pytest.approx(4 * 10**0.3 * 64 / 256, rel=0.02)
    assert aligned.var() == pytest.approx(2 * aligned.mean(), rel=0.03)


def gnuradio_code(case, block, **keywords):
    return PolarCode(
        case["N"],
        case["K"],
        None,
        info_positions=np.delete(np.arange(case["N"]), case["frozen_positions"]),
        systematic=case[block].endswith("systematic"),
        bit_reversed=True,
        **keywords,
    )


def test_gnuradio_codewords():
    cases = json.loads(outside_data("gnuradio/encoder.json").read_text())["cases"]
    assert len(cases) == 19
    for case in cases:
        code = gnuradio_code(case, "encoder", frozen_values=bits(case["frozen_values"]))
        for frame in case["frames"]:
            payload, codeword = bits(frame["input"]), bits(frame["codeword"])
            assert np.array_equal(code.encode(payload), codeword)
            assert np.array_equal(Decoder(code, "sc").decode(1 - 2.0 * codeword).bits, payload)


def test_gnuradio_soft_frames_decode_as_gnuradio_decodes_them():
    cases = json.loads(outside_data("gnuradio/decoder.json").read_text())["cases"]
    assert sum(len(case["frames"]) for case in cases) == 72
    for case in cases:
        code, frames = gnuradio_code(case, "decoder", inverted=True), case["frames"]
        soft = [frame["soft"] for frame in frames]
        theirs = np.array([bits(frame["sc_output"]) for frame in frames])
        assert np.array_equal(Decoder(code, "sc", engine="reference").decode(soft).bits, theirs)
        # The default engine rounds its LLRs, so it may lose a lost frame in another way.
        right = [frame["sc_output"] == frame["sent"] for frame in frames]
        assert np.array_equal(Decoder(code, "sc").decode(soft).bits[right], theirs[right])


SMALL = {"n": 8, "k": 4, "crc": None}


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"n": 1}, ValueError, "n must be from 2 to 1048576"),
        ({"n": 1 << 21}, ValueError, "n must be from 2 to 1048576"),
        ({"n": 1024.0}, TypeError, "n must be a whole number"),
        ({"k": 0}, ValueError, "k must be at least 1"),
        ({"k": 1020}, ValueError, "k=1020 and 16 CRC bits do not fit in n=1024"),
        ({"n": 256}, ValueError, "k=512 and 16 CRC bits do not fit in n=256"),
        ({"design_ebn0": float("nan")}, ValueError, "design_ebn0 must be finite"),
        ({"systematic": "no"}, TypeError, "systematic must be true or false"),
        ({"sytematic": True}, TypeError, "'sytematic': did you mean 'systematic'"),
        ({"design_snr": 2}, TypeError, "did you mean 'design_ebn0'"),
        ({"construction": "5gnr"}, ValueError, "did you mean '5g'"),
        ({"index_base": 1}, ValueError, "describe a frozen_file"),
        ({"construction": "5g", "frozen_file": "a"}, ValueError, "give only one"),
        ({"info_positions": "set.txt"}, TypeError, "a path goes in frozen_file"),
        ({**SMALL, "info_positions": [5, 6, 7]}, ValueError, "must list 4 positions"),
        ({**SMALL, "info_positions": [4, 6, 7, 8]}, ValueError, "0 to 7, but include 8"),
        ({**SMALL, "info_positions": [-1, 5, 6, 7]}, ValueError, "include -1"),
        ({**SMALL, "info_positions": [5, 5, 6, 7]}, ValueError, "5 more than once"),
        ({**SMALL, "info_positions": [3.5, 5, 6, 7]}, TypeError, "whole numbers"),
        ({**SMALL, "frozen_values": [0, 1]}, ValueError, "must list 4 bits"),
    ],
)
def test_wrong_arguments_are_explained(keywords, error, message):
    with pytest.raises(error, match=message):
        PolarCode(**keywords)


@pytest.mark.parametrize(
    ("payloads", "error", "message"),
    [
        ([0, 1, 1], ValueError, r"shape \(4,\) or \(frames, 4\)"),
        (np.zeros((2, 2, 3)), ValueError, "shape"),
        ([1, -1, 1, 1], ValueError, "only 0 and 1"),
        (np.array([0, 1, 2, 1], np.uint8), ValueError, "only 0 and 1"),
        ([0, 1, np.nan, 1], ValueError, "only 0 and 1"),
        ("0110", TypeError, "array of the bits"),
    ],
)
def test_wrong_payloads_are_explained(payloads, error, message):
    with pytest.raises(error, match=message):
        PolarCode(**SMALL).encode(payloads)


def test_codes_that_send_the_same_bits_are_equal():
    code = PolarCode(64, 20)
    same = [PolarCode(64, 20), PolarCode(64, 20, info_positions=code.info_positions)]
    assert len({code, *same}) == 1
    others = [PolarCode(64, 21), PolarCode(64, 20, inverted=True), PolarCode(64, 25, "crc11"), None]
    assert all(code != other for other in others)
    assert DCI(40, 108, 7) == DCI(40, 108, 7) != DCI(40, 108, 8)


def test_a_design_point_that_has_no_effect_is_warned_of():
    with pytest.warns(UserWarning, match="design_ebn0 has no effect"):
        PolarCode(64, 20, construction="5g", design_ebn0=4)
