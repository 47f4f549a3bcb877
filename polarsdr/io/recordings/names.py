"""What the file names of well-known programs say about a recording."""

import re
from dataclasses import dataclass
from pathlib import Path

_SPELLINGS = {
    "cf32": "cf32 fc32 cfile",
    "cs16": "cs16 sc16 ci16",
    "cs8": "cs8 sc8 ci8",
    "cu8": "cu8",
    "wav": "wav rf64",
    "sigmf": "sigmf sigmf-meta sigmf-data",
}
_EXTENSIONS = {spelt: name for name, spellings in _SPELLINGS.items() for spelt in spellings.split()}
# Elsewhere these extensions mean real samples, so they count only in SatDump's pattern.
_SATDUMP_EXTENSIONS = {"f32": "cf32", "s16": "cs16", "s8": "cs8", "u8": "cu8"}

_NUMBER = r"(?<![a-z\d.])(\d+(?:\.\d+)?)"
_FREQUENCY = re.compile(_NUMBER + r"([kmg]?)hz(?![a-z])")
_RATE = re.compile(_NUMBER + r"([kmg]?)sps(?![a-z])")
_GQRX = re.compile(r"_(\d+)_(\d+)_fc(?![a-z\d])")
_RTL_433 = re.compile(_NUMBER + r"(m)_(\d+(?:\.\d+)?)(k)(?![a-z\d])")
_AUDIO = re.compile(r"^audio_\d+hz_|hz_af(?![a-z])")
_MULTIPLES = {"": 0, "k": 3, "m": 6, "g": 9}


@dataclass(frozen=True)
class NameFacts:
    format: str | None = None
    """sigmf, wav or a raw format."""
    sample_rate: float | None = None
    frequency_hz: float | None = None
    is_audio: bool = False


def read_name(path: str | Path) -> NameFacts:
    """Knows gqrx, SDR#, SDR++, hackrf_transfer, rtl_433 and SatDump."""
    name = Path(path).name.lower()
    extension = name.rpartition(".")[2] if "." in name else ""
    format_name = _EXTENSIONS.get(extension)
    rate, frequency = _only(_RATE, name), _only(_FREQUENCY, name)
    if gqrx := _GQRX.search(name):
        frequency, rate = float(gqrx[1]), float(gqrx[2])
        format_name = format_name or ("cf32" if extension == "raw" else None)
    elif rtl_433 := _RTL_433.search(name):
        frequency, rate = _value(*rtl_433.group(1, 2)), _value(*rtl_433.group(3, 4))
    elif rate and frequency is not None:
        format_name = format_name or _SATDUMP_EXTENSIONS.get(extension)
    return NameFacts(format_name, rate or None, frequency, bool(_AUDIO.search(name)))


def _only(pattern: re.Pattern[str], name: str) -> float | None:
    """A name with two frequencies, such as a centre and a bandwidth, settles neither."""
    found = pattern.findall(name)
    return _value(*found[0]) if len(found) == 1 else None


def _value(digits: str, multiple: str) -> float:
    return float(f"{digits}e{_MULTIPLES[multiple]}")
