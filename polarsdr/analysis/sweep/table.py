"""A sweep's results as a table, for the terminal and the report."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

TABLE_COLUMNS = {
    "decoder": "{decoder}",
    "Eb/N0 dB": "{level:g}",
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


def table_cells(row: Mapping[str, Any]) -> list[str]:
    return [cell.format_map(row) for cell in TABLE_COLUMNS.values()]


def text_table(rows: Sequence[Mapping[str, Any]], axis: str = "ebn0") -> str:
    title = {"esn0": "Es/N0 dB", "probability": "probability"}.get(axis, "Eb/N0 dB")
    columns = {title if key == "Eb/N0 dB" else key: cell for key, cell in TABLE_COLUMNS.items()}
    if rows and "frames_lost" in rows[0]:
        columns |= {"lost": "{frames_lost:,}", "won": "{frames_won:,}"}
    return aligned(columns, rows)


def threshold_table(thresholds: Sequence[Mapping[str, Any]], with_code: bool) -> str:
    def spelt(row: Mapping[str, Any], key: str) -> str:
        value, low, high = (
            "?" if row[k] is None else f"{row[k]:.3f}" for k in (key, f"{key}_low", f"{key}_high")
        )
        return "" if row[key] is None else f"{value} ({low} to {high})"

    columns = {
        "decoder": "{code}: " * with_code + "{decoder}",
        f"FER {thresholds[0]['fer']:g} at": "{at}",
    }
    if any(row["loss_db"] is not None for row in thresholds):
        columns["loss, dB"] = "{loss}"
    return aligned(
        columns,
        [{**row, "at": spelt(row, "level"), "loss": spelt(row, "loss_db")} for row in thresholds],
    )


def aligned(columns: Mapping[str, str], rows: Iterable[Mapping[str, Any]]) -> str:
    """`columns` maps each title to its cells' format."""
    lines = [list(columns), *([cell.format_map(row) for cell in columns.values()] for row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
    )
