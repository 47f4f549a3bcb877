"""The messages for wrong names."""

from polarsdr.base import checks


def test_only_a_similar_name_is_suggested():
    engines = ["lanes", "reference"]
    assert "did you mean 'lanes'?" in checks.unknown("engine", "Lane", engines)
    message = checks.unknown("engine", "paths", engines)
    assert message == "unknown engine 'paths' (valid: lanes, reference)"
