"""Codes from the options of a command or a [link] table."""

import argparse
import inspect
import tomllib

import pytest

from polarsdr import Crc, PolarCode
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options
from polarsdr.code.options import CODE_KEYS, code_from_options


def typed(line):
    parser = argparse.ArgumentParser()
    add_code_arguments(parser)
    return given_code_options(parser.parse_args(line.split()))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", "PolarCode(1024, 512, crc='crc16')"),
        (
            "--n 256 --k 64 --crc none --construction 5g --bit-reversed --no-inverted",
            "PolarCode(256, 64, crc=None, construction='5g', bit_reversed=True)",
        ),
        (
            "--crc 0x1021 --crc-width 16 --crc-initial 0xFFFF --crc-reflect-in",
            "PolarCode(1024, 512, crc=Crc(0x11021, initial=0xffff, reflect_in=True))",
        ),
        ("--code dci --k 40 --n 216 --rnti 0x4601", "DCI(40, 216, rnti=0x4601)"),
        ("--code UCI --k 64 --n 200 --inverted", "UCI(64, 200, inverted=True)"),
        ("--code pbch", "PBCH()"),
        ("--code pbch --k 32 --n 864", "PBCH()"),
    ],
)
def test_typed_options(line, expected):
    assert repr(code_from_options(typed(line))) == expected


def test_sizes_take_suffixes():
    assert code_from_options(typed("--n 2048 --k 1.5k")).k == 1500


def test_a_link_table(tmp_path):
    (tmp_path / "frozen.txt").write_text("2 3 5 6")
    link = tomllib.loads('n = 8\nk = "4"\ncrc = "none"\nfrozen_format = "info"\nindex_base = 1')
    code = code_from_options({**link, "frozen_file": str(tmp_path / "frozen.txt")})
    assert code.info_positions.tolist() == [1, 2, 4, 5]


def test_every_keyword_of_a_code_is_an_option():
    crc_keys = {f"crc_{name}" for name in inspect.signature(Crc).parameters} - {"crc_polynomial"}
    assert set(CODE_KEYS) == {*inspect.signature(PolarCode).parameters, *crc_keys, "code", "rnti"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sytematic": True}, "did you mean 'systematic'"),
        ({"code": "pbhc"}, "did you mean 'pbch'"),
        ({"code": "dci", "k": 40}, "needs k, the payload bits, and n"),
        ({"code": "uci", "k": 64, "n": 200, "crc": "crc16"}, "takes no crc"),
        ({"code": "pbch", "n": 1024}, "always has k=32 and n=864"),
        ({"rnti": 1}, "rnti is an option of the code dci"),
        ({"n": "big"}, "n must be a whole number"),
        ({"crc": "none", "crc_initial": 1}, "has no CRC"),
    ],
)
def test_wrong_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        code_from_options(options)
