"""Reads a recording's format, rate and frequency from its file name.

These programs' names are known:

- gqrx: gqrx_20260101_120000_433920000_2000000_fc.raw
- rtl_433: g001_433.92M_250k.cu8
- SatDump: 2026-01-01_12-00-00_2000000SPS_433920000Hz.s16
- SDR#, SDR++ and hackrf_transfer: SDRSharp_20260101_120000Z_433920kHz_IQ.wav
- SigDigger: sigdigger_20260101_120000Z_2000000_433920000_float32_iq.raw
- Universal Radio Hacker: RTL-SDR-20260101_120000-433_92MHz-2_048MSps.complex16s
- KiwiSDR: 20260101T120000Z_702000_iq.wav

So is any name with units, such as pass_437.5MHz_2Msps.cs8. An ambiguous one, such as
pass_2_048Msps.cu8, gives no rate. SDR#'s _AF files and SDR++'s audio_ files are real audio.
"""

import re
from dataclasses import astuple, dataclass
from pathlib import Path

from polarsdr.io.recordings.packing import SUFFIXES

_SPELLINGS = {
    "cf32": "cf32 fc32 cfile complex coco",
    "cs16": "cs16 sc16 ci16 complex32s",
    "cs8": "cs8 sc8 ci8 complex16s",
    "cu8": "cu8 complex16u",
    "cu16": "cu16 complex32u",
    "ci32": "cs32 ci32",
    "cf64": "cf64 fc64",
    "wav": "wav rf64",
    "sdriq": "sdriq",
    "sigmf": "sigmf sigmf-meta sigmf-data",
}
_EXTENSIONS = {spelt: name for name, spellings in _SPELLINGS.items() for spelt in spellings.split()}
# Elsewhere these extensions mean real samples, so they count only in SatDump's pattern.
_SATDUMP_EXTENSIONS = {"f32": "cf32", "s16": "cs16", "s8": "cs8", "u8": "cu8"}

# Each pattern's frequency and rate, where it has them, and the format that it implies.
_PATTERNS = {
    r"_(?P<hz>\d+)_(?P<rate>\d+)_fc(?![a-z\d])": "cf32",  # gqrx
    r"sigdigger_(\d{8}_\d{6}z_)?(?P<rate>\d+)_(?P<hz>-?\d+)_float32_iq": "cf32",
    r"-(?P<hz>\d+(_\d+)?[kmg]?)hz-(?P<rate>\d+(_\d+)?[kmg]?)sps": None,  # Universal Radio Hacker
    r"(?<![a-z\d.])(?P<hz>\d+(\.\d+)?m)_(?P<rate>\d+(\.\d+)?k)(?![a-z\d])": None,  # rtl_433
    r"^\d{8}t\d{6}z_(?P<hz>\d+)_.*iq\.wav$": None,  # KiwiSDR
    r"^gqrx_\d{8}_\d{6}_(?P<hz>\d+)\.wav$": None,
}
_NUMBER = r"(?<![a-z\d.])\d+(?:\.\d+)?[kmg]?"
# In 2_048MSps the digits may be one number or two. The seconds of a time are not in doubt.
_AMBIGUOUS = re.compile(r"(?<!\d\d[-:.]\d\d[-:.])(?<![a-z\d.])(?:0|[1-9]\d{0,3})[_,]$")
_AUDIO = re.compile(r"^audio_\d+hz_|hz_af(?![a-z])|^gqrx_\d{8}_\d{6}_\d+\.wav$")
_MULTIPLES = {"k": "e3", "m": "e6", "g": "e9"}


@dataclass(frozen=True)
class NameFacts:
    """What a name says, with None for what it leaves open."""

    format: str | None = None
    """sigmf, wav or a raw format."""
    sample_rate: float | None = None
    frequency_hz: float | None = None
    is_audio: bool = False

    def or_else(self, other: "NameFacts") -> "NameFacts":
        """These facts, completed from `other`."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return NameFacts(*(mine or theirs for mine, theirs in pairs))


def read_name(path: str | Path) -> NameFacts:
    """What this file's name says, under any suffixes of compression and archives."""
    name = Path(path).name.lower()
    while name.endswith(SUFFIXES):
        name = name.rpartition(".")[0]
    extension = name.rpartition(".")[2] if "." in name else ""
    format_name = _EXTENSIONS.get(extension)
    rate, frequency = _number_with_unit("sps", name), _number_with_unit("hz", name)
    for pattern, implied in _PATTERNS.items():
        if match := re.search(pattern, name):
            frequency, rate = _value(match["hz"]), _value(match.groupdict().get("rate", "0"))
            format_name = format_name or (implied if extension == "raw" else None)
            break
    if rate and frequency is not None and not match:
        format_name = format_name or _SATDUMP_EXTENSIONS.get(extension)
    return NameFacts(format_name, rate or None, frequency, bool(_AUDIO.search(name)))


def _number_with_unit(unit: str, name: str) -> float | None:
    """The name's number with this unit, or None if it has none, several, or an ambiguous one."""
    found = list(re.finditer(f"({_NUMBER}){unit}(?![a-z])", name))
    if len(found) != 1:
        return None
    may_be_decimals = re.fullmatch(r"\d{1,6}[kmg]", found[0][1])
    is_ambiguous = may_be_decimals and _AMBIGUOUS.search(name, 0, found[0].start())
    return None if is_ambiguous else _value(found[0][1])


def _value(number: str) -> float:
    return float(number[:-1].replace("_", ".") + _MULTIPLES.get(number[-1], number[-1]))
