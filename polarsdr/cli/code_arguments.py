"""The code's options on the command line."""

import argparse
from typing import Any

from polarsdr.base import units
from polarsdr.code.options import OPTION_TYPES

# Each option's placeholder and help.
_GROUPS: dict[str, dict[str, tuple[str | None, str]]] = {
    "code": {
        "code": ("KIND", "polar (default), or 5G NR's dci, uci or pbch"),
        "n": ("BITS", "bits sent per frame (default 1024); E in 5G"),
        "k": ("BITS", "payload bits per frame, without CRC (default 512); A in 5G"),
        "crc": (
            "NAME",
            "crc6, crc8, crc11, crc16, crc24a, crc24b, crc24c, crc32, none, or a polynomial such "
            "as 0x11021 (default crc16, but crc24c on the radio link)",
        ),
        "construction": ("NAME", "ga (Gaussian approximation, default), 5g, bec, pw or rm"),
        "design_ebn0": ("DB", "the Eb/N0 that ga and bec design for (default 2)"),
        "design_erasure": ("P", "the erasure probability that bec designs for instead"),
        "rate_matching": ("NAME", "shorten or puncture, if n is no power of two"),
        "convolution": ("TAPS", "makes a PAC code, such as 1011011; tap 0 first"),
        "systematic": (None, "the payload and its CRC show in the codeword"),
        "rnti": ("ID", "the address that masks a dci's CRC (default 0); nr-rx takes several"),
    },
    "another program's code": {
        "frozen_file": ("FILE", "frozen or unfrozen positions, or a reliability order"),
        "frozen_format": (
            "NAME",
            "frozen, info, best-first, worst-first, lowest-best or highest-best",
        ),
        "index_base": ("0|1", "the number of the file's first position"),
        "bit_reversed": (None, "codewords are sent in bit-reversed order"),
        "inverted": (None, "a positive soft value means 1"),
        "crc_width": ("BITS", "for a polynomial without its leading term"),
        "crc_initial": ("VALUE", "the CRC register's start value (default 0)"),
        "crc_final_xor": ("VALUE", "is XORed onto the CRC (default 0)"),
        "crc_reflect_in": (None, "the CRC takes each payload byte lowest bit first"),
        "crc_reflect_out": (None, "the CRC register is reversed at the end"),
        "crc_little_endian": (None, "the CRC is sent lowest byte first"),
    },
}


def option_name(key: str) -> str:
    """Return a key's spelling as an option: bit_reversed gives --bit-reversed."""
    return "--" + key.replace("_", "-")


def add_code_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe a code, none of which has a default in the parser."""
    for title, arguments in _GROUPS.items():
        group = parser.add_argument_group(title)
        for key, (placeholder, text) in arguments.items():
            name, kind = option_name(key), OPTION_TYPES[key]
            if kind is bool:
                group.add_argument(name, action=argparse.BooleanOptionalAction, help=text)
            elif key == "rnti":
                group.add_argument(
                    name, type=units.integer, action="append", metavar=placeholder, help=text
                )
            else:
                parse = units.integer if kind is int else kind
                group.add_argument(name, type=parse, metavar=placeholder, help=text)


def given_code_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the code options that were typed, under their keys in [link]."""
    given = {key: getattr(args, key) for key in OPTION_TYPES if getattr(args, key) is not None}
    if len(given.get("rnti", ())) == 1:
        given["rnti"] = given["rnti"][0]
    return given
