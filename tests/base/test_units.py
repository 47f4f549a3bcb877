"""Numbers and times with units."""

from contextlib import suppress

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from polarsdr.base import units


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("433.92M", 433_920_000),
        ("433.92 MHz", 433_920_000),
        ("433.92mhz", 433_920_000),
        ("2.4MS/s", 2_400_000),
        ("−20k", -20_000),
        ("1e6", 1_000_000),
        ("1_000", 1000),
        ("1.5dB", 1.5),
        ("0x10", 16),
    ],
)
def test_numbers(text, value):
    assert units.number("x", text) == value and type(units.number("x", text)) is type(value)


@pytest.mark.parametrize(("text", "value"), [("2ms", 0.002), ("500 µs", 5e-4), ("30min", 1800)])
def test_times(text, value):
    assert units.seconds("x", text) == value


@pytest.mark.parametrize("text", ["", "nan", "1,5", "2m", "M", "1e99999"])
def test_doubtful_text_is_refused(text):
    for parse in (units.number, units.seconds):
        with pytest.raises(ValueError, match="gain must be"):
            parse("gain", text)


@given(st.text("0123456789._-+ekMmsſKhzdn µ", max_size=8))
@example("0ſ")  # these two equal ASCII letters if case is ignored
@example("1mın")
def test_any_text_is_read_or_refused(text):
    for parse in (units.number, units.seconds):
        with suppress(ValueError):
            assert isinstance(parse("x", text), int | float)
