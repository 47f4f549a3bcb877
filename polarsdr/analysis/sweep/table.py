"""A sweep's results as a table, for the terminal and the report."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from polarsdr.analysis.sweep.results import Results
from polarsdr.base.terminal import printable

Columns = Mapping[str, str]  # from each title to its cells' format
_COLUMNS = {
    "frames": "{frames:,}",
    "errors": "{frame_errors:,}",
    "FER": "{fer:.2e}",
    "95% interval": "{fer_low:.1e} to {fer_high:.1e}",
    "BER": "{ber:.2e}",
    "LLR updates": "{llr_updates:,.0f}",
    "sorts": "{sorts:,.1f}",
    "paths": "{mean_paths:.2f}",
    "µs": "{decode_us:,.1f}",
}


def point_columns(axis_title: str, with_baseline: bool) -> Columns:
    """Return the title and the cell format of each column in a table of points."""
    columns = {"decoder": "{decoder}", axis_title: "{level:g}"} | _COLUMNS
    if with_baseline:
        columns |= {"lost": "{frames_lost:,}", "won": "{frames_won:,}"}
    return columns


def text_table(results: Results) -> str:
    """Return a sweep's title and the table of its points."""
    columns = point_columns(results.axis_title(), bool(results.about["baseline"]))
    return f"{results.title()}\n{aligned(columns, results.rows())}"


def threshold_table(thresholds: Sequence[Mapping[str, Any]], with_code: bool) -> str:
    """Return the table of `Sweep.thresholds`: each curve's level, and its loss if known."""
    columns = {
        "decoder": "{code}: {decoder}" if with_code else "{decoder}",
        f"FER {thresholds[0]['fer']:g} at": with_interval("level"),
    }
    if any(row["loss_db"] is not None for row in thresholds):
        columns["loss, dB"] = with_interval("loss_db")
    return aligned(columns, thresholds)


def with_interval(key: str) -> str:
    """Return the cell format of a value and its interval, such as "1.250 (1.200 to 1.300)"."""
    return f"{{{key}:.3f}} ({{{key}_low:.3f}} to {{{key}_high:.3f}})"


def cells(formats: Iterable[str], row: Mapping[str, Any]) -> list[str]:
    """Format a row's cells. One whose value is missing or None is a dash."""
    known = {key: value for key, value in row.items() if value is not None}
    found = []
    for cell in formats:
        try:
            found.append(printable(cell.format_map(known)))
        except KeyError:
            found.append("–")
    return found


def aligned(columns: Columns, rows: Iterable[Mapping[str, Any]]) -> str:
    """Return a text table, with the first column aligned left and the others right."""
    lines = [list(columns), *(cells(columns.values(), row) for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in lines
    )
