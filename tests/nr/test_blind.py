"""`BlindDecoder` finds what a `Decoder` for each size and RNTI would find."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polarsdr import Decoder
from polarsdr.code.awgn import noisy_frames
from polarsdr.nr import DCI, BlindDecoder

SIZES, RNTIS = [39, 100], [0x4601, 0xFFFF, 0]
BLIND = BlindDecoder(SIZES, RNTIS)


def slot(seed, count):
    """Candidates near their threshold, some for a stranger, and some of noise."""
    rng, candidates = np.random.default_rng(seed), []
    for _ in range(count):
        size, rnti = rng.choice(SIZES), rng.choice([*RNTIS, 0xC601, 0x1234])
        length = 108 << rng.integers(size > 84, 5)
        ebn0_db = rng.choice([-20, 2, 3, 9])
        candidates.append(noisy_frames(DCI(size, length, rnti), ebn0_db, 1, rng)[1][0])
    return candidates


def listed(hits):
    return [(hit.candidate, hit.rnti, hit.bits.tolist()) for hit in hits]


@pytest.mark.parametrize("list_size", [1, 8, 40])
def test_the_hits_are_those_of_separate_decoders(list_size):
    candidates, expected = slot(list_size, 120), []
    decoders = {
        (size, length, rnti): Decoder(DCI(size, length, rnti), "fast-sscl", list_size=list_size)
        for size in SIZES
        for length in (108, 216, 432, 864, 1728)
        for rnti in RNTIS
        if size + 24 <= length
    }
    for number, llrs in enumerate(candidates):
        for (_, length, rnti), decoder in decoders.items():
            if length == len(llrs) and (result := decoder.decode(llrs)).crc_ok:
                expected.append((number, rnti, result.bits.tolist()))
    hits = listed(BlindDecoder(SIZES, RNTIS, list_size).decode(candidates))
    assert len(hits) > 20 and all(hit in expected for hit in hits)
    # A weak DCI can pass for two RNTIs, and then only the likelier is a hit.
    places = sorted({(number, len(bits)) for number, _, bits in expected})
    assert [(number, len(bits)) for number, _, bits in hits] == places


def test_neighbouring_rntis_each_get_only_their_own():
    sent, llrs = noisy_frames(DCI(39, 432, 0xC601), 9.0, 50)
    assert not BlindDecoder([39], [0x4601], 32).decode(llrs)
    both = BlindDecoder([39], [0x4601, 0xC601], 32).decode(llrs)
    assert listed(both) == [(number, 0xC601, bits) for number, bits in enumerate(sent.tolist())]


def test_any_dtype_scale_and_thread_gives_the_same_hits():
    whole = [np.rint(2 * llrs).clip(-127, 127) for llrs in slot(0, 20)]
    expected = listed(BLIND.decode(whole))
    forms = [
        [llrs.astype(dtype) for llrs in whole] for dtype in ("i1", "i2", "i8", "f8", ">f4", "f2")
    ]
    forms += [[llrs.tolist() for llrs in whole], (llrs.repeat(2)[::2] for llrs in whole)]
    forms += [[np.ldexp(llrs.astype(float), exponent) for llrs in whole] for exponent in (-300, 40)]
    with ThreadPoolExecutor(3) as pool:
        for hits in pool.map(pickle.loads(pickle.dumps(BLIND)).decode, forms):
            assert listed(hits) == expected != []


def test_empty_and_erased_candidates_hold_nothing():
    assert BLIND.decode([]) == BLIND.decode([np.zeros(108), np.full(864, np.nan)]) == []


def test_a_candidate_in_a_deep_fade_is_found():
    [sent], [llrs] = noisy_frames(DCI(100, 216, 0xFFFF), 12.0, 1)
    llrs[:120] *= 1e-4
    llrs[120:170] *= 1e4
    assert listed(BLIND.decode([llrs])) == [(0, 0xFFFF, sent.tolist())]


@pytest.mark.parametrize(
    ("arguments", "candidates", "message"),
    [
        (([], [1]), [], "sizes must hold"),
        ((39, [1]), [], "sizes must be a list"),
        (([141], [1]), [], "from 1 to 140"),
        (([39], [1 << 16]), [], "from 0 to 65535"),
        (([39], range(17)), [], "at most 16"),
        (([39], [1], 0), [], "list_size"),
        (([39], [1]), [np.ones(108), np.ones(324)], r"candidate 1 has shape \(324,\)"),
        (([39], [1]), np.ones(108), "give a list of arrays"),
        (([39], [1]), [np.ones(108, np.uint8)], "hard bits"),
        (([39], [1]), [np.ones(108, complex)], "real part"),
    ],
)
def test_a_wrong_argument_is_named(arguments, candidates, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BlindDecoder(*arguments).decode(candidates)
