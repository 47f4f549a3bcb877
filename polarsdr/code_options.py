"""From options to a code: a flowgraph's [link] table, and the code options of the commands."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from polarsdr import checks, units

if TYPE_CHECKING:
    from polarsdr.code.mother import Code


def integer(text: str) -> int:
    """Such as 512, 0x200 or 2k. argparse names this function in its messages."""
    if not isinstance(value := units.number("it", text), int):
        raise ValueError(f"{text} is not a whole number")
    return value


def _value(kind: Any, metavar: str, text: str) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": text}


def _switch(text: str) -> dict[str, Any]:
    return {"action": argparse.BooleanOptionalAction, "help": text}


_GROUPS = {
    "code": {
        "code": _value(str, "KIND", "polar (default), or 5G NR's dci, uci or pbch"),
        "n": _value(integer, "BITS", "bits sent per frame (default 1024); E in 5G"),
        "k": _value(integer, "BITS", "payload bits per frame, without CRC (default 512); A in 5G"),
        "crc": _value(
            str,
            "NAME",
            "crc6, crc8, crc11, crc16 (default), crc24a, crc24b, crc24c, crc32, none, or a "
            "polynomial such as 0x11021",
        ),
        "construction": _value(str, "NAME", "ga (Gaussian approximation, default) or 5g"),
        "design_ebn0": _value(float, "DB", "the Eb/N0 that ga designs for (default 2)"),
        "systematic": _switch("the payload and its CRC show in the codeword"),
        "rnti": _value(integer, "ID", "the address that masks a dci's CRC (default 0)"),
    },
    "another program's code": {
        "frozen_file": _value(str, "FILE", "frozen or unfrozen positions, or a reliability order"),
        "frozen_format": _value(str, "NAME", "frozen, info, best-first or worst-first"),
        "index_base": _value(integer, "0|1", "the number of the file's first position"),
        "bit_reversed": _switch("codewords are sent in bit-reversed order"),
        "inverted": _switch("a positive soft value means 1"),
        "crc_width": _value(integer, "BITS", "for a polynomial without its leading term"),
        "crc_initial": _value(integer, "VALUE", "the CRC register's start value (default 0)"),
        "crc_final_xor": _value(integer, "VALUE", "is XORed onto the CRC (default 0)"),
        "crc_reflect_in": _switch("the CRC takes each payload byte lowest bit first"),
        "crc_reflect_out": _switch("the CRC register is reversed at the end"),
        "crc_little_endian": _switch("the CRC is sent lowest byte first"),
    },
}
_ARGUMENTS = {key: settings for group in _GROUPS.values() for key, settings in group.items()}
CODE_KEYS = (*_ARGUMENTS, "info_positions", "frozen_values")

_KEYS_OF_KIND = {
    "polar": [key for key in CODE_KEYS if key not in ("code", "rnti")],
    "dci": ["n", "k", "rnti", "inverted"],
    "uci": ["n", "k", "inverted"],
    "pbch": ["n", "k", "inverted"],
}


def option_name(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_code_arguments(parser: argparse.ArgumentParser) -> None:
    for title, arguments in _GROUPS.items():
        group = parser.add_argument_group(title)
        for key, settings in arguments.items():
            group.add_argument(option_name(key), **settings)


def given_code_options(args: argparse.Namespace) -> dict[str, Any]:
    """The code options that were typed, under their keys in [link]."""
    return {key: getattr(args, key) for key in _ARGUMENTS if getattr(args, key) is not None}


def code_from_options(options: Mapping[str, Any]) -> "Code":
    """The code that `options` describe. Keys that are left out take their defaults."""
    given = {key: _checked_option(key, value) for key, value in options.items()}
    kind = given.pop("code", "polar")
    kind = checks.choice("code", kind.lower() if isinstance(kind, str) else kind, _KEYS_OF_KIND)
    for key in given:
        if key == "rnti" and kind != "dci":
            raise ValueError(f"rnti is an option of the code dci, not of {kind}")
        if key not in _KEYS_OF_KIND[kind]:
            raise ValueError(f"the 5G code {kind} takes no {key}: the standard settles it")
    return _polar_code(given) if kind == "polar" else _nr_code(kind, given)


def _checked_option(key: str, value: Any) -> Any:
    checks.choice("code option", key, CODE_KEYS)
    if not isinstance(value, str) or _ARGUMENTS.get(key, {}).get("type") is not integer:
        return value
    try:
        return integer(value)
    except ValueError:
        raise ValueError(f"{key} must be a whole number, not {value!r}") from None


def _polar_code(given: dict[str, Any]) -> "Code":
    from polarsdr.code.crc import resolve_crc
    from polarsdr.code.polar import PolarCode

    crc_keys = [key for key in given if key.startswith("crc_")]
    settings = {key.removeprefix("crc_"): given.pop(key) for key in crc_keys}
    return PolarCode(crc=resolve_crc(given.pop("crc", "crc16"), **settings), **given)


def _nr_code(kind: str, given: dict[str, Any]) -> "Code":
    from polarsdr.nr import DCI, PBCH, UCI

    k, n = given.pop("k", None), given.pop("n", None)
    if kind == "pbch":
        if k not in (None, 32) or n not in (None, 864):
            raise ValueError("the 5G code pbch always has k=32 and n=864: leave them out")
        return PBCH(**given)
    if k is None or n is None:
        raise ValueError(
            f"the 5G code {kind} needs k, the payload bits, and n, the sent bits: "
            "for example, --k 40 --n 216"
        )
    return DCI(k, n, **given) if kind == "dci" else UCI(k, n, **given)
