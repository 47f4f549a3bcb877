"""Brings the tables of a stored flowgraph file up to the present version."""

from typing import Any

# The keys of version 1 that no stage of this type has any more. What they did is now always done,
# or is done by the output.
_RETIRED = {
    "deframer": ("require_complete", "output", "append"),
    "transmitter": ("first_serial",),
}
_RETIRED_EVERYWHERE = ("require_complete", "first_serial")


def from_version_1(link: dict[str, Any], stages: list[dict[str, Any]]) -> None:
    """Drop the retired keys from the [link] table and the stages' tables, in place."""
    for key in _RETIRED_EVERYWHERE:
        link.pop(key, None)
    for table in stages:
        for key in _RETIRED.get(table["type"].rpartition(":")[2].lower(), ()):
            table.pop(key, None)
