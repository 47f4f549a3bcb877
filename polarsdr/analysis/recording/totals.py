"""A run's closing totals, for what its rows cannot tell. They stand in its last file."""

from typing import Any

from polarsdr.analysis.fields import number_field

TOTALS_KEY = "totals"  # in the run's description
_KEPT: tuple[str, ...] = ("samples", "samples_lost", "search_attempts")
_KEPT += ("messages_complete", "messages_incomplete", "messages_foreign", "messages_dropped")


def totals_of(summary: Any) -> dict[str, int]:
    """Those that this summary has."""
    return {key: int(count) for key in _KEPT if (count := number_field(summary, key)) is not None}
