"""Numbers as people type them: 433.92M, 2.4 MS/s, 10k, 2ms."""

import re
from decimal import Decimal

_NUMBER = r"([+-]?(?:\d[\d_]*+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_QUANTITY = re.compile(_NUMBER + r"([kKMgG]?|m(?=(?i:hz|s/s|sps)))(?i:hz|s/s|sps|bd|baud|db|ppm)?")
_TIME = re.compile(_NUMBER + r"((?ai:ns|us|µs|μs|ms|s|sec|min|h|d|))")
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}  # "mhz" means MHz
_SECONDS = {"ns": "1e-9", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ms": "1e-3"}
_SECONDS |= {"": "1", "s": "1", "sec": "1", "min": "60", "h": "3600", "d": "86400"}


def number(what: str, text: str) -> int | float:
    """Parse a number with an optional SI prefix and unit, or in hexadecimal.

    A whole value is an exact int: 433.92M is 433920000. `what` names the setting in an error.
    """
    text = _normalised(text)
    if re.fullmatch(r"0[xX][0-9a-fA-F]+", text):
        return int(text, 16)
    if not (match := _QUANTITY.fullmatch(text)):
        raise ValueError(f"{what} must be a number, such as 1500, 2.5 or 433.92M, not {text!r}")
    value = Decimal(match[1]) * _PREFIXES[match[2].lower()]
    return int(value) if value == value.to_integral_value() and abs(value) < 2**80 else float(value)


def integer(text: str) -> int:
    """Parse a whole number such as 512, 0x200 or 2k. argparse shows this name in its errors."""
    if not isinstance(value := number("it", text), int):
        raise ValueError(f"{text} is not a whole number")
    return value


def seconds(what: str, text: str) -> float:
    """Parse a time such as 500us, 2ms or 30min into seconds. A bare number is in seconds."""
    if not (match := _TIME.fullmatch(_normalised(text))):
        raise ValueError(f"{what} must be a time, such as 500us, 2ms, 10s or 30min, not {text!r}")
    return float(Decimal(match[1]) * Decimal(_SECONDS[match[2].lower()]))


def share(what: str, value: float | str) -> float:
    """Return a fraction from a number, or from text such as 0.15 or 15%."""
    if not isinstance(value, str):
        return value
    parsed = float(number(what, value.strip().removesuffix("%")))
    return parsed / 100 if "%" in value else parsed


def format_seconds(value: float) -> str:
    """Format a time in seconds with four significant digits, in s, ms or us."""
    if value >= 1:
        return f"{value:.4g} s"
    if value >= 1e-3:
        return f"{value * 1e3:.4g} ms"
    return f"{value * 1e6:.4g} us"


def _normalised(text: str) -> str:
    return text.strip().replace("−", "-")
