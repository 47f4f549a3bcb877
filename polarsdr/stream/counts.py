"""Joins the stages' counts to the run's own figures."""

from collections.abc import Iterable
from itertools import count
from typing import Any

from polarsdr.stream.block import Stage

_CLOSING_KEYS = ("hints", "warnings", "errors", "cpu_seconds")  # added at the run's end


def join_counts(
    figures: dict[str, Any], counted: Iterable[tuple[Stage, dict[str, Any]]]
) -> list[str]:
    """Add each stage's counts to `figures`, and return a sentence for each clash of keys.

    A key in `shared_counts` replaces the run's own figure. After another stage's it gets a number,
    as do the keys of a second stage of one class.
    """
    owners: dict[str, Stage | None] = dict.fromkeys([*figures, *_CLOSING_KEYS])
    clashes = []
    for stage, counts in counted:
        for key, value in counts.items():
            owner = owners.get(key)
            if key == "mean":  # a stage may know better which frames a mean should cover
                figures[key] = figures[key] | value
            elif key not in owners or (owner is None and key in stage.shared_counts):
                figures[key], owners[key] = value, stage
            elif owner is not None and _may_share(key, owner, stage):
                key = next(name for n in count(2) if (name := f"{key}_{n}") not in owners)
                figures[key], owners[key] = value, stage
            else:
                other = "the run itself" if owner is None else type(owner).__name__
                clashes.append(f"{type(stage).__name__} and {other} both count {key!r}: rename one")
    return clashes


def _may_share(key: str, first: Stage, second: Stage) -> bool:
    are_related = isinstance(first, type(second)) or isinstance(second, type(first))
    share_method = type(first).counts is type(second).counts
    return are_related or share_method or key in (*first.shared_counts, *second.shared_counts)
