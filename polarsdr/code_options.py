"""From options to a code: a flowgraph's [link] table, and the code options of the commands."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from polarsdr import checks

if TYPE_CHECKING:
    from polarsdr.code.mother import Code


def whole_number(text: str) -> int:
    """Decimal, or hexadecimal after 0x."""
    return int(text, 16 if text.strip().lower().startswith("0x") else 10)


def _value(kind: Any, metavar: str, text: str) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text}


def _switch(text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": text}


_ARGUMENTS = {
    "code": _value(str, "KIND", "polar (default), or 5G NR's dci, uci or pbch"),
    "n": _value(whole_number, "BITS", "bits sent per frame (default 1024; E in 5G)"),
    "k": _value(whole_number, "BITS", "payload bits per frame, without CRC (default 512; A in 5G)"),
    "crc": _value(str, "NAME", "crc6, crc8, crc11, crc16 (default), crc24a, crc32, 0x11021, none"),
    "design_ebn0": _value(float, "DB", "the Eb/N0 that the code is designed for (default 2)"),
    "systematic": _switch("the payload and its CRC show in the codeword"),
}
CODE_KEYS = (*_ARGUMENTS, "info_positions")


def add_code_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("code")
    for key, settings in _ARGUMENTS.items():
        group.add_argument("--" + key.replace("_", "-"), **settings)


def given_code_options(args: argparse.Namespace) -> dict[str, Any]:
    """The code options that were typed, under their keys in [link]."""
    return {key: getattr(args, key) for key in _ARGUMENTS if getattr(args, key) is not None}


def code_from_options(options: Mapping[str, Any]) -> "Code":
    """The code that `options` describe. Keys that are left out take their defaults."""
    from polarsdr.code.polar import PolarCode

    for key in options:
        checks.choice("code option", key, CODE_KEYS)
    given = dict(options)
    checks.choice("code", given.pop("code", "polar"), ["polar"])
    return PolarCode(**given)
