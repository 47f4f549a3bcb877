"""A sweep's curves over Eb/N0."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from polarsdr.sweep.results import ERROR_PLOT, WORK_PLOT, Results
from polarsdr.telemetry import charts
from polarsdr.telemetry.files import replacing

Curves = Mapping[str, Sequence[Mapping[str, Any]]]

RATES = {"fer": "Frame error rate", "ber": "Bit error rate"}
WORK = {
    "llr_updates": "LLR updates per frame",
    "mean_paths": "Mean live paths",
    "sorts": "Sorts per frame",
    "decode_us": "Decoding time per frame (µs)",
}
MARKERS = "osD^v<>"
DASHES = ("-", "--", "-.", ":")


def draw_curves(axes: Any, curves: Curves, key: str) -> None:
    for index, (name, rows) in enumerate(curves.items()):
        # Decoders often tie, so curves have gaps and markers are hollow.
        look = {"color": charts.colour(index), "marker": MARKERS[index % len(MARKERS)]}
        look |= {"linestyle": DASHES[index % len(DASHES)], "markerfacecolor": "none", "label": name}
        if key in RATES:
            _draw_rates(axes, rows, key, look)
        else:
            axes.plot([row["ebn0"] for row in rows], [row[key] for row in rows], **look)
    axes.set_xlabel("Eb/N0 (dB)")
    values = [row[key] for rows in curves.values() for row in rows]
    if key in RATES or 0 < 10 * min(values) < max(values):
        charts.logarithmic_y(axes, powers=key in RATES)
    else:
        charts.y_from_zero(axes)


def _draw_rates(
    axes: Any, rows: Sequence[Mapping[str, Any]], key: str, look: dict[str, Any]
) -> None:
    """Rates with their intervals. A point without errors shows as an arrow at its upper bound."""
    seen = [row for row in rows if row[key]]
    levels = [row["ebn0"] for row in seen]
    axes.plot(levels, [row[key] for row in seen], **look)
    bounds = ([row[f"{key}_{end}"] for row in seen] for end in ("low", "high"))
    axes.vlines(levels, *bounds, color=look["color"], linewidth=1)
    for row in rows:
        if not row[key]:
            axes.plot(row["ebn0"], row[f"{key}_high"], marker=7, markersize=7, color=look["color"])


def save_plots(results: Results, folder: Path) -> None:
    for name, titles in ((ERROR_PLOT, RATES), (WORK_PLOT, WORK)):
        height = 1.3 + 1.6 * len(titles) + 0.07 * len(results.curves())
        image = charts.render(partial(_draw_sheet, results, titles), (10, height), "png")
        with replacing(folder / name) as file:
            file.write(image)


def _draw_sheet(results: Results, titles: dict[str, str], figure: Any) -> None:
    panels = figure.subplots(len(titles) // 2, 2).flat
    curves = results.curves()
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        draw_curves(axes, curves, key)
        axes.set_title(title, loc="left")
    figure.suptitle(results.title())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
