"""From options to a code: a flowgraph's [link] table, and the code options of the commands."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from polarsdr.base import checks, units

if TYPE_CHECKING:
    from polarsdr.code.embedding import Code


# The type of each key that has an option on the command line.
OPTION_TYPES: dict[str, type] = {
    "code": str,
    "n": int,
    "k": int,
    "crc": str,
    "construction": str,
    "design_ebn0": float,
    "design_erasure": float,
    "rate_matching": str,
    "convolution": str,
    "systematic": bool,
    "rnti": int,
    "frozen_file": str,
    "frozen_format": str,
    "index_base": int,
    "bit_reversed": bool,
    "inverted": bool,
    "crc_width": int,
    "crc_initial": int,
    "crc_final_xor": int,
    "crc_reflect_in": bool,
    "crc_reflect_out": bool,
    "crc_little_endian": bool,
}
CODE_KEYS = (*OPTION_TYPES, "info_positions", "frozen_values", "dynamic_frozen")

_KEYS_OF_KIND = {
    "polar": [key for key in CODE_KEYS if key not in ("code", "rnti")],
    "dci": ["n", "k", "rnti", "inverted"],
    "uci": ["n", "k", "inverted"],
    "pbch": ["n", "k", "inverted"],
}


def code_from_options(options: Mapping[str, Any]) -> "Code":
    """Build the code that `options` describe. Keys that are left out take their defaults."""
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
    if key == "rnti" and isinstance(value, list):  # as with any option, the last one counts
        value = value[-1] if value else 0
    if not isinstance(value, str) or OPTION_TYPES.get(key) is not int:
        return value
    try:
        return units.integer(value)
    except ValueError:
        raise ValueError(f"{key} must be a whole number, not {value!r}") from None


def _polar_code(given: dict[str, Any]) -> "Code":
    from polarsdr.code.crc import resolve_crc
    from polarsdr.code.polar import PolarCode

    if isinstance(taps := given.get("convolution"), str):
        if not re.fullmatch(r"1[01, ]*", taps.strip(" []()")):
            raise ValueError(f"convolution must be taps from tap 0, such as 1011011, not {taps!r}")
        given["convolution"] = [int(tap) for tap in re.findall("[01]", taps)]
    if isinstance(listed := given.get("dynamic_frozen"), dict):  # TOML's keys are text
        given["dynamic_frozen"] = {units.integer(str(key)): listed[key] for key in listed}
    crc_keys = [key for key in given if key.startswith("crc_")]
    settings = {key.removeprefix("crc_"): given.pop(key) for key in crc_keys}
    return PolarCode(crc=resolve_crc(given.pop("crc", "crc16"), **settings), **given)


def _nr_code(kind: str, given: dict[str, Any]) -> "Code":
    from polarsdr.code.nr.channels import DCI, PBCH, UCI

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
