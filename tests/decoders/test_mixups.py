import argparse
import re
import tomllib

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.options import code_from_options
from polarsdr.decoders.mixups import diagnose

POLAR = {"n": 256, "k": 112}
DCI = {"code": "dci", "k": 40, "n": 216, "rnti": 0x4601}
X25 = {"crc_initial": 0xFFFF, "crc_final_xor": 0xFFFF, "crc_little_endian": True}


@pytest.mark.parametrize(
    ("receiver", "difference"),
    [
        (POLAR, {"inverted": True}),
        (POLAR, {"bit_reversed": True}),
        (POLAR, {"systematic": True}),
        (POLAR, {"inverted": True, "bit_reversed": True, "systematic": True}),
        ({**POLAR, "systematic": True, "inverted": True}, {"systematic": False}),
        (POLAR, {"construction": "5g", "crc_initial": 0xFFFF}),
        (POLAR, {**X25, "crc_reflect_in": True, "crc_reflect_out": True}),
        ({**POLAR, "k": 101, "crc": "crc6"}, {"bit_reversed": True}),
        (DCI, {"inverted": True}),
        (DCI, {"rnti": 0xFFFF}),
        ({"code": "uci", "k": 16, "n": 100}, {"inverted": True}),
        ({"code": "pbch"}, {"inverted": True}),
    ],
    ids=str,
)
def test_the_advice_is_what_the_transmitter_does(receiver, difference):
    _, llrs = noisy_frames(code_from_options(receiver | difference), 7, 32)
    code = code_from_options(receiver)
    assert Decoder(code, "sc").decode(llrs).crc_ok.sum() < 4
    options, keys = re.fullmatch(
        r".* with (.*) \(in \[link\]: (.*)\)\.", diagnose(code, llrs)
    ).groups()
    parser = argparse.ArgumentParser()
    add_code_arguments(parser)
    assert given_code_options(parser.parse_args(options.split())) == difference
    assert tomllib.loads(keys.replace(", ", "\n")) == difference


@pytest.mark.parametrize("receiver", [POLAR, {**POLAR, "crc": "crc6"}, DCI], ids=str)
def test_no_advice_where_none_would_help(receiver):
    code = code_from_options(receiver)
    noise = np.random.default_rng(0).normal(size=(32, code.n))
    other_size = noisy_frames(code_from_options({**receiver, "k": 30}), 12, 32)[1]
    for llrs in (noise, other_size, 0 * noise, noise[:0], noisy_frames(code, 7, 32)[1]):
        assert diagnose(code, llrs) is None


def test_no_advice_without_a_crc():
    assert diagnose(PolarCode(64, 32, None), -np.ones((32, 64))) is None
