"""A run's closing totals, which its rows cannot give. Its last file's description has them."""

from typing import Any

from polarsdr.analysis.fields import number_field

TOTALS_KEY = "totals"  # in the run's description
_KEPT: tuple[str, ...] = ("samples", "samples_lost", "search_attempts")
_KEPT += ("messages_complete", "messages_incomplete", "messages_foreign", "messages_dropped")


def totals_of(summary: Any) -> dict[str, int]:
    """Return the counts of samples, messages and 5G search attempts that a summary has."""
    return {key: int(count) for key in _KEPT if (count := number_field(summary, key)) is not None}
