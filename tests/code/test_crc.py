"""CRCs, against published check values and a shift register."""

import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import Crc, PolarCode
from polarsdr.code.bits import AffineMap
from polarsdr.code.crc import resolve_crc
from tests.support import outside_data

REFLECTED = {"reflect_in": True, "reflect_out": True}


def crc_bits(crc, message):
    return AffineMap(*crc._affine_map(len(message)))(np.array([message], np.uint8))[0]


def crc_value(crc, message):
    return int("".join(map(str, crc_bits(crc, message))), 2)


def test_3gpp_vectors():
    cases = json.loads(outside_data("nr/crc.json").read_text())["cases"]
    assert len(cases) == 6
    for case in cases:
        crc = resolve_crc(case["crc"])
        assert crc.polynomial == sum(1 << exponent for exponent in case["poly_exponents"])
        assert crc_value(crc, list(map(int, case["message"]))) == int(case["parity"], 2)


@pytest.mark.parametrize(
    ("crc", "check"),
    [
        (resolve_crc("crc8"), 0xEA),  # CRC-8/LTE
        (resolve_crc("crc16"), 0x31C3),  # CRC-16/XMODEM
        (Crc(0x11021, 0xFFFF), 0x29B1),  # CRC-16/IBM-3740
        (Crc(0x1021, 0xFFFF, 0xFFFF, width=16, **REFLECTED), 0x906E),  # CRC-16/IBM-SDLC
        (Crc(0x1021, 0xB2AA, width=16, **REFLECTED), 0x63D0),  # CRC-16/RIELLO
        (Crc(0x8005, 0xFFFF, width=16, **REFLECTED), 0x4B37),  # CRC-16/MODBUS
        (Crc(0x80F, width=12, reflect_out=True), 0xDAF),  # CRC-12/UMTS
        (Crc(0x142F0E1EBA9EA3693), 0x6C40DF5F0B497347),  # CRC-64/ECMA-182
    ],
    ids=repr,
)
def test_check_values_of_the_catalogues(crc, check):
    assert crc_value(crc, np.unpackbits(np.frombuffer(b"123456789", np.uint8))) == check


@given(st.binary(min_size=1, max_size=28))
def test_a_frame_can_end_in_zlibs_crc(data):
    crc = Crc(0x104C11DB7, 0xFFFFFFFF, 0xFFFFFFFF, little_endian=True, **REFLECTED)
    code = PolarCode(256, 8 * len(data), crc, systematic=True)
    word = code.encode(np.unpackbits(np.frombuffer(data, np.uint8)))[code.info_positions]
    assert np.packbits(word).tobytes() == data + zlib.crc32(data).to_bytes(4, "little")


@given(st.integers(1, 64), st.lists(st.integers(0, 1), min_size=1, max_size=200), st.data())
def test_any_crc_equals_a_shift_register(width, message, data):
    low, initial, final_xor = (data.draw(st.integers(0, 2**width - 1)) for _ in range(3))
    register = initial
    for bit in message:
        feedback = register >> (width - 1) ^ bit
        register = (register << 1 ^ feedback * (low | 1)) % 2**width
    assert crc_value(Crc(low | 1, initial, final_xor, width=width), message) == register ^ final_xor


@pytest.mark.parametrize("name", ["CRC-16", " crc_16 ", "0x11021", 0x11021, np.int64(0x11021)])
def test_spellings(name):
    assert resolve_crc(name) == Crc(0x11021)


def test_a_width_settles_what_a_polynomial_means():
    assert resolve_crc("0x1021", width=16) == resolve_crc(0x11021, width=16) == Crc(0x11021)
    assert resolve_crc(Crc(0x1021, width=12)).width == 12


@pytest.mark.parametrize(
    ("crc", "message"),
    [
        (0x1021, "lack its leading term: write 0x11021"),
        ("0x04C11DB7", "write 0x104c11db7"),
        (0x864CFB, "write 0x1864cfb"),
        (0xEDB88320, "backwards: write 0x104c11db7"),
        (0xA001, "backwards: write 0x18005"),
        (16, "name the CRC"),
        (11, "name the CRC"),
        ("16", "did you mean 'crc16'"),
        (0x1234, "odd"),
        (1, "1 to 64 bits"),
        (2**65 + 1, "1 to 64 bits"),
        ("crc24", "did you mean 'crc24"),
        (16.0, "a name such as"),
        (True, "a name such as"),
    ],
)
def test_a_wrong_crc_is_explained(crc, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PolarCode(crc=crc)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Crc(0x11021, initial=0x10000), "initial value must be from 0 to 65535"),
        (lambda: Crc(0x11021, width=8), "does not fit a width of 8"),
        (lambda: resolve_crc("crc16", width=24), "has 16 bits, not 24"),
        (lambda: resolve_crc(Crc(0x11021), width=8), "has 16 bits, not 8"),
        (lambda: Crc(0xE21, little_endian=True), "whole bytes"),
        (lambda: Crc(0x11021, init=1), "did you mean 'initial'"),
        (lambda: PolarCode(64, 12, Crc(0x11021, reflect_in=True)), "whole bytes, not k=12"),
        (lambda: resolve_crc("none", initial=1), "has no CRC"),
    ],
)
def test_wrong_parameters_are_explained(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
