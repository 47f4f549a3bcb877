"""Users' text never reaches a terminal as control characters."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.base.terminal import printable
from polarsdr.cli import main
from tests.analysis.sweep.inline import inline  # noqa: F401

HOSTILE = "a\x1b[2J\r\x9b\u202eb"


@given(st.text())
def test_printable_text_stays_and_all_else_is_written_out(text):
    assert printable(text).isprintable()
    assert (printable(text) == text) == text.isprintable()


@pytest.mark.usefixtures("inline")
@pytest.mark.parametrize(
    "commands",
    [
        ["run file-rx --input {}"],
        ["run loopback --frames 5 --record {}", "report {} --output {}.html"],
        ["simulate --n 32 --k 8 --ebn0 0 --min-errors 1 --workers 1 --output {}"],
        ["run file-tx --input /dev/null --output {}.cs8", "run file-rx --input {}.cs8 --output {}"],
    ],
)
def test_a_name_with_control_characters(commands, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in commands:
        main([word.format(HOSTILE) for word in command.split()])
    said = "".join(capsys.readouterr())
    assert printable(HOSTILE) in said and said.replace("\n", "").isprintable()
