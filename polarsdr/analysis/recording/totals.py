"""A run's closing totals and times, which its rows cannot give. Its last file has them."""

import time
from typing import Any

import numpy as np

from polarsdr.analysis.fields import number_field
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context

TOTALS_KEY = "totals"  # in the run's description
LISTENED_KEY = "listened"  # there, and in a snapshot
_KEPT: tuple[str, ...] = ("samples", "samples_lost", "search_attempts")
_KEPT += ("messages_complete", "messages_incomplete", "messages_foreign", "messages_dropped")


def totals_of(summary: Any) -> dict[str, int]:
    """Return the counts of samples, messages and 5G search attempts that a summary has."""
    return {key: int(count) for key in _KEPT if (count := number_field(summary, key)) is not None}


def time_listened(context: Context, summary: dict[str, Any]) -> dict[str, float]:
    """Return the Unix times `from` and `until` which a run has listened, on its rows' clock."""
    edge, latest = context.edge, context.path[0].latest if context.path else None
    if edge.recorded_time and edge.time_of and isinstance(latest, Samples):
        first = latest.end - summary["samples"] - summary["samples_lost"]
        start, end = edge.time_of(np.array([first, latest.end])).tolist()
    else:
        end = time.time()
        start = end - summary.get("seconds", 0)
    return {"from": start, "until": end}
