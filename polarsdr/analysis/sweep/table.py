"""A sweep's results as a table, for the terminal and the report."""

from collections.abc import Iterable, Mapping
from typing import Any

TABLE_COLUMNS = {
    "decoder": "{decoder}",
    "Eb/N0 dB": "{ebn0:g}",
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


def text_table(rows: Iterable[Mapping[str, Any]]) -> str:
    lines = [list(TABLE_COLUMNS), *map(table_cells, rows)]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines
    )
