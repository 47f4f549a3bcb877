"""The text of a sweep's levels and decoders."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from polarsdr.analysis.sweep.axes import parse_decoders, parse_levels


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ("1:2:0.5", [1, 1.5, 2]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("1:2:0.4", [1, 1.4, 1.8]),
        ("2:2:1", [2]),
        ("−1", [-1]),
        ("3, 1:2:1 ,2.0", [1, 2, 3]),
    ],
)
def test_levels(text, levels):
    assert parse_levels(text) == levels


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1:2", "START:STOP:STEP"),
        ("nan", "START:STOP:STEP"),
        ("", "START:STOP:STEP"),
        ("1:2:0", "STEP"),
        ("1:0.5:3", "STOP is below START"),
        ("0:60:1e-6", "number of values of --ebn0"),
        ("1e999", "finite"),
        ("1,5:2,5:0,5", "START:STOP:STEP"),
    ],
)
def test_wrong_levels(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_levels(text)


def test_parameters_are_typed_ordered_and_multiplied_out():
    choices = parse_decoders("prune-delta: list-size=4/8, delta=12.0")
    assert list(map(str, choices)) == [f"prune-delta:delta=12,list_size={size}" for size in (4, 8)]
    (choice,) = parse_decoders("adaptive:schedule=[1,8],inner=sr-scl,omega=None,early_exit=false")
    expected = {"schedule": (1, 8), "inner": "sr-scl", "omega": None, "early_exit": False}
    assert dict(choice.parameters) == expected


@pytest.mark.parametrize("text", ["scl:4", "scl:a=", "scl:a=1,a=2", "scl:=1", "scl:a=1/"])
def test_wrong_parameters(text):
    with pytest.raises(ValueError, match="--decoder"):
        parse_decoders(text)


@given(st.text("ab:=,/[] 1.e-", max_size=12))
@example("[ ]")
def test_a_decoders_name_reads_back_as_itself_or_is_refused(text):
    try:
        choices = parse_decoders(f"scl:a={text}")
    except ValueError:
        return
    for choice in choices:
        assert parse_decoders(str(choice)) == [choice]
